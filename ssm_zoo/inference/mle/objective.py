"""The function that is minimised for maximum likelihood, or for a posterior mode."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime.compiling import compiled_for
from ssm_zoo._runtime.pytree import pytree, stacked, static
from ssm_zoo.inference.target import Target
from ssm_zoo.optimize import lbfgs
from ssm_zoo.optimize.problem import Point, take
from ssm_zoo.statespace.programs.program import Evaluation, Layout, Program

# A scale is searched on the log scale down to this share of its prior median.
_KNEE = 0.01


@pytree
class Objective:
    """A program's likelihood, or its posterior density, in coordinates w that have no units.

    Most parameters are centre + width * w on the unconstrained scale. A scale is proportional to
    |sinh w|: like a logarithm for large values, but with zero at w = 0, an ordinary point. On the
    log scale a search would crawl towards a maximum at zero, and stall near zero short of others.
    """

    program: Program
    centre: Any
    width: Any
    searched: Any
    """Which coordinates move. The others are held at an unconstrained value of zero."""
    with_prior: bool = static()
    likelihood: Any = None
    """A `jax.tree_util.Partial` of (the model, y), to stand for the model's own `log_prob`."""
    initial: Any = None
    """The user's initial values, in a `Target`'s coordinates."""

    def evaluate(self, w: Array) -> Evaluation:
        folded = by_coordinate(self.program.layout, "from_zero")
        size = jnp.abs(jnp.sinh(jnp.where(folded & (w != 0), w, 1)))
        offset = jnp.where(w == 0, -jnp.inf, jnp.log(_KNEE * size))
        position = self.centre + jnp.where(folded, offset, self.width * w)
        return self.program.evaluate(jnp.where(self.searched, position, 0))

    def loss(self, w: Array) -> tuple[Array, tuple[Array, dict[str, Array]]]:
        found = self.evaluate(w)
        likelihood = self.likelihood or type(found.model).log_prob
        log_likelihood = likelihood(found.model, self.program.data.y) + found.log_extra
        # No Jacobian: the mode is that of the parameters as the program states them.
        total = log_likelihood + found.log_prior if self.with_prior else log_likelihood
        return jnp.where(jnp.isfinite(total), -total, jnp.inf), (log_likelihood, found.params)

    def at(self, w: np.ndarray) -> Point:
        return jax.tree.map(np.asarray, compiled_for(point_at, self.program.layout.states)(self, w))

    def minimise(self, start: Point, iterations: int) -> Point:
        function = compiled_for(minimised, self.program.layout.states)
        return self.at(
            np.asarray(function(self, start.position, start.loss, start.gradient, iterations))
        )

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        """From a `Target`'s coordinates."""
        folded = by_coordinate(self.program.layout, "from_zero")
        ratio = np.exp(np.clip(np.asarray(self.width) * z, -30, 30))
        return np.where(folded, np.arcsinh(ratio / _KNEE), z)

    def starts(self, prior_points: np.ndarray) -> np.ndarray:
        """Initial values or the priors' medians, then the draws. Any first axis counts series."""
        first = 0 if self.initial is None else np.asarray(self.initial)
        return self.coordinates(np.insert(prior_points, 0, first, axis=-2))


def objective_of(target: Target, with_prior: bool, likelihood: Any = None) -> Objective:
    searched = np.ones(len(target.centre), bool)
    initial = None if target.initial is None else target.start(0)
    rest = searched, with_prior, likelihood, initial
    return jax.device_put(Objective(target.program, target.centre, target.width, *rest))


def by_coordinate(layout: Layout, field: str) -> np.ndarray:
    """That field of the site to which each coordinate belongs."""
    values = [getattr(site, field) for site in layout.sites]
    return np.repeat(
        np.array(values or [False]), [math.prod(s.free_shape) for s in layout.sites] or 0
    )


def point_at(objective: Objective, w: Array) -> Point:
    (loss, (log_likelihood, params)), gradient = jax.value_and_grad(objective.loss, has_aux=True)(w)
    return Point(w, loss, gradient, log_likelihood, params)


def minimised(
    objective: Objective, start: Array, loss: Array, gradient: Array, iterations: Any
) -> Array:
    return lbfgs.minimise(lambda w: objective.loss(w)[0], start, loss, gradient, iterations)


@dataclass(frozen=True)
class BatchOfOne:
    """An objective as the multistart search takes it."""

    objective: Objective

    def at(self, rows: np.ndarray, positions: np.ndarray) -> Point:
        return stacked(map(self.objective.at, positions))

    def minimise(self, rows: np.ndarray, starts: Point, iterations: int) -> Point:
        return stacked([self.objective.minimise(take(starts, 0), iterations)])
