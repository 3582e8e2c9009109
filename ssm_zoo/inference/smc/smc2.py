"""SMC^2: a population of parameters, each with a particle filter of its own.

Chopin, Jacob and Papaspiliopoulos (2013), "SMC^2: an efficient algorithm for sequential analysis of
state space models". When the population's effective size halves, it is resampled and moved by
particle Metropolis steps on the series so far. Each chain is an independent population.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import logsumexp

from ssm_zoo._runtime.limits import check_memory
from ssm_zoo._runtime.process import cores
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo.inference.mcmc.moves import metropolis
from ssm_zoo.inference.mcmc.moves.independence import Proposal
from ssm_zoo.inference.particle.estimator import Estimator, estimator
from ssm_zoo.inference.particle.paths import with_paths
from ssm_zoo.inference.smc import population
from ssm_zoo.inference.smc.driver import Advance, by_row, run_filters
from ssm_zoo.inference.target import Target
from ssm_zoo.particle.filtering import Cloud, step_key, usable
from ssm_zoo.particle.resampling import systematic
from ssm_zoo.results.posterior import Posterior

_FIRST_PARTICLES, _MOST_PARTICLES, _TOLERATED_NOISE, _REPEATS = 64, 4096, 3.0, 20
_MOST_MOVES, _POOR_ACCEPTANCE = 6, 0.2


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    draws: int = 300,
    particles: int | None = None,
    proposal: str = "auto",
    resampling: str = "systematic",
    threshold: float = 0.5,
) -> Posterior:
    """`draws` is the size of each population, and `particles` that of each member's filter.

    By default a population starts again with more particles if its likelihoods prove too noisy.
    """
    count = _FIRST_PARTICLES if particles is None else particles
    first = estimator(target.program, count, proposal, resampling, threshold)
    method = _Smc2(target, first, draws, seed, may_grow=particles is None)
    runs = run_filters(method, target.program, chains, progress)
    found = [run.state for run in runs]
    members = stacked(p.members[:3] for p in found)
    records = jax.tree.map(lambda *each: np.mean(each, axis=0), *(run.records for run in runs))
    so_far = np.transpose([run.records["log_evidence"] for run in runs])
    records |= stacked(map(population.evidence, so_far))
    filtering = max((p.filtering for p in found), key=lambda each: each.kernel.particles)
    figures = population.evidence([each.log_evidence for each in found])
    posterior = replace(
        Posterior((chains, draws), members[1]),
        by_time=by_row(target.program, records),
        figures=figures | {"particles": float(filtering.kernel.particles)},
    )
    return with_paths(
        posterior,
        target,
        filtering.resized(4 * int(posterior.figures["particles"])),
        members[0],
        seed,
    )


@dataclass(frozen=True)
class _Smc2:
    target: Target
    filtering: Estimator
    size: int
    seed: int
    may_grow: bool
    remedy = 'Check that value and the priors, or try proposal="guided" or more particles.'

    def start(self, chain: int) -> Advance:
        rng = np.random.default_rng([self.seed, chain])
        return Advance(_Population(self.target, self.filtering, self.size, rng), 0)

    def advance(self, state: "_Population", chain: int, step: int, end: int) -> Advance:
        records = state.absorb(step, min(step + 1 + step // 4, end))
        if not np.isfinite(state.log_evidence):
            return Advance(state, step, failed_at=step + len(records))
        step, particles = step + len(records), state.filtering.kernel.particles
        if records[-1]["ess"] < self.size / 2 or step == end:
            poor = state.rejuvenate(step) < _POOR_ACCEPTANCE
            may_grow = self.may_grow and particles < _MOST_PARTICLES
            if poor and may_grow and state.noise(step) > _TOLERATED_NOISE:
                return replace(self, filtering=state.filtering.resized(4 * particles)).start(chain)
        return Advance(state, step, stacked(records))


class _Members(NamedTuple):
    z: Any
    params: Any
    log_prior: Any
    cloud: Cloud


class _Population:
    def __init__(
        self, target: Target, filtering: Estimator, size: int, rng: np.random.Generator
    ) -> None:
        program, particles = target.program, filtering.kernel.particles
        check_memory(
            4 * cores() * size * (particles * (program.layout.states + 3) + program.data.y.size),
            f"{size:,} filters of {particles:,} particles",
            "Ask for fewer draws or particles.",
        )
        self.target, self.filtering, self.size, self.rng = target, filtering, size, rng
        z, self.log_weights, self._blank = jax.device_get(
            _start(filtering, target, size, self._seed())
        )
        self.members = self._filtered(z, self._blank, 0, 0, 0)[0]
        self.log_evidence = logsumexp(self.log_weights) - np.log(size)

    def absorb(self, first: int, last: int) -> list[dict[str, Any]]:
        """Filter up to `last`, or only to the step at which the effective size halves."""
        seed, old, records = self._seed(), self.members, []
        self.members, increments = self._filtered(old.z, old.cloud, first, last, seed)
        for t in range(first, last):
            before, self.log_weights = self.log_weights, self.log_weights + increments[:, t]
            if not np.isfinite(total := logsumexp(self.log_weights)):
                self.log_evidence = -np.inf
                break
            self.log_evidence += total - logsumexp(before)
            self.log_weights = self.log_weights - total
            ess = 1 / np.sum(np.exp(2 * self.log_weights))
            learnt = _learnt(self.target, old.params, self.log_weights)
            records.append({"ess": ess, "log_evidence": self.log_evidence, **learnt})
            if ess < self.size / 2 and t + 1 < last:
                self.members = self._filtered(old.z, old.cloud, first, t + 1, seed)[0]
                break
        return records

    def rejuvenate(self, steps: int) -> float:
        """Resample, and move until most members have. Returns the rate of acceptance."""
        weights, z = np.exp(self.log_weights), self.members.z
        alive = np.where(weights[:, None] > 0, z, 0)
        apart = alive - weights @ alive
        # Should one member take all the weight, the others' spread still lets it move.
        floor = 1e-3 * np.diag(np.var(alive, axis=0))
        fitted = Proposal.of(weights @ alive, (weights * apart.T) @ apart + floor)
        chosen = np.asarray(_resampled(self._seed(), weights))
        members = jax.tree.map(lambda rows: rows[chosen], self.members)
        rates: list[float] = []
        while len(rates) < _MOST_MOVES and sum(rates) < 1:
            z, log_ratio = jax.device_get(_proposed(fitted, members.z, self._seed()))
            new = self._filtered(z, self._blank, 0, steps, self._seed())[0]
            gain = _log_posterior(new) - _log_posterior(members) + log_ratio
            accepted = np.asarray(metropolis.accepts(self.rng.random(self.size), gain))
            members = jax.tree.map(lambda a, b, on=accepted: np.where(on, a.T, b.T).T, new, members)
            rates.append(accepted.mean())
        self.members, self.log_weights = members, np.full(self.size, -np.log(self.size))
        return float(np.mean(rates))

    def noise(self, steps: int) -> float:
        """The variance of the log-likelihood at the population's middle."""
        z = np.tile(np.median(self.members.z, axis=0), (self.size, 1))
        last = np.where(np.arange(self.size) < _REPEATS, steps, 0)
        found = self._filtered(z, self._blank, 0, last, self._seed())[0].cloud.log_likelihood
        return float(np.var(found[:_REPEATS])) if np.isfinite(found).all() else np.inf

    def _filtered(self, z: Any, cloud: Cloud, first: int, last: Any, seed: int) -> Any:
        last = np.broadcast_to(last, self.size)
        return jax.device_get(_advance(self.filtering, self.target, z, cloud, first, last, seed))

    def _seed(self) -> int:
        return int(self.rng.integers(2**63))


