"""Paths of the signal from the filter that Laplace's approximation guides."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime.compiling import compiled_for
from ssm_zoo.inference.target import Target
from ssm_zoo.kalman.system import over_time
from ssm_zoo.laplace import Approximation
from ssm_zoo.laplace.weighting import STRIDE, guided_filter
from ssm_zoo.results.posterior import LatentDraws, Posterior
from ssm_zoo.statespace.approximation import approximated, density
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.programs.program import Program

MOST_PATHS = 1000
_MOST_VALUES = 10_000_000


def affordable(program: Program, most: int) -> int:
    """An even number of paths that fit in memory."""
    return max(min(most, _MOST_VALUES // program.data.y.size) // 2 * 2, 2)


def guided(
    key: Array, model: StateSpace, y: Array, found: Approximation, particles: int, paths: int
) -> tuple[Array, Array]:
    """The log of the likelihood over its approximation, and (paths, *y.shape) signals."""
    if model.pooled:
        count = y.shape[-1]
        each = jax.tree.map(lambda part: jnp.broadcast_to(part, part.shape or count), found)
        ratios, signals = model.by_column(
            lambda own, key, y, near: guided(key, own, y, near, particles, paths),
            *(jax.random.split(key, count), y, each),
        )
        return ratios.sum(), signals
    stride = STRIDE * math.prod(y.shape[1:])
    system = model.linear().system
    ratio, signal = guided_filter(
        key, system, lambda rows: density(model, rows), y.ravel(), found, particles, paths, stride
    )
    return ratio, signal.T.reshape(paths, *y.shape)


def at_point(target: Target, point: Posterior, seed: int) -> tuple[LatentDraws, float, bool]:
    """At an optimiser's point: paths, the log of the likelihood over its approximation, and
    whether the model has any random state."""
    params = {name: values[0, 0] for name, values in point.params.items()}
    count = affordable(target.program, MOST_PATHS)
    function = compiled_for(_at_point, target.program.layout.states, static_argnums=3)
    ratio, signal, random = jax.device_get(function(target, params, seed, count))
    return LatentDraws(np.zeros(count, int), {"signal": signal}), float(ratio), bool(random)


def _at_point(target: Target, params: dict, seed: Array, count: int) -> tuple[Array, ...]:
    model, y = target.program.at(params).model, target.program.data.y
    key = jax.random.fold_in(jax.random.key(seed), 2**31 - 2)
    ratio, signal = guided(key, model, y, approximated(model, y), count, count)
    # A variance may be zero at the optimum alone, so look at the middle of the prior.
    usual = target.evaluate(0 * target.centre).model.first_series().linear().system
    random = jnp.any(over_time(usual.state_var, y.size) != 0) | jnp.any(usual.initial_cov != 0)
    return ratio, signal, random | bool(usual.diffuse)
