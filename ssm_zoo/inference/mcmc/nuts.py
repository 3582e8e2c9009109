"""The No-U-Turn sampler of Hoffman and Gelman (2014), from BlackJAX.

It runs on the likelihood with the states integrated out. With few parameters, independence
Metropolis-Hastings steps come before each trajectory.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from blackjax.mcmc import hmc, nuts
from jax import Array, lax

from ssm_zoo._runtime.checks import positive, whole, within
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.pytree import choose, stacked
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mcmc.driver import run_chains
from ssm_zoo.inference.mcmc.moves import independence
from ssm_zoo.inference.support import usual_causes
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import Posterior

# Up to this many parameters a warm-up can learn their correlations, and a fitted Student-t is near
# enough to the posterior to propose from.
_FEW = 8
_INDEPENDENT_STEPS = 6
_DEEPEST = 30  # Leapfrog steps are counted in 32 bits.


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int = 400,
    draws: int = 1000,
    target_accept: float = 0.9,
    dense_mass: bool | None = None,
    max_tree_depth: int = 10,
    independence_steps: int | None = None,
) -> Posterior:
    """With at most 8 parameters the defaults are a `dense_mass` and six `independence_steps`.

    Those steps change the energy between trajectories, so BFMI judges NUTS alone only with none.
    """
    few = target.program.layout.dimension <= _FEW
    dense = few if dense_mass is None else dense_mass
    steps = _INDEPENDENT_STEPS * few if independence_steps is None else independence_steps
    sampler = Nuts(target_accept, dense, steps, max_tree_depth)
    records = run_chains(
        sampler, target, chains=chains, warmup=warmup, draws=draws, seed=seed, progress=progress
    )
    params, stats = stacked(records)
    return Posterior((chains, draws), params, stats)


class _State(NamedTuple):
    point: hmc.HMCState
    step_size: Any
    mass: Any
    proposal: independence.Skewed
    remembered: Any
    """The points that `proposal` is fitted to."""


class _Plan(NamedTuple):
    warming: Any
    in_window: Any
    window_ends: Any
    slot: Any
    fitted_to: Any
    """With `slot`, as in `independence.schedule`."""


@dataclass(frozen=True)
class Nuts:
    """Stan's warm-up from BlackJAX's parts, as one step that serves for sampling too.

    The sampler is then compiled once, and can stop after any iteration.
    """

    target_accept: float
    dense_mass: bool
    independent_steps: int = 0
    """Independent proposals before each trajectory."""
    max_tree_depth: int = 10

    def __post_init__(self) -> None:
        positive("target_accept", self.target_accept, below=1)
        whole("independence_steps", self.independent_steps, 0)
        within("max_tree_depth", whole("max_tree_depth", self.max_tree_depth), 1, _DEEPEST)

    def schedule(self, warmup: int, iterations: int) -> _Plan:
        stages = np.zeros((iterations, 2), bool)
        stages[:warmup] = np.reshape(build_schedule(warmup), (warmup, 2))
        in_window, ends = stages.T
        return _Plan(
            np.arange(iterations) < warmup,
            in_window,
            ends,
            *independence.schedule(warmup, iterations),
        )

    def start(self, target: Target, chain: int) -> _State:
        for candidates, _ in target.candidates(chain):
            state = compiled_quickly(_start, static_argnums=0)(self, target, candidates)
            state = jax.device_get(state)
            if np.isfinite(state.point.logdensity):
                return state
        raise ModelError(
            f"The posterior density or its gradient is not finite at {target.starts_named}. "
            + usual_causes(target.program.layout)
        )

    def step(self, target: Target, state: _State, key: Array, plan: _Plan) -> tuple[_State, Any]:
        restart, adapt_step, settled = dual_averaging_adaptation(self.target_accept)
        _, adapt_mass, estimate_mass = mass_matrix_adaptation(not self.dense_mass)
        size = jnp.where(
            plan.warming, jnp.exp(state.step_size.log_step_size), settled(state.step_size)
        )
        point = state.point
        if self.independent_steps:
            key, own_key = jax.random.split(key)
            point = _moved_independently(target, state, own_key, self.independent_steps)
        point, info = nuts.build_kernel()(
            key,
            point,
            target.log_density,
            size,
            state.mass.inverse_mass_matrix,
            max_num_doublings=self.max_tree_depth,
        )
        step_size = adapt_step(state.step_size, info.acceptance_rate)
        step_size = choose(plan.warming, step_size, state.step_size)
        mass = choose(plan.in_window, adapt_mass(state.mass, point.position), state.mass)
        step_size = choose(plan.window_ends, restart(settled(step_size)), step_size)
        mass = choose(plan.window_ends, estimate_mass(mass), mass)
        stats = {
            "lp": point.logdensity,
            "acceptance_rate": info.acceptance_rate,
            "diverging": info.is_divergent,
            "energy": info.energy,
            "n_steps": info.num_integration_steps,
            "tree_depth": info.num_trajectory_expansions,
            "step_size": size,
        }
        params = target.evaluate(point.position).params
        following = state._replace(point=point, step_size=step_size, mass=mass)
        return _refitted(following, plan) if self.independent_steps else following, (params, stats)

    def pack(self, records: Any, first: int) -> Any:
        return records


def _moved_independently(target: Target, state: _State, key: Array, count: int) -> hmc.HMCState:
    old = state.point
    z = independence.run(
        state.proposal, target.log_density, old.position, old.logdensity, key, count
    )
    new = nuts.init(z, target.log_density)
    return choose(jnp.isfinite(new.logdensity_grad).all(), new, old)


def _refitted(state: _State, plan: _Plan) -> _State:
    ages = (plan.slot - jnp.arange(independence.REMEMBERED)) % independence.REMEMBERED

    def warming() -> tuple[independence.Skewed, Array]:
        points = jnp.where((ages == 0)[:, None], state.point.position, state.remembered)
        used = ages < plan.fitted_to
        return lax.cond(
            used.any(), lambda: independence.Skewed.fitted(points, used), lambda: state.proposal
        ), points

    proposal, points = lax.cond(plan.warming, warming, lambda: (state.proposal, state.remembered))
    return state._replace(proposal=proposal, remembered=points)


def _start(sampler: Nuts, target: Target, candidates: Array) -> _State:
    points = lax.map(lambda z: nuts.init(z, target.log_density), candidates)
    usable = jnp.isfinite(points.logdensity_grad).all(axis=1)
    points = points._replace(logdensity=jnp.where(usable, points.logdensity, -jnp.inf))
    best = jax.tree.map(lambda rows: rows[jnp.argmax(points.logdensity)], points)
    step_size = dual_averaging_adaptation(sampler.target_accept)[0](0.1)
    mass = mass_matrix_adaptation(not sampler.dense_mass)[0](candidates.shape[1])
    remembered = jnp.tile(
        best.position, (independence.REMEMBERED * bool(sampler.independent_steps), 1)
    )
    return _State(best, step_size, mass, independence.Skewed.around(best.position), remembered)
