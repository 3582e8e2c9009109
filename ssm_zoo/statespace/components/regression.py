"""The effects of things that are known: regressors and offsets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import Identity, Selection
from ssm_zoo.kalman.system import Varying
from ssm_zoo.statespace.components.block import (
    Block,
    FixedEffects,
    Readout,
    one_channel_each,
    per_step,
)
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import NoiseLike


@pytree
class Offset(Component):
    """A known addition to the signal.

    Args:
        value: A number or (steps,), in the signal's units. For p series it is (1, p) or (steps, p).
        name: Its name among a fit's components.

    Raises:
        ModelError: When a `StateSpace` reads it, if the shapes do not fit.
    """

    value: ArrayLike
    name: str = static(default="offset")

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.value)[1:2]

    def block(self, steps: int) -> Block:
        value, nothing = jnp.asarray(self.value), np.zeros((*self.shape, 0))
        constant_row = self.shape and len(value) == 1
        offset = per_step(
            f"The {self.name}", value[0] if constant_row else value, steps, self.shape
        )
        return Block(
            design=nothing,
            transition=Identity(0),
            loading=Selection((), 0),
            channels=(),
            initial_mean=np.zeros(0),
            initial_cov=np.zeros((0, 0)),
            offset=offset,
            readouts={self.name: Readout(nothing, offset)},
        )


@pytree
class Regression(Component):
    """x[t] . coefficients, where the coefficients are parameters of the program.

    They are no states, so a filter's step costs the same however many there are. If they are one
    site with a normal prior, `collapsed_gibbs` draws them all at once.

    Args:
        x: (steps, k) The regressors, such as `data.x`; or (steps,) for one.
        coefficients: (k,), or (k, p) for p series, in units of the signal for each unit of x.
        name: Its name among a fit's components.

    Raises:
        ModelError: When a `StateSpace` reads it, if the shapes do not fit.
    """

    x: ArrayLike
    coefficients: ArrayLike
    name: str = static(default="regression")

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.coefficients)[1:2]

    def block(self, steps: int) -> Block:
        x, coefficients = regressors(self.x, steps), jnp.atleast_1d(jnp.asarray(self.coefficients))
        if coefficients.shape != (x.shape[1], *self.shape):
            raise ModelError(
                f"There are {x.shape[1]} regressors but coefficients of shape {coefficients.shape}."
            )
        if self.shape:
            return Offset(jnp.sum(x[:, :, None] * coefficients, axis=1), self.name).block(steps)
        # A site's own array is passed on untouched, which is how a sampler knows it.
        effects = FixedEffects(
            x, self.coefficients if _is_vector(self.coefficients) else coefficients
        )
        block = Offset(effects.offset.values, self.name).block(steps)
        return replace(block, offset=0.0, effects=(effects,))


@pytree
class DynamicRegression(Component):
    """x[t] . coefficients[t], where each coefficient is a random walk.

    Args:
        x: (steps, k) The regressors, such as `data.x`; or (steps,) for one.
        noise: The standard deviation of a coefficient's steps: one for all, (k,), or a tuple of k
            noises. With zero the coefficients are unknown constants.
        initial_scale: The coefficients start as N(0, initial_scale^2), a number or (k,); by default
            diffuse.

    Raises:
        ModelError: When a `StateSpace` reads it, if the shapes do not fit.
    """

    x: ArrayLike
    noise: NoiseLike | Sequence[NoiseLike] = 0.0
    initial_scale: ArrayLike | None = None

    def block(self, steps: int) -> Block:
        x = regressors(self.x, steps)
        size, diffuse = x.shape[1], self.initial_scale is None
        variance = 0.0 if self.initial_scale is None else jnp.square(self.initial_scale)
        paths = {f"coefficient_{j}": Readout(row) for j, row in enumerate(np.eye(size))}
        return Block(
            design=Varying(x),
            transition=Identity(size),
            loading=Selection(tuple(range(size)), size),
            channels=one_channel_each("coefficient", self.noise, size),
            initial_mean=np.zeros(size),
            initial_cov=np.eye(size) * variance,
            diffuse=tuple(range(size)) if diffuse else (),
            readouts={"regression": Readout(Varying(x)), **paths},
            delicate=True,
        )


@pytree
class Transfer(Component):
    """Regressors whose effects linger: effect[t] = decay * effect[t-1] + coefficient * x[t].

    Each regressor has its own effect, zero before the series starts. A pulse then dies away,
    and a step builds up to coefficient / (1 - decay).

    Args:
        x: (steps, k) The regressors, such as `data.x`; or (steps,) for one.
        coefficients: (k,) The effect of one unit of x in its own step.
        decay: The share of an effect that is left a step later: a number or (k,).

    Raises:
        ModelError: When a `StateSpace` reads it, if the shapes do not fit.
    """

    x: ArrayLike
    coefficients: ArrayLike
    decay: ArrayLike

    def block(self, steps: int) -> Block:
        x = regressors(self.x, steps)
        if np.shape(self.decay) not in ((), x.shape[1:]):
            raise ModelError(
                f"There are {x.shape[1]} regressors but a decay of shape {np.shape(self.decay)}."
            )
        decay = jnp.asarray(self.decay) + jnp.zeros_like(x[0], float)
        lingering = lax.scan(lambda past, now: (decay * past + now,) * 2, 0 * decay, x)[1]
        return Regression(lingering, self.coefficients).block(steps)


def _is_vector(value: Any) -> bool:
    return isinstance(value, Array) and value.ndim == 1


def regressors(x: Any, steps: int) -> Any:
    """Check regressors, and give a single one its second axis."""
    if x is None:
        raise ModelError("This program has a regression, but no regressors were given as x.")
    x = jnp.asarray(x)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or len(x) != steps:
        raise ModelError(f"Regressors must have {steps} rows, one a step, not shape {x.shape}.")
    return x
