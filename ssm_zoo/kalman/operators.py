"""Transition and loading matrices, applied by their structure.

A shift, a sum or a rotation moves a covariance matrix in O(m^2), where a matrix product takes
O(m^3). Every operator acts on the first axis of a vector or a matrix.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime.pytree import pytree, static


def column(vector: Any, like: Array) -> Array:
    """Shape `vector` so that it multiplies `like` along its first axis."""
    return jnp.reshape(vector, (-1,) + (1,) * (like.ndim - 1))


def contract(vector: Any, x: Array) -> Array:
    """Return vector'x. On a CPU, multiply-and-sum fuses into a loop body; `dot` does not."""
    return jnp.sum(column(vector, x) * x, axis=0)


class Operator:
    """A matrix that is known by what it does."""

    @property
    def shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def apply(self, x: Array) -> Array:
        """Return A x."""
        raise NotImplementedError

    def apply_transpose(self, x: Array) -> Array:
        """Return A' x."""
        raise NotImplementedError

    def sandwich(self, symmetric: Array) -> Array:
        """Return A S A'."""
        return self._tidied(self.apply(self.apply(symmetric).T))

    def sandwich_transpose(self, symmetric: Array) -> Array:
        """Return A' S A."""
        return self._tidied(self.apply_transpose(self.apply_transpose(symmetric).T))

    def _tidied(self, product: Array) -> Array:
        """Drop the antisymmetric rounding error where it would matter, since no update damps it.

        Unit roots let it grow slowly, which float64 can bear; a general matrix may be explosive.
        """
        parts = jax.tree.leaves(self, is_leaf=lambda part: isinstance(part, Matrix))
        general = any(isinstance(part, Matrix) for part in parts)
        return 0.5 * (product + product.T) if general or product.dtype != np.float64 else product

    def spread(self, variances: Array) -> Array:
        """Return A diag(variances) A'."""
        return self.sandwich(jnp.diag(variances))

    def project(self, symmetric: Array) -> Array:
        """Return the diagonal of A' S A."""
        columns = self.dense().T.astype(symmetric.dtype)
        return jnp.sum(self.apply_transpose(symmetric) * columns, axis=1)

    def dense(self) -> Array:
        """Return A itself."""
        return self.apply(jnp.eye(self.shape[1]))

    def on_diffuse(self, diffuse: Sequence[int]) -> "Operator":
        """Return an operator that acts alike on all that the `diffuse` states can reach.

        Dropping the stationary blocks keeps their parameters out of the diffuse recursion,
        which then needs no derivative.
        """
        return self if diffuse else Identity(self.shape[0])


@pytree
class Identity(Operator):
    size: int = static()

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    def apply(self, x: Array) -> Array:
        return x

    def apply_transpose(self, x: Array) -> Array:
        return x


@pytree
class Matrix(Operator):
    """Any matrix, constant or `Varying`."""

    entries: Any

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.entries.shape
        return rows, columns

    def apply(self, x: Array) -> Array:
        return product(self.entries, x)

    def apply_transpose(self, x: Array) -> Array:
        return product(self.entries.T, x)


def product(matrix: Array, x: Array) -> Array:
    """Return matrix x, for a vector or a matrix x, in the form that fuses into a loop body."""
    if matrix.size > 1024:  # Past about 32 states a BLAS call repays its overhead.
        return jnp.matmul(matrix, x, precision="highest")
    return jnp.sum(jnp.reshape(matrix, matrix.shape + (1,) * (x.ndim - 1)) * x[None], axis=1)


@pytree
class Selection(Operator):
    """The columns `states` of the identity matrix: each noise enters one state."""

    states: tuple[int, ...] = static()
    size: int = static()

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, len(self.states)

    def apply(self, x: Array) -> Array:
        if not self.states:
            return jnp.zeros((self.size, *x.shape[1:]), x.dtype)
        pieces, done = [], 0
        for source, state in sorted(enumerate(self.states), key=lambda pair: pair[1]):
            pieces += [jnp.zeros((state - done, *x.shape[1:]), x.dtype), x[source : source + 1]]
            done = state + 1
        pieces.append(jnp.zeros((self.size - done, *x.shape[1:]), x.dtype))
        return jnp.concatenate([piece for piece in pieces if len(piece)])

    def apply_transpose(self, x: Array) -> Array:
        return jnp.concatenate([x[i : i + 1] for i in self.states]) if self.states else x[:0]

    def spread(self, variances: Array) -> Array:
        return jnp.where(np.eye(self.size, dtype=bool), self.apply(variances)[None], 0)

    def project(self, symmetric: Array) -> Array:
        return (
            jnp.stack([symmetric[i, i] for i in self.states]) if self.states else symmetric[0, :0]
        )


@pytree
class Slope(Operator):
    """[[1, 1], [0, damping]]: a level that gains its slope. `None` is no damping."""

    damping: Any = None

    @property
    def shape(self) -> tuple[int, int]:
        return 2, 2

    def _damp(self, x: Array) -> Array:
        return x if self.damping is None else self.damping * x

    def apply(self, x: Array) -> Array:
        return jnp.concatenate([x[:1] + x[1:], self._damp(x[1:])])

    def apply_transpose(self, x: Array) -> Array:
        return jnp.concatenate([x[:1], x[:1] + self._damp(x[1:])])

    def on_diffuse(self, diffuse: Sequence[int]) -> Operator:
        return self if 1 in diffuse else Identity(2)


