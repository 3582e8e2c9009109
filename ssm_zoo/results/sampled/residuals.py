"""Each value against its prediction from the earlier ones, by particle filters."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from scipy.special import logsumexp, ndtri

from ssm_zoo._runtime.randoms import usual_key
from ssm_zoo.errors import ModelError
from ssm_zoo.particle.filtering import Filter, Step, step_key
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.sampled.paths import Path, over_series, spaced
from ssm_zoo.results.tables import by_time
from ssm_zoo.statespace.feynman_kac.signal import SignalFeynmanKac, diffuse_terms
from ssm_zoo.statespace.markov import Markov
from ssm_zoo.statespace.programs.handlers import unvalidated

_FILTERS, _PARTICLES = 10, 400
_LEAST_TAIL = 1e-15


def one_step(fit: Fitted, draws: int | None) -> dict[str, np.ndarray]:
    indices = spaced(fit, _FILTERS if draws is None else draws)
    return judged(fit, *over_series(_predictions, fit, indices))


def judged(
    fit: Fitted, mean: np.ndarray, below: np.ndarray, through: np.ndarray, log_density: np.ndarray
) -> dict[str, np.ndarray]:
    """From each draw's predictions. A count's PIT is drawn between P(Y < y) and P(Y <= y), so that
    it is uniform."""
    uniform = np.random.default_rng(fit.seed).random(below.shape[1:])
    pit = below.mean(axis=0) + uniform * (through - below).mean(axis=0)
    prediction = fit.transform.inverse(mean.mean(axis=0))
    log_score = logsumexp(log_density, axis=0) - np.log(len(mean))
    return {
        "prediction": prediction,
        "error": fit.observed - prediction,
        "standardised": ndtri(pit.clip(_LEAST_TAIL, 1 - _LEAST_TAIL)),
        "pit": pit.clip(0, 1),
        "log_score": log_score + fit.transform.log_jacobian(fit.observed),
    }


def mean_and_tails(
    distribution: dist.Distribution, y: Array, key: Array
) -> tuple[Array, Array, Array]:
    """E(Y), P(Y < y) and P(Y <= y); where the distribution has no formula, their values in one
    draw."""
    if isinstance(distribution, dist.MaskedDistribution):
        distribution = distribution.base_dist
    drawn = jnp.asarray(distribution.sample(usual_key(key)), float)
    try:
        mean = jnp.broadcast_to(distribution.mean, drawn.shape)
    except NotImplementedError:
        mean = drawn
    try:
        with unvalidated():
            through = below = jnp.broadcast_to(distribution.cdf(y), drawn.shape)
            if distribution.support.is_discrete:
                below = jnp.where(distribution.support(y - 1), distribution.cdf(y - 1), 0)
    except NotImplementedError:
        below, through = 1.0 * (drawn < y), 1.0 * (drawn <= y)
    return mean, below, through


def _predictions(path: Path, key: Array) -> Any:
    model, y = path.model, path.y
    laws, by_step = model.laws(y), model.by_step(y)
    each = len(by_step) // model.steps

    def record(step: Step) -> Any:
        row, column = jnp.divmod(step.t, each)
        family, weights = model.family.at(row, model.steps), jnp.exp(step.log_prior_weights)

        def one(signal: Any, key: Array) -> Any:
            if each == 1:
                return mean_and_tails(family.given(signal), y[row], key)
            found = mean_and_tails(family.given(jnp.full(each, signal)), y[row], key)
            return tuple(values[column] for values in found)

        keys = jax.random.split(step_key(key, len(by_step) + step.t), _PARTICLES)
        found = jax.vmap(one)(laws.signal(laws.value(step.cloud.states)), keys)
        means = [jnp.tensordot(weights, values, 1) for values in found]
        return *means, jnp.broadcast_to(step.log_increment / means[0].size, means[0].shape)

    found = Filter(_PARTICLES).run(laws, by_step, key, record)[1]
    unjudged = jnp.isnan(y)
    if not isinstance(model.states, Markov):
        system = cast(SignalFeynmanKac, laws).system
        unjudged |= diffuse_terms(system, ~jnp.isnan(by_step))[0].reshape(y.shape)
    return [jnp.where(unjudged, jnp.nan, values.reshape(y.shape)) for values in found]


def residual_table(fit: Fitted, draws: int | None) -> pd.DataFrame:
    return by_time(one_step(fit, draws), fit.series.grid.index, fit.series.names)


def shock_statistics(fit: Fitted, draws: int | None) -> pd.DataFrame:
    raise ModelError(
        f"Shock statistics need Gaussian observations, and this model "
        f"{fit.program.layout.structure.value}. See residuals(), or sz.detect(y, family=...)."
    )