def _log_posterior(members: _Members) -> np.ndarray:
    return np.asarray(members.log_prior + members.cloud.log_likelihood)


_learnt = jax.jit(population.learnt)


@jax.jit
def _resampled(seed: Array, weights: Array) -> Array:
    return systematic(jax.random.key(seed), weights)


@jax.jit
def _proposed(fitted: Proposal, z: Array, seed: Array) -> tuple[Array, Array]:
    kind_key, key = jax.random.split(jax.random.key(seed))
    independent = jax.random.bernoulli(kind_key, 0.8, (len(z),))
    return jax.vmap(fitted.draw)(jax.random.split(key, len(z)), z, independent)


@partial(jax.jit, static_argnums=(0, 2))
def _start(filtering: Estimator, target: Target, size: int, seed: Array) -> Any:
    """Draws from the prior, their weights, and clouds that have only the right shapes."""
    key = jax.random.key(seed)
    z = population.prior_points(target, key, size)
    found = jax.vmap(lambda z: target.evaluate(z)[2:])(z)
    weights = jnp.where(jnp.isfinite(found[0] + found[1]), usable(found[2]), -jnp.inf)
    laws = filtering.bound(target.evaluate(z[0]).model, target.program.data.y)[0]
    shapes = jax.eval_shape(lambda: filtering.kernel.start(laws, key))
    return z, weights, jax.tree.map(lambda a: jnp.zeros((size, *a.shape), a.dtype), shapes)


@partial(jax.jit, static_argnums=0)
def _advance(
    filtering: Estimator, target: Target, z: Array, clouds: Cloud, first: Any, last: Any, seed: Any
) -> tuple[_Members, Array]:
    """Run each member's filter from step `first`, where 0 starts afresh, to just before `last`."""

    def one(row: Any) -> Any:
        z, cloud, last, key = row
        found = target.evaluate(z)
        laws, y = filtering.bound(found.model, target.program.data.y)

        def step(t: Array, carry: Any) -> Any:
            taken = filtering.kernel.step(laws, carry[0], y[t], t, step_key(key, t))
            return taken.cloud, lax.dynamic_update_index_in_dim(carry[1], taken.log_increment, t, 0)

        fresh = filtering.kernel.start(laws, step_key(key, -1))
        cloud = jax.tree.map(lambda a, b: jnp.where(first == 0, a, b), fresh, cloud)
        cloud, increments = lax.fori_loop(first, last, step, (cloud, jnp.zeros(len(y))))
        return _Members(z, found.params, usable(found.log_weight), cloud), increments

    return lax.map(one, (z, clouds, last, jax.random.split(jax.random.key(seed), len(z))))
