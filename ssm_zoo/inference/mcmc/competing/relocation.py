"""Metropolis steps on the parameters with one event's place summed out, as in `shocks/relocation`.

A sweep moves a shock by one date at a time, or not at all. This move removes an event's shock or
none, takes its steps, and puts a shock anywhere or nowhere (`sweep.visit`). So a shift can also
give way to a larger variance.

Only dates with some evidence for a shock are candidates, which saves most of the work. The move is
then one within the states whose extra shock is none or a candidate, and leaves any other alone.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime.loops import entries
from ssm_zoo.inference.mcmc.competing.components import Components
from ssm_zoo.inference.mcmc.shocks.state import pick
from ssm_zoo.statespace.components.block import Channel
from ssm_zoo.statespace.linear import Linear

# An outlier is as good as tied to its date, so the other kinds are removed more often.
_OUTLIER_WEIGHT = 0.1


def removed(linear: Linear, chosen: Array, uniform: Array) -> tuple[Array, Array]:
    """A date to vacate, and by kind the chance that a new shock would be removed, against none's.

    Each shock is removed in proportion to its kind's weight, and none with a weight of 1.
    """
    by_kind = np.array([*map(_weight, linear.additive), 0.0], uniform.dtype)
    weights = entries(by_kind[Components.of(linear).kind], chosen)
    date = pick(weights[:, None], uniform * (weights.sum() + 1))[0]
    others = jnp.sum(jnp.where(jnp.arange(len(chosen)) == date, 0, weights)) + 1
    return date, by_kind[:-1] * others / (others + by_kind[:-1])


def _weight(channel: Channel) -> float:
    if channel.routine:
        return 0.0
    return _OUTLIER_WEIGHT if channel.column is None else 1.0
