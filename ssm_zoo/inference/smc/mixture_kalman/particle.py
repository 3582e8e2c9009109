"""One particle: a Kalman filter that is conditional on its parameters and on its noises' past.

A shock is drawn at the first observation that it moves, not at the step at which it enters, so a
change of slope meets its evidence at once. That is exact: nothing between depends on it.
"""

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.pytree import choose
from ssm_zoo.inference.smc.mixture_kalman.noise_mixtures import (
    Options,
    pick,
    shock_options,
    weight_options,
)
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.steps import joseph
from ssm_zoo.kalman.system import System, by_step
from ssm_zoo.statespace.components.block import Channel
from ssm_zoo.statespace.distributions.noise import StudentT
from ssm_zoo.statespace.linear import Linear

NEVER = -(2**40)
"""The stamp of an empty place among the recent shocks."""
NOTABLE = 4.0
"""A loud Student-t noise is a shock only if its variance is this many times the prediction's.

Where a noise's scale is tiny, small weights are routine and move nothing.
"""


class Recent(NamedTuple):
    """A particle's last few shocks, the newest first."""

    stamp: Any
    """How many values had been observed before the first that it moved."""
    kind: Any
    size: Any
    variance: Any
    """With `size`, the moments of its size. They are revised until a newer one comes."""


class Particle(NamedTuple):
    mean: Any
    cov: Any
    counts: Any
    """The shocks so far of each kind, from which their rates are learnt."""
    recent: Recent
    link: Any
    """The covariance of the state with the newest shock's size."""


class Entry(NamedTuple):
    """How one noise meets the present observation."""

    direction: Array
    """What a unit of it has done to the state by now."""
    reach: Array
    """What it adds to the observation."""
    ordinary: Array
    """The variance that counts towards its size besides an option's: that of a Student-t noise."""
    options: Options
    quiet: Array
    """An option drawn from the quiet ones, and below, one drawn from all."""
    any: Array


class Branches(NamedTuple):
    """A particle that has seen the observation, but has not chosen how to explain it.

    In child 0 every noise is quiet. In child k, noise k - 1 is the first that is loud. A child
    sums over the options of one noise, which is the first in child 0, and has drawn the others'.
    """

    predicted: Particle
    design: Array
    cross: Array
    variance: Array
    error: Array
    entries: list[Entry]
    terms: list[Array]
    """For each child, in proportion to the posterior of the options that it sums over."""


class Outlook(NamedTuple):
    log_evidence: Array
    """For each child, its prior probability times the density of the observation."""
    mean: Array
    variance: Array
    """With `mean`, the distribution of the observation if every noise is quiet."""


def channels_of(linear: Linear) -> tuple[Channel, ...]:
    return linear.shocked + linear.weighted


def branch(
    particle: Particle,
    linear: Linear,
    step: Array,
    y: Array,
    places: Array,
    drawn: Any,
    wild: bool,
) -> tuple[Branches, Outlook]:
    """Move to `step` and weigh each child. `places` is how many each count is out of."""
    varying, at = by_step(linear.system)

    def earlier(steps: int) -> System:
        return at([jnp.asarray(values)[step - steps] for values in varying])

    now, before, seen = earlier(0), earlier(1), ~jnp.isnan(y)
    predicted = particle._replace(
        mean=before.advance(particle.mean),
        cov=before.transition.sandwich(particle.cov) + before.loading.spread(before.state_var),
        link=before.transition.apply(particle.link),
    )
    design = jnp.asarray(now.design)
    cross = jnp.sum(predicted.cov * design[None], axis=1)
    variance = contract(design, cross) + now.obs_var
    prediction = contract(design, predicted.mean) + now.obs_offset
    error = jnp.where(seen, y - prediction, 0)

    def entry(k: int, channel: Channel) -> Entry:
        then, noise, column = earlier(channel.delay), channel.noise, channel.column
        direction, reach, own = jnp.zeros_like(design), jnp.ones(()), then.obs_var
        if column is not None:
            direction, own = then.loading.dense()[:, column], then.state_var[column]
            for steps in range(channel.delay - 1, 0, -1):
                direction = earlier(steps).transition.apply(direction)
            reach = contract(design, direction)
        if isinstance(noise, StudentT):
            options = weight_options(noise, own)
        else:
            assert noise.shocks is not None
            shocks = replace(noise.shocks, size=noise.shocks.size.in_noise(own))
            odds, own = shocks.odds(particle.counts[k], places[k] + 1), 0.0
            unbounded = wild and not channel.routine
            fitted = jnp.where(reach != 0, error / reach, 0) ** 2 if unbounded else None
            options = shock_options(shocks, odds, drawn.stratum[k], fitted)
            options = options._replace(loud=options.loud & (not channel.routine))
        if column is None:
            mass = jnp.where(seen | ~options.loud, options.mass, 0)
            options = options._replace(mass=mass / mass.sum())
        quiet = pick(options.mass * ~options.loud, drawn.option[k])
        unrestricted = pick(options.mass, drawn.option[k])
        return Entry(direction, reach, jnp.asarray(own), options, quiet, unrestricted)

    entries = [entry(*each) for each in enumerate(channels_of(linear))]
    children = [_weigh(entries, child, error, variance, seen) for child in range(len(entries) + 1)]
    terms, log_evidence = zip(*children, strict=True)
    calm = variance + sum(e.reach**2 * e.options.variance[e.quiet] for e in entries)
    branches = Branches(predicted, design, cross, variance, error, entries, list(terms))
    return branches, Outlook(jnp.stack(log_evidence), prediction, calm)


