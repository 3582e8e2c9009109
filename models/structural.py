"""The basic structural model."""

import numpyro

from ssm_zoo.models._parts import ShockOption, chosen_shocks, scale, with_regression
from ssm_zoo.statespace import (
    Component,
    Data,
    Gaussian,
    Seasonal,
    StateSpace,
    Trend,
    reusable,
)


@reusable("shocks")
def structural(data: Data, *, shocks: ShockOption = False) -> None:
    """A trend, a season if the data have a period, and a regression if they have regressors.

        y[t]        = level[t] + season[t] + x[t] . beta + N(0, sigma_obs^2) + outlier
        level[t+1]  = level[t] + slope[t] + N(0, sigma_level^2) + level shock
        slope[t+1]  = slope[t] + N(0, sigma_slope^2) + slope shock
        season[t+1] = -(the last period - 1 seasons) + N(0, sigma_seasonal^2) + seasonal shock

    Priors: each sigma is half-normal at the scale of the series' changes, `beta` is wide and
    normal, and the first states are diffuse.

    `shocks` is True, some of ("outlier", "level", "slope", "seasonal"), or a mapping from those
    to `Shocks`.

    Source: Leitao (2004), "Simulation-based methods for time series diagnostics".
    """
    kinds = ("outlier", "level", "slope", *(("seasonal",) if data.period else ()))
    rare = chosen_shocks(shocks, kinds, data)
    noise = Gaussian(scale("sigma_obs", data), rare.get("outlier"))
    states: Component = Trend(
        Gaussian(scale("sigma_level", data), rare.get("level")),
        Gaussian(scale("sigma_slope", data), rare.get("slope")),
        start=data.start,
    )
    if data.period:
        seasonal = Gaussian(scale("sigma_seasonal", data), rare.get("seasonal"))
        states += Seasonal(data.period, seasonal)
    numpyro.sample("y", StateSpace(with_regression(states, data), noise, data.steps), obs=data.y)
