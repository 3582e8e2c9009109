"""Draws from a system, before and after seeing data.

The simulation smoother is that of Durbin and Koopman (2002), "A simple and efficient simulation
smoother for state space time series analysis": simulate a series, smooth its difference from the
real one, and add. It inverts no covariance matrix, so zero variances need no care.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ssm_zoo.kalman.multivariate.decorrelation import Decorrelated
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.passes import Forward, backward, forward, noise_means
from ssm_zoo.kalman.smoothing import propagate, smoothed_inputs
from ssm_zoo.kalman.system import AnySystem, MultivariateSystem, System, aligned, over_time


class Path(NamedTuple):
    """One realisation. Row t of `state_noise` enters state t + 1."""

    y: Array
    states: Array
    obs_noise: Array
    state_noise: Array


@partial(jax.jit, static_argnames="steps")
def simulate(key: Array, model: AnySystem, steps: int) -> Path:
    """Draw a series. A diffuse state starts from the finite part of its distribution.

    Args:
        key: A JAX random key.
        model: The system, with m states and q noises.
        steps: n, the length.

    Returns:
        `y` and `obs_noise`, (n,) or (n, p); `states`, (n, m); and `state_noise`, (n, q).

    Raises:
        ValueError: If what varies over time has another length than `steps`.
    """
    dtype = jnp.result_type(model.initial_cov, 0.0)
    if isinstance(model, MultivariateSystem):
        flat = Decorrelated(model, jnp.zeros((steps, *model.row_shape), dtype))
        path = simulate(key, flat.system, len(flat.y))
        states, noise = flat.first(path.states), flat.obs_noise(path.obs_noise)
        return Path(flat.signal(states) + noise, states, noise, flat.state_noise(path.state_noise))
    model, y = aligned(model, jnp.zeros(steps, dtype))
    return _path(_normals(key, model, y), model)


@jax.jit
def draw_states(key: Array, model: AnySystem, y: ArrayLike) -> Array:
    """One draw of the states given the series.

    Args:
        key: A JAX random key.
        model: The system, with m states and q noises.
        y: (n,) The series, or (n, p) for vector observations. NaN is a missing value.

    Returns:
        (n, m) The states.

    Raises:
        ValueError: If the shape of `y` does not fit the system, or what varies in it over time.
    """
    if isinstance(model, MultivariateSystem):
        flat = Decorrelated(model, y)
        return flat.first(draw_states(key, flat.system, flat.y))
    model, y = aligned(model, y)
    path, centred, passed = difference(_normals(key, model, y), model, y)
    return path.states + propagate(centred, *smoothed_inputs(centred, passed))


@jax.jit
def draw_disturbances(key: Array, model: AnySystem, y: ArrayLike) -> tuple[Array, Array]:
    """One draw of the noises given the series.

    Args:
        key: A JAX random key.
        model: The system, with m states and q noises.
        y: (n,) The series, or (n, p) for vector observations. NaN is a missing value.

    Returns:
        The observation noise, (n,) or (n, p), and the state's noises, (n, q).

    Raises:
        ValueError: If the shape of `y` does not fit the system, or what varies in it over time.
    """
    if isinstance(model, MultivariateSystem):
        flat, (key, own_key) = Decorrelated(model, y), jax.random.split(key)
        obs_noise, state_noise = draw_disturbances(key, flat.system, flat.y)
        return flat.obs_noise(obs_noise) + flat.obs_residual(own_key), flat.state_noise(state_noise)
    model, y = aligned(model, y)
    return disturbances_from(_normals(key, model, y), model, y)


def disturbances_from(normals: Array, model: System, y: Array) -> tuple[Array, Array]:
    """`draw_disturbances`, from `normals_needed` standard normal numbers."""
    path, centred, passed = difference(normals, *aligned(model, y))
    obs_mean, state_mean = noise_means(centred, backward(centred, passed))
    return path.obs_noise + obs_mean, path.state_noise + state_mean


def normals_needed(model: System, steps: int) -> int:
    return model.size + steps * (1 + model.loading.shape[1])


def signal(model: System, states: Array) -> Array:
    """(n,) The mean of each observation given its state."""
    steps = len(states)
    seen = jnp.sum(over_time(model.design, steps) * states, axis=1)
    return seen + over_time(model.obs_offset, steps)


def lower_root(cov: Array) -> Array:
    """A Cholesky factor that tolerates a singular matrix: a zero pivot gives a zero column."""
    rounding = len(cov) * jnp.finfo(cov.dtype).eps * jnp.diag(cov)

    def step(rest: Array, j: Array) -> tuple[Array, Array]:
        positive = rest[j, j] > rounding[j]
        part = jnp.where(positive, rest[j] * lax.rsqrt(jnp.where(positive, rest[j, j], 1)), 0)
        return rest - part[:, None] * part[None], part

    return lax.scan(step, cov, jnp.arange(len(cov)))[1].T


def _normals(key: Array, model: System, y: Array) -> Array:
    return jax.random.normal(key, (normals_needed(model, len(y)),), y.dtype)


def _path(normals: Array, model: System) -> Path:
    rest = normals[model.size :].reshape(-1, 1 + model.loading.shape[1])
    first = model.initial_mean + contract(normals[: model.size], lower_root(model.initial_cov).T)
    obs_noise = jnp.sqrt(over_time(model.obs_var, len(rest))) * rest[:, 0]
    state_noise = jnp.sqrt(over_time(model.state_var, len(rest))) * rest[:, 1:]
    states = propagate(model, first, state_noise)
    return Path(signal(model, states) + obs_noise, states, obs_noise, state_noise)


def difference(normals: Array, model: System, y: Array) -> tuple[Path, System, Forward]:
    path = _path(normals, model)
    zero = jnp.zeros_like(model.initial_mean)
    centred = replace(model, initial_mean=zero, obs_offset=zero[0], state_offset=None)
    return path, centred, forward(centred, y - path.y)
