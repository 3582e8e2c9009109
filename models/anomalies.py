"""Outliers, shifts and changes of slope in a series with one season."""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from ssm_zoo.models._parts import ShockOption, chosen_shocks, scale
from ssm_zoo.models._switches import is_dummy, optional_season, optional_trend, widest
from ssm_zoo.statespace import (
    AR,
    Data,
    DynamicRegression,
    Gaussian,
    StateSpace,
    reusable,
)

DEFAULT_KINDS = ("outlier", "level", "slope")
EXPECTED_EVENTS = 1.0


@reusable("shocks", "expected_events", "least_noise")
def anomalies(
    data: Data,
    *,
    shocks: ShockOption = DEFAULT_KINDS,
    expected_events: Any = EXPECTED_EVENTS,
    least_noise: Any = 0.0,
    diffuse_season: bool = True,
) -> None:
    """Trend, season and autocorrelated noise, each kept only if the series needs it, with shocks.

        y[t]          = level[t] + season[t] + x[t] . beta + noise[t] + outlier
        level[t+1]    = level[t] + drift[t] + momentum[t] + N(0, sigma_level^2) + level shock
        drift[t+1]    = drift[t] + slope shock
        momentum[t+1] = (1 - 1/memory) momentum[t] + N(0, sigma_slope^2)
        noise[t+1]    = phi * noise[t] + N(0, sigma_obs^2)

    The season is a dummy one up to a period of 24, and else the first 8 harmonics. The first level
    is diffuse, and `beta` is part of the state, with a wide normal prior.

    Under ordinary priors a wandering level absorbs any modest shift. So each optional component
    has a standard normal `*_switch`: below a threshold the component's scale is exactly zero, and
    above it the scale grows from zero in units of the series' ordinary change. `slope_switch`
    has two thresholds, for no slope, a steady one and a changing one.

    Source: the structural model with shocks of Leitao (2004), "Simulation-based methods for time
    series diagnostics"; the momentum and the priors are ours.

    Args:
        data: The series, as `sz.as_data` gives it.
        shocks: True, some of ("outlier", "level", "slope", "seasonal"), or a mapping from those to
            `Shocks`.
        expected_events: The prior mean number of shocks of all kinds.
        least_noise: The standard deviation of a white noise, in the data's units, and at least a
            thousandth of an ordinary change. It keeps the posterior proper for a series that is
            exactly a line or a step.
        diffuse_season: Whether a dummy season starts diffuse, which needs a value in every season.
            If not, it has a wide normal prior.
    """
    unit, period = data.robust_scale, data.period
    kinds = (*DEFAULT_KINDS, *(("seasonal",) if period and is_dummy(period) else ()))
    rare = chosen_shocks(shocks, kinds, data, expected_events)

    phi = numpyro.sample("phi", dist.TruncatedNormal(0.0, 0.4, low=-0.95, high=0.95))
    noise = AR(phi, scale("sigma_obs", data))
    states = optional_trend(data, rare) + noise
    if period:
        states += optional_season(data, rare.get("seasonal"), diffuse_season)
    if data.x is not None:
        states += DynamicRegression(data.x - data.x_mean, initial_scale=widest(data) / data.x_scale)
    white = Gaussian(jnp.maximum(least_noise, 1e-3 * unit), rare.get("outlier"))
    numpyro.sample("y", StateSpace(states, white, data.steps), obs=data.y)
