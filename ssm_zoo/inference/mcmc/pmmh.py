"""Particle marginal Metropolis-Hastings.

Andrieu, Doucet and Holenstein (2010), "Particle Markov chain Monte Carlo methods". The warm-up
runs in rounds. After each, all the chains' draws set the next proposal, and now and then the noise
of the likelihood sets the filter and its number of particles. Nothing adapts after the warm-up.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo._runtime.randoms import loop_key
from ssm_zoo.inference.mcmc.driver import run_chains
from ssm_zoo.inference.mcmc.moves import metropolis
from ssm_zoo.inference.mcmc.moves.independence import Proposal
from ssm_zoo.inference.particle.estimator import Estimator, estimator, vanished
from ssm_zoo.inference.particle.paths import check_history, with_paths
from ssm_zoo.inference.target import Target
from ssm_zoo.particle.filtering import usable
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.distribution import Structure

_ROUNDS, _SEARCHING_ROUNDS, _SIZING_ROUNDS, _REPEATS = 10, 4, (2, 4, 6), 20
_FIRST_PARTICLES, _MOST_PARTICLES = 64, 8192
# Variances of the log-likelihood: near 1 is most efficient, and far above it a chain sticks.
_WANTED_NOISE, _TOLERATED_NOISE, _WORST_NOISE = 1.0, 1.6, 6.0
_ROUNDING = 1e-12


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int | None = None,
    draws: int = 4000,
    particles: int | None = None,
    proposal: str = "auto",
    resampling: str = "systematic",
    threshold: float = 0.5,
) -> Posterior:
    """By default the warm-up grows with the number of parameters, and `particles` is chosen."""
    program = target.program
    warmup = 250 * max(program.layout.dimension, 3) if warmup is None else whole("warmup", warmup)
    held = chains * (warmup // _ROUNDS) * (2 * program.layout.dimension + 6)
    check_memory(held, f"A warm-up of {warmup:,} iterations", "Ask for fewer.")
    count = _FIRST_PARTICLES if particles is None else particles
    filtering = estimator(program, count, proposal, resampling, threshold)
    check_history(program, count)
    run = _Chains(target, filtering, chains, seed, progress)
    may_guide = proposal == "auto" and program.layout.structure is Structure.MOVING_SUPPORT
    share = run.warm_up(max(warmup // _ROUNDS, 2), particles is None, may_guide)
    noise = run.noise()
    found = run.advance(draws, _Plan(False, share, False))
    if not np.isfinite(found.point.lp[:, 0]).all():
        raise vanished(program, found.failed_at.max(), "All through the warm-up,")
    problems = []
    if not noise <= _WORST_NOISE:
        problems.append(
            f"With {run.particles:,} particles the log-likelihood has an SD of {noise**0.5:.1f}, "
            'so the chains stick. Try more particles, or proposal="guided".'
        )
    stats = {"lp": found.point.lp, "acceptance_rate": found.probability}
    figures = {"particles": float(run.particles), "log_likelihood_sd": float(noise**0.5)}
    figures["guided"] = float(run.filtering.guided)
    posterior = Posterior((chains, draws), found.params, stats, None, None, tuple(problems))
    posterior = replace(posterior, figures=figures)
    return with_paths(posterior, target, run.filtering, found.point.z, found.point.key)


class _Point(NamedTuple):
    z: Any
    lp: Any
    key: Any
    """That of the filter's run, from which a path can be drawn later."""


class _Plan(NamedTuple):
    searching: Any
    """Whether the walk tries short steps too, and the estimate is renewed so that none sticks."""
    share: Any
    """The probability of an independent proposal."""
    repeating: Any
    """Whether only to estimate again at the same point."""


class _Record(NamedTuple):
    point: _Point
    params: Any
    probability: Any
    independent: Any
    failed_at: Any


@dataclass(frozen=True)
class _Kernel:
    filtering: Estimator
    plan: _Plan = field(compare=False)
    states: list[Any] = field(compare=False)

    def schedule(self, warmup: int, iterations: int) -> _Plan:
        return jax.tree.map(lambda value: np.full(iterations, value), self.plan)

    def start(self, target: Target, chain: int) -> Any:
        return self.states[chain]

    def step(self, target: Target, state: Any, key: Array, plan: _Plan) -> tuple[Any, _Record]:
        point, proposal = state
        uniform_key, proposal_key, filter_key = jax.random.split(loop_key(key), 3)
        for_kind, for_renewal, for_reach, for_accepting = jax.random.uniform(uniform_key, (4,))
        renewing = plan.repeating | (plan.searching & (for_renewal < 0.15))
        independent = for_kind < plan.share
        reach = jnp.where(plan.searching, 20.0**-for_reach, 1)
        z, log_ratio = proposal.draw(proposal_key, point.z, independent, reach)
        z = jnp.where(renewing, point.z, z)
        found = target.evaluate(z)
        laws, y = self.filtering.bound(found.model, target.program.data.y)
        cloud = self.filtering.kernel.run(laws, y, filter_key)[0]
        lp = usable(found.log_weight + cloud.log_likelihood)
        gain = lp - point.lp + log_ratio
        probability = metropolis.probability(gain)
        renewed = plan.repeating | (renewing & (lp > -jnp.inf))
        new = _Point(z, lp, jax.random.key_data(filter_key))
        point = metropolis.step(for_accepting, gain, new, point, forced=renewed)[0]
        params = target.evaluate(point.z).params
        return (point, proposal), _Record(point, params, probability, independent, cloud.failed_at)

    def pack(self, records: Any, first: int) -> Any:
        return records


