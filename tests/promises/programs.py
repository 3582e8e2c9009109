"""A user's programs, of which fits are saved. Like those files, they never change."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from ssm_zoo import statespace as ss


def switching(data):
    stay = numpyro.sample("stay", dist.Beta(20, 1))
    regimes = ss.Regimes(jnp.array([[stay, 1 - stay], [1 - stay, stay]]))
    regime = numpyro.sample("regime", regimes.path(data.steps))
    noise = ss.Gaussian(numpyro.sample("sigma", dist.HalfNormal(data.scale)) * (1 + 2 * regime))
    numpyro.sample("y", ss.StateSpace(ss.Level(30.0), noise, data.steps), obs=data.y)


def lagged(data):
    phi = numpyro.sample("phi", dist.Normal().expand([1]))
    states = ss.Level(30.0) + ss.Regression(data.lag()[:, None], phi)
    numpyro.sample("y", ss.StateSpace(states, ss.Gaussian(120.0), data.steps), obs=data.y)
