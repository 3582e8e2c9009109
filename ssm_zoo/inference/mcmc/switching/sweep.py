"""Each regime in turn, given the others, with the states integrated out.

A backward pass sums up the later observations as a quadratic form in each state. A forward filter
then weighs every regime of a step at a cost that does not grow with the series.

Source: Gerlach, Carter and Kohn (2000), "Efficient Bayesian inference for dynamic mixture models".
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from ssm_zoo._runtime.pytree import choose
from ssm_zoo.kalman.operators import product
from ssm_zoo.kalman.system import System, each_step
from ssm_zoo.regimes.passes import picked

HELD = 2
"""The first regimes, on which a stationary start may depend. A sweep does not move them."""


class Step(NamedTuple):
    """An observation's equation, and the move of the state that follows it."""

    design: Array
    offset: Array
    obs_var: Array
    transition: Array
    state_cov: Array


def dense(system: System, steps: int) -> Step:
    """Every step's matrices."""

    def one(at: System, _: Array) -> Step:
        moves = at.transition.dense(), at.loading.spread(at.state_var * 1.0)
        found = Step(at.design, at.obs_offset, at.obs_var, *moves)
        return jax.tree.map(lambda each: jnp.asarray(each, float), found)

    return each_step(one, system, jnp.arange(steps))


def alternating(count: int, steps: int) -> np.ndarray:
    """(count, count, steps) Paths that between them give each step every pair of regimes."""
    first, second = np.indices((count, count))[..., None]
    return np.where(np.arange(steps) % 2, second, first)


def at(table: Step, t: Any, regime: Any, following: Any) -> Step:
    """From `dense` of the `alternating` paths: step t, given its regime and the next."""
    even = t % 2 == 0
    pair = jnp.where(even, regime, following), jnp.where(even, following, regime)
    return jax.tree.map(lambda each: each[(*pair, t)], table)


def sweep(key: Array, table: Step, moves: Array, start: Any, y: Array, path: Array) -> Array:
    """A new path. `moves` is `RegimePath.moves`, and `start` the first state's mean and cov."""
    steps, count, size = len(y), moves.shape[-1], len(start[0])
    time, later = jnp.arange(steps), jnp.roll(path, -1)
    current = at(table, time, path, later)
    ahead, y_ahead = jax.tree.map(lambda each: jnp.roll(each, -1, axis=0), (current, y))
    y_ahead = y_ahead.at[-1].set(jnp.nan)

    def back(future: Any, row: Any) -> tuple[Any, Any]:
        return _pulled_back(future, *row), future

    nothing = jnp.zeros((size, size)), jnp.zeros(size)
    futures = lax.scan(back, nothing, (current, ahead, y_ahead), reverse=True)[1]
    onward = jnp.roll(moves, -1, axis=0).at[-1].set(1.0)

    def forth(carry: Any, row: Any) -> tuple[Any, Array]:
        (state, before), (t, uniform, ahead, future) = carry, row

        def weighed(regime: Array) -> tuple[Any, Array]:
            own = at(table, t, regime, later[t])
            predicted = choose(t > 0, _moved(state, at(table, t - 1, before, regime)), state)
            filtered, now = _observed(predicted, own, y[t])
            following, then = _observed(_moved(filtered, own), ahead, y_ahead[t])
            prior = jnp.log(moves[t, before, regime] * onward[t, regime, later[t]])
            return filtered, prior + now + then + _expected(following, future)

        states, scores = jax.vmap(weighed)(jnp.arange(count))
        drawn = picked(jnp.exp(scores - scores.max()), uniform)
        regime = jnp.where(t < HELD, path[t], drawn)
        return (jax.tree.map(lambda each: each[regime], states), regime), regime

    rows = time, jax.random.uniform(key, (steps,)), ahead, futures
    return lax.scan(forth, (start, path[0]), rows)[1]


def _moved(state: Any, step: Step) -> tuple[Array, Array]:
    cov = product(product(step.transition, state[1]), step.transition.T) + step.state_cov
    return product(step.transition, state[0]), (cov + cov.T) / 2


def _gain(cov: Array, step: Step, y: Array) -> tuple[Array, Array, Array]:
    """The Kalman gain, the precision of `y`, and the covariance after it."""
    cross = product(cov, step.design)
    variance = jnp.sum(step.design * cross) + step.obs_var
    precision = jnp.where(jnp.isnan(y) | (variance <= 0), 0, 1 / variance)
    return cross * precision, precision, cov - precision * cross[:, None] * cross


def _observed(state: Any, step: Step, y: Array) -> tuple[Any, Array]:
    gain, precision, cov = _gain(state[1], step, y)
    error = jnp.nan_to_num(y) - step.offset - jnp.sum(step.design * state[0])
    density = jnp.where(precision > 0, jnp.log(precision) - precision * error**2, 0) / 2
    return (state[0] + gain * error, cov), density


def _smeared(future: Any, cov: Array) -> tuple[Array, Array, Array]:
    """exp(-x' information x / 2 + score . x), averaged over normal noise added to x.

    That is a form of the same kind, and the logarithm of a factor.
    """
    information, score = future
    matrix, both = jnp.eye(len(cov)) + product(information, cov), jnp.c_[information, score]
    if len(cov) == 1:
        pivots, both = matrix, both / matrix
    else:
        factors = lu_factor(matrix)
        pivots, both = factors[0], lu_solve(factors, both)
    factor = jnp.sum(score * product(cov, both[:, -1])) - jnp.log(jnp.abs(jnp.diag(pivots))).sum()
    return both[:, :-1], both[:, -1], factor / 2


def _expected(state: Any, future: Any) -> Array:
    information, score, factor = _smeared(future, state[1])
    return factor + jnp.sum(state[0] * (score - product(information, state[0]) / 2))


def _pulled_back(future: Any, step: Step, ahead: Step, y: Array) -> tuple[Array, Array]:
    """From the form in the next state to that in this one, with the next observation `y` in."""
    gain, precision, cov = _gain(step.state_cov, ahead, y)
    error, seen = jnp.nan_to_num(y) - ahead.offset, product(step.transition.T, ahead.design)
    slope = step.transition - gain[:, None] * seen
    information, score, _ = _smeared(future, cov)
    score = product(slope.T, score - product(information, gain * error)) + precision * error * seen
    information = product(slope.T, product(information, slope)) + precision * seen[:, None] * seen
    return (information + information.T) / 2, score
