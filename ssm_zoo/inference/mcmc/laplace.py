"""NUTS on Laplace's approximation, made exact by weighting with a guided particle filter."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.inference.importance.correction import Correction, approximate_chain, corrected
from ssm_zoo.inference.importance.guided_paths import guided
from ssm_zoo.inference.mcmc.nuts import Nuts
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.approximation import approximated

# The weights undo any error of the search, so the gradient need only be good to a few per cent.
_TOLERANCE = 0.3
_MEMORY = 20


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int = 300,
    draws: int = 1000,
    target_accept: float = 0.85,
    dense_mass: bool = True,
    max_tree_depth: int = 10,
    particles: int | None = None,
) -> Posterior:
    """By default a pilot run chooses the `particles`, from 16 to 1,024."""
    if particles is not None and whole("particles", particles) % 2:
        raise ValueError(f"particles must be an even number, not {particles}.")
    sampler = _LaplaceNuts(target_accept, dense_mass, max_tree_depth=max_tree_depth)
    lengths = {"chains": chains, "warmup": warmup, "draws": draws}
    chain, points = approximate_chain(sampler, _anchored(target), seed, progress, **lengths)
    best = points[np.argmax(chain.stats["lp"])]
    near = _anchored(target, compiled_quickly(_mode)(_anchored(target), best))
    return corrected(chain, points, near, _CORRECTION, particles, seed, progress)


@pytree
class _Approximate(Target):
    """The posterior under Laplace's approximation, with each search for the mode from `anchor`."""

    anchor: Any = None

    def approximation(self, model: Any) -> Any:
        return approximated(model, self.program.data.y, start=self.anchor, tolerance=_TOLERANCE)

    def log_density(self, z: Array) -> Array:
        found = self.evaluate(z)
        return found.log_posterior(self.approximation(found.model).log_likelihood)


def _anchored(target: Target, anchor: Any = None) -> _Approximate:
    return _Approximate(**vars(target) | {"anchor": anchor})


@dataclass(frozen=True)
class _LaplaceNuts(Nuts):
    """In warm-up the anchor follows the mean of recent modes. Then it is held, and with it the
    density that is sampled."""

    def start(self, target: Target, chain: int) -> Any:
        state = super().start(_anchored(target), chain)
        return state, compiled_quickly(_mode)(_anchored(target), state.point.position)

    def step(self, target: Target, state: Any, key: Array, plan: Any) -> tuple[Any, Any]:
        anchor = state[1]
        near = _anchored(target, anchor)
        state, (params, stats) = super().step(near, state[0], key, plan)
        z = state.point.position

        def moved() -> Array:
            return anchor + jnp.nan_to_num(_mode(near, z) - anchor) / _MEMORY

        return (state, lax.cond(plan.warming, moved, lambda: anchor)), (params, stats, z)


def _mode(target: _Approximate, z: Array) -> Array:
    found = target.approximation(target.evaluate(z).model)
    return jnp.where(found.converged, found.mode, jnp.nan)


def _estimate(target: _Approximate, z: Array, key: Array, particles: int) -> Any:
    at = target.evaluate(z)
    found = target.approximation(at.model)
    ratio, paths = guided(key, at.model, target.program.data.y, found, particles, 1)
    return at.log_weight + found.log_likelihood + ratio, {"signal": paths[0]}


_CORRECTION = Correction(
    "Laplace's approximation", _estimate, (16, 1024), "the states' mode was not found"
)
