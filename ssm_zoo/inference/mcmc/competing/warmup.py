"""What warm-up does to bring a chain to the posterior's main mode. None of it acts afterwards."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo.inference.mcmc.collapsed_gibbs import Collapsed
from ssm_zoo.statespace.linear import Linear

COMMON_RATE = 0.04
"""Shocks at this share of the dates may hold most of a series' variance."""
_COMMON_COUNT, _BOOST = 10, 7.0


class Plan(NamedTuple):
    """An iteration's row of the schedule."""

    number: Any
    boost: Any
    """What multiplies the odds of a shock."""
    slot: Any
    """Where the archive keeps this iteration's point."""
    gain: Any
    """How fast the lengths of the steps adapt."""


def schedule(warmup: int, iterations: int) -> Plan:
    """That of `Collapsed`, with a longer wait and a smaller boost, since shocks come in runs."""
    number = np.arange(iterations)
    boost = np.interp(number, np.array([0.3, 0.5]) * warmup - 1, [_BOOST, 1])
    boost[number < warmup // 5] = 0
    gain = np.where(number < warmup, 2.5 / np.sqrt(1 + number / 2), 0)
    return Plan(number, boost, Collapsed().schedule(warmup, iterations).slot, gain)


def inducements(linear: Linear, rows: Array, boost: Array) -> tuple[Array, Array]:
    """What multiplies each kind's odds, and the noises' variances in the sweep.

    Noise that has grown to cover common shocks hides them, so those get less noise in place of
    better odds. Heavy tails never wait, or events would take the place of routine jumps for good.
    """
    routine = np.array([channel.routine for channel in linear.additive])
    rate = sum(shocks.rate for shocks, own in zip(linear.shocks, routine, strict=False) if not own)
    common = (rate > jnp.maximum(COMMON_RATE, _COMMON_COUNT / rows)) & (boost > 1)
    odds = jnp.where(common | (routine & (boost == 0)), 1, boost)
    return odds, jnp.where(common, boost, 1) ** -2
