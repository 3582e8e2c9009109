"""Programs for the calibration: structures that the zoo lacks, and two that are sampled wrongly."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.statespace import Data, reusable


def switching_noise(data: Data) -> None:
    stay = numpyro.sample("stay", dist.Beta(10, 2))
    regimes = ss.Regimes(jnp.array([[stay, 1 - stay], [1 - stay, stay]]))
    regime = numpyro.sample("regime", regimes.path(data.steps))
    calm = numpyro.sample("calm", dist.LogNormal(0, 0.5))
    extra = numpyro.sample("extra", dist.LogNormal(1, 0.5))
    level = ss.Level(numpyro.sample("sigma_level", dist.HalfNormal(0.5)))
    noise = ss.Gaussian(calm + extra * regime)
    numpyro.sample("y", ss.StateSpace(level, noise, data.steps), obs=data.y)


@reusable()
def pooled_counts(data: Data) -> None:
    typical = numpyro.sample("typical", dist.LogNormal(-2, 0.5))
    with numpyro.plate("series", len(data.mean)):
        sigma = numpyro.sample("sigma", dist.LogNormal(jnp.log(typical), 0.3))
        states = ss.Level(sigma, start=jnp.log(data.mean))
        counts = ss.StateSpace(states, ss.families.poisson(), data.steps)
        numpyro.sample("y", counts, obs=data.by_series)


@reusable()
def ricker(data: Data) -> None:
    growth = numpyro.sample("growth", dist.Uniform(0.2, 1.5))
    capacity = numpyro.sample("capacity", dist.LogNormal(2, 0.5))
    sigma = numpyro.sample("sigma", dist.HalfNormal(0.3))

    def transition(x: Any, t: Any) -> dist.Distribution:
        return dist.Normal(x + growth * (1 - jnp.exp(x) / capacity), sigma)

    states = ss.Markov(dist.Normal(jnp.log(capacity), 0.3), transition)
    counts = ss.Family(lambda x: dist.Poisson(jnp.exp(x)))
    numpyro.sample("y", ss.StateSpace(states, counts, data.steps), obs=data.y)


@dataclass
class _ProperStart(ss.Component):
    inner: ss.Component
    variance: float

    def block(self, steps: int) -> ss.Block:
        block = self.inner.block(steps)
        first = jnp.array(block.diffuse)
        cov = block.initial_cov.at[first, first].add(self.variance)
        return replace(block, initial_cov=cov, diffuse=())


class _WithProperStart(numpyro.primitives.Messenger):
    def process_message(self, message: dict[str, Any]) -> None:
        if isinstance(model := message.get("fn"), ss.StateSpace):
            states = _ProperStart(model.states, 0.25)
            message["fn"] = ss.StateSpace(states, model.observation, model.steps)


@reusable()
def proper_family_anomalies(data: Data) -> None:
    """A diffuse level cannot be simulated, and under counts its value bears on the parameters."""
    with _WithProperStart():
        sz.models.family_anomalies(data)


# A factor changes what a sampler targets, and not what the program simulates.


def _sites(data: Data) -> dict[str, Any]:
    with numpyro.handlers.trace() as sites:
        sz.models.local_level(data)
    return sites


@reusable()
def jacobian_twice(data: Data) -> None:
    sites = _sites(data)
    numpyro.factor("again", jnp.log(sites["sigma_obs"]["value"] * sites["sigma_level"]["value"]))


@reusable()
def data_ignored(data: Data) -> None:
    numpyro.factor("undone", -_sites(data)["y"]["fn"].log_prob(data.y))
