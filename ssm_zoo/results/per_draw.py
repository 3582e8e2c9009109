"""Compute something of the model for each posterior draw, in bounded memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime import cores
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.program import Program

PerDraw = Callable[[Linear, Array, Array, Array], Any]
"""(the draw's linear model, y, its shocks' sizes, a key) -> arrays. A function of module level,
since it is compiled once for each program."""

_BATCH = 50


def per_draw(
    function: PerDraw, program: Program, posterior: Posterior, draws: np.ndarray, seed: int
) -> Any:
    """Stack `function` over `draws`. A draw's key depends on the seed and its index alone."""
    size = min(_BATCH, len(draws))

    def batch(start: int) -> Any:
        chosen = np.resize(draws[start : start + size], size)
        steps = program.data.steps
        shocks = posterior.shocks
        sizes = shocks.dense(chosen, steps) if shocks else np.zeros((size, 0, steps))
        with jax.enable_x64(True):
            found = _batch(function, program, posterior.take(chosen), sizes, chosen, seed)
        return jax.device_get(found)

    batches = [batch(0)]  # Compile before the threads start.
    with ThreadPoolExecutor(cores()) as pool:
        batches += pool.map(batch, range(size, len(draws), size))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(draws)], *batches)


@partial(jax.jit, static_argnums=0)
def _batch(
    function: PerDraw, program: Program, params: Any, sizes: Array, draws: Array, seed: Array
) -> Any:
    # Samplers take their keys from other children of the seed.
    root = jax.random.fold_in(jax.random.key(seed), 2**31 - 1)

    def one(inputs: Any) -> Any:
        params, sizes, key = inputs
        return function(program.at(params).model.linear(), program.data.y, sizes, key)

    return lax.map(one, (params, sizes, jax.vmap(partial(jax.random.fold_in, root))(draws)))
