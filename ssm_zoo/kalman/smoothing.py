"""The distribution of the states and of the noises given the whole series.

Sources: de Jong (1989), "Smoothing and interpolation with the state-space model"; Koopman (1993),
"Disturbance smoother for state space models".
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ssm_zoo.kalman import parallel_smoothing
from ssm_zoo.kalman.diffuse import initial_scale
from ssm_zoo.kalman.multivariate.decorrelation import Decorrelated
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.passes import Forward, noise_means
from ssm_zoo.kalman.routes import IN_TURN, route
from ssm_zoo.kalman.steps import Moments, reciprocal
from ssm_zoo.kalman.system import AnySystem, MultivariateSystem, System, aligned, by_step, over_time


class Disturbances(NamedTuple):
    """Moments of the noises given y. Row t of the state's noises enters state t + 1."""

    obs_mean: Array
    obs_var: Array
    state_mean: Array
    state_var: Array


@partial(jax.jit, static_argnames="parallel")
def smooth_disturbances(
    model: AnySystem, y: ArrayLike, *, parallel: bool | None = None
) -> Disturbances:
    """The mean and variance of every noise given the whole series.

    Args:
        model: The system, with m states and q noises.
        y: (n,) The series, or (n, p) for vector observations. NaN is a missing value.
        parallel: Whether to run in parallel over time; by default for a long series on an
            accelerator.

    Returns:
        `obs_mean` and `obs_var`, (n,), and `state_mean` and `state_var`, (n, q), whose row t enters
        state t + 1. Vector observations have (n, p). The variances are those of single noises.
        Under `obs_cov` or `state_cov`, `obs_var` is NaN unless the data fix every diffuse state.

    Raises:
        ValueError: If the shape of `y` does not fit the system, or what varies in it over time.
    """
    if isinstance(model, MultivariateSystem):
        return _correlated_disturbances(Decorrelated(model, y), parallel)
    model, y = aligned(model, y)
    passes = route(model, y, parallel)
    scores = passes.backward(model, passes.forward(model, y))
    obs_mean, state_mean = noise_means(model, scores)
    obs_var, state_var = over_time(model.obs_var, len(y)), over_time(model.state_var, len(y))
    return Disturbances(
        obs_mean,
        jnp.maximum(obs_var - obs_var**2 * scores.obs_information, 0),
        state_mean,
        jnp.maximum(state_var - state_var**2 * scores.noise_information, 0),
    )


@partial(jax.jit, static_argnames="parallel")
def smooth_means(model: AnySystem, y: ArrayLike, *, parallel: bool | None = None) -> Array:
    """The mean of each state given the whole series.

    In turn and in float64 it stores no covariance.

    Args:
        model: The system, with m states and q noises.
        y: (n,) The series, or (n, p) for vector observations. NaN is a missing value.
        parallel: Whether to run in parallel over time; by default for a long series on an
            accelerator.

    Returns:
        (n, m) The means.

    Raises:
        ValueError: If the shape of `y` does not fit the system, or what varies in it over time.
    """
    if isinstance(model, MultivariateSystem):
        flat = Decorrelated(model, y)
        return flat.first(smooth_means(flat.system, flat.y, parallel=parallel))
    model, y = aligned(model, y)
    if route(model, y, parallel) is not IN_TURN or y.dtype == jnp.float32:
        # A path built from its noises is sequential, and adds up their rounding errors.
        return smooth(model, y, parallel=parallel).mean
    first, noise = smoothed_inputs(model, IN_TURN.forward(model, y))
    return propagate(model, first, noise)


@partial(jax.jit, static_argnames="parallel")
def smooth(model: AnySystem, y: ArrayLike, *, parallel: bool | None = None) -> Moments:
    """The distribution of each state given the whole series.

    Args:
        model: The system, with m states and q noises.
        y: (n,) The series, or (n, p) for vector observations. NaN is a missing value.
        parallel: Whether to run in parallel over time; by default for a long series on an
            accelerator.

    Returns:
        The `mean`, (n, m), and `cov`, (n, m, m). The covariances are NaN unless the data resolve
        every diffuse state.

    Raises:
        ValueError: If the shape of `y` does not fit the system, or what varies in it over time.
    """
    if isinstance(model, MultivariateSystem):
        flat = Decorrelated(model, y)
        return flat.first(smooth(flat.system, flat.y, parallel=parallel))
    model, y = aligned(model, y)
    passes = route(model, y, parallel)
    passed = passes.forward(model, y, record=lambda _now, predicted, _updated: predicted)
    mean, cov = (_smoothed if passes is IN_TURN else parallel_smoothing.smoothed)(model, passed)
    # A state that the data fix exactly can round to a variance just below zero.
    cov = jnp.where(jnp.eye(model.size, dtype=bool), jnp.maximum(cov, 0), cov)
    resolved = jnp.sum(passed.diffuse_variance > 0) == len(model.diffuse)
    return Moments(mean, jnp.where(resolved, cov, jnp.nan))


