"""Shocks that a draw has yet to have, for forecasts and simulated series."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.shocks import LEVEL, SLOPE

LASTING = LEVEL.name, SLOPE.name


def new_shocks(linear: Linear, y: Array, sizes: Array, key: Array) -> Array:
    """Shocks for every step from their prior, at the rate that the draw's own shocks suggest."""
    if not linear.shocked:
        return sizes
    if linear.competing:
        return linear.sample_shocks(key)
    places, seen = jnp.sum(linear.places(~jnp.isnan(y)), axis=1), jnp.sum(sizes != 0, axis=1)
    kinds = zip(linear.shocks, jax.random.split(key, len(sizes)), seen, places, strict=True)
    return jnp.stack([shocks.sample(key, linear.steps, *past) for shocks, key, *past in kinds])


def with_future(linear: Linear, y: Array, sizes: Array, key: Array) -> Array:
    """The draw's shocks, and new ones wherever no observation could have shown them."""
    if not linear.shocked:
        return sizes
    step = jnp.arange(linear.steps)
    last = jnp.max(jnp.where(jnp.isnan(y), -1, step))
    if linear.competing:
        return linear.sample_competing(key, sizes, last)
    unseen = jnp.stack([step + channel.delay > last for channel in linear.shocked])
    return jnp.where(unseen, new_shocks(linear, y, sizes, key), sizes)


def with_replayed(
    linear: Linear, y: Array, sizes: Array, key: Array, shrunk: Mapping[str, float]
) -> Array:
    """`with_future`, with new shocks of some kinds `shrunk`, and the draw's own events again.

    A prior that expects one event says little of a series that has had fifty. This block bootstrap
    gives the future the past's rate, sizes and clusters, with later dates likelier. Lasting events
    are mirrored half of the time, so that they widen a forecast and do not move it.
    """
    prior_key, date_key, sign_key = jax.random.split(key, 3)
    step = jnp.arange(linear.steps)
    last = jnp.max(jnp.where(jnp.isnan(y), -1, step))
    start = jnp.floor((last + 1) * jnp.sqrt(jax.random.uniform(date_key))).astype(int)
    # What the last value was is not yet known.
    again = linear.by_date(sizes)[:, (start + step - last - 1) % last] * (step > last)
    sign = jax.random.rademacher(sign_key, ())
    factors = [
        0 if each.routine or each.span is not None else sign if each.kind in LASTING else 1
        for each in linear.shocked
    ]
    again = linear.by_date(again * jnp.array(factors)[:, None], back=True)
    shares = np.array([shrunk.get(each.kind, 1.0) for each in linear.shocked])[:, None]
    return sizes + shares * (with_future(linear, y, sizes, prior_key) - sizes) + again
