"""Collapsed Gibbs sampling (Liu, 1994) for models with shocks. The states are never sampled.

An iteration updates the parameters with one shock's place summed out (`relocation`), then redraws
every shock in turn (`gerlach_carter_kohn`). A regression's coefficients are drawn all at once
(`moves/regression`).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime import randoms
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mcmc.driver import Chains, Sampler, chunk_length
from ssm_zoo.inference.mcmc.moves import differential_evolution, regression
from ssm_zoo.inference.mcmc.shocks import gerlach_carter_kohn, relocation
from ssm_zoo.inference.mcmc.shocks.records import gathered, listed
from ssm_zoo.inference.mcmc.shocks.state import ShockState
from ssm_zoo.inference.sites import CoefficientSite, coefficient_sites
from ssm_zoo.inference.target import Target, coordinates_but
from ssm_zoo.kalman.passes import forward
from ssm_zoo.kalman.system import aligned
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.linear import Linear

_WARM_BOOST = 50.0
_ARCHIVE = 64
# The last chunk runs to its end, and these iterations are too dear to waste many.
_LONGEST_CHUNK = 25
_LEAST_GAP, _SHOCK_GAP = 20.0, 4.0  # In log density.


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int = 300,
    draws: int = 700,
) -> Posterior:
    sampler = Collapsed(coefficient_sites(target.program))
    return sample_with(sampler, target, seed, progress, chains, warmup, draws)


def sample_with(
    sampler: Sampler,
    target: Target,
    seed: int,
    progress: bool | None,
    chains: int,
    warmup: int,
    draws: int,
) -> Posterior:
    """Run a sampler that packs its parameters, its statistics and its `Listed` shocks."""
    length = min(chunk_length(target), _LONGEST_CHUNK)
    running = Chains(sampler, target, chains, seed, progress, length=length)

    def further(draws: int) -> Posterior:
        return _posterior(running.run(0, draws), draws)

    posterior = _posterior(running.run(warmup, draws), draws)
    if ((sources := _sources(posterior)) != np.arange(chains)).any():
        running.restart(sources)
        running.run(0, max(warmup, 1))
        posterior = further(draws)
    return replace(posterior, further=further)


def _sources(posterior: Posterior) -> np.ndarray:
    """Each chain's own number, or the best one's if it is caught in a mode of no weight.

    This is the correction of outlier chains of Vrugt and others (2009), "Accelerating Markov chain
    Monte Carlo simulation by differential evolution with self-adaptive randomized subspace
    sampling". A mode with more shocks has more ways to place them, and may be that much lower.
    """
    lp, counts = posterior.stats["lp"], posterior.stats["n_shocks"].mean(axis=1)
    heights = lp.mean(axis=1)
    best = heights.argmax()
    margin = _LEAST_GAP + 3 * lp.std(axis=1).mean() + _SHOCK_GAP * np.abs(counts - counts[best])
    return np.where(heights < heights[best] - margin, best, np.arange(len(heights)))


def _posterior(records: list[Any], draws: int) -> Posterior:
    params, stats = stacked(each[:2] for each in records)
    if not np.isfinite(stats["lp"]).all():
        raise ModelError(
            "A chain found no parameters with a finite posterior density. Look for variances that "
            "are all zero, or an AR component that is not stationary; or try more warmup=."
        )
    shocks = gathered([each[2] for each in records], draws)
    return Posterior((len(records), draws), params, stats, shocks)


class _State(NamedTuple):
    z: Any
    shocks: ShockState
    archive: Any


class _Plan(NamedTuple):
    boost: Any
    """What multiplies the odds of a shock in the sweep."""
    slot: Any
    """Where the archive keeps this iteration's point; nowhere once warm-up is over."""


@dataclass(frozen=True)
class Collapsed:
    coefficients: tuple[CoefficientSite, ...] = ()

    def schedule(self, warmup: int, iterations: int) -> _Plan:
        """Shocks wait until the variances have settled: at a tiny one, every point is a shock.

        Then they are briefly made likely. Where many shocks and small variances explain the series
        best, no path of single shocks leads there from few shocks and large variances.
        """
        index = np.arange(iterations)
        stride = max(warmup // (2 * _ARCHIVE), 1)
        slot = np.where(index < warmup // 2, index, index // stride) % _ARCHIVE
        boost = np.interp(index, np.array([0.25, 0.4]) * warmup - 1, [_WARM_BOOST, 1])
        return _Plan(np.where(index < warmup // 10, 0, boost), np.where(index < warmup, slot, -1))

    def start(self, target: Target, chain: int) -> _State:
        shape = len(target.program.layout.shock_kinds), target.program.data.steps
        none = ShockState(np.zeros(shape, bool), np.zeros(shape))
        return _State(target.start(chain), none, target.prior_points[:_ARCHIVE])

    def step(self, target: Target, state: _State, key: Array, plan: _Plan) -> tuple[_State, Any]:
        moving = coordinates_but(target, [site.name for site in self.coefficients])
        y, dimension, rounds = target.program.data.y, len(moving), 2
        moves = 2 + -(-2 * dimension // 3)
        linear = target.evaluate(state.z).model.linear()
        places = linear.places(~jnp.isnan(y)) & (plan.boost > 0)
        drawn = randoms.draw(
            key,
            sweep=gerlach_carter_kohn.needs(linear),
            steps=differential_evolution.needs(rounds * moves, dimension),
            rounds=relocation.needs(rounds, steps=moves),
            coefficients=randoms.normal(len(state.z) - dimension),
        )
        steps = differential_evolution.steps_in(moving, state.archive, drawn.steps)
        if self.coefficients:
            state = state._replace(z=self._regressed(target, state, linear, drawn.coefficients))

        def one_round(carry: tuple[Array, ShockState], inputs: Any) -> Any:
            z, shocks, *stats = relocation.relocate(target, *carry, places, *inputs)
            return (z, shocks), stats

        inputs = steps.reshape(rounds, moves, len(state.z)), drawn.rounds
        (z, shocks), (lp, accepted) = lax.scan(one_round, (state.z, state.shocks), inputs)
        evaluated = target.evaluate(z)
        linear = evaluated.model.linear()
        swept = gerlach_carter_kohn.sweep(linear, y, places, shocks, drawn.sweep, plan.boost)
        archive = differential_evolution.archived(state.archive, plan.slot, z)
        stats = {
            "lp": lp[-1],
            "acceptance_rate": accepted.mean(),
            "n_shocks": swept.shocks.on.sum(),
        }
        record = evaluated.params, stats, swept.shocks.on, swept.sizes, swept.probability
        return _State(z, swept.shocks, archive), record

    def _regressed(self, target: Target, state: _State, linear: Linear, normals: Array) -> Array:
        """z with new coefficients."""
        sites, params = self.coefficients, target.evaluate(state.z).params
        system, y = aligned(
            linear.with_shocks(*state.shocks.moments(linear)), target.program.data.y
        )
        old = jnp.concatenate([params[site.name] for site in sites])
        given = system, forward(system, y), len(y), regression.priors(target.program, sites, params)
        new = regression.draw(regression.Columns.of(linear, sites), *given, old, normals)
        moving = coordinates_but(target, [site.name for site in sites])
        own = np.setdiff1d(np.arange(len(state.z)), moving)
        return state.z.at[own].add((new - old) / target.width[own])

    def pack(self, records: Any, first: int) -> Any:
        params, stats, on, sizes, probability = records
        return params, stats, listed(on, sizes, probability, first)
