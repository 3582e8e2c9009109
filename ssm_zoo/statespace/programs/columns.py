"""A `StateSpace` in a plate as engines and results see it: one series a column of `data.y`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from ssm_zoo.statespace.distribution import StateSpace, Structure
from ssm_zoo.statespace.linear import Linear


class Columns(StateSpace):
    """Its shape is (steps, p), as that of a vector model. Its work grows only as p."""

    pooled = True
    pytree_data_fields = ("plated",)  # type: ignore[assignment]

    def __init__(self, plated: StateSpace) -> None:
        self.plated, self.states, self.observation = plated, plated.states, plated.observation
        shape = (plated.steps, *plated.batch_shape)
        dist.Distribution.__init__(self, event_shape=shape, validate_args=False)

    @property
    def structure(self) -> Structure:
        return self.plated.structure

    def by_column(self, function: Callable[..., Any], *arrays: Any) -> Any:
        rows = jax.tree.map(lambda each: jnp.moveaxis(each, -1, 0), arrays)
        found = self.plated.each_series(function, *rows)
        return jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), found)

    def first_series(self) -> StateSpace:
        return self.plated.first_series()

    def linear(self) -> Linear:
        return self.plated.linear()

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.swapaxes(self.plated.sample(key, sample_shape), -1, -2)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.plated.log_prob(jnp.swapaxes(value, -1, -2)).sum(axis=-1)


def as_columns(model: StateSpace) -> StateSpace:
    return Columns(model) if model.batch_shape else model
