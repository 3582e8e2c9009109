"""Stochastic volatility with jumps in the mean."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ssm_zoo.models._volatility import WholeBeta, volatility_path
from ssm_zoo.statespace import Data, Family, Regimes, StateSpace


def jump_volatility(data: Data) -> None:
    """`stochastic_volatility`, with rare jumps that leave the variance as it was.

        volatility[t] = exp((mu + x[t] . beta + ar[t]) / 2)
        y[t]          = jump[t] + volatility[t] N(0, 1)
        ar[t+1]       = phi ar[t] + sigma noise[t]
        jump[t]       = N(jump_mean, sigma_jump^2) with probability jump_rate, and else 0

    A jump is regime 1, so `fit.regimes()[1]` is its probability by date.

    Priors: those of `leverage_volatility`. `jump_rate` is Beta(2, 100). With s the series' SD,
    `jump_mean` is N(0, s^2), and `sigma_jump` is log-normal about 3 s, with an SD of 0.5 in logs.

    Source: Chib, Nardari and Shephard (2002), "Markov chain Monte Carlo methods for stochastic
    volatility models", to which Leitao (2004) proposes to extend the detection of shocks.

    Args:
        data: The series, as `sz.as_data` gives it.

    Raises:
        ModelError: For a column of exposures.
    """
    rate = numpyro.sample("jump_rate", WholeBeta(2.0, 100.0))
    mean = numpyro.sample("jump_mean", dist.Normal(0.0, data.spread))
    scale = numpyro.sample("sigma_jump", dist.LogNormal(jnp.log(3 * data.spread), 0.5))

    def returns(jump: Array, sd: Array) -> dist.Distribution:
        return dist.Normal(jump * mean, jnp.sqrt(sd**2 + jump * scale**2))

    chances = jnp.stack([1 - rate, rate])
    jumps = Regimes(jnp.stack([chances, chances]), chances)
    family = Family(returns, volatility_path(data)[0])
    numpyro.sample("y", StateSpace(jumps, family, data.steps), obs=data.y)
