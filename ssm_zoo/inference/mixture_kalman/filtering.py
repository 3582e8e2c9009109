"""One step of the filter: Chen and Liu, "Mixture Kalman filters", with learning of parameters.

Every particle has a child for each explanation of the new observation, and selection keeps the
unlikely ones alive until later observations have judged them.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo.inference.mixture_kalman import learning
from ssm_zoo.inference.mixture_kalman.particle import Particle, branch, settle
from ssm_zoo.inference.mixture_kalman.selection import select
from ssm_zoo.inference.randoms import draw
from ssm_zoo.inference.target import Target

# Selection groups particles by the kind and the age of their last novelty. These are the ages at
# which a new group starts; from the last, a novelty has had its chance.
_AGES = np.array([1, 3, 7, 15, 31])


class Cloud(NamedTuple):
    """All that the filter remembers. Particles lie along the first axis."""

    particles: Particle
    points: Any
    """The parameters, in the target's coordinates."""
    weights: Any
    leapt: Any
    """The stamp of the last leap of each particle's parameters."""
    places: Any
    """For each noise, the steps that its count of shocks is out of."""
    stamp: Any
    """How many values have been observed."""


class Record(NamedTuple):
    mean: Array
    variance: Array
    """With `mean`, the observation's law under each earlier particle, if nothing happens."""
    log_density: Array
    ess: Array
    """The effective number of earlier particles, once weighted by the observation."""
    parents: Array
    loud: Array
    code: Array


def advance(
    target: Target, cloud: Cloud, step: Array, key: Array, forgetting: Any, wild: bool
) -> tuple[Cloud, Record]:
    """Take in `y[step]` of the target's data. With `forgetting`, parameters may change."""
    y, (count, dimension) = jnp.asarray(target.program.data.y)[step], cloud.points.shape
    seen, noises = ~jnp.isnan(y), len(cloud.places)
    forgetting = forgetting * seen
    shapes = [(count, noises, 2), (count,), (count,), ()], [(count, dimension), (count,)]
    (for_branch, for_settle, for_leaps, for_select), (jitter, lengths) = draw(key, *shapes)

    def branched(particle: Particle, point: Array, uniforms: Array) -> Any:
        linear = target.evaluate(point).model.linear()
        return branch(particle, linear, step, y, cloud.places, uniforms, wild)

    branches, outlook = jax.vmap(branched)(cloud.particles, cloud.points, for_branch)
    log_weights = jnp.log(cloud.weights) + outlook.log_evidence.T
    log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
    top = log_weights.max()
    weights = jnp.exp(jnp.minimum(log_weights - top, 0))
    total = weights.sum()
    # The last child is the quiet one again, with a leap of its parameters.
    rate = learning.LEAPS_PER_MEMORY * forgetting * bool(dimension)
    weights = jnp.concatenate([weights[:1] * (1 - rate), weights[1:], weights[:1] * rate]) / total
    groups, group_count = _groups(cloud), (noises + 1) * len(_AGES) + 1
    chosen, kept = select(weights.ravel(), groups.ravel(), group_count, count, for_select)
    children, parents = jnp.divmod(chosen, count)
    leaping = children > noises

    settled = jax.vmap(partial(settle, seen=seen, stamp=cloud.stamp))
    branches = jax.tree.map(lambda each: each[parents], branches)
    particles, loud, code = settled(branches, children * ~leaping, uniform=for_settle)
    points = learning.renewed(cloud.points, cloud.weights, parents, kept, forgetting, jitter)
    layout = target.program.layout
    in_state = np.array(layout.shock_delays + layout.weight_delays, int) > 0
    following = Cloud(
        particles._replace(counts=particles.counts * (1 - forgetting)),
        learning.leapt(points, leaping, for_leaps, lengths),
        kept,
        jnp.where(leaping, cloud.stamp, cloud.leapt[parents]),
        (cloud.places + (seen | in_state)) * (1 - forgetting),
        cloud.stamp + seen,
    )
    density, ess = top + jnp.log(total), 1 / jnp.sum(weights.sum(axis=0) ** 2)
    return following, Record(outlook.mean, outlook.variance, density, ess, parents, loud, code)


def _groups(cloud: Cloud) -> Array:
    """(children, particles) Group 0 has no recent novelty; a leap is the kind after the noises."""
    recent, noises = cloud.particles.recent, len(cloud.places)
    stamp, kind = recent.stamp[:, 0], recent.kind[:, 0]
    kind, stamp = jnp.where(cloud.leapt > stamp, noises, kind), jnp.maximum(cloud.leapt, stamp)
    band = sum(cloud.stamp - stamp >= age for age in _AGES)
    inherited = jnp.where(band < len(_AGES), 1 + kind * len(_AGES) + band, 0)
    fresh = 1 + len(_AGES) * np.arange(noises + 1)
    return jnp.concatenate([inherited[None], fresh[:, None] + 0 * inherited[None]])
