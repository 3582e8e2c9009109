"""The default prior of a series' mean."""

from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from ssm_zoo.statespace import Data


def intercept(data: Data) -> Any:
    """Wide about the series' mean, and wider by what regressors far from zero may add to it."""
    reach: Any = 1.0
    if data.x is not None:
        reach = 1 + jnp.sum(jnp.abs(data.x_mean) / data.x_scale)
    return numpyro.sample("intercept", dist.Normal(data.mean, 5 * data.spread * reach))
