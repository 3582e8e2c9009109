"""Seasonal patterns."""

from typing import Any

import numpy as np

from ssm_zoo._pytree import pytree, static
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import SeasonalSum, Selection
from ssm_zoo.statespace.blocks import Block, Channel, Component, Readout
from ssm_zoo.statespace.noise import as_noise


@pytree
class Seasonal(Component):
    """A dummy season: any `period` consecutive effects sum to the noise. The start is diffuse.

    A shock of size k raises one season by k and lowers the next by k, in every later cycle.
    """

    period: Any = static()
    noise: Any = 0.0

    def block(self, steps: int) -> Block:
        if (
            not isinstance(self.period, int | float | np.integer)
            or self.period < 2
            or self.period % 1
        ):
            raise ModelError(
                f"A dummy season needs a whole period of 2 or more, not {self.period}."
            )
        size = int(self.period) - 1
        return Block(
            design=np.eye(size)[0],
            transition=SeasonalSum(size),
            loading=Selection((0,), size),
            channels=(Channel("seasonal", as_noise(self.noise), lead=size - 1),),
            initial_mean=np.zeros(size),
            initial_cov=np.zeros((size, size)),
            diffuse=tuple(range(size)),
            readouts={"seasonal": Readout(np.eye(size)[0])},
        )
