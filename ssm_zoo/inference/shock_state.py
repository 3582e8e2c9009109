"""A configuration of shocks, and its place in the model."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ssm_zoo.statespace.linear import Linear


class Configuration(NamedTuple):
    """Arrays of shape (steps, kinds). Given its code, a shock's size is normal."""

    on: Array
    code: Array

    def moments(self, linear: Linear) -> tuple[Array, Array]:
        """The mean and variance that the shocks add to the noises."""
        each = [shocks.size.moments(self.code[:, k]) for k, shocks in enumerate(linear.shocks)]
        mean, variance = (jnp.stack(columns, axis=1) for columns in zip(*each, strict=True))
        return jnp.where(self.on, mean, 0), jnp.where(self.on, variance, 0)

    def log_code_prior(self, linear: Linear) -> Array:
        each = [shocks.size.log_prob(self.code[:, k]) for k, shocks in enumerate(linear.shocks)]
        return jnp.sum(jnp.where(self.on, jnp.stack(each, axis=1), 0))

    def log_place_prior(self, linear: Linear, places: Array) -> Array:
        counts, totals = self.on.sum(axis=0), places.sum(axis=0)
        each = [shocks.log_prior(counts[k], totals[k]) for k, shocks in enumerate(linear.shocks)]
        return jnp.sum(jnp.stack(each))


def one_hot(shape: tuple[int, ...], step: Array, kind: Array) -> Array:
    """True at one place; nowhere if that lies outside."""
    return (jnp.arange(shape[0]) == step)[:, None] & (jnp.arange(shape[1]) == kind)[None]


def pick(weights: Array, position: Array) -> tuple[Array, Array]:
    """The (step, kind) at which the running total of `weights` passes `position`.

    Past the total, the step lies outside.
    """
    rows = jnp.sum(weights, axis=1)
    totals = jnp.cumsum(rows)
    step = jnp.sum(totals <= position)
    within = position - (totals[step] - rows[step])
    return step, jnp.sum(jnp.cumsum(weights[step])[:-1] <= within)


def draw_code(linear: Linear, kind: Array, score: Array, information: Array, u: Array) -> Array:
    """The code of a new shock of that kind, from its conditional law."""
    codes = [shocks.size.draw(score, information, u, 0 * u)[0] for shocks in linear.shocks]
    return jnp.stack(codes)[kind]
