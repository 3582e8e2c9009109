"""Regressions and autoregressions whose parameters switch between regimes."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.errors import ModelError
from ssm_zoo.models._identified import Ordered
from ssm_zoo.statespace import Data, Family, Regimes, StateSpace, Stationary, reusable

_PARTS = ("mean", "variance", "ar", "regression")


@reusable()
def markov_switching(
    data: Data, *, regimes: int = 2, order: int = 0, switching: str | Sequence[str] = ("mean",)
) -> None:
    """A Markov chain of regimes s[t], which starts from its stationary distribution.

        y[t] = mean[s[t]] + x[t] . beta + z[t]
        z[t] = phi[0] z[t-1] + ... + N(0, sigma^2)
        P(s[t] = j | s[t-1] = i) = transition[i, j]

    A part that switches has a first axis of regimes. They are numbered by rising mean, or by rising
    sigma if "variance" comes first in `switching`. The likelihood is given the first `order`
    values, and leaves out any other whose lags are missing. In a forecast the last value before
    a gap stands for those in it.

    Priors: `mean` is normal about that of the series with twice its SD, `sigma` is log-normal about
    0.7 of that SD, with an SD of 1 in logs, `phi` is uniform over the stationary region, and `beta`
    is wide and normal. Each row of `transition` is Dirichlet, with 1 for each move to another
    regime and a mean of 0.8 for staying.

    Source: Hamilton (1989), "A new approach to the economic analysis of nonstationary time series
    and the business cycle".

    Args:
        data: The series, as `sz.as_data` gives it.
        regimes: How many, from 2.
        order: The number of lags.
        switching: Which of "mean", "variance", "ar" and "regression" differ between regimes.

    Raises:
        ModelError: For other parts, for neither "mean" nor "variance", or for several series.
    """
    count, order = whole("regimes", regimes, 2), whole("order", order, 0)
    parts = [switching] if isinstance(switching, str) else list(switching)
    first = next((part for part in parts if part in _PARTS[:2]), None)
    if first is None or not set(parts) <= set(_PARTS):
        raise ModelError(
            f"switching takes some of {_PARTS}, with one of the first two; not {parts}."
        )
    if data.scale.shape:
        raise ModelError("markov_switching models one series. Select one column.")
    memory = order if {"mean", "regression"} & set(parts) else 0
    check_memory(8 * data.steps * count ** (memory + 1), "Those regimes and lags", "Use fewer.")

    def site(name: str, part: str, prior: dist.Distribution) -> Array:
        """By regime, whether or not it switches."""
        shape = count, *prior.shape()
        if part in parts:
            prior = (
                Ordered(prior, count)
                if part == first
                else prior.expand((count, *prior.batch_shape))
            )
        return jnp.broadcast_to(numpyro.sample(name, prior), shape)

    reach = 2 + (0 if data.x is None else 5 * jnp.sum(jnp.abs(data.x_mean) / data.x_scale))
    mean = site("mean", "mean", dist.Normal(data.mean, reach * data.spread))
    sigma = site("sigma", "variance", dist.LogNormal(jnp.log(0.7 * data.spread), 1.0))
    phi = site("phi", "ar", Stationary(order)) if order else jnp.zeros((count, 0))
    centres = jnp.broadcast_to(mean, (data.steps, count))
    if data.x is not None:
        centres += (
            data.x @ site("beta", "regression", dist.Normal(0.0, 5 * data.spread / data.x_scale)).T
        )
    stays = (4 * (count - 1) - 1) * np.eye(count)
    transition = numpyro.sample("transition", dist.Dirichlet(1 + stays))

    def distribution(state: Array, centre: Array, past: Array, known: Array, late: Array) -> Any:
        now, *earlier = jnp.broadcast_to(state, order + 1)
        loc = centre[now] + sum(phi[now, j] * past[j, then] for j, then in enumerate(earlier))
        if not order:
            return dist.Normal(loc, sigma[now])
        # The first values tell nothing of the parameters, even if they are simulated.
        loc, scale = jnp.where(late, loc, data.mean), jnp.where(late, sigma[now], data.spread)
        return dist.Normal(loc, scale).mask(known)

    past, known = jnp.zeros((data.steps, 0, count)), jnp.ones(data.steps, bool)
    for lag in range(1, order + 1):
        apart = data.lag(lag)[:, None] - jnp.roll(centres, lag, axis=0)
        past = jnp.append(past, apart[:, None], axis=1)
        known &= ~jnp.isnan(data.lag(lag, missing=np.nan))
    family = Family(distribution, centres, past, known, np.arange(data.steps) >= order)
    numpyro.sample(
        "y", StateSpace(Regimes(transition, memory=memory), family, data.steps), obs=data.y
    )
