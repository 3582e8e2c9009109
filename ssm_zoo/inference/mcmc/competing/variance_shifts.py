"""A proposal that removes one shift of variance or none, and places one or none.

If all noises are scaled alike, so nearly are the filter's innovations. Their cumulative squares
(Inclan and Tiao, 1994) then give the likelihood of a shift at every date, closely enough for a
proposal, which the exact likelihood accepts or rejects.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm

from ssm_zoo._runtime import randoms
from ssm_zoo._runtime.loops import entries
from ssm_zoo.inference.mcmc.competing.components import Components
from ssm_zoo.inference.mcmc.competing.filtering import Filtered
from ssm_zoo.inference.mcmc.shocks.state import pick
from ssm_zoo.statespace.linear import Linear

# Whatever the approximation says, so that its errors cannot trap a chain: these shares of the
# proposals have no new shift, and of the others one from the prior.
_PROPOSES_NONE, _BLIND = 0.3, 0.1


class Shifts(NamedTuple):
    log_ratios: Any
    """By date, zero where there is no shift."""
    factor: Any
    """By date, that of every noise's variance."""
    blocked: Any
    """How many dates have a shift, or follow one too closely to have another."""

    @classmethod
    def none(cls, steps: int) -> "Shifts":
        return cls(np.zeros(steps), np.ones(steps), np.zeros(()))

    @classmethod
    def of(cls, linear: Linear, log_ratios: Array, free: Array) -> "Shifts":
        near = _near(log_ratios != 0, linear.shocked[-1].spacing - 1, 0)
        factor = jnp.exp(2 * linear.volatility(log_ratios))
        return cls(log_ratios, factor, jnp.sum(free & near, dtype=factor.dtype))

    def sizes(self, linear: Linear) -> Array:
        """The log ratios among zeros, in a short array: no two shifts share a `spacing`."""
        spacing = linear.shocked[-1].spacing
        padded = jnp.pad(self.log_ratios, (0, -len(self.log_ratios) % spacing))
        return padded.reshape(-1, spacing).sum(axis=1)

    def log_prior(self, linear: Linear, free: Array) -> Array:
        """`free` counts the dates where a shift may be."""
        shocks, sizes = linear.shocks[-1], self.sizes(linear)
        each = jnp.log(shocks.rate) + _log_density(shocks.size, sizes)
        quiet = (free - self.blocked) * jnp.log1p(-shocks.rate)
        return jnp.sum(jnp.where(sizes != 0, each, 0)) + quiet


def needs() -> Any:
    uniforms = randoms.uniform(remove=(), none=(), blind=(), place=(), component=(), accept=())
    return randoms.group(uniform=uniforms, size=randoms.normal())


def removed(log_ratios: Array, drawn: Any) -> Array:
    """Without one of the k shifts or with them all, each with probability 1/(k+1)."""
    on = log_ratios != 0
    date = pick(on[:, None], jnp.floor(drawn.uniform.remove * (on.sum() + 1)))[0]
    return jnp.where(jnp.arange(len(on)) == date, 0, log_ratios)


def proposed(
    linear: Linear,
    passed: Filtered,
    chosen: Array,
    free: Array,
    old: Array,
    rest: Array,
    drawn: Any,
) -> tuple[Array, Array]:
    """New log ratios, and the log ratio of the reverse proposal's density to this one's.

    Args:
        linear: The model.
        passed: The filter under the `rest` of the shifts.
        chosen: Each date's entry of `Components`.
        free: The dates where a shift may be.
        old: The present log ratios.
        rest: What `removed` left of them.
        drawn: What `needs` asks for.
    """
    shocks, dates = linear.shocks[-1], jnp.arange(linear.steps)
    # An event's innovation does not scale with the noises.
    routine = np.array([*(each.routine for each in linear.additive), True])
    usable = entries(routine[Components.of(linear).kind], chosen)
    score, information = _quadratic(passed, usable, linear.shocked[-1].span)
    factor, exponent = shocks.size.bayes_factor(score, information)
    reach = linear.shocked[-1].spacing - 1
    free &= ~_near(rest != 0, reach, reach)
    exponent = jnp.where(free, exponent, -jnp.inf)
    top, blind = jnp.max(exponent), drawn.uniform.blind < _BLIND
    guided = factor * jnp.exp(exponent - top)
    weights = jnp.where(blind, free, guided)
    date = jnp.minimum(
        pick(weights[:, None], drawn.uniform.place * weights.sum())[0], len(dates) - 1
    )
    evidence = jnp.where(blind, 0, score[date]), jnp.where(blind, 0, information[date])
    size = shocks.size.draw(*evidence, drawn.uniform.component, drawn.size)[1]
    placed = (dates == date) & (drawn.uniform.none > _PROPOSES_NONE) & (weights > 0)
    count = jnp.sum(rest != 0)
    odds = (count + 1) / (count + 2) * _PROPOSES_NONE / (1 - _PROPOSES_NONE)

    def log_weight(added: Array) -> Array:
        """Minus the log density of proposing it, against that of adding nothing."""
        approximate = jnp.sum(added * (score - added * information / 2)) - top
        density = _log_density(shocks.size, added.sum()) + jnp.logaddexp(
            approximate + jnp.log((1 - _BLIND) / guided.sum()), jnp.log(_BLIND / free.sum())
        )
        return jnp.where(jnp.any(added != 0), jnp.log(odds) - density, 0)

    added = jnp.where(placed, size, 0)
    return rest + added, log_weight(added) - log_weight(old - rest)


def _near(on: Array, back: int, ahead: int) -> Array:
    """The dates with a shift up to `back` dates earlier or `ahead` dates later."""
    running = jnp.cumsum(jnp.pad(on, (back + 1, ahead)))
    return running[back + ahead + 1 :] > running[: len(on)]


def _log_density(size: Any, values: Array) -> Array:
    each = norm.logpdf(values[..., None], size.means, jnp.sqrt(size.variances))
    return logsumexp(each, axis=-1, b=size.weights)


def _quadratic(passed: Filtered, usable: Array, span: Any) -> tuple[Array, Array]:
    """By date, a score and an information that give the log-likelihood's own peak and height."""
    usable &= passed.precision > 0
    squares = jnp.where(usable, passed.innovation**2 * passed.precision, 0)
    earlier, count = jnp.cumsum(squares) - squares, jnp.cumsum(usable) - usable
    later = jnp.maximum(squares.sum() - earlier, 0)
    # A shift s lowers the earlier log scales by s * share, and raises the later ones by the rest.
    share = jnp.clip(1 - jnp.arange(len(squares)) / span, 1e-3, 1 - 1e-3)
    best = jnp.log((later + 1) * (1 - share) / ((earlier + 1) * share)) / 2
    gain = best * (count * share - (usable.sum() - count) * (1 - share))
    gain -= (earlier * jnp.expm1(2 * best * share) + later * jnp.expm1(2 * best * (share - 1))) / 2
    usual = 2 * usable.sum() * share * (1 - share)
    information = jnp.where((gain > 1) & (jnp.abs(best) > 0.1), 2 * gain / best**2, usual)
    return best * information, information
