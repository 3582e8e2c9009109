"""Simulation of a model that takes its own past values as inputs.

With its random numbers held, a draw is a function of the series that the lags read. Row t of it
depends only on the earlier rows, so the function has one fixed point, which is the series that a
step-by-step simulation would give. Iteration settles at least one more row each time.
"""

from collections.abc import Callable
from typing import Any, Protocol, Self, TypeVar

import jax.numpy as jnp
from jax import Array, lax

_TOLERANCE = 1e-10


class Lagged(Protocol):
    @property
    def given_lags(self) -> Callable[[Array], Self] | None:
        """The same model with its lags read from another series; None if it has none."""


M = TypeVar("M", bound=Lagged)


def fed_back(model: M, draw: Callable[[M], Array], y: Any = 0.0, known: Any = 0) -> M:
    """The model whose lags are the first `known` rows of `y`, and then what `draw` gives of it."""
    if (given_lags := model.given_lags) is None:
        return model

    def series(model: M) -> Array:
        drawn = draw(model) * 1.0
        return jnp.where(jnp.arange(len(drawn)) < known, jnp.transpose(y), drawn.T).T

    def moving(state: Any) -> Array:
        old, new, rounds = state
        settled = jnp.allclose(old, new, _TOLERANCE, 0, equal_nan=True)
        return ~settled & (rounds < len(new) - known)

    first = series(model)
    state = jnp.full_like(first, jnp.inf), first, 0
    state = lax.while_loop(moving, lambda s: (s[1], series(given_lags(s[1])), s[2] + 1), state)
    return given_lags(state[1])


def known_rows(y: Array) -> Array:
    """The rows up to the last that has a value."""
    return len(y) - jnp.argmin(jnp.isnan(y).reshape(len(y), -1).all(axis=1)[::-1])
