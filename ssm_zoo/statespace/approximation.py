"""A `StateSpace` with a `Family`, as the Laplace kernels take it."""

import math
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array

from ssm_zoo import laplace
from ssm_zoo.errors import ModelError
from ssm_zoo.laplace.approximation import LogDensity
from ssm_zoo.statespace.distributions.family import Family

if TYPE_CHECKING:
    from ssm_zoo.statespace.distribution import StateSpace


def approximated(model: "StateSpace", y: Any, **options: Any) -> laplace.Approximation:
    """`laplace.approximate`, with its options. The rows of several series are laid end to end.

    For series in a plate each array has a last axis of series, but `log_likelihood` and `converged`
    are of them all.
    """
    if model.pooled:
        start = options.pop("start", None)
        found = model.by_column(lambda m, y, at: approximated(m, y, start=at, **options), y, start)
        total, converged = found.log_likelihood.sum(), found.converged.all()
        return found._replace(log_likelihood=total, converged=converged)
    return laplace.approximate(model.linear().system, density(model), jnp.ravel(y), **options)


def density(model: "StateSpace", elements: Array | None = None) -> LogDensity:
    """The log density of the flattened series, or of some whole rows of its `elements`."""
    family, row = model.observation, model.event_shape[1:]
    if not isinstance(family, Family) or family.given(jnp.zeros(model.event_shape)).event_shape:
        raise ModelError(
            "Laplace's approximation needs a Family in which each value depends on its own signal "
            'alone. Try method="pmmh" or "particle_gibbs".'
        )
    if elements is not None:
        family = family.at(elements[:: math.prod(row)] // math.prod(row), model.steps)

    def log_density(signal: Array, y: Array) -> Array:
        return family.log_density(signal.reshape(-1, *row), y.reshape(-1, *row)).ravel()

    return log_density
