"""A trend whose growth wanders about a drift."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.kalman.operators import Identity, Operator, Selection
from ssm_zoo.statespace.components.block import Block, Channel, Readout
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import as_noise
from ssm_zoo.statespace.shocks import LEVEL, SLOPE


@pytree
class DriftingTrend(Component):
    """A level whose slope is a lasting drift plus a momentum that dies away.

        level[t+1]    = level[t] + drift[t] + momentum[t] + level_noise
        drift[t+1]    = drift[t] + drift_noise
        momentum[t+1] = damping * momentum[t] + momentum_noise

    The level starts diffuse, the drift as N(0, drift_scale^2), and the momentum from its
    stationary distribution. The momentum takes up runs of good and bad years, which leaves shocks
    to the drift (of kind "slope") for changes that last. A shock to either in the first step would
    look just like an outlier in the first row, so there is none.
    """

    level_noise: Any
    drift_noise: Any
    momentum_noise: Any
    damping: Any
    drift_scale: Any
    start: Any = 0.0

    def block(self, steps: int) -> Block:
        momentum = as_noise(self.momentum_noise)
        first = jnp.ravel(momentum.scale)[0] ** 2 / (1 - self.damping**2)
        return Block(
            design=np.eye(3)[0],
            transition=_Growth(self.damping),
            loading=Selection((0, 1, 2), 3),
            channels=(
                Channel(LEVEL.name, as_noise(self.level_noise), lead=1),
                Channel(SLOPE.name, as_noise(self.drift_noise), column=1, delay=2, lead=1),
                Channel("momentum", momentum, column=2, delay=2),
            ),
            initial_mean=self.start * np.eye(3)[0],
            initial_cov=jnp.diag(jnp.array([0.0, self.drift_scale**2, first])),
            diffuse=(0,),
            readouts={"level": Readout(np.eye(3)[0]), "slope": Readout(np.array([0.0, 1.0, 1.0]))},
        )


@pytree
class _Growth(Operator):
    damping: Any

    @property
    def shape(self) -> tuple[int, int]:
        return 3, 3

    def apply(self, x: Array) -> Array:
        return jnp.concatenate([x[:1] + x[1:2] + x[2:], x[1:2], self.damping * x[2:]])

    def apply_transpose(self, x: Array) -> Array:
        return jnp.concatenate([x[:1], x[:1] + x[1:2], x[:1] + self.damping * x[2:]])

    def on_diffuse(self, diffuse: Sequence[int]) -> Operator:
        return Identity(3)
