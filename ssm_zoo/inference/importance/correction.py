"""Make exact a chain that ran on an approximate likelihood, by weighting each draw.

A draw's weight is a particle filter's unbiased estimate of the likelihood, over the approximation.
Source: Vihola, Helske and Franks (2020), "Importance sampling type estimators based on approximate
marginal Markov chain Monte Carlo".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo._runtime.process import cores
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.importance import weights
from ssm_zoo.inference.importance.guided_paths import MOST_PATHS, affordable
from ssm_zoo.inference.mcmc.driver import Sampler, run_chains
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import LatentDraws, Posterior

# The variance of a log weight, at given parameters, beyond which more particles repay their cost.
_MOST_NOISE = 0.4
_BATCH, _PILOT_DRAWS = 20, 40
_OTHERS = 'method="particle_gibbs" or "pmmh"'


@dataclass(frozen=True)
class Correction:
    """What an approximation brings to its weighting."""

    name: str
    estimate: Callable[[Any, Array, Array, int], tuple[Array, dict[str, Array]]]
    """(target, z, key, particles) -> an estimate of the log posterior density, and a path."""
    particles: tuple[int, int]
    """The fewest and the most that a pilot run may choose."""
    failure: str
    """What an estimate of NaN means."""


def approximate_chain(
    sampler: Sampler, near: Target, seed: int, progress: bool | None, **lengths: int
) -> tuple[Posterior, np.ndarray]:
    """Draws under the approximation, and their (total, dimension) points, which `sampler` records
    after the parameters and its statistics."""
    shape = lengths["chains"], lengths["draws"]
    if near.program.layout.sites:
        found = stacked(run_chains(sampler, near, seed=seed, progress=progress, **lengths))
    else:
        fixed = jax.device_get(compiled_quickly(_at_fixed)(near))
        found = jax.tree.map(lambda each: np.broadcast_to(each, shape + each.shape), fixed)
    chain = Posterior(shape, *found[:2])
    return chain, found[2].reshape(chain.total, len(near.centre))


def _at_fixed(near: Target) -> Any:
    z = jax.numpy.zeros(0)
    return near.evaluate(z).params, {"lp": near.log_density(z)}, z


def corrected(
    chain: Posterior,
    points: np.ndarray,
    target: Target,
    correction: Correction,
    particles: int | None,
    seed: int,
    progress: bool | None,
) -> Posterior:
    """Each chain resampled by its weights, in order, so that a repeated draw counts as
    autocorrelation and lowers the effective sample size."""
    (chains, draws), stats = chain.shape, chain.stats
    filters = _Filters(correction, jax.device_put(target), points, seed, progress)
    particles = particles or filters.particles_needed()
    with np.errstate(invalid="ignore"):
        estimates = filters.run(np.arange(chain.total), particles)[0]
        log_weights = estimates.reshape(chain.shape) - stats["lp"]
    failed = np.isnan(log_weights)
    log_weights[failed] = -np.inf
    if not np.isfinite(log_weights).any(axis=1).all():
        raise ModelError(
            f"The data are impossible at every draw of a chain, or {correction.failure} there. "
            f"Check any fixed values, or try {_OTHERS}."
        )
    offsets = np.random.default_rng(seed).random(chains)
    kept = np.stack(list(map(weights.resampled, log_weights, [draws] * chains, offsets)))
    kept += draws * np.arange(chains)[:, None]
    each = max(min(affordable(target.program, MOST_PATHS) // chains, draws), 1)
    shown = (draws * np.arange(chains)[:, None] + np.arange(each) * draws // each).ravel()
    # A draw's own key repeats the very filter that gave its weight.
    paths = filters.run(kept.ravel()[shown], particles, with_paths=True)[1]
    figures = weights.figures(log_weights) | {"particles": particles}
    remedy, subject = f"Try more particles=, or {_OTHERS}.", f"the correction of {correction.name}"
    problems = weights.problems(figures, chain.total, remedy, subject)
    if failed.any():
        problems.append(
            f"At {failed.sum()} draws {correction.failure}, and they were dropped. Try {_OTHERS}."
        )
    # Resampling may drop a draw that diverged, but not the doubt that it raises.
    figures["divergences"] = int(np.sum(stats.get("diverging", 0)))
    return Posterior(
        chain.shape,
        chain.take(kept),
        {name: each.ravel()[kept] for name, each in (stats | {"log_weight": log_weights}).items()},
        problems=tuple(problems),
        latents=LatentDraws(shown, paths),
        figures=figures,
    )


@dataclass(frozen=True)
class _Filters:
    """Particle filters at the draws of a chain. A filter's key depends on its draw alone."""

    correction: Correction
    target: Target
    points: np.ndarray
    seed: int
    progress: bool | None

    def run(self, draws: np.ndarray, particles: int, with_paths: bool = False) -> Any:
        """Estimates of the log posterior density, and a path for each. An index past the last draw
        starts again from the first, with a new key."""
        data = self.target.program.data
        check_memory(
            4 * cores() * particles * data.y.size, f"{particles:,} particles", "Ask for fewer."
        )

        def block(chosen: np.ndarray) -> Any:
            rows = self.points[chosen % len(self.points)], chosen
            totals, paths = _filtered(self.correction, self.target, rows, self.seed, particles)
            return totals, paths if with_paths else np.zeros(0)

        return map_blocks(block, draws, _BATCH, self.progress, "Weighting")

    def particles_needed(self) -> int:
        """From how far two filters disagree at the same draw."""
        total, (particles, most) = len(self.points), self.correction.particles
        draws = np.repeat(np.linspace(0, total - 1, _PILOT_DRAWS).astype(int), 2)
        draws += total * np.arange(1, len(draws) + 1)
        while 4 * particles <= affordable(self.target.program, most):
            pairs = self.run(draws, particles)[0].reshape(-1, 2)
            gaps = np.diff(pairs[np.isfinite(pairs).all(axis=1)])
            if np.sum(gaps**2) / 2 <= _MOST_NOISE * len(gaps):
                break
            particles *= 4
        return particles


@jax.jit(static_argnums=(0, 4))
def _filtered(
    correction: Correction, target: Target, rows: Any, seed: Array, particles: int
) -> Any:
    # The chains and the draws from the prior take their keys from other children of the seed.
    root = jax.random.fold_in(jax.random.key(seed), 2**31 - 2)

    def one(row: Any) -> Any:
        return correction.estimate(target, row[0], jax.random.fold_in(root, row[1]), particles)

    return lax.map(one, rows)
