"""Compute something of the model for each posterior draw, in bounded memory."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.limits import check_states
from ssm_zoo._runtime.process import keep_compiled_code
from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.errors import ModelError
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.results.weights import stored_weights
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.programs.fingerprint import require_unchanged
from ssm_zoo.statespace.programs.program import Program

PerDraw = Callable[[Linear, Array, Array, Array], Any]
"""(the draw's linear model with its weights in, y, its shocks' sizes, a key) -> arrays. A function
of module level, since it is compiled once for each program."""

_BATCH, _BATCH_VALUES = 50, 1_000_000
# By default a summary averages over as many draws as these allow, but over no fewer than 50.
_WORK, _VALUES, _FEWEST = 2e9, 2e6, 50


def per_draw(
    function: PerDraw,
    program: Program,
    posterior: Posterior,
    draws: np.ndarray,
    seed: int,
    rows: slice | None = None,
) -> Any:
    """Stack `function` over `draws`, keeping only `rows` of each array if they are given.

    A draw's key depends on the seed and its index alone. An index past the last draw starts
    again from the first, with a new key.
    """
    structure = program.layout.structure
    if not structure.is_linear:
        raise ModelError(f"This needs Gaussian observations, and the model {structure.value}.")
    check_states(program.layout.states, program.data.y.size)

    def batch(chosen: np.ndarray) -> Any:
        held = given(program, posterior, chosen % posterior.total)
        found = jax.device_get(_batch(function, program, held, chosen, seed))
        return found if rows is None else jax.tree.map(lambda each: each[:, rows].copy(), found)

    return in_batches(batch, draws, program.data.steps)


def in_batches(batch: Callable[[np.ndarray], Any], indices: np.ndarray, steps: int) -> Any:
    """Join `batch` of `indices`, taken a fixed number at a time, in float64 and on every core."""
    keep_compiled_code()
    with on_host():
        return map_blocks(batch, indices, min(_BATCH, len(indices), max(_BATCH_VALUES // steps, 1)))


def given(program: Program, posterior: Posterior, draws: np.ndarray) -> tuple[Any, Any, Any]:
    """The parameters, the shocks' sizes and the weights (or None) of each of `draws`.

    A draw whose weights were not kept gives way, parameters and all, to the last one whose were.
    """
    steps, weights = program.data.steps, None
    if program.layout.weight_kinds:
        paths = stored_weights(posterior)
        assert posterior.latents is not None
        places = np.maximum(np.searchsorted(posterior.latents.draw, draws, "right") - 1, 0)
        draws, weights = (
            posterior.latents.draw[places],
            np.ones((len(draws), paths.shape[1], steps)),
        )
        weights[..., : paths.shape[2]] = paths[places]
    shocks = posterior.shocks
    sizes = shocks.dense(draws, steps) if shocks else np.zeros((len(draws), 0, steps))
    return posterior.take(draws), sizes, weights


def over_series(function: PerDraw, fit: Fitted, draws: np.ndarray, seed: int | None = None) -> Any:
    """`per_draw` for arrays by time, without the rows that pad the series."""
    require_unchanged(fit.program)
    rows, seed = slice(len(fit.series.grid)), fit.seed if seed is None else seed
    return per_draw(function, fit.program, fit.posterior, draws, seed, rows)


def affordable(fit: Fitted, kept: int | None = None) -> int:
    """How many draws to use by default, when each takes a pass and keeps `kept` values."""
    size = fit.series.values.size
    work = size * (fit.program.layout.states + 3) ** 2
    return max(math.floor(min(_WORK / work, _VALUES / (kept or size))), _FEWEST)


def mixed_over(fit: Fitted, draws: int | None, kept: int | None = None) -> np.ndarray:
    """The draws over which to average something that is exact given a draw."""
    count = affordable(fit, kept) if draws is None else whole("draws", draws)
    if (latents := fit.posterior.latents) is not None:
        last = len(latents.draw) - 1
        return latents.draw[np.linspace(0, last, min(count, last + 1)).round().astype(int)]
    return fit.posterior.spaced(1 if fit.is_point else count)


@partial(jax.jit, static_argnums=0)
def _batch(function: PerDraw, program: Program, held: Any, draws: Array, seed: Array) -> Any:
    # Samplers take their keys from other children of the seed.
    root = jax.random.fold_in(jax.random.key(seed), 2**31 - 1)

    def one(inputs: Any) -> Any:
        (params, sizes, weights), key = inputs

        def of_series(model: StateSpace, y: Array, key: Array) -> Any:
            linear = model.linear()
            linear = linear if weights is None else linear.with_weights(weights)
            return function(linear, y, sizes, key)

        y = program.data.y
        keys = jax.random.split(key, y.shape[1]) if program.layout.pooled else key
        return program.at(params, jax.random.fold_in(key, 5)).model.by_column(of_series, y, keys)

    return lax.map(one, (held, jax.vmap(partial(jax.random.fold_in, root))(draws)))
