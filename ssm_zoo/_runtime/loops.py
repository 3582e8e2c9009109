"""Loops whose length is a run-time value, so that padding a series costs next to nothing.

They have no reverse derivative, which a Gibbs sampler does not need.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

C = TypeVar("C")
T = TypeVar("T")


def scan_rows(
    step: Callable[[C, Array], tuple[C, T]], start: C, into: T, rows: Any, reverse: bool = False
) -> tuple[C, T]:
    """`lax.scan` over the row numbers below `rows`, writing over those rows of `into`."""

    def body(count: Array, held: tuple[C, T]) -> tuple[C, T]:
        index = rows - 1 - count if reverse else count
        carry, found = step(held[0], index)
        return carry, with_row(held[1], index, found)

    return lax.fori_loop(jnp.zeros_like(rows), rows, body, (start, into))


def row_of(tree: T, index: Any) -> T:
    """That row of each array. An index outside gives the nearest row."""
    return jax.tree.map(
        lambda rows: lax.dynamic_index_in_dim(rows, index, 0, False, allow_negative_indices=False),
        tree,
    )


def with_row(tree: T, index: Any, row: T) -> T:
    def put(rows: Array, new: Array) -> Array:
        new = jnp.asarray(new, rows.dtype)
        return lax.dynamic_update_index_in_dim(rows, new, index, 0, allow_negative_indices=False)

    return jax.tree.map(put, tree, row)


def entries(table: Any, *indices: Any) -> Array:
    """`table[indices]`, clipped and not wrapped, which halves the code of a small gather.

    In a loop, read an array by date with `row_of`. XLA counts a gather's whole table as read at
    every step, and beyond 1 MB stops making the loop one kernel, which is eight times as slow.
    """
    return jnp.asarray(table).at[indices].get(mode="clip", wrap_negative_indices=False)
