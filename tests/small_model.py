"""A level and a regression, with the noise that suits each kind of engine."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ssm_zoo import statespace as ss


@ss.reusable()
def small_model(data, *, noise="normal"):
    """As a `family` the noise is normal too, so a Kalman filter gives the right answers."""
    sigma_obs = numpyro.sample("sigma_obs", dist.HalfNormal(data.scale))
    sigma_level = numpyro.sample("sigma_level", dist.HalfNormal(data.scale))
    beta = numpyro.sample("beta", dist.Normal(0.0, 5 * data.spread / data.x_scale))

    def shocks():
        after = np.array([0.1, 0.05]) if noise == "runs" else None
        return ss.Shocks(ss.sizes.uniform(-3 * data.scale, 3 * data.scale), 0.01, aftershocks=after)

    shocked = noise in ("shocks", "runs")
    level = ss.Gaussian(sigma_level, shocks() if shocked else None)
    if noise == "student":
        level, seen = ss.StudentT(sigma_level, 8.0), ss.StudentT(sigma_obs, 8.0)
    elif noise == "family":
        seen = ss.Family(dist.Normal, sigma_obs)
    elif noise == "family and shocks":
        seen = ss.Family(dist.Normal, sigma_obs, outliers=shocks())
    else:
        seen = ss.Gaussian(sigma_obs, shocks() if shocked else None)
    states = ss.Level(level, start=data.start) + ss.Regression(data.x, beta)
    if noise == "regimes":
        regime = numpyro.sample("regime", ss.Regimes(np.full((2, 2), 0.5)).path(data.steps))
        states += ss.Offset(0.0 * regime)
    if noise == "chain":
        first = jnp.argmin(jnp.isnan(data.y))

        def transition(level, t):
            """It starts afresh until the first value."""
            mean = jnp.where(t > first, level, data.mean)
            return dist.Normal(mean, jnp.where(t > first, sigma_level, data.spread))

        states = ss.Markov(dist.Normal(data.mean, data.spread), transition)
        seen = ss.Family(lambda level, known: dist.Normal(level + known, sigma_obs), data.x @ beta)
    numpyro.sample("y", ss.StateSpace(states, seen, data.steps), obs=data.y)
