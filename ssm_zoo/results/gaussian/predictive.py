"""Series that the fitted model might have produced."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo import kalman
from ssm_zoo.kalman.passes import backward
from ssm_zoo.kalman.system import over_time
from ssm_zoo.results.draws.future_shocks import new_shocks
from ssm_zoo.results.draws.per_draw import over_series
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.gaussian.forecast import observe
from ssm_zoo.results.gaussian.likelihood import filter_pass, informative, on_a_grid
from ssm_zoo.statespace.feedback import fed_back
from ssm_zoo.statespace.linear import Linear


def simulated(fit: Fitted, kind: str, draws: int, seed: int) -> np.ndarray:
    function = _given_the_rest if kind == "posterior" else _replicate
    return fit.transform.inverse(over_series(function, fit, fit.posterior.repeated(draws), seed))


def from_posterior(fit: Fitted, draws: np.ndarray) -> np.ndarray:
    return fit.transform.inverse(over_series(_given_the_rest, fit, draws))


def _given_the_rest(linear: Linear, y: Array, sizes: Array, key: Array) -> Array:
    """Each value from its distribution given all the others, the one whose density `az.loo` takes.

    New noise around the fitted states would repeat the data wherever the noise is itself a state,
    as in ARIMA. It serves where a value is missing, for there the two are the same.
    """
    state_key, shock_key, noise_key, normal_key = jax.random.split(key, 4)
    system, passed = filter_pass(linear, y, sizes)
    renewed = _new_weights(linear, key).with_shocks(new_shocks(linear, y, sizes, shock_key))
    around = observe(renewed, kalman.draw_states(state_key, system, y.ravel()), noise_key)
    scores = backward(system, passed)
    variance = 1 / informative(scores.obs_information, passed)
    new_outliers = over_time(renewed.obs_offset, y.size) - over_time(system.obs_offset, y.size)
    mean = y.ravel() - scores.obs_score * variance + new_outliers
    if linear.weighted:
        new, old = (over_time(each.obs_var, y.size) for each in (renewed, system))
        variance = jnp.maximum(variance - old, 0) + new
    drawn = mean + jnp.sqrt(variance) * jax.random.normal(normal_key, mean.shape)
    if linear.given_lags is not None:
        nodes, log_masses = on_a_grid(linear, y, sizes)
        picks = jax.random.categorical(normal_key, log_masses, axis=0)
        within = jax.random.uniform(jax.random.fold_in(key, 5), picks.shape) - 0.5
        drawn = nodes[0] + (picks + within) * (nodes[1] - nodes[0])
    return jnp.where(jnp.isnan(variance), around, drawn).reshape(y.shape)


def _replicate(linear: Linear, y: Array, sizes: Array, key: Array) -> Array:
    drawn = new_path(linear, y, sizes, key)
    return drawn(fed_back(linear, drawn))


def new_path(linear: Linear, y: Array, sizes: Array, key: Array) -> Callable[[Linear], Array]:
    """A new series from the fitted first state, as a function of the model with any other lags."""
    start_key, shock_key, path_key = jax.random.split(key, 3)
    first = kalman.draw_states(start_key, linear.with_shocks(sizes), y.ravel())[0]
    if linear.shocked:
        sizes = new_shocks(linear, y, sizes, shock_key) * linear.places(jnp.ones(len(y), bool))

    def drawn(linear: Linear) -> Array:
        system = _new_weights(linear, key).with_shocks(sizes)
        system = replace(system, initial_mean=first, initial_cov=jnp.zeros((len(first),) * 2))
        return kalman.simulate(path_key, system, y.size).y.reshape(y.shape)

    return drawn


def _new_weights(linear: Linear, key: Array) -> Linear:
    if not linear.weighted:
        return linear
    return linear.with_weights(linear.sample_weights(jax.random.fold_in(key, 4)))


def observation_band(fit: Fitted, draws: int) -> dict[str, np.ndarray] | None:
    """None is needed, since the states lie among the data."""
    return None
