"""Forecasts: the program is run again on a series that goes on with missing values."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ssm_zoo import kalman
from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.limits import check_draws
from ssm_zoo.errors import InferenceWarning, ModelError
from ssm_zoo.kalman.simulation import signal
from ssm_zoo.kalman.system import System, over_time
from ssm_zoo.results.closed import closed_steps
from ssm_zoo.results.draws.extension import extended
from ssm_zoo.results.draws.future_shocks import with_future
from ssm_zoo.results.draws.mixture import Normals, tail_area
from ssm_zoo.results.draws.per_draw import affordable, mixed_over, per_draw
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.gaussian.likelihood import filter_pass, signature
from ssm_zoo.results.tables import by_draw, by_time
from ssm_zoo.statespace.feedback import fed_back, known_rows
from ssm_zoo.statespace.linear import Linear

# Future shocks, weights, sites and lags are drawn, so a short chain is gone through more than once.
_SHOCK_DRAWS = 4000


def forecast_table(
    fit: Fitted, steps: int, x: Any, level: float, draws: int | None
) -> pd.DataFrame:
    tail_area(level)
    program, rows = extended(fit, steps, x, signature)
    kept = steps * len(fit.series.names)
    layout = program.layout
    if not (fit.posterior.shocks or layout.weight_kinds or layout.free_per_step or layout.feedback):
        chosen = mixed_over(fit, draws, kept)
    else:
        usual = min(max(_SHOCK_DRAWS, fit.posterior.total), affordable(fit, kept))
        chosen = fit.posterior.repeated(usual if draws is None else whole("draws", draws))
    check_draws(len(chosen), 2 * kept)
    distribution = per_draw(_moments, program, fit.posterior, chosen, fit.seed, rows)
    _require_finite(fit, *distribution)
    columns = distribution.describe(level, fit.transform)
    if program.layout.weight_kinds:
        endless = np.full_like(columns["sd"], np.inf)
        columns |= dict.fromkeys(_lacking_moments(fit, mixed_over(fit, None)), endless)
    given = ~closed_steps(fit, steps)
    if fit.transform and np.any(
        columns["mean"][given] > fit.transform.inverse(distribution.quantile(0.975))[given]
    ):
        warnings.warn(
            "In the data's units the forecast has so long a tail that its mean is infinite or "
            "lies above its 95% interval. Use the column `median`.",
            InferenceWarning,
            stacklevel=3,
        )
    return by_time(columns, fit.series.grid.future(steps).index, fit.series.names)


def forecast_draws(fit: Fitted, steps: int, x: Any, draws: int, seed: int) -> pd.DataFrame:
    program, rows = extended(fit, steps, x, signature)
    check_draws(whole("draws", draws), steps * len(fit.series.names))
    paths = per_draw(_path, program, fit.posterior, fit.posterior.repeated(draws), seed, rows)
    _require_finite(fit, paths)
    index = fit.series.grid.future(steps).index
    return by_draw(fit.transform.inverse(paths), index, fit.series.names)


def observe(system: System, states: Array, key: Array) -> Array:
    """The signal of a path of states, with new observation noise."""
    mean = signal(system, states)
    noise = jax.random.normal(key, mean.shape)
    return mean + jnp.sqrt(over_time(system.obs_var, len(mean))) * noise


def _require_finite(fit: Fitted, *arrays: np.ndarray) -> None:
    if not all(np.isfinite(each).all() for each in arrays):
        raise ModelError(
            f"The forecast of {fit.program.source.name} is not finite: the model is explosive, "
            "or undefined, at these steps or regressors."
        )


def _ahead(linear: Linear, y: Array, key: Array) -> Linear:
    """With new weights wherever no observation could have shown them."""
    if not linear.weighted:
        return linear
    fresh = linear.sample_weights(jax.random.fold_in(key, 3))
    return linear.with_weights(jnp.where(linear.felt(y), linear.weights, fresh))


def _lacking_moments(fit: Fitted, draws: np.ndarray) -> list[str]:
    """The columns that heavy tails make infinite, whatever the average of some draws may be."""
    power = fit.transform.power
    least = per_draw(_least_df, fit.program, fit.posterior, draws, fit.seed).min()
    if power is None:
        return ["sd"] if least <= 2 else []  # The mean is the centre of symmetry.
    return [name for name, order in (("mean", 1), ("sd", 2)) if least * power <= order]


def _least_df(linear: Linear, _y: Array, _sizes: Array, _key: Array) -> Array:
    return jnp.min(jnp.where(linear.tails.probs > 0, linear.tails.df, jnp.inf))


def given_shocks(linear: Linear, y: Array, sizes: Array) -> Normals:
    passed = filter_pass(linear, y, sizes)[1]
    return Normals(passed.prediction.reshape(y.shape), passed.variance.reshape(y.shape))


def path_given_shocks(
    linear: Linear, y: Array, sizes: Array, state_key: Array, noise_key: Array
) -> Array:
    system = linear.with_shocks(sizes)
    states = kalman.draw_states(state_key, system, y.ravel())
    return observe(system, states, noise_key).reshape(y.shape)


def _moments(linear: Linear, y: Array, sizes: Array, key: Array) -> Normals:
    if linear.given_lags is None:
        linear = _ahead(linear, y, key)
        return given_shocks(linear, y, with_future(linear, y, sizes, key))
    # Each step is normal given a path of the steps before it.
    path = _path(linear, y, sizes, key)
    path = jnp.where(jnp.arange(len(y)) < known_rows(y), y.T, path.T).T
    linear = _ahead(linear.given_lags(path), y, key)
    return given_shocks(linear, path, with_future(linear, y, sizes, jax.random.split(key, 3)[0]))


def _path(linear: Linear, y: Array, sizes: Array, key: Array) -> Array:
    def drawn(linear: Linear) -> Array:
        return _path_given_lags(linear, y, sizes, key)

    return drawn(fed_back(linear, drawn, y, known_rows(y)))


def _path_given_lags(linear: Linear, y: Array, sizes: Array, key: Array) -> Array:
    shock_key, *keys = jax.random.split(key, 3)
    linear = _ahead(linear, y, key)
    return path_given_shocks(linear, y, with_future(linear, y, sizes, shock_key), *keys)