def _correlated_disturbances(flat: Decorrelated, parallel: bool | None) -> Disturbances:
    model, y = aligned(flat.system, flat.y)
    passes = route(model, y, parallel)
    scores = passes.backward(model, passes.forward(model, y))
    obs_mean, state_mean = noise_means(model, scores)
    return Disturbances(
        flat.obs_noise(obs_mean),
        flat.obs_noise_var(flat.first(smooth(model, y, parallel=parallel).cov)),
        flat.state_noise(state_mean),
        flat.state_noise_var(scores.noise_coupling),
    )


def _smoothed(model: System, passed: Forward) -> Moments:
    factors = IN_TURN.diffuse_factors(model, passed)[0]
    varying, at = by_step((model.design, model.transition))

    # r and N are series in 1/kappa; the limit needs two terms of r and three of N.
    def step(carry: Any, inputs: Any) -> Any:
        rows, row, factor = inputs
        design, transition = at(rows)
        r0, r1 = _earlier_scores(design, row, *map(transition.apply_transpose, carry[:2]))
        n0, n1, n2 = map(transition.sandwich_transpose, carry[2:])
        outer, inverse = jnp.outer(design, design), _diffuse_precision(row)
        l0 = jnp.eye(model.size, dtype=design.dtype) - jnp.outer(row.gain, design)
        l1 = -jnp.outer(row.gain_correction, design)
        n2 = l0.T @ n2 @ l0 + 2 * _symmetric(l0.T @ n1 @ l1) + l1.T @ n0 @ l1
        n2 -= outer * row.variance * inverse**2
        n1 = l0.T @ n1 @ l0 + 2 * _symmetric(l0.T @ n0 @ l1) + outer * inverse
        n0 = l0.T @ n0 @ l0 + outer * row.precision
        (mean, finite), infinite = row.recorded, factor @ factor.T
        cov = finite - finite @ n0 @ finite - 2 * infinite @ n1 @ finite - infinite @ n2 @ infinite
        return (r0, r1, n0, n1, n2), Moments(mean + finite @ r0 + infinite @ r1, _symmetric(cov))

    end = (jnp.zeros_like(model.initial_mean),) * 2 + (jnp.zeros_like(model.initial_cov),) * 3
    with jax.default_matmul_precision("highest"):
        return lax.scan(step, end, (varying, passed, factors), reverse=True)[1]


def smoothed_inputs(model: System, passed: Forward) -> tuple[Array, Array]:
    """The means, given y, of the first state and of the state's noises."""
    varying, at = by_step((model.design, model.transition, model.loading))

    def step(carry: Any, inputs: Any) -> Any:
        design, transition, loading = at(inputs[0])
        earlier = _earlier_scores(design, inputs[1], *map(transition.apply_transpose, carry))
        return earlier, loading.apply_transpose(carry[0])

    end = (jnp.zeros_like(model.initial_mean),) * 2
    (r0, r1), scores = lax.scan(step, end, (varying, passed), reverse=True)
    scale = initial_scale(model, r1.dtype)
    first = model.initial_mean + contract(r0, model.initial_cov) + scale**2 * r1
    return first, over_time(model.state_var, len(scores)) * scores


def propagate(model: System, first: Array, noise: Array) -> Array:
    """(n, m) The states that follow from the first one and the state's noises."""
    varying, at = by_step(model)

    def step(state: Array, inputs: Any) -> tuple[Array, Array]:
        now = at(inputs[0])
        return now.advance(state) + now.loading.apply(inputs[1]), state

    return lax.scan(step, first, (varying, noise))[1]


def _earlier_scores(design: Array, row: Forward, r0: Array, r1: Array) -> tuple[Array, Array]:
    u0 = row.innovation * row.precision - contract(row.gain, r0)
    u1 = row.innovation * _diffuse_precision(row) - contract(row.gain, r1)
    return r0 + design * u0, r1 + design * (u1 - contract(row.gain_correction, r0))


def _symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)


def _diffuse_precision(row: Forward) -> Array:
    return reciprocal(row.diffuse_variance, row.diffuse_variance > 0)
