"""A cycle whose length is a parameter."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.kalman.operators import Rotations, Selection
from ssm_zoo.statespace.components.block import Block, Channel, Readout
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import NoiseLike, as_noise


@pytree
class Cycle(Component):
    """Two states that turn by 2 pi / period a step, shrink by `damping`, and each take `noise`.

    The first is the cycle. They start from their stationary distribution, so a damping of 1 or more
    gives a likelihood of NaN; `Trigonometric` with one harmonic is the undamped cycle.

    Args:
        period: The length of a cycle, in steps.
        damping: The share of the amplitude that is left after a step, below 1.
        noise: The standard deviation of each state's innovations, as a number or (steps,); or a
            `Gaussian` or `StudentT`.

    Raises:
        ModelError: When the model is used, if the noise is a prior and not a draw from it.
    """

    period: ArrayLike
    damping: ArrayLike
    noise: NoiseLike

    def block(self, steps: int) -> Block:
        angle, noise = jnp.reshape(2 * np.pi / self.period, 1), as_noise(self.noise)
        kept = jnp.where(jnp.abs(self.damping) < 1, 1 - self.damping**2, jnp.nan)
        return Block(
            design=np.eye(2)[0],
            transition=Rotations(self.damping * jnp.cos(angle), self.damping * jnp.sin(angle)),
            loading=Selection((0, 1), 2),
            channels=(Channel("cycle", noise, width=2),),
            initial_mean=np.zeros(2),
            initial_cov=jnp.ravel(noise.scale)[0] ** 2 / kept * np.eye(2),
            readouts={"cycle": Readout(np.eye(2)[0])},
        )
