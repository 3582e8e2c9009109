"""Exact paths of the regimes, for an engine that summed them out."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ssm_zoo import regimes
from ssm_zoo.inference.importance.guided_paths import MOST_PATHS, affordable
from ssm_zoo.inference.particle.paths import kept_draws
from ssm_zoo.results.draws.per_draw import in_batches
from ssm_zoo.results.posterior import LatentDraws, Posterior
from ssm_zoo.statespace.programs.program import Program
from ssm_zoo.statespace.regimes import Regimes


def with_regime_paths(posterior: Posterior, program: Program, seed: int) -> Posterior:
    kept = kept_draws(program, *posterior.shape)
    if posterior.optimum:
        kept = np.zeros(affordable(program, MOST_PATHS), int)

    def batch(chosen: np.ndarray) -> Any:
        return _paths(program, posterior.take(kept[chosen]), chosen, seed)

    paths = in_batches(batch, np.arange(len(kept)), program.data.steps)
    return replace(posterior, latents=LatentDraws(kept, {"regime": paths}))


@jax.jit
def _paths(program: Program, params: Any, indices: Array, seed: Array) -> Array:
    root = jax.random.fold_in(jax.random.key(seed), 2**31 - 2)

    def one(row: Any) -> Array:
        model = program.at(row[0]).model
        states = model.states
        assert isinstance(states, Regimes)
        densities = states.log_densities(model.family, program.data.y)
        path = regimes.draw_path(jax.random.fold_in(root, row[1]), states.chain, densities)
        return states.values[path]

    return lax.map(one, (params, indices))
