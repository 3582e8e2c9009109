"""Levels and trends."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import Identity, Matrix, Selection, Slope
from ssm_zoo.kalman.system import Varying
from ssm_zoo.statespace.components.block import Block, Channel, Readout
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.components.irregular import gaps, scaled
from ssm_zoo.statespace.distributions.noise import NoiseLike, as_noise
from ssm_zoo.statespace.shocks import LEVEL, SLOPE


@pytree
class Level(Component):
    """A random walk from a diffuse start: level[t+1] = level[t] + noise.

    Args:
        noise: The standard deviation of its steps, as a number or (steps,); or a `Gaussian` or
            `StudentT`. With zero the level is an unknown constant.
        start: Where a simulation begins. The likelihood does not depend on it.
        times: (steps,) The times of irregular observations. The level is then a Brownian motion,
            and `noise` is for one unit of time.

    Raises:
        ModelError: When the model is used, if the noise is a prior and not a draw from it.
    """

    noise: NoiseLike = 0.0
    start: ArrayLike = 0.0
    times: ArrayLike | None = None

    def block(self, steps: int) -> Block:
        noise = as_noise(self.noise)
        if self.times is not None:
            noise = scaled(noise, jnp.sqrt(gaps(self.times, steps)))
        return Block(
            design=np.ones(1),
            transition=Identity(1),
            loading=Selection((0,), 1),
            channels=(Channel(LEVEL.name, noise),),
            initial_mean=jnp.reshape(self.start, 1) * 1.0,
            initial_cov=np.zeros((1, 1)),
            diffuse=(0,),
            readouts={"level": Readout(np.ones(1))},
        )


@pytree
class Trend(Component):
    """A level with a slope, both from a diffuse start.

        level[t+1] = level[t] + slope[t] + level_noise
        slope[t+1] = damping * slope[t] + slope_noise

    With no level noise it is the smooth trend, and with no slope noise a random walk with drift.

    Args:
        level_noise: The standard deviation of the level's innovations, as a number or (steps,); or
            a `Gaussian` or `StudentT`.
        slope_noise: The same for the slope, whose unit is the signal's for each step.
        damping: Between 0 and 1, it makes the slope stationary, and start from its stationary
            distribution. By default there is none.
        start: Where a simulation begins. The likelihood does not depend on it.
        times: (steps,) The times of irregular observations. The trend then runs in continuous time
            (Harvey, 1989, chapter 9), and the noises and the slope are for one unit of it.

    Raises:
        ModelError: When the model is used, if a noise is a prior and not a draw from it, or there
            are both a damping and times.
    """

    level_noise: NoiseLike = 0.0
    slope_noise: NoiseLike = 0.0
    damping: ArrayLike | None = None
    start: ArrayLike = 0.0
    times: ArrayLike | None = None

    def block(self, steps: int) -> Block:
        block = self._by_step()
        if self.times is None:
            return block
        if self.damping is not None:
            raise ModelError("A Trend with times takes no damping. Add an OrnsteinUhlenbeck.")
        gap, (level, slope) = gaps(self.times, steps), block.channels
        one, zero, root = jnp.ones(steps), jnp.zeros(steps), jnp.sqrt(gap)
        # Within a gap the slope's noise moves the level too: by half of it, and by a part apart.
        spread = [[one, gap / 2, gap / np.sqrt(12)], [zero, one, zero]]
        matrices = (
            jnp.array(rows).transpose(2, 0, 1) for rows in ([[one, gap], [zero, one]], spread)
        )
        transition, loading = (Matrix(Varying(each)) for each in matrices)
        channels = (
            replace(level, noise=scaled(level.noise, root)),
            replace(slope, noise=scaled(slope.noise, root), width=2, delay=1),
        )
        return replace(block, transition=transition, loading=loading, channels=channels)

    def _by_step(self) -> Block:
        slope, damped = as_noise(self.slope_noise), self.damping is not None
        first: ArrayLike = 0.0
        if self.damping is not None:
            first = jnp.ravel(slope.scale)[0] ** 2 / (1 - self.damping**2)
        return Block(
            design=np.array([1.0, 0.0]),
            transition=Slope(self.damping),
            loading=Selection((0, 1), 2),
            channels=(
                Channel(LEVEL.name, as_noise(self.level_noise)),
                Channel(SLOPE.name, slope, column=1, delay=2),
            ),
            initial_mean=self.start * np.array([1.0, 0.0]),
            initial_cov=first * np.diag([0.0, 1.0]),
            diffuse=(0,) if damped else (0, 1),
            readouts={"level": Readout(np.eye(2)[0]), "slope": Readout(np.eye(2)[1])},
        )
