"""The Kalman filter, with the state's distribution at every step.

Source: Kalman (1960), "A new approach to linear filtering and prediction problems".
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ssm_zoo.kalman.diffuse import initial_scale
from ssm_zoo.kalman.multivariate.decorrelation import Decorrelated, sandwiched
from ssm_zoo.kalman.passes import total_log_density
from ssm_zoo.kalman.routes import route
from ssm_zoo.kalman.system import AnySystem, MultivariateSystem, aligned, over_time


class Filtered(NamedTuple):
    """One row a step. A variance is infinite while the data leave its quantity diffuse."""

    mean: Array
    """E(state[t] | y[:t+1])."""
    cov: Array
    prediction: Array
    """E(y[t] | y[:t]), also where y[t] is missing."""
    prediction_var: Array
    log_likelihood: Array


@partial(jax.jit, static_argnames="parallel")
def kalman_filter(model: AnySystem, y: ArrayLike, *, parallel: bool | None = None) -> Filtered:
    """The distribution of each state given the series so far. Appending NaN gives forecasts.

    Args:
        model: The system, with m states and q noises.
        y: (n,) The series, or (n, p) for vector observations. NaN is a missing value.
        parallel: Whether to run in parallel over time; by default for a long series on an
            accelerator.

    Returns:
        The filtered `mean`, (n, m), and `cov`, (n, m, m); each value's one-step `prediction` and
        `prediction_var`, (n,); and the `log_likelihood`. Vector observations have a `prediction`,
        (n, p), from the earlier rows, and `prediction_var` is its covariance, (n, p, p).

    Raises:
        ValueError: If the shape of `y` does not fit the system, or what varies in it over time.

    Examples:
        >>> import numpy as np
        >>> from ssm_zoo import kalman
        >>> constant = kalman.system(design=[1.0], transition=[[1.0]], obs_var=1.0, state_var=[0.0])
        >>> kalman.kalman_filter(constant, np.array([1.0, 3.0, np.nan, 8.0])).mean.ravel().tolist()
        [1.0, 2.0, 2.0, 4.0]
    """
    flat = None
    if isinstance(model, MultivariateSystem):
        flat = Decorrelated(model, y)
        model, y = flat.system, flat.y
    model, y = aligned(model, y)
    passes = route(model, y, parallel)
    passed = passes.forward(model, y, record=lambda _now, *moments: moments)
    (predicted, updated), (before, after) = passed.recorded, passes.diffuse_factors(model, passed)
    scale, eps = initial_scale(model, y.dtype), jnp.finfo(y.dtype).eps

    def unknown(design: Array, factor: Array) -> Array:
        """Which rows of each step's design, (n, p, m), see a diffuse direction."""
        seen = jnp.sum(jnp.sum(design[..., None] * factor[:, None], axis=2) ** 2, axis=2)
        return seen > eps * jnp.sum((design * scale) ** 2, axis=2)

    state = updated.mean, _infinite(updated.cov, jnp.sum(after**2, axis=2) > eps * scale**2)
    if flat is None:
        vague = unknown(over_time(model.design, len(y))[:, None], before)[:, 0]
        value = passed.prediction, jnp.where(vague, jnp.inf, passed.variance)
    else:
        state, (predicted, before) = flat.last(state), flat.first((predicted, before))
        cov = sandwiched(flat.design, predicted.cov) + flat.obs_cov
        cov = _infinite(cov, unknown(flat.design, before))
        value = flat.signal(predicted.mean), flat.shaped(cov)
    return Filtered(*state, *value, total_log_density(model, passed))


def _infinite(cov: Array, vague: Array) -> Array:
    return jnp.where(vague[:, :, None] & jnp.eye(cov.shape[1], dtype=bool), jnp.inf, cov)
