"""Update parameters and shocks while one shock floats: its place is summed out.

Lift one of the k shocks, or none, each with chance 1/(k+1). Given the b that remain, one smoother
pass yields the Bayes factor of a shock at every free place, with the states and all normal sizes
integrated out. So the density of the parameters and the remaining shocks is known:

    p(theta, remaining) [1/(b+1) + sum over places of odds * Bayes factor / (b+2)]

Metropolis steps on it let a variance and a shift trade places in one move, or two opposite level
shifts become one outlier. At the end the floating shock lands, or vanishes, by its exact law.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo.inference.shock_state import Configuration, draw_code, one_hot, pick
from ssm_zoo.inference.target import Target
from ssm_zoo.kalman.passes import backward, forward, total_log_density
from ssm_zoo.kalman.system import aligned
from ssm_zoo.statespace.linear import Linear

# What each Metropolis step proposes to change.
NOTHING, PARAMETERS, SHOCKS = range(3)
_BIRTH, _DEATH = 0.1, 0.3
_FARTHEST_SLIDE = 2
UNIFORMS = 7
"""How many uniform numbers a step needs."""


class _Floating(NamedTuple):
    z: Array
    rest: Configuration
    log_density: Array
    weights: Array
    """(steps, kinds) The chance of landing at each place; they sum to less than one."""
    score: Array
    information: Array


def relocate(
    target: Target,
    z: Array,
    shocks: Configuration,
    allowed: Array,
    moves: np.ndarray,
    jumps: Array,
    uniforms: Array,
) -> tuple[Array, Configuration, Array, Array]:
    """One lift, the Metropolis steps `moves`, and the landing.

    `moves` starts with NOTHING, which evaluates the present point. `jumps` holds a symmetric
    proposal for z for each move. Returns z, the shocks, the log density and the acceptance rate.
    """
    on = shocks.on
    lifted = one_hot(on.shape, *pick(on, jnp.floor(uniforms[0, 1] * (on.sum() + 1))))
    zeros = jnp.zeros_like(shocks.code)
    start = _Floating(z, shocks._replace(on=on & ~lifted), zeros[0, 0], zeros, zeros, zeros)

    def step(current: _Floating, inputs: Any) -> tuple[_Floating, Array]:
        move, jump, u = inputs
        # With no shock to remove or slide, the step is spent on the parameters.
        idle = (move == SHOCKS) & ~current.rest.on.any() & (u[1] >= _BIRTH)
        move = jnp.where(idle, PARAMETERS, move)
        proposed, log_ratio = _propose(target, current, allowed, move, jump, u[1:])
        gain = proposed.log_density - current.log_density + log_ratio
        accept = (move == NOTHING) | (jnp.log(u[0]) < gain)
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), proposed, current), accept

    end, accepted = lax.scan(step, start, (moves, jumps, uniforms))
    at, kind = pick(end.weights, uniforms[0, 2])
    lands = one_hot(on.shape, at, kind) & (end.weights > 0)
    linear = target.evaluate(end.z).model.linear()
    code = draw_code(linear, kind, end.score[at, kind], end.information[at, kind], uniforms[0, 3])
    shocks = Configuration(end.rest.on | lands, jnp.where(lands, code, end.rest.code))
    return end.z, shocks, end.log_density, jnp.mean(accepted[1:].astype(z.dtype))


def _propose(
    target: Target, current: _Floating, allowed: Array, move: Array, jump: Array, u: Array
) -> tuple[_Floating, Array]:
    z = jnp.where(move == PARAMETERS, current.z + jump, current.z)
    evaluated, y = target.evaluate(z), target.program.data.y
    linear = evaluated.model.linear()
    places = linear.places(~jnp.isnan(y)) & allowed
    changed, log_ratio = _change_one(linear, places, current.rest, u)
    rest = jax.tree.map(lambda a, b: jnp.where(move == SHOCKS, a, b), changed, current.rest)

    system, y = aligned(linear.with_shocks(*rest.moments(linear)), y)
    passed = forward(system, y)
    scores = backward(system, passed)
    score = linear.at_shocks(scores.obs_score, scores.noise_score)
    information = linear.at_shocks(scores.obs_information, scores.noise_information)
    counts, totals = rest.on.sum(axis=0), places.sum(axis=0)
    log_weights = jnp.stack(
        [
            prior.size.log_bayes_factor(score[:, k], information[:, k])
            + jnp.log(prior.odds(counts[k], totals[k]))
            for k, prior in enumerate(linear.shocks)
        ],
        axis=1,
    )
    log_weights = jnp.where(places & ~rest.on, log_weights, -jnp.inf)
    top, count = jnp.maximum(jnp.max(log_weights), 0), counts.sum()
    weights = jnp.exp(log_weights - top) / (count + 2)
    total = weights.sum() + jnp.exp(-top) / (count + 1)

    # The ratio of a change of shocks leaves out the codes' prior, from which it draws them.
    codes = rest.log_code_prior(linear)
    log_ratio = jnp.where(move == SHOCKS, log_ratio + current.rest.log_code_prior(linear) - codes, 0)
    log_density = evaluated.log_weight + total_log_density(system, passed)
    log_density += rest.log_place_prior(linear, places) + codes + jnp.log(total) + top
    log_density = jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf)
    return _Floating(z, rest, log_density, weights / total, score, information), log_ratio


def _change_one(
    linear: Linear, places: Array, shocks: Configuration, u: Array
) -> tuple[Configuration, Array]:
    """Add a shock anywhere, remove one, or give one another kind and a nearby date."""
    (steps, kinds), count = places.shape, shocks.on.sum()
    birth, death = u[0] < _BIRTH, (u[0] >= _BIRTH) & (u[0] < _BIRTH + _DEATH)
    step, kind = pick(shocks.on, jnp.floor(u[1] * count))
    on = shocks.on & ~(one_hot(places.shape, step, kind) & ~birth)

    delays = jnp.array([channel.delay for channel in linear.shocked])
    new_kind = jnp.floor(u[2] * kinds).astype(int)
    slide = jnp.floor(u[3] * (2 * _FARTHEST_SLIDE + 1)) - _FARTHEST_SLIDE
    nearby = step + delays[kind] - delays[new_kind] + slide
    added = one_hot(places.shape, jnp.where(birth, jnp.floor(u[1] * steps), nearby), new_kind)
    added &= ~death
    code = draw_code(linear, new_kind, 0 * u[4], 0 * u[4], u[4])

    birth_ratio = np.log(_DEATH / _BIRTH * places.size)
    log_ratio = jnp.where(birth, birth_ratio - jnp.log(count + 1), 0)
    log_ratio = jnp.where(death, jnp.log(count) - birth_ratio, log_ratio)
    possible = (birth | (count > 0)) & (death | jnp.any(added & places & ~on))
    changed = Configuration(on | added, jnp.where(added, code, shocks.code))
    return changed, jnp.where(possible, log_ratio, -jnp.inf)
