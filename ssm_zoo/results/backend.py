"""The one choice between results that are exact given a draw, and those that rest on paths."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ssm_zoo.results import gaussian, sampled
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.posterior import LatentDraws, Posterior
from ssm_zoo.results.sampled import regimes
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.program import Program

Arrays = dict[str, np.ndarray]


class Backend(Protocol):
    """What a fit computes by time. `gaussian`, `sampled` and `sampled.regimes` each are one.

    `indices` are of draws where the Kalman filter applies, and else of latent paths.
    """

    def summaries(
        self, fit: Fitted, kind: str, level: float, draws: int | None, /
    ) -> dict[str, Arrays]:
        """The "smoothed" or "filtered" moments and quantiles of each component."""

    def component_draws(self, fit: Fitted, indices: np.ndarray, /) -> Arrays:
        """(len(indices), rows) for each component."""

    def path_indices(self, latents: LatentDraws, /) -> np.ndarray:
        """The `indices` of all the stored paths."""

    def forecast_table(
        self, fit: Fitted, steps: int, x: Any, level: float, draws: int | None, /
    ) -> pd.DataFrame: ...

    def forecast_draws(
        self, fit: Fitted, steps: int, x: Any, draws: int, seed: int, /
    ) -> pd.DataFrame: ...

    def simulated(self, fit: Fitted, kind: str, draws: int, seed: int, /) -> np.ndarray:
        """Series of the kind "posterior" or "replicate", in the data's units."""

    def from_posterior(self, fit: Fitted, indices: np.ndarray, /) -> np.ndarray:
        """One "posterior" series for each index."""

    def observation_band(self, fit: Fitted, draws: int, /) -> Arrays | None:
        """What to draw over the data, if the states are not in their units."""

    def one_step(self, fit: Fitted, draws: int | None, /) -> Arrays:
        """Each value against its prediction from the earlier ones."""

    def residual_table(self, fit: Fitted, draws: int | None, /) -> pd.DataFrame: ...

    def shock_statistics(self, fit: Fitted, draws: int | None, /) -> pd.DataFrame: ...

    def pointwise(self, fit: Fitted, /) -> dict[str, Callable[[Fitted, np.ndarray], np.ndarray]]:
        """By ArviZ's group, the functions from `indices` to each value's log density."""

    def signature(self, program: Program, posterior: Posterior, /) -> tuple[float, float]:
        """The log densities of the data and the parameters at one draw, to tell programs apart."""


def backend(program: Program) -> Backend:
    if program.layout.structure.is_linear:
        return gaussian
    if program.layout.structure is Structure.REGIMES:
        return regimes
    return sampled
