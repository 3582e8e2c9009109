"""A simulated segment whose signal runs on from that of the segment before."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo import kalman
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.experiments.loading import ConfigError
from ssm_zoo.kalman.system import over_time
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.program import Program

_ABLE = Structure.GAUSSIAN, Structure.GAUSSIAN_STATES, Structure.MOVING_SUPPORT


def continued(
    program: Program, seed: int, before: np.ndarray, row: int
) -> tuple[np.ndarray, np.ndarray]:
    """A series, and the signal: `before` up to `row`, and from there on the program's own.

    That is drawn given the last values before `row`, as many as the program has states. For an
    autoregression it is the recursion that goes on with new coefficients.
    """
    layout = program.layout
    if layout.structure not in _ABLE or layout.sites or layout.lagged or program.data.y.ndim > 1:
        raise ConfigError(
            "continuous needs one series, Gaussian states, and no shocks, lags or sites by step."
        )
    given, last = np.full(program.data.steps, np.nan), slice(max(row - layout.states, 0), row)
    given[last] = before[last]
    y, signal = jax.device_get(compiled_quickly(_drawn)(program, seed, given))
    if not np.allclose(signal[last], given[last], atol=1e-6 * np.abs(signal).max()):
        raise ConfigError(
            f"continuous needs noise in the states from time {row + 1}, to join them on."
        )
    return y, np.concatenate([before[:row], signal[row:]])


def _drawn(program: Program, seed: Array, given: Array) -> tuple[Array, Array]:
    """By Durbin and Koopman's correction of a free draw."""
    model, (path_key, key) = program.at({}).model, jax.random.split(jax.random.key(seed))
    system = model.linear().system
    path = kalman.simulate(path_key, system, len(given))
    free = path.y - path.obs_noise
    centred = replace(system, state_offset=None, initial_mean=0 * system.initial_mean)
    states = kalman.smooth_means(replace(centred, obs_var=0.0, obs_offset=0.0), given - free)
    signal = free + jnp.sum(over_time(system.design, len(given)) * states, axis=1)
    linear = program.layout.structure.is_linear
    return signal + path.obs_noise if linear else model.observe(key, signal) * 1.0, signal
