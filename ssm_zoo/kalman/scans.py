"""Associative scans written as loops.

`lax.associative_scan` unrolls, and so compiles its operation twice for each doubling of the length.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")

BLOCK = 32


def by_doubling(join: Callable[[T, T], T], elements: T) -> T:
    """Each element joined to all before it: Hillis and Steele's scan, of n log n joins."""
    index = jnp.arange(_length(elements))

    def double(done: T, span: Array) -> tuple[T, None]:
        before = jax.tree.map(lambda rows: rows[jnp.maximum(index - span, 0)], done)
        return _where(index >= span, jax.vmap(join)(before, done), done), None

    return lax.scan(double, elements, 2 ** jnp.arange((len(index) - 1).bit_length()))[0]


def by_blocks(join: Callable[[T, T], T], elements: T) -> T:
    """The same in about 2 n joins: within blocks side by side, and then across them."""

    def within(block: T) -> tuple[T, T]:
        def step(done: T, inputs: Any) -> tuple[T, T]:
            done = _where(inputs[0] > 0, join(done, inputs[1]), inputs[1])
            return done, done

        return lax.scan(step, jax.tree.map(lambda x: x[0], block), (jnp.arange(BLOCK), block))

    totals, parts = jax.vmap(within)(blocked(elements, "edge"))
    before = jax.tree.map(lambda rows: jnp.roll(rows, 1, axis=0), by_doubling(join, totals))
    whole = jax.vmap(jax.vmap(join, (None, 0)))(before, parts)
    return unblocked(_where(jnp.arange(_length(parts)) > 0, whole, parts), _length(elements))


def blocked(tree: T, mode: str) -> T:
    """Each array as (blocks, BLOCK, ...), filled up as `jnp.pad` does in that mode."""

    def cut(rows: Array) -> Array:
        padded = jnp.pad(rows, [(0, -len(rows) % BLOCK)] + [(0, 0)] * (rows.ndim - 1), mode)
        return padded.reshape(len(padded) // BLOCK, BLOCK, *rows.shape[1:])

    return jax.tree.map(cut, tree)


def unblocked(tree: T, length: int) -> T:
    return jax.tree.map(lambda x: x.reshape(len(x) * BLOCK, *x.shape[2:])[:length], tree)


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def _where(chosen: Array, new: T, old: T) -> T:
    def pick(a: Array, b: Array) -> Array:
        return jnp.where(jnp.expand_dims(chosen, tuple(range(chosen.ndim, a.ndim))), a, b)

    return jax.tree.map(pick, new, old)
