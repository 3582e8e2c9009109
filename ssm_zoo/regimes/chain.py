"""A finite Markov chain whose state may remember its last few regimes."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.pytree import pytree, static


@pytree
class Chain:
    """A chain of k regimes. `chain` builds one.

    A state is the regime and the `memory` ones before it, so there are k^(memory + 1). A move from
    one step to the next costs k operations for each of them.

    Args:
        transition: (k, k), or (steps, k, k) of which matrix t leads into step t.
        initial: (states,) The probabilities at the first step.
        memory: How many earlier regimes a state holds.
    """

    transition: Array
    initial: Array
    memory: int = static(default=0)

    @property
    def states(self) -> np.ndarray:
        """(states, memory + 1) The regimes in each state, the newest first."""
        regimes = range(self.transition.shape[-1])
        return np.array(list(itertools.product(regimes, repeat=self.memory + 1)))

    def by_regime(self, probabilities: Array) -> Array:
        """Sum out the earlier regimes.

        Args:
            probabilities: (..., states) Those of the states.

        Returns:
            (..., k) Those of the newest regime.
        """
        shape = *probabilities.shape[:-1], self.transition.shape[-1], -1
        return probabilities.reshape(shape).sum(axis=-1)


def chain(transition: ArrayLike, initial: ArrayLike | None = None, memory: int = 0) -> Chain:
    """A chain from its transition probabilities.

    Args:
        transition: (k, k), whose row i holds the probabilities of the regime that follows i. With a
            first axis of steps, matrix t leads into step t.
        initial: (k,) The probabilities of the first regime, which has then held since before the
            start. By default the chain is stationary under the first matrix.
        memory: How many earlier regimes a state holds.

    Returns:
        The `Chain` that the kernels take.

    Raises:
        ValueError: If the shapes do not fit.

    Examples:
        >>> import ssm_zoo as sz
        >>> chain = sz.regimes.chain([[0.9, 0.1], [0.3, 0.7]])
        >>> [round(float(each), 2) for each in chain.initial]
        [0.75, 0.25]
    """
    matrix, memory = jnp.asarray(transition) * 1.0, whole("memory", memory, 0)
    if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"transition must be (k, k) or (steps, k, k), not {matrix.shape}.")
    count, first = matrix.shape[-1], matrix if matrix.ndim == 2 else matrix[0]
    start = stationary(first) if initial is None else jnp.asarray(initial) * 1.0
    if start.shape != (count,):
        raise ValueError(f"initial must hold {count} probabilities, not shape {start.shape}.")
    for _ in range(memory):
        start = _extended(first if initial is None else np.eye(count), start)
    return Chain(matrix, start, memory)


def stationary(transition: ArrayLike) -> Array:
    """The distribution that a chain keeps.

    Args:
        transition: (k, k), whose rows sum to 1.

    Returns:
        (k,) Probabilities. They are not finite if there are several such distributions.
    """
    matrix = jnp.asarray(transition)
    count = len(matrix)
    return jnp.maximum(jnp.linalg.solve((jnp.eye(count) - matrix + 1).T, jnp.ones(count)), 0)


def predicted(matrix: Array, probabilities: Array) -> Array:
    """The probabilities of the next states."""
    return _extended(matrix, probabilities).reshape(-1, len(matrix)).sum(axis=1)


def pulled_back(matrix: Array, values: Array) -> Array:
    """The transpose of `predicted`: the mean of the next state's value, given each state."""
    count = len(matrix)
    by_pair = jnp.repeat(values, count).reshape(count, count, -1)
    return jnp.sum(matrix.T[:, :, None] * by_pair, axis=0).ravel()


def _extended(matrix: Any, probabilities: Array) -> Array:
    """The joint probabilities of the next regime and the state."""
    return (matrix.T[:, :, None] * probabilities.reshape(len(matrix), -1)).ravel()
