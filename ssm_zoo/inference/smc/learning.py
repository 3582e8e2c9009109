"""From a `Learner` to a posterior: independent copies over the series, pooled."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo._runtime.process import cores
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo._runtime.randoms import loop_key
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.particle.estimator import estimator
from ssm_zoo.inference.particle.paths import with_paths
from ssm_zoo.inference.smc import population
from ssm_zoo.inference.smc.driver import Advance, by_row, degeneracy, run_filters, steps_a_row
from ssm_zoo.inference.smc.learner import Learner
from ssm_zoo.inference.target import PRIOR_DRAWS, Target
from ssm_zoo.particle.filtering import Cloud, step_key
from ssm_zoo.particle.resampling import normalised, systematic
from ssm_zoo.particle.smoothing import moments
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.markov import Markov

_CHUNK, _PATH_PARTICLES, _LEAST_ESS = 16, 200, 5
# Sorting every particle for each step's intervals would cost more than the filter does.
_MOST_SORTED = 500


def learn(
    learner: Learner, target: Target, seed: int, progress: bool | None, chains: int, exact: bool
) -> Posterior:
    """The last particles of `chains` filters. If they are `exact`, so is their evidence.

    The particles stay in the order of their ancestors, so that copies lower the effective size.
    """
    program, particles = target.program, learner.filtering.kernel.particles
    if not program.layout.sites:
        raise ModelError('With every parameter fixed, use method="particle_filter".')
    check_memory(
        cores() * particles * 20 * (program.layout.states + program.layout.dimension),
        f"A filter of {particles:,} particles",
        "Ask for fewer draws.",
    )
    method, finish = _Learning(learner, target, seed), compiled_quickly(_finish, static_argnums=0)
    runs = run_filters(method, program, chains, progress)
    z, params, log_evidence = stacked(
        finish(learner, target, run.state, seed, chain) for chain, run in enumerate(runs)
    )
    ess, learnt, states = stacked(run.records for run in runs)
    if not np.isfinite(log_evidence).all():
        raise ModelError('The data are impossible under every last particle. Use method="pmmh".')
    by_time = by_row(program, {name: v.mean(axis=0) for name, v in {"ess": ess, **learnt}.items()})
    least = min(_LEAST_ESS, particles / 2)
    posterior = replace(
        Posterior((chains, particles), params),
        problems=degeneracy(ess.min(axis=0), least, method.remedy, steps_a_row(program)),
        by_time=by_time | _pooled(states, program.data.y, program.layout.structure),
        figures=population.evidence(log_evidence) if exact else {},
    )
    moving = program.layout.structure is Structure.MOVING_SUPPORT
    drawing = estimator(program, _PATH_PARTICLES, "guided" if moving else "auto")
    return with_paths(posterior, target, drawing, z, seed)


@dataclass(frozen=True)
class _Learning:
    learner: Learner
    target: Target
    seed: int
    remedy = (
        'Check that value and the priors, or try proposal="guided", more draws or method="smc2".'
    )

    def start(self, chain: int) -> Advance:
        start = compiled_quickly(_start, static_argnums=0)
        # Through NumPy, which drops weak types that would compile the steps a second time.
        return Advance(jax.device_get(start(self.learner, self.target, self.seed, chain)), 0)

    def advance(self, cloud: Cloud, chain: int, step: int, end: int) -> Advance:
        cloud, records = _advance(self.learner, self.target, cloud, self.seed, chain, step, end)
        return Advance(cloud, min(step + _CHUNK, end), records, int(cloud.failed_at))


def _pooled(states: dict[str, Any], y: np.ndarray, structure: Structure) -> dict[str, np.ndarray]:
    """The filtered mean and SD over all chains. Components have a signal only where y is."""
    found = {}
    for name, (means, sds) in states.items():
        pooled = means.mean(axis=0), np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0))
        for statistic, values in zip(("mean", "sd"), pooled, strict=True):
            if not structure.is_chain:
                values = np.where(np.isnan(y), np.nan, values.reshape(y.shape))
            found[f"{name}_{statistic}"] = values
    return found


def _key(seed: Array, chain: Array, t: Any) -> Array:
    # The first children of the seed went to the draws from the prior.
    return step_key(jax.random.fold_in(loop_key(jax.random.key(seed)), PRIOR_DRAWS + chain), t)


def _start(learner: Learner, target: Target, seed: Array, chain: Array) -> Cloud:
    return learner.start(target, _key(seed, chain, -1))


@partial(jax.jit, static_argnums=0)
def _advance(
    learner: Learner, target: Target, cloud: Cloud, seed: Any, chain: Any, first: Any, last: Any
) -> tuple[Cloud, Any]:
    model = target.evaluate(cloud.states.z[0]).model
    y, every = model.by_step(target.program.data.y), -(-len(cloud.log_weights) // _MOST_SORTED)

    def step(cloud: Cloud, t: Array) -> tuple[Cloud, Any]:
        key, other = jax.random.split(_key(seed, chain, t))
        cloud = lax.cond(t < last, lambda: learner.step(target, cloud, y[t], t, key), lambda: cloud)
        members, log_weights = cloud.states, cloud.log_weights
        z = members.z[systematic(other, jnp.exp(log_weights))[::every]]
        params = jax.vmap(lambda z: target.evaluate(z).params)(z)
        learnt = population.learnt(target, params, jnp.full(len(z), -np.log(len(z))))
        if isinstance(model.states, Markov):
            named = dict(zip(model.states.names(), jax.tree.leaves(members.state), strict=True))
        else:
            named = {"signal": members.state.signal}
        return cloud, (cloud.ess, learnt, {n: moments(v, log_weights) for n, v in named.items()})

    return lax.scan(step, cloud, first + jnp.arange(_CHUNK))


def _finish(learner: Learner, target: Target, cloud: Cloud, seed: Array, chain: Array) -> Any:
    log_weights, kept, _ = normalised(learner.final_weights(target, cloud))
    key = _key(seed, chain, target.program.data.y.size)
    z = cloud.states.z[systematic(key, jnp.exp(log_weights))]
    return z, jax.vmap(lambda z: target.evaluate(z).params)(z), cloud.log_likelihood + kept
