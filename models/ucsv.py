"""The unobserved-components model with stochastic volatility."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ssm_zoo.models._parts import scale, with_regression
from ssm_zoo.statespace import Data, Gaussian, Level, StateSpace


def ucsv(data: Data) -> None:
    """A local level whose two noises each have a log variance that is a random walk.

        y[t]       = level[t] + x[t] . beta + N(0, volatility_obs[t]^2)
        level[t+1] = level[t] + N(0, volatility_level[t]^2)
        log volatility_obs[t]^2 = log volatility_obs[t-1]^2 + gamma_obs noise_obs[t]

    and likewise for the level. `sigma_obs` and `sigma_level` are the volatilities' geometric means
    over as many first steps as the series has values.

    Priors: each sigma is half-normal at the scale of the series' changes, each gamma is half-normal
    with scale 0.3, the noises are standard normal, `beta` is wide and normal, and the first level
    is diffuse.

    Source: Stock and Watson (2007), "Why has U.S. inflation become harder to forecast?". They fix
    one gamma for both noises; `fixed=` does that.

    Args:
        data: The series, as `sz.as_data` gives it.
    """
    parts = "obs", "level"
    sigmas = [scale(f"sigma_{part}", data) for part in parts]
    gammas = [numpyro.sample(f"gamma_{part}", dist.HalfNormal(0.3)) for part in parts]

    def volatility(part: str, sigma: Array, gamma: Array) -> Array:
        walk = jnp.cumsum(numpyro.sample(f"noise_{part}", dist.Normal().expand([data.steps])))
        # About its mean, a walk leaves sigma nearly independent of the noises, and NUTS is quicker.
        walk -= jnp.sum(walk * (jnp.arange(data.steps) < data.count)) / data.count
        return jnp.asarray(
            numpyro.deterministic(f"volatility_{part}", sigma * jnp.exp(gamma * walk / 2))
        )

    obs, level = map(volatility, parts, sigmas, gammas)
    states = with_regression(Level(level, data.start), data)
    numpyro.sample("y", StateSpace(states, Gaussian(obs), data.steps), obs=data.y)