@pytree
class SeasonalSum(Operator):
    """The next seasonal effect is minus the sum of the last `size`; the others shift down."""

    size: int = static()

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    def apply(self, x: Array) -> Array:
        return jnp.concatenate([-jnp.sum(x, axis=0, keepdims=True), x[:-1]])

    def apply_transpose(self, x: Array) -> Array:
        return _shift_up(x) - x[:1]


@pytree
class Rotations(Operator):
    """Plane rotations, scaled as `cos` and `sin` are: state j pairs with state j + len(cos)."""

    cos: Any
    sin: Any

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * len(self.cos), 2 * len(self.cos)

    def apply(self, x: Array) -> Array:
        first, second = x[: len(self.cos)], x[len(self.cos) :]
        cos, sin = column(self.cos, x), column(self.sin, x)
        return jnp.concatenate([cos * first + sin * second, cos * second - sin * first])

    def apply_transpose(self, x: Array) -> Array:
        return Rotations(self.cos, -self.sin).apply(x)


@pytree
class Companion(Operator):
    """`coefficients` in the first column and ones above the diagonal: the ARMA transition."""

    coefficients: Any

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.coefficients), len(self.coefficients)

    def apply(self, x: Array) -> Array:
        return column(self.coefficients, x) * x[:1] + _shift_up(x)

    def apply_transpose(self, x: Array) -> Array:
        return jnp.concatenate([contract(self.coefficients, x)[None], x[:-1]])


@pytree
class Integrated(Operator):
    """A stationary block, then the lags of z_t = (first state) + sum_j weights[j] z_{t-1-j}."""

    stationary: Operator
    weights: tuple[float, ...] = static()

    @property
    def shape(self) -> tuple[int, int]:
        size = self.stationary.shape[0] + len(self.weights)
        return size, size

    def apply(self, x: Array) -> Array:
        head, lags = x[: -len(self.weights)], x[-len(self.weights) :]
        newest = head[:1] + sum(w * lags[j : j + 1] for j, w in enumerate(self.weights) if w)
        return jnp.concatenate([self.stationary.apply(head), newest, lags[:-1]])

    def apply_transpose(self, x: Array) -> Array:
        head, lags = x[: -len(self.weights)], x[-len(self.weights) :]
        moved = self.stationary.apply_transpose(head)
        back = Companion(np.asarray(self.weights, x.dtype)).apply(lags)
        return jnp.concatenate([moved[:1] + lags[:1], moved[1:], back])

    def on_diffuse(self, diffuse: Sequence[int]) -> Operator:
        size = self.stationary.shape[0]
        if any(state < size for state in diffuse):
            return self
        return replace(self, stationary=Identity(size))


@pytree
class Gated(Operator):
    """`inner` where `open` is nonzero and the identity elsewhere.

    With a `Varying` gate the state stands still while the elements of a vector observation
    are taken one at a time.
    """

    inner: Operator
    open: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.inner.shape

    def apply(self, x: Array) -> Array:
        return jnp.where(self.open != 0, self.inner.apply(x), x)

    def apply_transpose(self, x: Array) -> Array:
        return jnp.where(self.open != 0, self.inner.apply_transpose(x), x)

    def on_diffuse(self, diffuse: Sequence[int]) -> Operator:
        return replace(self, inner=self.inner.on_diffuse(diffuse))


@pytree
class BlockDiagonal(Operator):
    blocks: tuple[Operator, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self._edges(0)[-1], self._edges(1)[-1]

    def _edges(self, axis: int) -> list[int]:
        return list(accumulate((block.shape[axis] for block in self.blocks), initial=0))

    def _parts(self, axis: int) -> list[tuple[Operator, int, int]]:
        edges = self._edges(axis)
        return list(zip(self.blocks, edges[:-1], edges[1:], strict=True))

    def apply(self, x: Array) -> Array:
        return jnp.concatenate([block.apply(x[a:b]) for block, a, b in self._parts(1)])

    def apply_transpose(self, x: Array) -> Array:
        return jnp.concatenate([block.apply_transpose(x[a:b]) for block, a, b in self._parts(0)])

    def on_diffuse(self, diffuse: Sequence[int]) -> Operator:
        return BlockDiagonal(
            tuple(
                block.on_diffuse([state - a for state in diffuse if a <= state < b])
                for block, a, b in self._parts(0)
            )
        )


def block_diagonal(blocks: Sequence[Operator]) -> Operator:
    """Join operators along the diagonal, as one selection if they all are selections."""
    if len(blocks) == 1:
        return blocks[0]
    selections = [block for block in blocks if isinstance(block, Selection)]
    if len(selections) < len(blocks):
        return BlockDiagonal(tuple(blocks))
    starts = list(accumulate((block.size for block in selections), initial=0))
    states = (a + i for a, block in zip(starts, selections, strict=False) for i in block.states)
    return Selection(tuple(states), starts[-1])


def _shift_up(x: Array) -> Array:
    return jax.lax.concatenate([x[1:], jnp.zeros_like(x[:1])], 0)
