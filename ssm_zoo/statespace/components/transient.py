"""Shocks whose effect dies away: the temporary changes of Tsay (1988)."""

from dataclasses import replace

from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.statespace.components.arma import AR
from ssm_zoo.statespace.components.block import Block
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import Gaussian
from ssm_zoo.statespace.shocks import TEMPORARY, Shocks


@pytree
class Transient(Component):
    """transient[t+1] = decay * transient[t] + a shock, of kind "temporary". It starts at zero.

    Args:
        decay: The share of the effect that is left a step later, below 1.
        shocks: Their sizes and rate. With `aftershocks`, a run of them can take any shape.

    Raises:
        ModelError: When a `StateSpace` reads it, if an argument is of the wrong kind or shape.
    """

    decay: ArrayLike
    shocks: Shocks

    def block(self, steps: int) -> Block:
        block = AR(self.decay, Gaussian(0.0, self.shocks)).block(steps)
        channel = replace(block.channels[0], kind=TEMPORARY.name, lead=1)
        return replace(block, channels=(channel,), readouts={"transient": block.readouts["ar"]})
