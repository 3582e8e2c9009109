"""Lasting changes in the size of the noise: the variance changes of Tsay (1988)."""

from dataclasses import replace

from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.errors import ModelError
from ssm_zoo.statespace.components.block import Block, Channel
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.components.regression import Offset
from ssm_zoo.statespace.distributions.noise import Gaussian
from ssm_zoo.statespace.shocks import VARIANCE, Shocks


@pytree
class VarianceShifts(Component):
    """Shocks of kind "variance": one of size s multiplies every noise's later scale by exp(s).

    It adds nothing to the signal. A shift needs 8 observed values on each side, and every `rate` of
    the model must be a number.

    Args:
        shocks: Their sizes, which are logarithms of ratios, and their rate.
        span: The first so many steps, over which the factors have a geometric mean of 1: pass
            `data.count`. A scale parameter then means the same with a shift and without one, which
            lets a sampler pass between the two.
        spacing: The fewest steps from one shift to the next. A shorter burst is left to the other
            kinds of shock.

    Raises:
        ModelError: When a `StateSpace` reads it, if an argument is of the wrong kind or shape.
    """

    shocks: Shocks
    span: ArrayLike
    spacing: int = static(default=30)

    def block(self, steps: int) -> Block:
        if not isinstance(self.spacing, int) or self.spacing < 1:
            raise ModelError(f"spacing takes a whole number of steps, not {self.spacing!r}.")
        noise = Gaussian(0.0, self.shocks)
        channel = Channel(
            VARIANCE.name, noise, width=0, delay=0, span=self.span, spacing=self.spacing
        )
        return replace(Offset(0.0).block(steps), channels=(channel,), readouts={})
