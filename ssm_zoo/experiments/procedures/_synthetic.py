"""How well parameters suit a series, for a model that can only be simulated.

Source: Wood (2010), "Statistical inference for noisy nonlinear ecological dynamic systems".
"""

import jax
import numpy as np
from jax import Array, lax
from scipy.special import ndtri
from scipy.stats import rankdata

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.statespace.programs.program import Program

_SIMULATIONS = 32
_LEAST_VARIANCE = 1e-3


def synthetic_log_likelihoods(
    program: Program, points: dict[str, np.ndarray], y: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """At each point, the normal log density of the summaries of `y` among those of simulations.

    Summaries enter by their normal scores over all the points, so that heavy tails do not rule.
    That treats the points alike, as a rank among them needs.
    """
    simulated = np.asarray(compiled_quickly(_simulated)(program, points, rng.integers(2**63)))
    every = np.concatenate([y[None], simulated.reshape(-1, *simulated.shape[2:])[:, : len(y)]])
    columns = every.reshape(len(every), len(y), -1).transpose(2, 0, 1)
    # A diffuse state is simulated from a start that no posterior knows, so the centre is left out.
    first = int(program.layout.diffuse > 0)
    found = np.hstack([_summaries(each[:, ~np.isnan(each[0])])[:, first:] for each in columns])
    scores = ndtri((rankdata(found, axis=0) - 0.5) / len(found))
    own, theirs = scores[0], scores[1:].reshape(len(simulated), _SIMULATIONS, -1)
    variance = theirs.var(axis=1) + _LEAST_VARIANCE
    return -0.5 * np.sum((own - theirs.mean(axis=1)) ** 2 / variance + np.log(variance), axis=1)


def _simulated(program: Program, points: dict[str, Array], seed: Array) -> Array:
    keys = jax.random.split(jax.random.key(seed), _SIMULATIONS)
    return lax.map(lambda params: jax.vmap(program.at(params).model.sample)(keys) * 1.0, points)


def _summaries(series: np.ndarray) -> np.ndarray:
    """Of each row: its centre, spread, skew, roughness, and how its values and sizes persist."""
    with np.errstate(all="ignore"):
        low, middle, high = np.quantile(series, [0.1, 0.5, 0.9], axis=1)
        centred = series - middle[:, None]
        rough = np.abs(np.diff(series)).mean(axis=1)
        shape = [
            (high + low - 2 * middle) / (high - low),
            rough / np.abs(centred).mean(axis=1),
            np.abs(np.diff(np.abs(centred))).mean(axis=1) / rough,
        ]
    return np.nan_to_num(np.column_stack([middle, high - low, rough, *shape]))
