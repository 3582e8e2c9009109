"""The effects of things that are known: regressors and offsets."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ssm_zoo._pytree import pytree, static
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import Identity, Selection
from ssm_zoo.statespace.blocks import Block, Component, Readout, per_step


@pytree
class Offset(Component):
    """A known addition to the signal: a number, or one a step."""

    value: Any
    name: str = static(default="offset")

    def block(self, steps: int) -> Block:
        offset = per_step(f"The {self.name}", self.value, steps)
        return Block(
            design=np.zeros(0),
            transition=Identity(0),
            loading=Selection((), 0),
            channels=(),
            initial_mean=np.zeros(0),
            initial_cov=np.zeros((0, 0)),
            offset=offset,
            readouts={self.name: Readout(np.zeros(0), offset)},
        )


@pytree
class Regression(Component):
    """x[t] . coefficients, for regressors `x` of shape (steps, k)."""

    x: Any
    coefficients: Any

    def block(self, steps: int) -> Block:
        x, coefficients = regressors(self.x, steps), jnp.atleast_1d(jnp.asarray(self.coefficients))
        if coefficients.shape != x.shape[1:]:
            raise ModelError(
                f"There are {x.shape[1]} regressors but coefficients of shape {coefficients.shape}."
            )
        return Offset(jnp.sum(x * coefficients, axis=1), "regression").block(steps)


def regressors(x: Any, steps: int) -> Any:
    """Check regressors, and give a single one its second axis."""
    if x is None:
        raise ModelError("This program has a regression, but no regressors were given as x.")
    x = jnp.asarray(x)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or len(x) != steps:
        raise ModelError(f"Regressors must have {steps} rows, one a step, not shape {x.shape}.")
    return x
