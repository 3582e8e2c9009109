"""Gibbs sampling with the states in the chain: Carter and Kohn (1994), Frühwirth-Schnatter (1994).

A sweep has four parts:

1. Metropolis moves for every site without a conjugate prior, with the states integrated out.
2. A draw of the states, with any shocks as intercepts (`kalman.state_samplers`).
3. A draw of each noise's scale given the noises (`conjugate`).
4. A draw of the shocks and their rates given the states (`given_states`).

The states are redrawn straight after the first part, which is what lets it ignore them.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo import kalman
from ssm_zoo._runtime import randoms
from ssm_zoo._runtime.checks import one_of
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mcmc.driver import run_chains
from ssm_zoo.inference.mcmc.moves import conjugate, differential_evolution, metropolis
from ssm_zoo.inference.mcmc.shocks import given_states
from ssm_zoo.inference.mcmc.shocks.records import gathered, listed
from ssm_zoo.inference.mcmc.shocks.state import ShockState
from ssm_zoo.inference.sites import scale_sites
from ssm_zoo.inference.target import PRIOR_DRAWS, Target, coordinates_but
from ssm_zoo.kalman.state_samplers import STATE_SAMPLERS
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.linear import Linear


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 4000,
    state_sampler: str = "durbin_koopman",
) -> Posterior:
    """`state_sampler` is "durbin_koopman", "de_jong_shephard" or "ffbs"."""
    return Gibbs(state_sampler).run(target, seed, progress, chains, warmup, draws)


class _State(NamedTuple):
    params: dict[str, Any]
    shocks: ShockState
    archive: Any


@dataclass(frozen=True)
class Gibbs:
    state_sampler: str
    flat: bool = False
    """Whether sizes take the published flat-prior steps."""
    held: int | None = None
    """A kind of shock that is never redrawn, and stays at `held_sizes`."""
    held_sizes: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        one_of("state_sampler", self.state_sampler, STATE_SAMPLERS)

    def run(
        self, target: Target, seed: int, progress: bool | None, chains: int, warmup: int, draws: int
    ) -> Posterior:
        if silent := [k for k in noiseless_kinds(target) if k != self.held]:
            raise ModelError(
                f"The {target.program.layout.shock_kinds[silent[0]]} shocks come on top of a "
                "variance of zero, so the states would fix them and this sweep could never move "
                'them. Use method="collapsed_gibbs".'
            )
        records = run_chains(
            self, target, chains=chains, warmup=warmup, draws=draws, seed=seed, progress=progress
        )
        params, stats = stacked(each[:2] for each in records)
        if not all(np.isfinite(values).all() for values in params.values()):
            raise ModelError('A chain of the Gibbs sampler overflowed. Try method="auto".')
        if not target.program.layout.shock_kinds:
            return Posterior((chains, draws), params, stats)
        found = gathered([each[2] for each in records], draws)
        stuck = given_states.stuck_chains(found.probability, target.program.layout)
        return Posterior((chains, draws), params, stats, found, problems=stuck)

    def schedule(self, warmup: int, iterations: int) -> np.ndarray:
        """Where the archive keeps each iteration's point; nowhere after warm-up."""
        index = np.arange(iterations)
        return np.where(index < warmup, index % PRIOR_DRAWS, -1)

    def start(self, target: Target, chain: int) -> _State:
        sizes = np.zeros((len(target.program.layout.shock_kinds), target.program.data.steps))
        if self.held is not None:
            sizes[self.held] = self.held_sizes
        for candidates, _ in target.candidates(chain):
            params, density = jax.device_get(compiled_quickly(_best)(target, candidates, sizes))
            if np.isfinite(density):
                return _State(params, ShockState(sizes != 0, sizes, sizes), target.prior_points)
        raise ModelError(
            f"The posterior density is not finite at {target.starts_named}. Look for variances "
            "that are all zero, or an AR component that is not stationary."
        )

    def step(self, target: Target, state: _State, key: Array, slot: Array) -> tuple[_State, Any]:
        program, (params, shocks, archive) = target.program, state
        y, sites = program.data.y.ravel(), scale_sites(program)
        walking = coordinates_but(target, {site.name for site in sites if site.conjugate})
        moves = 1 + len(walking) if len(walking) else 0
        linear, sampler = program.at(params).model.linear(), STATE_SAMPLERS[self.state_sampler]
        if self.flat:
            given_states.require_bounds(linear)
        drawn = randoms.draw(
            key,
            steps=differential_evolution.needs(moves, len(walking)),
            accept=randoms.uniform(moves),
            states=randoms.normal(sampler.normals_needed(linear.system, len(y))),
            scales=conjugate.needs(sites),
            shocks=given_states.needs(linear),
        )

        stats, rates, probability = {}, {}, shocks.size
        if moves:
            steps = differential_evolution.steps_in(walking, archive, drawn.steps)
            z, stats["acceptance_rate"] = self._walk(target, state, steps, drawn.accept)
            params, archive = _free(target, z), differential_evolution.archived(archive, slot, z)
        if sites or linear.shocked:
            linear = program.at(params).model.linear()
            path = sampler.draw(drawn.states, linear.with_shocks(shocks.size), y)
        if sites:
            statistics = conjugate.statistics_of(linear, sites, path, y)
            log_prior = partial(self._log_size_prior, shocks)
            params = conjugate.draw_scales(
                program, sites, params, statistics, drawn.scales, log_prior
            )
        evaluated = program.at(params)
        if linear.shocked:
            linear = evaluated.model.linear()
            places = linear.places(~jnp.isnan(y))
            each = given_states.draw_rates(linear, shocks.on, places, drawn.shocks)
            odds = jnp.stack([rate / (1 - rate) for rate in each])[:, None]
            odds = jnp.where(places, odds, 0)
            residuals = linear.at_shocks(path.obs_noise, path.state_noise) + shocks.size
            shocks, probability = given_states.redraw(
                linear, shocks, residuals, odds, self.flat, self.held, drawn.shocks
            )
            stats["n_shocks"] = shocks.on.sum()
            for channel, prior, rate in zip(linear.shocked, linear.shocks, each, strict=True):
                if given_states.has_random_rate(prior):
                    rates[f"rate_{channel.kind}"] = rate
        record = {**rates, **evaluated.params}, stats, shocks.size, probability
        return _State(params, shocks, archive), record

    def pack(self, records: Any, first: int) -> Any:
        params, stats, sizes, probability = records
        return params, stats, listed(sizes != 0, sizes, probability, first)

    def _log_size_prior(self, shocks: ShockState, linear: Linear) -> Array:
        return jnp.zeros(()) if self.flat else shocks.log_size_prior(linear, self.held)

    def _walk(
        self, target: Target, state: _State, steps: Array, uniforms: Array
    ) -> tuple[Array, Array]:
        """Random-walk Metropolis on the Kalman likelihood, given the shocks' sizes."""
        z = (target.program.unconstrained(state.params) - target.centre) / target.width

        def log_shock_prior(linear: Linear) -> Any:
            if not linear.shocked:
                return 0.0
            places = linear.places(~jnp.isnan(target.program.data.y))
            of_sizes = self._log_size_prior(state.shocks, linear)
            return state.shocks.log_count_prior(linear, places) + of_sizes

        def propose(z: Array, step: Array) -> tuple[Array, Array, float]:
            return z + step, _log_density(target, z + step, state.shocks.size, log_shock_prior), 0.0

        return metropolis.run(propose, z, steps, uniforms)[::2]


