"""The distribution of a whole series, with the states integrated out."""

import math
from enum import Enum
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from ssm_zoo import kalman
from ssm_zoo.errors import ModelError
from ssm_zoo.statespace.blocks import Component
from ssm_zoo.statespace.family import has_moving_support
from ssm_zoo.statespace.linear import Linear, assemble
from ssm_zoo.statespace.noise import Gaussian, Noise, Observation


class Structure(Enum):
    """How much of a model is linear and Gaussian. This alone decides which engines can run it."""

    GAUSSIAN = "is linear and Gaussian"
    CONDITIONALLY_GAUSSIAN = "is Gaussian given its shocks"
    SCALE_MIXTURE = "is Gaussian given the weights of its Student-t noises"
    GAUSSIAN_STATES = "has Gaussian states and non-Gaussian observations"
    MOVING_SUPPORT = "has Gaussian states, and observations whose support moves with them"
    GENERAL = "has states and observations that are both non-Gaussian"
    FREE_FORM = "has free-form states"

    @property
    def is_linear(self) -> bool:
        """Whether the Kalman filter applies, once any shocks and weights are given."""
        return self.name in ("GAUSSIAN", "CONDITIONALLY_GAUSSIAN", "SCALE_MIXTURE")


class StateSpace(dist.Distribution):
    """A series of `steps` observations whose signal is the sum of the components in `states`.

        numpyro.sample("y", StateSpace(Level(0.3), Gaussian(1.0), data.steps), obs=data.y)

    With components that describe p series, a draw has the shape (steps, p).

    `sample` simulates, starting each diffuse state at its component's `start`. `log_prob` is the
    exact diffuse likelihood of a linear Gaussian model, with NaN as a missing value; for any
    other model it has no closed form and raises an error.
    """

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012  NumPyro declares it so.
    pytree_data_fields = ("states", "observation")

    def __init__(self, states: Component, observation: Observation, steps: int) -> None:
        if not isinstance(states, Component):
            raise ModelError("StateSpace takes components first, such as Level(sigma).")
        if not isinstance(observation, Observation):
            raise ModelError("StateSpace takes an observation law second, such as Gaussian(sigma).")
        if not isinstance(steps, int) or steps < 1:
            raise ModelError("StateSpace takes the series' length third: pass data.steps.")
        self.states, self.observation = states, observation
        super().__init__(event_shape=(steps, *states.shape), validate_args=False)

    @property
    def support(self) -> Any:
        return dist.constraints.independent(dist.constraints.real, len(self.event_shape))

    @property
    def steps(self) -> int:
        return self.event_shape[0]

    def linear(self) -> Linear:
        """The linear system. With non-Gaussian observations it is that of the bare signal."""
        noise = self.observation if isinstance(self.observation, Noise) else Gaussian(0.0)
        return assemble(self.states, noise, self.steps)

    @property
    def structure(self) -> Structure:
        linear = self.linear()
        if isinstance(self.observation, Noise):
            if linear.weighted:
                return Structure.SCALE_MIXTURE
            return Structure.CONDITIONALLY_GAUSSIAN if linear.shocked else Structure.GAUSSIAN
        if linear.shocked or linear.weighted:
            return Structure.GENERAL
        moves = has_moving_support(self.observation.given(jnp.zeros(self.event_shape)))
        return Structure.MOVING_SUPPORT if moves else Structure.GAUSSIAN_STATES

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        linear = self.linear()

        def one(key: Array) -> Array:
            shock_key, path_key, observation_key = jax.random.split(key, 3)
            given = linear
            if linear.weighted:
                given = linear.with_weights(linear.sample_weights(jax.random.fold_in(key, 3)))
            system = given.with_shocks(linear.sample_shocks(shock_key))
            y = kalman.simulate(path_key, system, math.prod(self.event_shape)).y
            y = y.reshape(self.event_shape)
            if isinstance(self.observation, Noise):
                return y
            return jnp.asarray(self.observation.given(y).sample(observation_key))

        draws = jax.vmap(one)(jax.random.split(key, math.prod(sample_shape)))
        return draws.reshape(sample_shape + self.event_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        structure = self.structure
        if structure is not Structure.GAUSSIAN:
            advice = 'sz.fit(..., method="collapsed_gibbs") samples it exactly'
            if structure is not Structure.CONDITIONALLY_GAUSSIAN:
                advice = "it can be simulated"
            raise ModelError(
                f"This model {structure.value}, so its likelihood has no closed form; {advice}."
            )
        shape, axes = jnp.shape(value), len(self.event_shape)
        if shape[-axes:] != self.event_shape:
            raise ModelError(f"StateSpace has shape {self.event_shape}, but y has {shape}.")
        system, value = self.linear().system, jnp.reshape(value, (*shape[:-axes], -1))
        return jnp.vectorize(lambda y: kalman.log_likelihood(system, y), signature="(n)->()")(value)
