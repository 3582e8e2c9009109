"""NUTS on the unscented Kalman likelihood, made exact by weighting with a particle filter."""

from dataclasses import dataclass
from typing import Any

from jax import Array

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.inference.importance.correction import Correction, approximate_chain, corrected
from ssm_zoo.inference.mcmc.nuts import Nuts
from ssm_zoo.inference.particle.estimator import estimator
from ssm_zoo.inference.particle.paths import filtered_path
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace import unscented


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int = 400,
    draws: int = 1000,
    target_accept: float = 0.85,
    dense_mass: bool = True,
    max_tree_depth: int = 10,
    particles: int | None = None,
) -> Posterior:
    """By default a pilot run chooses the `particles`, from 64 to 4,096."""
    particles = particles if particles is None else whole("particles", particles)
    sampler = _Recording(target_accept, dense_mass, max_tree_depth=max_tree_depth)
    near = _Approximate(**vars(target))
    lengths = {"chains": chains, "warmup": warmup, "draws": draws}
    chain, points = approximate_chain(sampler, near, seed, progress, **lengths)
    return corrected(chain, points, target, _CORRECTION, particles, seed, progress)


@pytree
class _Approximate(Target):
    def log_density(self, z: Array) -> Array:
        found = self.evaluate(z)
        return found.log_posterior(unscented.log_likelihood(found.model, self.program.data.y))


@dataclass(frozen=True)
class _Recording(Nuts):
    def step(self, target: Target, state: Any, key: Array, plan: Any) -> tuple[Any, Any]:
        state, record = super().step(target, state, key, plan)
        return state, (*record, state.point.position)


def _estimate(target: Target, z: Array, key: Array, particles: int) -> Any:
    found, program = target.evaluate(z), target.program
    cloud, path = filtered_path(estimator(program, particles), found.model, program.data.y, key, 0)
    return found.log_weight + cloud.log_likelihood, path


_CORRECTION = Correction("the unscented filter", _estimate, (64, 4096), "the model was undefined")
