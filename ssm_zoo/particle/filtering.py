"""The particle filter, of which the usual variants are settings.

| filter                         | setting                                       |
|--------------------------------|-----------------------------------------------|
| sequential importance sampling | threshold=0                                   |
| bootstrap                      | a model that proposes from the transition     |
| guided                         | a model that proposes with the observation    |
| auxiliary                      | auxiliary=True, and a model with `look_ahead` |

The estimate of the likelihood is unbiased in all of them. Sources: Gordon, Salmond and Smith
(1993), "Novel approach to nonlinear/non-Gaussian Bayesian state estimation"; Pitt and Shephard
(1999), "Filtering via simulation: auxiliary particle filters".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ssm_zoo._runtime.checks import one_of, whole, within
from ssm_zoo._runtime.randoms import loop_key
from ssm_zoo.particle.laws import Laws
from ssm_zoo.particle.resampling import SCHEMES, normalised, take

# A look-ahead can be zero for a parent whose child would explain the observation. Each parent
# therefore keeps this share of the mean look-ahead.
_DEFENCE = 0.1


class Cloud(NamedTuple):
    """A filter after some steps."""

    states: Any
    log_weights: Array
    """Normalised."""
    ess: Array
    log_likelihood: Array
    failed_at: Array
    """The first step at which every weight vanished, or -1. The log-likelihood is then -inf."""


class Step(NamedTuple):
    """One step, for a `record` to keep what it wants of."""

    t: Array
    cloud: Cloud
    ancestors: Array
    log_increment: Array
    """The estimate of log p(y[t] | earlier values)."""
    log_prior_weights: Array
    """The weights before y[t]. With a bootstrap filter's new states, they are its prediction."""


@dataclass(frozen=True)
class Filter:
    """A particle filter, as pure functions of a key.

    Args:
        particles: N, their number.
        resampling: "systematic", "stratified", "residual" or "multinomial".
        threshold: It resamples before a step if the effective sample size is below this share of N.
        auxiliary: Whether to resample by a look-ahead weight too.

    Raises:
        ValueError: If a setting is out of its range.
    """

    particles: int = 1000
    resampling: str = "systematic"
    threshold: float = 0.5
    auxiliary: bool = False

    def __post_init__(self) -> None:
        whole("particles", self.particles)
        one_of("resampling", self.resampling, SCHEMES)
        within("threshold", self.threshold, 0, 1)

    def start(self, laws: Laws, key: Array) -> Cloud:
        """The filter before any observation.

        Args:
            laws: The model, as `StateSpace.laws` gives it.
            key: A JAX random key.

        Returns:
            Equally weighted particles, with a log-likelihood of zero.
        """
        count = jnp.asarray(self.particles, float)
        states = laws.start(loop_key(key), self.particles)
        return Cloud(states, self._equal(), count, jnp.zeros(()), jnp.int32(-1))

    def step(self, laws: Laws, cloud: Cloud, y: Array, t: Array, key: Array) -> Step:
        """Take in one observation.

        Args:
            laws: The model, as `StateSpace.laws` gives it.
            cloud: What `start` or the last step gave.
            y: The observation. NaN is a missing value.
            t: Its row, from 0.
            key: A JAX random key.

        Returns:
            The new `cloud`, each particle's ancestor, and the estimate of log p(y[t] | y[:t]).
        """
        resample_key, move_key = jax.random.split(loop_key(key))
        probabilities, ess, tilt = cloud.log_weights, cloud.ess, None
        if self.auxiliary:
            tilt = defended(laws.look_ahead(cloud.states, y, t), cloud.log_weights)
            probabilities, _, ess = normalised(cloud.log_weights + tilt)

        def resampled() -> tuple[Any, Array, Array]:
            ancestors = SCHEMES[self.resampling](resample_key, jnp.exp(probabilities))
            log_weights = self._equal() if tilt is None else self._equal() - tilt[ancestors]
            return take(cloud.states, ancestors), log_weights, ancestors

        def kept() -> tuple[Any, Array, Array]:
            return cloud.states, cloud.log_weights, jnp.arange(self.particles, dtype=jnp.int32)

        if self.threshold:
            due = (t > 0) & (ess < self.threshold * self.particles)
            states, before, ancestors = lax.cond(due, resampled, kept)
        else:
            states, before, ancestors = kept()
        states, gained = laws.move(move_key, states, y, t)
        log_weights, increment, ess = normalised(before + usable(gained))
        failed_at = jnp.where((cloud.failed_at < 0) & (ess == 0), jnp.int32(t), cloud.failed_at)
        cloud = Cloud(states, log_weights, ess, cloud.log_likelihood + increment, failed_at)
        return Step(t, cloud, ancestors, increment, before)

    def run(
        self, laws: Laws, y: Array, key: Array, record: Callable[[Step], Any] | None = None
    ) -> tuple[Cloud, Any]:
        """Filter a whole series.

        `jax.grad` of the log-likelihood is biased, however many particles there are, since it
        leaves out how resampling depends on the parameters. Do not give it to NUTS, SVI or an
        optimiser.

        Args:
            laws: The model, as `StateSpace.laws` gives it.
            y: The series, with one row a step. NaN is a missing value.
            key: A JAX random key.
            record: What to keep of each step, such as `history`. Without one, memory is that of one
                cloud.

        Returns:
            The last cloud, and the records stacked over time.
        """

        def step(cloud: Cloud, row: Any) -> tuple[Cloud, Any]:
            found = self.step(laws, cloud, row[0], row[1], step_key(key, row[1]))
            return found.cloud, record(found) if record else None

        start = self.start(laws, step_key(key, -1))
        return lax.scan(step, start, (jnp.asarray(y), jnp.arange(len(y))))

    def _equal(self) -> Array:
        return jnp.full(self.particles, -math.log(self.particles), float)


def step_key(key: Array, t: Any) -> Array:
    """The key that `run` gives to step `t`, and to the start as step -1."""
    return jax.random.fold_in(loop_key(key), t + 1)


def usable(log_weights: Array) -> Array:
    """A particle whose weight is undefined or infinite, as after an overflow, has none."""
    return jnp.where(log_weights < jnp.inf, log_weights, -jnp.inf)


def defended(look_ahead: Array, log_weights: Array) -> Array:
    """The log of a look-ahead that is nowhere zero, and whose weighted mean is 1."""
    look_ahead = usable(look_ahead)
    mean = normalised(log_weights + look_ahead)[1]
    mixed = jnp.logaddexp(math.log1p(-_DEFENCE) + look_ahead - mean, math.log(_DEFENCE))
    return jnp.where(jnp.isfinite(mean), mixed, 0)