def _weigh(
    entries: list[Entry], child: int, error: Array, variance: Array, seen: Array
) -> tuple[Array, Array]:
    free, mass = max(child - 1, 0), jnp.ones(1)
    for k, entry in enumerate(entries):
        options = entry.options
        index: Any = entry.any if 0 < child <= k else entry.quiet
        if k == free:
            index, mass = slice(None), mass * options.mass * (options.loud == bool(child))
        elif not 0 < child <= k:
            mass = mass * jnp.sum(options.mass * ~options.loud)
        error = error - entry.reach * options.mean[index]
        variance = variance + entry.reach**2 * options.variance[index]
    root = jnp.where(seen, lax.rsqrt(2 * jnp.pi * variance), 1)
    exponent = jnp.where(seen, -jnp.pi * (error * root) ** 2, 0)
    possible = (mass > 0) & jnp.isfinite(exponent)
    top = jnp.max(jnp.where(possible, exponent, -jnp.inf))
    # XLA may compute a vast exponent twice, with different rounding.
    terms = jnp.where(possible, mass * root * jnp.exp(jnp.minimum(exponent - top, 0)), 0)
    return terms, top + jnp.log(terms.sum())


def settle(
    branches: Branches, child: Array, seen: Array, stamp: Array, uniform: Array
) -> tuple[Particle, Array, Array]:
    """Update one child. Also gives, for each noise, whether it is loud, and its mixture
    component."""
    particle, entries, taken = branches.predicted, branches.entries, []
    for k, entry in enumerate(entries):
        terms = branches.terms[k + 1] if k else choose(child > 0, *branches.terms[1::-1])
        drawn = jnp.where((child > 0) & (child <= k), entry.any, entry.quiet)
        free = jnp.maximum(child - 1, 0) == k
        index = jnp.where(free, pick(terms, uniform), drawn)
        taken.append(Options(*(column[index] for column in entry.options)))
    pairs = list(zip(entries, taken, strict=True))
    extras = [entry.reach**2 * option.variance for entry, option in pairs]
    precision = jnp.where(seen, 1 / (branches.variance + sum(extras)), 0)
    error = branches.error - sum(entry.reach * option.mean for entry, option in pairs)
    pushed = sum(entry.direction * (entry.reach * option.variance) for entry, option in pairs)
    gain = (branches.cross + pushed) * precision

    # Joseph's form, with each shock's variance kept apart: it may dwarf all else.
    mean = particle.mean + gain * error
    cov = joseph(particle.cov, gain, branches.cross, branches.variance)
    recent, shared = particle.recent, contract(branches.design, particle.link)
    newest = np.arange(len(recent.size)) == 0
    recent = recent._replace(
        size=recent.size + newest * (shared * precision * error),
        variance=recent.variance - newest * (shared**2 * precision),
    )
    link = particle.link - gain * shared
    for k, (entry, option) in enumerate(pairs):
        left = entry.direction - gain * entry.reach
        mean = mean + entry.direction * option.mean
        cov = cov + option.variance * (left[:, None] * left[None])
        whole = option.variance + entry.ordinary
        rest = reduce(jnp.add, extras[:k] + extras[k + 1 :], branches.variance)
        unknown = jnp.where(seen, (rest - entry.reach**2 * entry.ordinary) * precision, 1)
        taken_up = whole * precision * entry.reach
        size = option.mean + taken_up * error
        # Shocks of one kind within a gap are seen only as their sum.
        again = (recent.stamp[0] == stamp) & (recent.kind[0] == k)
        spread = whole * unknown + again * (recent.variance[0] - 2 * shared * taken_up)
        new = stamp, k, size + again * recent.size[0], spread
        older = choose(again, [each[1:] for each in recent], [each[:-1] for each in recent])
        longer = Recent(*jax.tree.map(jnp.append, list(new), older)), whole * left + again * link
        shows = whole * entry.reach**2 > NOTABLE * branches.variance
        notable = option.loud & ((entry.ordinary == 0) | shows)
        recent, link = choose(notable, longer, (recent, link))
    loud = jnp.array([option.loud for option in taken], bool)
    component = jnp.array([option.component for option in taken], float)
    return Particle(mean, cov, particle.counts + loud, recent, link), loud, component