def noiseless_kinds(target: Target) -> list[int]:
    """The kinds of shock whose ordinary noise has no variance somewhere they may occur."""
    if not target.program.layout.shock_kinds:
        return []
    return np.flatnonzero(compiled_quickly(_noiseless)(target)).tolist()


def _noiseless(target: Target) -> Array:
    linear = target.evaluate(0 * target.centre).model.linear()
    places = linear.places(~jnp.isnan(target.program.data.y))
    return jnp.any(places & (given_states.noise_variances(linear) == 0), axis=1)


def _nothing(_linear: Linear) -> Array:
    return jnp.zeros(())


def _log_density(target: Target, z: Array, sizes: Array, more: Any = _nothing) -> Array:
    found = target.evaluate(z)
    linear, y = found.model.linear(), target.program.data.y.ravel()
    likelihood = kalman.log_likelihood(linear.with_shocks(sizes), y)
    total = found.log_weight + likelihood + more(linear)
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def _best(target: Target, candidates: Array, sizes: Array) -> tuple[dict[str, Array], Array]:
    densities = lax.map(lambda z: _log_density(target, z, sizes), candidates)
    return _free(target, candidates[jnp.argmax(densities)]), jnp.max(densities)


def _free(target: Target, z: Array) -> dict[str, Array]:
    params = target.evaluate(z).params
    return {site.name: params[site.name] for site in target.program.layout.sites}
