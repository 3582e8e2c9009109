"""NUTS on Laplace's approximation, made exact by weighting each draw.

A draw's weight is a guided particle filter's unbiased estimate of the likelihood, over the
approximation that the sampler used. Source: Vihola, Helske and Franks (2020), "Importance sampling
type estimators based on approximate marginal Markov chain Monte Carlo".
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo._runtime.process import cores
from ssm_zoo._runtime.pytree import pytree, stacked
from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.importance import weights
from ssm_zoo.inference.importance.guided_paths import MOST_PATHS, affordable, guided
from ssm_zoo.inference.mcmc.driver import run_chains
from ssm_zoo.inference.mcmc.nuts import Nuts
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import LatentDraws, Posterior
from ssm_zoo.statespace.approximation import approximated

# The weights undo any error of the search, so the gradient need only be good to a few per cent.
_TOLERANCE = 0.3
_MEMORY = 20
_FEWEST_PARTICLES, _MOST_PARTICLES = 16, 1024
# The variance of a log weight, at given parameters, beyond which more particles repay their cost.
_MOST_NOISE = 0.4
_BATCH, _PILOT_DRAWS = 20, 40
_OTHERS = 'method="particle_gibbs" or "pmmh"'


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
    """Each chain is resampled by its weights, in order, so that a repeated draw counts as
    autocorrelation and lowers the effective sample size.

    By default a pilot run chooses the `particles`, from 16 to 1,024.
    """
    if particles is not None and whole("particles", particles) % 2:
        raise ValueError(f"particles must be an even number, not {particles}.")
    sampler = _LaplaceNuts(target_accept, dense_mass, max_tree_depth=max_tree_depth)
    shape = chains, draws
    if target.program.layout.sites:
        records = run_chains(
            sampler, target, chains=chains, warmup=warmup, draws=draws, seed=seed, progress=progress
        )
        params, stats, points = stacked(records)
    else:
        fixed = jax.device_get(compiled_quickly(_at_fixed)(target))
        params, stats, points = jax.tree.map(lambda x: np.broadcast_to(x, shape + x.shape), fixed)
    chain, points = Posterior(shape, params), points.reshape(chains * draws, len(target.centre))
    anchor = compiled_quickly(_mode)(_anchored(target), points[np.argmax(stats["lp"])])
    filters = _Filters(jax.device_put(_anchored(target, anchor)), points, seed, progress)
    particles = particles or filters.particles_needed()
    with np.errstate(invalid="ignore"):
        log_weights = filters.run(np.arange(chain.total), particles)[0].reshape(shape) - stats["lp"]
    failed = np.isnan(log_weights)
    log_weights[failed] = -np.inf
    if not np.isfinite(log_weights).any(axis=1).all():
        raise ModelError(
            "The data are impossible at every draw of a chain, or the states have no mode there. "
            f"Check any fixed values, or try {_OTHERS}."
        )
    offsets = np.random.default_rng(seed).random(chains)
    kept = np.stack(list(map(weights.resampled, log_weights, [draws] * chains, offsets)))
    kept += draws * np.arange(chains)[:, None]
    each = max(min(affordable(target.program, MOST_PATHS) // chains, draws), 1)
    shown = (draws * np.arange(chains)[:, None] + np.arange(each) * draws // each).ravel()
    # A draw's own key repeats the very filter that gave its weight.
    signal = filters.run(kept.ravel()[shown], particles, with_paths=True)[1]
    figures = weights.figures(log_weights) | {"particles": particles}
    problems = weights.problems(figures, chain.total, f"Try more particles=, or {_OTHERS}.")
    if failed.any():
        problems.append(
            f"At {failed.sum()} draws the states' mode was not found, and they were dropped. "
            f"Try {_OTHERS}."
        )
    # Resampling may drop a draw that diverged, but not the doubt that it raises.
    figures["divergences"] = int(np.sum(stats.get("diverging", 0)))
    return Posterior(
        shape,
        chain.take(kept),
        {name: each.ravel()[kept] for name, each in (stats | {"log_weight": log_weights}).items()},
        problems=tuple(problems),
        latents=LatentDraws(shown, {"signal": signal}),
        figures=figures,
    )


@pytree
class _Approximate(Target):
    """The posterior under Laplace's approximation, with each search for the mode from `anchor`."""

    anchor: Any = None

    def approximation(self, model: Any) -> Any:
        return approximated(model, self.program.data.y, start=self.anchor, tolerance=_TOLERANCE)

    def log_density(self, z: Array) -> Array:
        found = self.evaluate(z)
        total = found.log_weight + self.approximation(found.model).log_likelihood
        return jnp.where(jnp.isnan(total), -jnp.inf, total)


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


def _at_fixed(target: Target) -> Any:
    z = jnp.zeros(0)
    return target.evaluate(z).params, {"lp": _anchored(target).log_density(z)}, z


@dataclass(frozen=True)
class _Filters:
    """Guided filters at the draws of a chain. A filter's key depends on its draw alone."""

    target: _Approximate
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
            points = self.points[chosen % len(self.points)]
            totals, paths = _filtered(self.target, points, chosen, self.seed, particles)
            return totals, paths if with_paths else np.zeros(0)

        return map_blocks(block, draws, _BATCH, self.progress, "Weighting")

    def particles_needed(self) -> int:
        """From how far two filters disagree at the same draw."""
        total, particles = len(self.points), _FEWEST_PARTICLES
        draws = np.repeat(np.linspace(0, total - 1, _PILOT_DRAWS).astype(int), 2)
        draws += total * np.arange(1, len(draws) + 1)
        while 4 * particles <= affordable(self.target.program, _MOST_PARTICLES):
            pairs = self.run(draws, particles)[0].reshape(-1, 2)
            gaps = np.diff(pairs[np.isfinite(pairs).all(axis=1)])
            if np.sum(gaps**2) / 2 <= _MOST_NOISE * len(gaps):
                break
            particles *= 4
        return particles


@jax.jit(static_argnums=4)
def _filtered(
    target: _Approximate, points: Array, draws: Array, seed: Array, particles: int
) -> Any:
    # The chains and the draws from the prior take their keys from other children of the seed.
    root = jax.random.fold_in(jax.random.key(seed), 2**31 - 2)
    y = target.program.data.y

    def one(inputs: Any) -> Any:
        at = target.evaluate(inputs[0])
        found = target.approximation(at.model)
        ratio, paths = guided(inputs[1], at.model, y, found, particles, 1)
        return at.log_weight + found.log_likelihood + ratio, paths[0]

    return lax.map(one, (points, jax.vmap(lambda draw: jax.random.fold_in(root, draw))(draws)))
