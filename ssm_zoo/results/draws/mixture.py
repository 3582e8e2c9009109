"""Equal mixtures of normals: the distribution of anything that is normal given a posterior draw."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special
from scipy.special import ndtri

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.results.transform import Transform

_MOST_ITERATIONS, _BLOCK = 200, 32


class Normals(NamedTuple):
    """One normal for each draw, along the first axis."""

    mean: Any
    variance: Any

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.variance, 0))

    def describe(self, level: float, transform: Transform) -> dict[str, np.ndarray]:
        """Moments and a central interval of the mixture, taken back through `transform`.

        Where the variance is infinite the interval is the whole range, and the centre is NaN.
        """
        tail = tail_area(level)
        vague = np.isinf(self.variance).any(axis=0)
        known = Normals(self.mean, np.where(vague, 0, self.variance))
        with np.errstate(over="ignore", invalid="ignore"):
            means, variances = transform.moments(known.mean, known.sd)
            mean = means.mean(axis=0)
            sd = np.sqrt(np.maximum(variances.mean(axis=0) + means.var(axis=0), 0))

        def quantile(probability: float, if_vague: float) -> np.ndarray:
            return transform.inverse(np.where(vague, if_vague, known.quantile(probability)))

        return {
            "mean": np.where(vague, np.nan, mean),
            "low": quantile(tail, -np.inf),
            "high": quantile(1 - tail, np.inf),
            "median": quantile(0.5, np.nan),
            "sd": np.where(vague | np.isinf(mean), np.inf, sd),
        }

    def quantile(self, probability: float) -> np.ndarray:
        if len(self.mean) == 1:
            return self.mean[0] + ndtri(probability) * self.sd[0]
        mean, sd = (each.reshape(len(each), -1).T for each in (self.mean, self.sd))
        with on_host():
            found = map_blocks(
                lambda rows: compiled_quickly(_of_rows)(probability, mean[rows], sd[rows]),
                np.arange(len(mean)),
                _BLOCK,
            )
        return found.reshape(self.mean.shape[1:])


def quantiles(
    probabilities: Array, weights: Array, mean: Array, sd: Array, tolerance: Any
) -> Array:
    """Those of one mixture, to within `tolerance` in probability.

    By Newton's method inside a bracket, which is halved when a step would leave it.
    """
    own = mean + special.ndtri(probabilities)[:, None] * sd
    first, low, high = own @ weights, own.min(axis=1), own.max(axis=1)
    resolution = 1e-10 * (high - low) + 4 * jnp.spacing(jnp.abs(first))
    spread = jnp.maximum(sd, resolution[:, None] / 8)  # A term may be a single point.

    def step(carry: Any) -> Any:
        point, low, high, _, count = carry
        scores = (point[:, None] - mean) / spread
        excess = special.ndtr(scores) @ weights - probabilities
        density = (jnp.exp(-(scores**2) / 2) / spread) @ weights / np.sqrt(2 * np.pi)
        low, high = jnp.where(excess < 0, point, low), jnp.where(excess < 0, high, point)
        newton = point - excess / density
        inside = (low <= newton) & (newton <= high)
        done = (jnp.abs(excess) < tolerance) | ~(high - low > resolution)
        point = jnp.where(inside, newton, jnp.where(done, point, (low + high) / 2))
        return point, low, high, done.all(), count + 1

    start = first, low, high, ~jnp.any(high - low > resolution), 0
    return lax.while_loop(lambda c: ~c[3] & (c[4] < _MOST_ITERATIONS), step, start)[0]


def _of_rows(probability: Array, means: Array, sds: Array) -> Array:
    equal, tolerance = (
        jnp.full(means.shape[1], 1 / means.shape[1]),
        1e-8 * jnp.minimum(probability, 1 - probability),
    )
    return lax.map(
        lambda row: quantiles(probability[None], equal, row[0], row[1], tolerance)[0], (means, sds)
    )


def tail_area(level: float) -> float:
    """What a central interval leaves on each side."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    return (1 - level) / 2


def described(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Moments and a central interval. Each quantile is one of the draws, so a count is whole."""
    tail, draws = tail_area(level), np.asarray(draws, float)
    low, high, median = np.quantile(draws, [tail, 1 - tail, 0.5], axis=0, method="inverted_cdf")
    with np.errstate(over="ignore", invalid="ignore"):
        mean, sd = draws.mean(axis=0), draws.std(axis=0)
    return {"mean": mean, "low": low, "high": high, "median": median, "sd": sd}
