"""A program's posterior in coordinates that do not depend on the data's units."""

import math
from collections.abc import Collection, Iterator
from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.pytree import pytree
from ssm_zoo._runtime.traces import run_compiled
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.diffuse import diffuse_phase
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.programs.program import Evaluation, Program

PRIOR_DRAWS = 128
_CANDIDATES = 8


@pytree
class Target:
    """A point z stands for the unconstrained parameters centre + width * z.

    The centre and width are the prior's, so samplers start with steps of the right order.
    """

    program: Program
    centre: Any
    width: Any
    prior_points: Any
    """(PRIOR_DRAWS, dimension) Draws of z from the prior."""
    initial: Any = field(default=None, kw_only=True)
    """(1 or chains, PRIOR_DRAWS, dimension) Points that have the user's initial values, if any."""

    def evaluate(self, z: Array) -> Evaluation:
        return self.program.evaluate(self.centre + self.width * z)

    def log_density(self, z: Array) -> Array:
        return self.program.log_posterior(self.centre + self.width * z)

    def candidates(self, chain: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few starting points at a time with their numbers, for a chain to start from the best.

        Each chain sees others first, and takes more only if none of those is possible.
        """
        points = self._starts(chain)
        for offset in range(0, len(points), _CANDIDATES):
            rows = chain * _CANDIDATES + offset + np.arange(_CANDIDATES)
            yield points.take(rows, 0, mode="wrap"), rows

    def start(self, chain: int, shrunk: bool = True) -> np.ndarray:
        """One starting point. A draw from the prior is `shrunk` halfway to the centre."""
        points = self._starts(chain)
        return points[chain % len(points)] / (2 if shrunk and self.initial is None else 1)

    @property
    def starts_named(self) -> str:
        """For a message that none of the `candidates` will do."""
        return "any draw from the prior" if self.initial is None else "the initial values"

    def _starts(self, chain: int) -> np.ndarray:
        if self.initial is None:
            return self.prior_points
        return self.initial[chain % len(self.initial)]


def standardised(program: Program, seed: int) -> Target:
    """Draw from the prior, and refuse data that cannot fix the model's diffuse states."""
    draws, unresolved = jax.device_get(run_compiled(survey, 1, (), program, seed))
    if unresolved:
        raise ModelError(
            f"The data cannot fix {unresolved} of the model's diffuse starting values. Either the "
            "series is too short, two components are the same thing (such as a level and a "
            "constant regressor), or a season has no value and is not known to be closed: that "
            "takes three cycles of the series' period, or two without other gaps."
        )
    finite = draws[np.isfinite(draws).all(axis=1)]
    if not len(finite):
        raise ModelError("The priors give no finite draw. Check their arguments.")
    return centred(program, np.resize(finite, draws.shape))


def centred(program: Program, draws: np.ndarray) -> Target:
    """From finite draws of the prior. Any axes before theirs count series."""
    low, centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=-2)
    width = np.where(high > low, (high - low) / 2, 1.0)
    return Target(program, centre, width, (draws - centre[..., None, :]) / width[..., None, :])


def survey(program: Program, seed: Array, at_once: bool = False) -> tuple[Array, Array]:
    """Draws from the prior, and how many diffuse states the data leave open.

    Drawing `at_once` runs faster, and compiles more slowly.
    """
    keys, draw = jax.random.split(jax.random.key(seed), PRIOR_DRAWS), program.prior_position
    draws = jax.vmap(draw)(keys) if at_once else lax.map(draw, keys)
    if not program.layout.diffuse:
        return draws, jnp.zeros((), int)

    def unresolved(model: StateSpace, y: Array) -> Array:
        system = jax.tree.map(lambda leaf: jnp.asarray(leaf, draws.dtype), model.linear().system)
        phase = diffuse_phase(system, ~jnp.isnan(y).ravel(), draws.dtype)
        return len(system.diffuse) - jnp.sum(phase.variance > 0)

    return draws, jnp.sum(program.evaluate(draws[0]).model.by_column(unresolved, program.data.y))


def coordinates_but(target: Target, but: Collection[str]) -> np.ndarray:
    """The places in z of all sites but those."""
    sites = target.program.layout.sites
    names = [site.name for site in sites for _ in range(math.prod(site.free_shape))]
    return np.flatnonzero([name not in but for name in names])
