"""Each value given all the others, where it is also an input to later ones.

Changing a value changes its own term of the log density, and those of a few later steps. Values
further apart than that are changed together, so the work grows with the reach of the lags.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_PROBES = 32
_NEGLIGIBLE = 1e-7


def changes(terms: Callable[[Array], Array], y: Array, others: Array) -> Array:
    """What the log density gains when one value alone takes each of its `others`.

    Args:
        terms: From a series of shape (n,) to the (n,) terms of its log density.
        y: The series. NaN is missing.
        others: (k, n) Values to try. Where they are NaN, so is the result.

    Returns:
        (k, n)
    """
    place, base = jnp.arange(len(y)), terms(y)
    tried = ~jnp.isnan(y) & ~jnp.isnan(others).any(axis=0)

    def gains(chosen: Array, values: Array) -> Array:
        found = terms(jnp.where(chosen & tried, values, y)) - base
        return jnp.where(jnp.isnan(found), -jnp.inf, found)

    def reach(row: Array, values: Array) -> Array:
        return jnp.max(
            jnp.where(jnp.abs(gains(place == row, values)) > _NEGLIGIBLE, place - row, 0)
        )

    counts = jnp.cumsum(tried)
    probes = jnp.searchsorted(counts, 1 + jnp.arange(_PROBES) * counts[-1] // _PROBES)
    extremes = jnp.where(jnp.arange(_PROBES)[:, None] % 2, others.max(axis=0), others.min(axis=0))
    # The value before a gap may stand for all that are missing in it.
    last = lax.cummax(jnp.where(jnp.isnan(y), 0, place))
    gap = jnp.max(jnp.where(place < last[-1], place - last, 0))
    stride = jnp.minimum(1 + jax.vmap(reach)(probes, extremes).max() + gap, len(y))

    def every(first: Array, found: Array) -> Array:
        chosen, window = place % stride == first, (place + stride - first) // stride
        each = jax.vmap(lambda values: gains(chosen, values), out_axes=1)(others)
        return jnp.where(chosen, jax.ops.segment_sum(each, window, len(y) + 1)[window].T, found)

    return jnp.where(tried, lax.fori_loop(0, stride, every, jnp.zeros(others.shape)), jnp.nan)
