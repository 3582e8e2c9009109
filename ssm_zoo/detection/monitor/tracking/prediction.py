"""What the particles expected of an observation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from ssm_zoo.results.draws.mixture import quantiles

PROBABILITIES = np.array([0.5, 0.025, 0.975])
_TOLERANCE = 1e-4
_FAR = 30.0


class Prediction(NamedTuple):
    interval: Any
    """The quantiles at `PROBABILITIES`."""
    score: Any
    """The normal score of the smaller of the probabilities of a value so low and of one so high."""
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
    return quantiles(jnp.asarray(PROBABILITIES), weights, mean, sd, _TOLERANCE), score


def tail_score(below: Array, above: Array) -> Array:
    """For a count both probabilities include the value itself, so both may exceed a half."""
    least = jnp.minimum(below, above)
    return jnp.where(least >= 0.5, 0, jnp.sign(above - below) * ndtri(least))
