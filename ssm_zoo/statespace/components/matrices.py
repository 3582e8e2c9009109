"""A component given by its system matrices."""

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.system import by_step
from ssm_zoo.statespace.components.block import Block, Readout
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import NoiseLike
from ssm_zoo.statespace.distributions.stationary import settled_cov


@pytree
class Matrices(Component):
    """Any linear component with m states and q noises.

        signal[t]  = design . state[t]
        state[t+1] = transition state[t] + loading noise[t]

    Each of the three matrices varies over time if it has a first axis of steps.

    Args:
        design: (m,), or (p, m) with `series=p`.
        transition: (m, m).
        noise: One standard deviation for all, (q,) or (steps, q) of them, or a tuple of q noises.
        loading: (m, q); by default the identity.
        initial_mean: (m,) The mean of the first state; by default zero.
        initial_cov: (m, m) Its covariance.
        diffuse: The states whose first value has infinite variance; by default all of them if there
            is no `initial_cov`.
        stationary: Whether to start from the stationary distribution instead.
        series: p, for several series.
        names: A name for each state in results.

    Raises:
        ModelError: When the model is used, if the shapes, noises, names or diffuse states do not
            match the states; or a stationary start comes with `initial_cov`, `diffuse`, or a
            transition or loading that varies.
    """

    design: ArrayLike
    transition: ArrayLike
    noise: NoiseLike | Sequence[NoiseLike]
    loading: ArrayLike | None = None
    initial_mean: ArrayLike | None = None
    initial_cov: ArrayLike | None = None
    diffuse: tuple[int, ...] | None = static(default=None)
    stationary: bool = static(default=False)
    series: int | None = static(default=None)
    names: tuple[str, ...] | None = static(default=None)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.series is None else (self.series,)

    def block(self, steps: int) -> Block:
        size = np.shape(jnp.atleast_1d(jnp.asarray(self.design)))[-1]
        names = self.names or tuple(f"state_{j}" for j in range(size))
        block = Block(
            design=self.design,
            transition=self.transition,
            loading=self.loading,
            noise=self.noise,
            initial_mean=self.initial_mean,
            initial_cov=self.initial_cov,
            diffuse=self.diffuse,
        ).completed(steps, self.shape, "state")
        if len(set(names)) != size or len(names) != size:
            raise ModelError(f"There are {size} states, so there must be {size} distinct names.")
        rows = zip(names, np.eye(size), strict=True)
        block = replace(block, readouts={name: Readout(row) for name, row in rows})
        if not self.stationary:
            return block
        if self.initial_cov is not None or self.diffuse:
            raise ModelError("A stationary start takes neither initial_cov nor diffuse states.")
        if by_step((block.transition, block.loading))[0]:
            raise ModelError("A stationary start needs a constant transition and loading.")
        scales = jnp.stack([jnp.ravel(channel.noise.scale)[0] for channel in block.channels])
        cov = settled_cov(block.transition.entries * 1.0, block.loading.spread(scales**2.0))
        return replace(block, initial_cov=cov, diffuse=(), delicate=False)
