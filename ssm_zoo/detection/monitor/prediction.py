"""What the particles expected of an observation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

CHANCES = np.array([0.5, 0.025, 0.975])
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 200
_FAR = 30.0


class Prediction(NamedTuple):
    interval: Any
    """The quantiles at `CHANCES`."""
    score: Any
    """The normal score of the smaller of the chances of a value so low and of one so high."""
    ess: Any
    """The effective number of particles that explain the value; 0 if none can."""


def normal_mixture(weights: Array, mean: Array, variance: Array, y: Array) -> tuple[Array, Array]:
    """The interval of a mixture of normals, and the score of `y`."""
    usable = (weights > 0) & jnp.isfinite(mean + variance)
    best = jnp.argmax(weights * usable)
    weights = weights * usable / jnp.sum(weights * usable)
    mean, variance = (jnp.where(usable, each, each[best]) for each in (mean, variance))
    sd = jnp.sqrt(jnp.maximum(variance, 1e-300))
    scores = (y - mean) / sd
    beyond = ndtr(-jnp.abs(scores))
    below, above = (weights @ jnp.where(s < 0, beyond, 1 - beyond) for s in (scores, -scores))
    # Where the tail area underflows, the nearest normal is all of it.
    nearest = scores[jnp.argmin(jnp.abs(scores))]
    score = jnp.where(jnp.minimum(below, above) > ndtr(-_FAR), tail_score(below, above), nearest)
    return _quantiles(weights, mean, sd), score


def tail_score(below: Array, above: Array) -> Array:
    """For a count both chances include the value itself, so both may exceed a half."""
    least = jnp.minimum(below, above)
    return jnp.where(least >= 0.5, 0, jnp.sign(above - below) * ndtri(least))


def _quantiles(weights: Array, mean: Array, sd: Array) -> Array:
    """Newton's method inside a bracket, which is halved when a step would leave it."""
    own = mean + ndtri(CHANCES)[:, None] * sd

    def step(carry: Any) -> Any:
        point, low, high, _, count = carry
        scores = (point[:, None] - mean) / sd
        excess = ndtr(scores) @ weights - CHANCES
        density = jnp.exp(-(scores**2) / 2) @ (weights / sd) / np.sqrt(2 * np.pi)
        low, high = jnp.where(excess < 0, point, low), jnp.where(excess < 0, high, point)
        newton = point - excess / density
        inside = (low <= newton) & (newton <= high)
        done = jnp.abs(excess) < _TOLERANCE
        point = jnp.where(inside, newton, jnp.where(done, point, (low + high) / 2))
        return point, low, high, done.all(), count + 1

    start = own @ weights, own.min(axis=1), own.max(axis=1), False, 0
    return lax.while_loop(lambda c: ~c[3] & (c[4] < _MOST_ITERATIONS), step, start)[0]
