"""Stochastic volatility with leverage."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from ssm_zoo.models._volatility import volatility_path
from ssm_zoo.statespace import Data, Gaussian, Offset, StateSpace


def leverage_volatility(data: Data) -> None:
    """`stochastic_volatility`, in which a return is correlated with the next change of variance.

        volatility[t] = exp((mu + x[t] . beta + ar[t]) / 2)
        y[t]          = volatility[t] (rho noise[t] + N(0, 1 - rho^2))
        ar[t+1]       = phi ar[t] + sigma noise[t]

    Below zero, `rho` makes volatility rise after a fall. The noises are sites, so NUTS applies.

    Priors: those of `stochastic_volatility`. `rho` is uniform from -1 to 1. `noise` is standard
    normal, as is `first`, the first ar in its stationary SDs. `mu` is derived from the site
    `average`, which is mu plus the mean of ar.

    Source: Harvey and Shephard (1996), "Estimation of an asymmetric stochastic volatility model for
    asset returns"; Yu (2005), "On leverage in a stochastic volatility model".

    Args:
        data: The series, as `sz.as_data` gives it.

    Raises:
        ModelError: For a column of exposures.
    """
    rho = numpyro.sample("rho", dist.Uniform(-1.0, 1.0))
    sd, noise = volatility_path(data)
    expected, rest = Offset(rho * sd * noise, "leverage"), Gaussian(sd * jnp.sqrt(1 - rho**2))
    numpyro.sample("y", StateSpace(expected, rest, data.steps), obs=data.y)
