"""The filter for counts, extremes and any other `Family`.

A particle weighs several values of its next signal, and its survivors each keep one. With
components it is a Kalman filter that has seen its own signals. With free-form states, its `mean`
is the state, laid flat.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import logsumexp

from ssm_zoo._runtime import randoms
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.detection.monitor.tracking.prediction import PROBABILITIES, tail_score
from ssm_zoo.inference.smc.mixture_kalman.filtering import (
    MixtureCloud,
    chosen,
    moved_on,
    needs_for_choice,
    settled_weights,
)
from ssm_zoo.inference.smc.mixture_kalman.noise_mixtures import pick
from ssm_zoo.inference.smc.mixture_kalman.particle import NEVER, Particle, Recent, branch, settle
from ssm_zoo.inference.smc.mixture_kalman.start import spread_over
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.results.sampled.residuals import mean_and_tails
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.markov import Markov

# A particle's signals are a randomly shifted grid that reaches this many standard deviations.
_NODES, _REACH = 8, 4.5
_LEAST_TAIL = 1e-15


def first_free_cloud(target: Target, posterior: Posterior, count: int) -> MixtureCloud:
    """Particles of free-form states, at the last row of the posterior's paths."""
    picks, draws = spread_over(posterior, count)
    assert posterior.latents is not None
    last = {name: paths[picks, -1] for name, paths in posterior.latents.paths.items()}
    points, mean = jax.device_get(compiled_quickly(_laid_flat)(target, posterior.take(draws), last))
    none, never = np.zeros((count, 0)), np.full(count, NEVER)
    particles = Particle(mean, none, none, Recent(none, none, none, none), none)
    return MixtureCloud(particles, points, np.full(count, 1 / count), never, none[0], np.asarray(0))


def _laid_flat(target: Target, params: Any, states: Any) -> tuple[Array, Array]:
    def one(params: Any, state: Any) -> tuple[Array, Array]:
        chain = target.program.at(params).model.states
        assert isinstance(chain, Markov)
        point = (target.program.unconstrained(params) - target.centre) / target.width
        return point, ravel_pytree([state[name] * 1.0 for name in chain.names()])[0]

    return jax.vmap(one)(params, states)


def advance(
    target: Target, cloud: MixtureCloud, row: Array, key: Array, forgetting: Array
) -> tuple[MixtureCloud, Array, Array, Array]:
    """Take in the last value of the target's data. Also gives the parts of a `Prediction`."""
    y, count = target.program.data.y[-1], len(cloud.weights)
    key, own = jax.random.split(key)
    nodes = randoms.group(
        branch=randoms.uniform(count, len(cloud.places), stratum=(), option=()),
        own=randoms.uniform(count, shift=(), child=(), settle=()),
    )
    drawn = randoms.draw(
        key, nodes=nodes, pick=randoms.uniform(count), choice=needs_for_choice(cloud)
    )

    def weighed(particle: Particle, point: Array, drawn: Any, key: Array) -> Any:
        model, (state_key, value_key) = target.evaluate(point).model, jax.random.split(key)
        if isinstance(model.states, Markov):
            masses, signals, means = _free_nodes(model.states, particle.mean, row, state_key)
        else:
            particle, masses, signals, means = _nodes(model, particle, cloud, drawn)
        family = model.family.at(model.steps - 1, model.steps)

        def node(signal: Any, key: Array) -> tuple[Array, ...]:
            distribution, density = family.given(signal), family.log_density(signal, y)
            through = mean_and_tails(distribution, y, key)[2]
            at = jnp.exp(density) if distribution.support.is_discrete else 0.0
            return density, distribution.sample(key) * 1.0, through, 1 - through + at

        densities, *found = jax.vmap(node)(signals, jax.random.split(value_key, _NODES))
        return particle, means, jnp.log(masses) + densities, masses, found

    keys = jax.random.split(own, count)
    particles, means, log_terms, masses, found = jax.vmap(weighed)(
        cloud.particles, cloud.points, drawn.nodes, keys
    )
    seen, log_terms = ~jnp.isnan(y), jnp.where(log_terms < jnp.inf, log_terms, -jnp.inf)
    log_evidence = logsumexp(log_terms, axis=1)
    choice = chosen(cloud, log_evidence[None], forgetting * seen, drawn.choice)
    shares = jnp.exp(jnp.minimum(log_terms - log_evidence[:, None], 0))[choice.parents]
    particles = jax.tree.map(lambda each: each[choice.parents], particles)
    particles = particles._replace(mean=means[choice.parents, jax.vmap(pick)(shares, drawn.pick)])
    following = moved_on(choice.cloud, particles, target.program.layout, seen, forgetting)
    weights = settled_weights(cloud)[:, None] * masses
    values, below, above = found
    return following, *_predicted(weights, values, below, above, seen), choice.ess


def _nodes(
    model: StateSpace, particle: Particle, cloud: MixtureCloud, drawn: Any
) -> tuple[Particle, Array, Array, Array]:
    """The particle given any one signal, and each signal's mass, value and mean of the state."""
    step, unseen = jnp.asarray(model.steps - 1), jnp.asarray(jnp.nan)
    branches, outlook = branch(
        particle, model.linear(), step, unseen, cloud.places, drawn.branch, False
    )
    child = pick(jnp.exp(outlook.log_evidence), drawn.own.child)
    particle = settle(branches, child, jnp.asarray(False), cloud.stamp, drawn.own.settle)[0]
    mean = outlook.mean + branches.design @ (particle.mean - branches.predicted.mean)
    cross = particle.cov @ branches.design
    sd = jnp.sqrt(jnp.maximum(branches.design @ cross, 0))
    slope = jnp.where(sd > 0, cross / sd, 0)
    scores = _REACH * (2 * (np.arange(_NODES) + drawn.own.shift) / _NODES - 1)
    particle = particle._replace(cov=particle.cov - slope[:, None] * slope[None])
    masses = jax.nn.softmax(-(scores**2) / 2)
    return particle, masses, mean + sd * scores, particle.mean + scores[:, None] * slope


def _free_nodes(chain: Markov, flat: Array, row: Array, key: Array) -> tuple[Array, Any, Array]:
    example = chain.example()
    restore: Callable[[Array], Any] = ravel_pytree(jax.tree.map(lambda a: a * 1.0, example))[1]
    state = jax.tree.map(lambda a, like: a.astype(like.dtype), restore(flat), example)
    states = jax.vmap(lambda key: chain.moved(key, state, row))(jax.random.split(key, _NODES))
    flats = jax.vmap(lambda state: ravel_pytree(state)[0] * 1.0)(states)
    return jnp.full(_NODES, 1 / _NODES), states, flats


def _predicted(
    masses: Array, values: Array, below: Array, above: Array, seen: Array
) -> tuple[Array, Array]:
    masses = jnp.where(jnp.isnan(values) | (seen & jnp.isnan(below + above)), 0, masses)
    masses = masses / masses.sum()
    tails = (jnp.nansum(masses * each).clip(_LEAST_TAIL) for each in (below, above))
    values, masses_in_order = jax.lax.sort_key_val(values.ravel(), masses.ravel())
    interval = values[jnp.searchsorted(jnp.cumsum(masses_in_order), PROBABILITIES)]
    return interval, jnp.where(seen, tail_score(*tails), jnp.nan)
