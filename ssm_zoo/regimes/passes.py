"""The forward filter, the backward smoother, and forward filtering with backward sampling.

Sources: Hamilton (1989), "A new approach to the economic analysis of nonstationary time series and
the business cycle"; Kim (1994), "Dynamic linear models with Markov-switching"; Chib (1996),
"Calculating posterior distributions and modal estimates in Markov mixture models".
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ssm_zoo.regimes.chain import Chain, predicted, pulled_back


class Filtered(NamedTuple):
    """A forward pass."""

    predicted: Array
    """(steps, states) The probabilities given the earlier observations."""
    filtered: Array
    """(steps, states) The same, given that step's too."""
    log_densities: Array
    """(steps,) Of each observation given the earlier ones."""


def forward_filter(chain: Chain, log_densities: Array) -> Filtered:
    """Hamilton's filter.

    Args:
        chain: As `sz.regimes.chain` gives it.
        log_densities: (steps, states) Of each observation in each state; zeros if it is missing.

    Returns:
        The `predicted` and `filtered` probabilities, and the one-step `log_densities`. An
        observation that no reachable state allows has minus infinity, and moves no probability.

    Raises:
        ValueError: If the shapes do not fit.
    """
    log_densities = jnp.asarray(log_densities)
    if log_densities.shape[1:] != chain.initial.shape:
        raise ValueError(
            f"log_densities must be (steps, {len(chain.initial)}), not {log_densities.shape}."
        )

    def step(before: Array, row: Any) -> tuple[Array, Any]:
        logs, matrix = row
        # The largest density of all may belong to a state that cannot be reached.
        logs = jnp.where(before > 0, logs, -jnp.inf)
        top = lax.stop_gradient(jnp.max(logs))
        joint = before * jnp.where(top == -jnp.inf, 1, jnp.exp(logs - top))
        total = jnp.sum(joint)
        after = joint / total
        return predicted(_or_constant(matrix, chain), after), (before, after, top, total)

    start = chain.initial.astype(jnp.result_type(chain.initial, log_densities))
    before, after, top, total = lax.scan(step, start, (log_densities, _onward(chain)))[1]
    return Filtered(before, after, top + jnp.log(total))


def smooth(chain: Chain, log_densities: Array) -> Array:
    """The probabilities of the states, given every observation.

    Args:
        chain: As `sz.regimes.chain` gives it.
        log_densities: (steps, states) Of each observation in each state; zeros if it is missing.

    Returns:
        (steps, states) Probabilities.
    """
    passed = forward_filter(chain, log_densities)
    return passed.filtered * backward(chain, passed)


def backward(chain: Chain, passed: Filtered) -> Array:
    """(steps, states) The smoothed probabilities over the filtered ones."""
    gains = _gains(passed)

    def step(later: Array, row: Any) -> tuple[Array, Array]:
        gain, matrix = row
        return pulled_back(_or_constant(matrix, chain), gain * later), later

    matrices = chain.transition if chain.transition.ndim == 3 else None
    return lax.scan(step, jnp.ones_like(gains[0]), (gains, matrices), reverse=True)[1]


@jax.custom_jvp
def log_likelihood(chain: Chain, log_densities: Array) -> Array:
    """The log density of all the observations. Its gradient costs one pass of the smoother.

    Args:
        chain: As `sz.regimes.chain` gives it.
        log_densities: (steps, states) Of each observation in each state; zeros if it is missing.

    Returns:
        A number.

    Examples:
        >>> import jax.numpy as jnp
        >>> import ssm_zoo as sz
        >>> chain = sz.regimes.chain([[0.9, 0.1], [0.3, 0.7]])
        >>> densities = jnp.array([[0.4, 0.1], [0.1, 0.3]])
        >>> round(float(jnp.exp(sz.regimes.log_likelihood(chain, jnp.log(densities)))), 3)
        0.042
    """
    return jnp.sum(forward_filter(chain, log_densities).log_densities)


@log_likelihood.defjvp
def _score(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Fisher's identity: the score is the smoothed mean of that of the complete data."""
    (chain, log_densities), (changed, log_changes) = primals, tangents
    passed = forward_filter(chain, log_densities)
    later = backward(chain, passed)
    smoothed, ratios = passed.filtered * later, _gains(passed) * later
    count = chain.transition.shape[-1]
    # By step, the next regime, the regime, and the earlier ones.
    arriving = jnp.repeat(ratios[1:], count, axis=1).reshape(len(later) - 1, count, count, -1)
    by_move = jnp.sum(arriving * passed.filtered[:-1].reshape(len(arriving), 1, count, -1), axis=3)
    moves = changed.transition[1:] if chain.transition.ndim == 3 else changed.transition
    change = jnp.sum(jnp.where(smoothed > 0, smoothed * log_changes, 0))
    change += jnp.sum(by_move.mT * moves) + jnp.sum(ratios[0] * changed.initial)
    return jnp.sum(passed.log_densities), change


def draw_path(key: Array, chain: Chain, log_densities: Array) -> Array:
    """One path of states, given every observation.

    Args:
        key: A JAX random key.
        chain: As `sz.regimes.chain` gives it.
        log_densities: (steps, states) Of each observation in each state; zeros if it is missing.

    Returns:
        (steps,) Indices into `chain.states`. Without a memory they are the regimes.
    """
    filtered = forward_filter(chain, log_densities).filtered

    def step(reaching: Array, row: Any) -> tuple[Array, Array]:
        probabilities, uniform, matrix = row
        state = picked(probabilities * reaching, uniform)
        chosen = jax.nn.one_hot(state, len(reaching), dtype=reaching.dtype)
        return pulled_back(_or_constant(matrix, chain), chosen), state

    matrices = chain.transition if chain.transition.ndim == 3 else None
    rows = filtered, jax.random.uniform(key, (len(filtered),)), matrices
    return lax.scan(step, jnp.ones_like(filtered[0]), rows, reverse=True)[1]


def picked(weights: Array, uniform: Array) -> Array:
    """An index in proportion to `weights`, and never one whose weight is zero."""
    edges = jnp.cumsum(weights)
    return jnp.sum(edges < (1 - uniform) * edges[-1])


def _gains(passed: Filtered) -> Array:
    """The filtered probabilities over the predicted ones."""
    return passed.filtered / jnp.where(passed.predicted > 0, passed.predicted, 1)


def _onward(chain: Chain) -> Array | None:
    """The matrix that leads out of each step, if it varies."""
    return jnp.roll(chain.transition, -1, axis=0) if chain.transition.ndim == 3 else None


def _or_constant(matrix: Array | None, chain: Chain) -> Array:
    return chain.transition if matrix is None else matrix
