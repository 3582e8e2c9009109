"""Redraw each date's shock in turn, its kind included, with the states integrated out.

This is the sampler of Gerlach, Carter and Kohn (2000), as in `shocks/gerlach_carter_kohn`, with all
kinds in one block. So an outlier becomes a shift, a decay or part of the noise's tail in one step,
where a sweep by kind would have to pass through a state with both or with neither.

`relocation` weighs the same choices at each date, so it shares the loop, which is compiled once. It
draws one shock or none among all dates, by weighted reservoir sampling (Chao, 1982).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.loops import entries, row_of, scan_rows
from ssm_zoo._runtime.pytree import choose
from ssm_zoo.inference.mcmc.competing.components import NONE, Components
from ssm_zoo.inference.mcmc.competing.filtering import Filtered, Given, Scores, directions
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.system import aligned, by_step
from ssm_zoo.statespace.linear import Linear

# A relocation considers only dates where some kind's squared t statistic passes this.
_LEAST_EVIDENCE = 5.0


class Choices(NamedTuple):
    places: Array
    """(dates, kinds) Where a shock may be."""
    chances: Array
    """(kinds,) What multiplies the odds."""
    uniforms: Array
    """(dates, 2) For a relocation, and for a sweep."""
    normals: Array
    vacated: Array
    """The date of the shock that a relocation removed; past the end for none."""


class Swept(NamedTuple):
    """Each date's new component and size."""

    chosen: Array
    sizes: Array


class Placed(NamedTuple):
    """The one more shock of a relocation, which may be `NONE`."""

    date: Array
    chosen: Array
    log_total: Array
    """The logarithm of the posterior weight of all choices, against that of none."""
    returns: Array
    """Whether the `vacated` date is among them."""

    @classmethod
    def nowhere(cls) -> "Placed":
        return cls(jnp.int32(0), jnp.int32(NONE), jnp.zeros(()), jnp.array(True))


class _Draw(NamedTuple):
    """The outcome at one date, and the weight of all the choices as `total` * exp(`top`)."""

    chosen: Array
    size: Array
    top: Array
    total: Array


def visit(
    linear: Linear, given: Given, filtered: Filtered, scores: Scores, choices: Choices, into: Swept
) -> tuple[Placed, Swept]:
    """A sweep if the shocks are `given.sized`, and else a relocation's draw."""
    system, sweeps = aligned(linear.system, filtered.innovation)[0], given.sized
    components, hazard, moved = Components.of(linear), linear.hazard, directions(linear)
    is_outlier = np.array([channel.column is None for channel in linear.additive])
    varying, at = by_step(system.design)
    survival = lax.cond(given.rows > 0, hazard.survival, lambda: jnp.ones_like(hazard.totals))
    nothing = _Draw(jnp.int32(NONE), jnp.zeros(()), jnp.zeros(()), jnp.ones(()))

    def by_kind(chosen: Array, size: Array) -> Array:
        return jnp.where(sweeps & (components.kinds(chosen) == np.arange(len(moved))), size, 0)

    def step(carry: Any, date: Array) -> tuple[Any, Swept]:
        change, before, last, placed = carry
        old, size, now, places = row_of((given.chosen, given.sizes, scores, choices.places), date)
        # Without this date's own shock, whichever kind it was.
        removed = by_kind(old, size)
        change, obs_change = change - contract(removed, moved), -jnp.sum(removed * is_outlier)
        score = now.score - jnp.sum(now.coupling * change, axis=1) - now.obs_coupling * obs_change
        evidence = jnp.max(jnp.where(places & (score != 0), score**2 / jnp.abs(now.information), 0))
        # The rival of this date's shocks is none, or in a relocation all the earlier choices.
        rival = _Draw(*nothing[:2], *choose(sweeps, nothing[2:], last[2:]))

        def weighed() -> _Draw:
            odds = jnp.where(
                places, hazard.at(date, before, now.after, survival) * choices.chances, 0
            )
            pair = row_of(choices.uniforms, date)
            uniform = jnp.where(sweeps, pair[1], pair[0])
            given = odds, now._replace(score=score), rival, uniform, row_of(choices.normals, date)
            # No Bayes factor exceeds the likelihood ratio, so this settles most dates of a sweep.
            settled = sweeps & (uniform > odds.sum() * jnp.exp(evidence / 2))
            return lax.cond(settled, lambda: rival, lambda: _drawn(components, *given))

        is_candidate = (old == NONE) & (evidence > _LEAST_EVIDENCE)
        new = lax.cond(sweeps | is_candidate, weighed, lambda: rival)
        added = by_kind(new.chosen, new.size)
        change += contract(added, moved)
        innovation = -contract(at(row_of(varying, date)), change)
        innovation -= obs_change + jnp.sum(added * is_outlier)
        change = system.transition.apply(change + row_of(filtered.gain, date) * innovation)
        before = hazard.following(
            before, date, components.kinds(jnp.where(sweeps, new.chosen, old))
        )
        placed = placed._replace(
            date=jnp.where(new.chosen == NONE, placed.date, date),
            chosen=jnp.where(new.chosen == NONE, placed.chosen, new.chosen),
            returns=placed.returns | (is_candidate & (date == choices.vacated)),
        )
        return (change, before, new, placed), Swept(new.chosen, new.size)

    placed = Placed.nowhere()._replace(returns=choices.vacated >= given.rows)
    start = jnp.zeros_like(system.initial_mean), hazard.start(), nothing, placed
    (*_, last, placed), swept = scan_rows(step, start, into, given.rows)
    return placed._replace(log_total=last.top + jnp.log(last.total)), swept


def _drawn(
    components: Components, odds: Array, now: Scores, rival: _Draw, uniform: Array, normal: Array
) -> _Draw:
    """One of a date's shocks, or `NONE` for their `rival`."""
    odds, score, information, unit = (
        entries(each, components.kind[1:]) for each in (odds, now.score, now.information, now.unit)
    )
    mean, variance = components.mean[1:], components.variance[1:] * unit
    root, left = lax.rsqrt(1 + variance * information), score - mean * information
    exponent = (mean * (score + left) + (left * root) ** 2 * variance) / 2
    exponent = jnp.where(odds > 0, exponent, -jnp.inf)
    top = jnp.maximum(rival.top, exponent.max())
    weights = odds * components.weight[1:] * root * jnp.exp(exponent - top)
    running = jnp.sum(np.tri(len(weights)) * weights, axis=1)
    total = running[-1] + rival.total * jnp.exp(rival.top - top)
    new = jnp.sum(running <= uniform * total, dtype=jnp.int32)
    centre, sd = row_of((mean + variance * root**2 * left, jnp.sqrt(variance) * root), new)
    return _Draw(
        *choose(new < len(weights), (1 + new, centre + sd * normal), rival[:2]), top, total
    )


def drawn_sizes(linear: Linear, chosen: Array, normals: Array, scores: Scores) -> Array:
    """All sizes jointly, from the scores of a pass that was perturbed with those `normals`.

    This is the simulation smoother of Durbin and Koopman (2002).
    """
    components, dates = Components.of(linear), jnp.arange(len(chosen))
    score, unit = (
        entries(each, dates, components.kinds(chosen)) for each in (scores.score, scores.unit)
    )
    variance = entries(components.variance, chosen) * unit
    return entries(components.mean, chosen) + jnp.sqrt(variance) * normals + variance * score
