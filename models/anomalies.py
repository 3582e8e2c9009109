"""The model behind `sz.detect`."""

from typing import Any

import numpyro
import numpyro.distributions as dist

from ssm_zoo.models._parts import ShockOption, chosen_shocks, with_regression
from ssm_zoo.statespace import AR, Data, Gaussian, Seasonal, StateSpace, Trend, reusable


@reusable("shocks")
def anomalies(data: Data, *, shocks: ShockOption = ("outlier", "level", "slope")) -> None:
    """A structural model plus AR(1), with priors under which shocks can compete with variances."""
    kinds = ("outlier", "level", "slope", *(("seasonal",) if data.period else ()))
    rare = chosen_shocks(shocks, kinds, data)

    def sparse(name: str) -> Any:
        return numpyro.sample(name, dist.Weibull(0.1 * data.robust_scale, 0.35))

    noise = Gaussian(0.0, rare.get("outlier"))
    states = Trend(
        Gaussian(sparse("sigma_level"), rare.get("level")),
        Gaussian(sparse("sigma_slope"), rare.get("slope")),
        start=data.start,
    ) + AR(
        numpyro.sample("phi", dist.TruncatedNormal(0.0, 0.4, low=-0.95, high=0.95)),
        numpyro.sample("sigma_obs", dist.HalfNormal(data.scale)),
    )
    if data.period:
        states += Seasonal(data.period, Gaussian(sparse("sigma_seasonal"), rare.get("seasonal")))
    numpyro.sample("y", StateSpace(with_regression(states, data), noise, data.steps), obs=data.y)
