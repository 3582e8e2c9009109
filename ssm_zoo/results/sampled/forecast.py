"""Forecasts by simulation: each path goes on, and the family draws the observations."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.limits import check_draws
from ssm_zoo.errors import InferenceWarning, ModelError
from ssm_zoo.results.closed import closed_steps
from ssm_zoo.results.draws.extension import extended
from ssm_zoo.results.draws.mixture import described, tail_area
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.sampled.likelihood import signature
from ssm_zoo.results.sampled.paths import Path, PerPath, per_path, spaced
from ssm_zoo.results.tables import by_draw, by_time
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.feedback import fed_back, known_rows

_DRAWS, _VALUES = 4000, 20_000_000


def forecast_table(
    fit: Fitted, steps: int, x: Any, level: float, draws: int | None
) -> pd.DataFrame:
    tail_area(level)
    if draws is None:
        draws = min(_DRAWS, max(_VALUES // (fit.series.values.size + whole("steps", steps)), 200))
    paths, no_mean, no_variance = ahead(_observed, fit, steps, x, draws, fit.seed)
    columns = described(_checked(fit, paths), level)
    columns["sd"] = np.where(no_variance.any(axis=0), np.inf, columns["sd"])
    if no_mean.any():
        columns["mean"] = np.where(no_mean.any(axis=0), np.nan, columns["mean"])
        warnings.warn(
            "In some draws the observations have so long a tail that they have no mean. Use the "
            "column `median`.",
            InferenceWarning,
            stacklevel=3,
        )
    return by_time(columns, fit.series.grid.future(steps).index, fit.series.names)


def forecast_draws(fit: Fitted, steps: int, x: Any, draws: int, seed: int) -> pd.DataFrame:
    paths = _checked(fit, ahead(_observed, fit, steps, x, draws, seed)[0])
    return by_draw(paths, fit.series.grid.future(steps).index, fit.series.names)


def ahead(function: PerPath, fit: Fitted, steps: int, x: Any, draws: int, seed: int) -> Any:
    """`per_path` over the next `steps` rows."""
    program, rows = extended(fit, steps, x, signature)
    check_draws(whole("draws", draws), program.data.y.size)
    found = per_path(function, program, fit.posterior, spaced(fit, draws), seed)
    return jax.tree.map(lambda each: each[:, rows], found)


def _checked(fit: Fitted, paths: np.ndarray) -> np.ndarray:
    # Only a prior bounds the draws at a closed time, and they are not shown.
    paths = paths.copy()
    paths[:, closed_steps(fit, paths.shape[1])] = 0
    overflowed = paths.dtype.kind == "i" and paths.max() == np.iinfo(paths.dtype).max
    if overflowed or not np.isfinite(paths).all():
        raise ModelError(
            f"The forecast of {fit.program.source.name} is not finite: the model is explosive, "
            "or undefined, at these steps or regressors."
        )
    return fit.transform.inverse(paths)


def _observed(path: Path, key: Array) -> tuple[Array, Array, Array]:
    """Observations, and where their distribution has no mean, and no variance."""
    signal_key, observation_key = jax.random.split(key)
    if path.model.given_lags:
        path = path.up_to(known_rows(path.y))

    def drawn(model: StateSpace) -> Array:
        return model.observe(observation_key, path._replace(model=model).signal(signal_key))

    model = fed_back(path.model, drawn, path.y, path.known)
    signal = path._replace(model=model).signal(signal_key)

    def lacks(moment: str) -> Array:
        try:
            found = model.each_step(lambda family, row: getattr(family.given(row), moment), signal)
        except NotImplementedError:
            return jnp.zeros(model.event_shape, bool)
        return ~jnp.isfinite(found)

    return model.observe(observation_key, signal), lacks("mean"), lacks("variance")
