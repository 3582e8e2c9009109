"""The default priors of the programs for several series."""

from typing import Any

import numpyro
import numpyro.distributions as dist

from ssm_zoo.errors import ModelError
from ssm_zoo.statespace import Component, Data, Regression


def series_count(data: Data, program: str) -> int:
    if not data.scale.shape:
        raise ModelError(f"{program} models several series, but y has one column.")
    return len(data.scale)


def noise_factor(suffix: str, data: Data) -> Any:
    """The factor of a covariance, from `sigma` and `correlation` sites with that suffix."""
    sigma = numpyro.sample(f"sigma{suffix}", dist.HalfNormal(data.scale))
    root = numpyro.sample(f"correlation_factor{suffix}", dist.LKJCholesky(len(data.scale), 1.0))
    numpyro.deterministic(f"correlation{suffix}", root @ root.T)
    return sigma[:, None] * root


def with_vector_regression(states: Component, data: Data) -> Component:
    """Add the regressors, if any, with a column of `beta` for each series."""
    if data.x is None:
        return states
    beta = numpyro.sample("beta", dist.Normal(0.0, 5 * data.spread / data.x_scale[:, None]))
    return states + Regression(data.x, beta)
