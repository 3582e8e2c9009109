"""Collapsed Gibbs sampling (Liu, 1994) where shocks compete for dates. No state is ever sampled.

An iteration takes Metropolis steps on the parameters with one event's place summed out
(`relocation`), draws any regression's coefficients (`moves/regression`), takes plain steps, moves
one shift of variance (`variance_shifts`), and redraws every date's shock (`sweep`).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo.inference.mcmc.collapsed_gibbs import Collapsed, sample_with
from ssm_zoo.inference.mcmc.competing.components import NONE, Components
from ssm_zoo.inference.mcmc.competing.iteration import Chain, Iteration
from ssm_zoo.inference.mcmc.competing.variance_shifts import Shifts
from ssm_zoo.inference.mcmc.competing.warmup import Plan, schedule
from ssm_zoo.inference.mcmc.driver import Total
from ssm_zoo.inference.mcmc.moves import differential_evolution
from ssm_zoo.inference.mcmc.shocks.records import Listed
from ssm_zoo.inference.sites import CoefficientSite, coefficient_sites
from ssm_zoo.inference.target import Target, coordinates_but
from ssm_zoo.results.posterior import Posterior


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int = 300,
    draws: int = 700,
) -> Posterior:
    sampler = _Sampler(coefficient_sites(target.program), target.program.layout.shock_delays)
    return sample_with(sampler, target, seed, progress, chains, warmup, draws)


class _State(NamedTuple):
    chain: Chain
    archive: Any


@dataclass(frozen=True)
class _Sampler:
    coefficients: tuple[CoefficientSite, ...]
    delays: tuple[int, ...]

    def schedule(self, warmup: int, iterations: int) -> Plan:
        return schedule(warmup, iterations)

    def start(self, target: Target, chain: int) -> _State:
        z, _, archive = Collapsed().start(target, chain)
        moving = coordinates_but(target, [site.name for site in self.coefficients])
        zeros, zero = np.zeros(target.program.data.steps), np.zeros(())
        coefficients, chosen = np.zeros(len(z) - len(moving)), np.full(len(zeros), NONE, np.int32)
        if target.initial is not None:
            coefficients = np.delete(target.centre + target.width * z, moving)
        shifts, lengths = Shifts.none(len(zeros)), np.zeros(len(moving))
        own = Chain(z[moving], coefficients, zeros, chosen, zeros, shifts, lengths, zero, zero)
        return _State(own, archive[:, moving])

    def step(self, target: Target, state: _State, key: Array, plan: Plan) -> tuple[_State, Any]:
        iteration = Iteration(target, self.coefficients, *state, key, plan)
        chain = iteration.run(state.chain)
        kinds = jnp.where(
            chain.chosen == NONE, -1, Components.of(iteration.plain).kinds(chain.chosen)
        )
        log_ratios = chain.shifts.log_ratios
        stats = {
            "lp": chain.log_density,
            "acceptance_rate": chain.acceptance_rate,
            "n_shocks": jnp.sum(kinds >= 0) + jnp.sum(log_ratios != 0),
        }
        params = iteration.evaluate(chain.z, chain.coefficients).params
        archive = differential_evolution.archived(state.archive, plan.slot, chain.z)
        return _State(chain, archive), (
            params,
            stats,
            kinds.astype(jnp.int8),
            chain.sizes,
            log_ratios,
        )

    def pack(self, records: Any, first: int) -> Any:
        params, stats, kinds, sizes, log_ratios = records
        added, shifts = np.nonzero(kinds >= 0), np.nonzero(log_ratios)
        draw, date = map(np.concatenate, zip(added, shifts, strict=True))
        kind = np.r_[kinds[added], np.full(len(shifts[0]), len(self.delays) - 1)].astype(int)
        step, size = date - np.array(self.delays)[kind], np.r_[sizes[added], log_ratios[shifts]]
        counts = np.zeros((1, sizes.shape[1], len(self.delays)))
        np.add.at(counts[0], (step, kind), 1)
        order = np.argsort(draw, kind="stable")
        return (
            params,
            stats,
            Listed(first + draw[order], step[order], kind[order], size[order], Total(counts)),
        )