class _Chains:
    """The chains between rounds."""

    def __init__(
        self, target: Target, filtering: Estimator, chains: int, seed: int, progress: bool | None
    ) -> None:
        self.target, self.filtering, self.seed, self.progress = target, filtering, seed, progress
        z = np.stack([target.start(chain, shrunk=False) for chain in range(chains)])
        self.points = _Point(z, np.full(chains, -np.inf), np.zeros((chains, 2), np.uint32))
        self.proposal, self.done = Proposal.of(np.zeros(z.shape[1]), np.eye(z.shape[1])), 0

    @property
    def particles(self) -> int:
        return self.filtering.kernel.particles

    def advance(self, iterations: int, plan: _Plan) -> _Record:
        states = [(_Point(*row), self.proposal) for row in zip(*self.points, strict=True)]
        work = self.particles * self.target.program.data.y.size
        records = run_chains(
            _Kernel(self.filtering, plan, states),
            self.target,
            chains=len(states),
            warmup=0,
            draws=iterations,
            seed=self.seed,
            progress=self.progress,
            skipped=self.done,
            length=5 if work < 5e6 else 1,
        )
        found = stacked(records)
        self.points = jax.tree.map(lambda rows: rows[:, -1], found.point)
        self.done += iterations
        return found

    def noise(self) -> float:
        """The variance of the log-likelihood, at the middle one of the chains' points."""
        points = self.points
        lp = self.advance(_REPEATS, _Plan(False, 0.0, True)).point.lp
        self.points = points
        variances = [row.var(ddof=1) if np.isfinite(row).all() else np.inf for row in lp]
        return float(np.median(variances))

    def warm_up(self, length: int, sized: bool, may_guide: bool) -> float:
        """Adapt, and return the share of independent proposals that suits the posterior."""
        visited = []
        if self.target.initial is not None:
            # A point without an estimate gives way to the first proposal.
            self.advance(1, _Plan(False, 0.0, True))
        for index in range(_ROUNDS):
            searching = index < _SEARCHING_ROUNDS
            share = 0.0 if 0 < index < _SEARCHING_ROUNDS else 0.5
            found = self.advance(length, _Plan(searching, share, False))
            visited.append(found.point.z)
            self._refit(np.concatenate(visited[(index + 1) // 2 :], axis=1), within=searching)
            if searching:
                self._recall(found.point.lp[:, length // 2 :].mean(axis=1))
            if may_guide and index in _SIZING_ROUNDS and not self.filtering.guided:
                self._try_guiding()
            if sized and index in _SIZING_ROUNDS:
                self._resize()
        accepted = np.sum(found.probability * found.independent) / max(found.independent.sum(), 1)
        return 0.7 if accepted > 0.1 else 0.3

    def _refit(self, z: np.ndarray, within: bool) -> None:
        """A little of the old covariance stays, so that a round without a move only shrinks it."""
        centre = z.mean(axis=(0, 1))
        apart = np.concatenate(z - (z.mean(axis=1, keepdims=True) if within else centre))
        old = self.proposal.root @ self.proposal.root.T
        self.proposal = Proposal.of(centre, apart.T @ apart / len(apart) + 0.03 * old)

    def _recall(self, lp: np.ndarray) -> None:
        """Move each chain that is far below the best one to it."""
        lost = lp < lp.max() - 15 - 2 * self.points.z.shape[1]
        chosen = np.where(lost, np.argmax(lp), np.arange(len(lp)))
        self.points = jax.tree.map(lambda rows: rows[chosen], self.points)

    def _try_guiding(self) -> None:
        """Guide unless that takes more particles, though the bootstrap filter may do well here.

        Its noise grows without bound as the observations' scale shrinks, so a chain would seldom
        reach that tail, and nothing measured at the chains' points would show it.
        """
        blind, noise = self.filtering, self.noise()
        if noise < _ROUNDING:
            return
        self.filtering = replace(blind, guided=True)
        if self.noise() > max(noise, _TOLERATED_NOISE):
            self.filtering = blind
        else:
            self.advance(1, _Plan(False, 0.0, True))

    def _resize(self) -> None:
        if self.particles >= _MOST_PARTICLES or (noise := self.noise()) <= _TOLERATED_NOISE:
            return
        factor = 2 ** round(np.log2(min(noise / _WANTED_NOISE, 4)))
        self.filtering = self.filtering.resized(min(factor * self.particles, _MOST_PARTICLES))
        check_history(self.target.program, self.particles)
        self.advance(1, _Plan(False, 0.0, True))
