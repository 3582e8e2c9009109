"""Collapsed Gibbs for a switching linear model: Gerlach, Carter and Kohn's (2000) sampler.

The parameters move by NUTS given the regimes, and the regimes by a sweep given the parameters. Both
have the states integrated out, but for diffuse first states, which are drawn before each sweep.
Metropolis steps that relabel a stretch of regimes reach what the sweep holds.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import nuts
from jax import Array
from numpyro import handlers

from ssm_zoo import kalman
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.pytree import pytree, stacked
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mcmc.driver import run_chains
from ssm_zoo.inference.mcmc.moves import metropolis
from ssm_zoo.inference.mcmc.nuts import Nuts
from ssm_zoo.inference.mcmc.switching import sweep
from ssm_zoo.inference.target import Target, coordinates_but
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.programs.handlers import sites_of
from ssm_zoo.statespace.programs.program import Evaluation, Program

_STRETCHES = 4


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 3000,
    target_accept: float = 0.9,
    max_tree_depth: int = 10,
) -> Posterior:
    local, noisy, alone = compiled_quickly(_suits_the_sweep)(target)
    name = target.program.source.name
    if not local:
        raise ModelError(
            f"In {name}, an observation may depend on its own step's regime alone, and a move of "
            "the states on the regimes at its two ends. Write any longer memory as states."
        )
    if not alone:
        raise ModelError(
            f"In {name} another site or a factor depends on the regimes. Only the StateSpace may."
        )
    if not noisy:
        raise ModelError(
            f"In {name} a value can follow from the state before it with no noise, so the regimes "
            "could not move. Give the observations some noise."
        )
    sampler = _Sampler(target_accept, False, max_tree_depth=max_tree_depth)
    records = run_chains(
        sampler, target, chains=chains, warmup=warmup, draws=draws, seed=seed, progress=progress
    )
    return Posterior((chains, draws), *stacked(records))


def _regimes(program: Program) -> tuple[str, int]:
    assert program.layout.regimes
    return program.layout.regimes


@pytree
class _GivenRegimes(Target):
    """The posterior of the other parameters, in their coordinates alone."""

    path: Any = None

    def position(self, z: Array) -> Array:
        others = coordinates_but(self, _regimes(self.program)[:1])
        rest = np.setdiff1d(np.arange(self.program.layout.dimension), others)
        joined = jnp.concatenate([self.centre + self.width * z, self.path * 1.0])
        return joined[np.argsort(np.r_[others, rest])]

    def evaluate(self, z: Array) -> Evaluation:
        return self.program.evaluate(self.position(z))

    def log_density(self, z: Array) -> Array:
        return self.program.log_posterior(self.position(z))


def _given(target: Target, path: Any) -> _GivenRegimes:
    others = coordinates_but(target, _regimes(target.program)[:1])
    own = {
        key: value[..., others] for key, value in vars(target).items() if hasattr(value, "shape")
    }
    return _GivenRegimes(**vars(target) | own, path=path)


@dataclass(frozen=True)
class _Sampler(Nuts):
    def start(self, target: Target, chain: int) -> Any:
        z, path = jax.device_get(compiled_quickly(_first)(target, target.start(chain, False)))
        return (super().start(_given(target, path), chain) if z.size else z), path

    def step(self, target: Target, state: Any, key: Array, plan: Any) -> tuple[Any, Any]:
        (inner, path), (key, path_key) = state, jax.random.split(key)
        free = not isinstance(inner, Array)
        z = inner.point.position if free else inner
        path = _relabelled(path_key, target, z, _swept(path_key, _given(target, path), z))
        given = _given(target, path)
        if not free:
            return (z, path), (given.evaluate(z).params, {"lp": given.log_density(z)})
        inner = inner._replace(point=nuts.init(z, given.log_density))
        inner, record = super().step(given, inner, key, plan)
        return (inner, path), record


def _first(target: Target, z: Array) -> tuple[Array, Array]:
    name = _regimes(target.program)[0]
    return z[coordinates_but(target, [name])], target.evaluate(z).params[name]


def _table(program: Program, params: Any) -> sweep.Step:
    (name, count), steps = _regimes(program), program.data.steps

    def under(path: Any) -> sweep.Step:
        return sweep.dense(program.at({**params, name: path}).model.linear().system, steps)

    return jax.vmap(jax.vmap(under))(sweep.alternating(count, steps))


def _swept(key: Array, given: _GivenRegimes, z: Array) -> Array:
    program, found = given.program, given.evaluate(z)
    system, y = found.model.linear().system, program.data.y
    mean, cov = jnp.asarray(system.initial_mean, float), jnp.asarray(system.initial_cov, float)
    if system.diffuse:
        diffuse = np.isin(np.arange(system.size), system.diffuse)
        first = kalman.draw_states(jax.random.fold_in(key, 1), system, y)[0]
        mean, cov = jnp.where(diffuse, first, mean), jnp.where(diffuse | diffuse[:, None], 0, cov)
    moves = sites_of(handlers.substitute(program.run, found.params))[_regimes(program)[0]][
        "fn"
    ].moves
    table = _table(program, found.params)
    return sweep.sweep(jax.random.fold_in(key, 2), table, moves, (mean, cov), y, given.path)


def _relabelled(key: Array, target: Target, z: Array, path: Array) -> Array:
    """Turn the labels of a few stretches, of any length, and first of those that `sweep` holds."""
    steps, count = len(path), _regimes(target.program)[1]
    uniform = jax.random.uniform(jax.random.fold_in(key, 3), (4, _STRETCHES))
    order = np.arange(_STRETCHES)
    starts = jnp.where(order < sweep.HELD, order, jnp.floor(steps * uniform[0]))
    ends = starts + jnp.floor(steps ** (uniform[1] ** 2))
    turns = 1 + ((count - 1) * uniform[2]).astype(path.dtype)

    def turned(path: Array, stretch: Any) -> tuple[Array, Array, float]:
        start, end, turn = stretch
        new = (path + turn * ((jnp.arange(steps) >= start) & (jnp.arange(steps) < end))) % count
        return new, _given(target, new).log_density(z), 0.0

    return metropolis.run(turned, path, (starts, ends, turns), uniform[3])[0]


def _suits_the_sweep(target: Target) -> tuple[Array, Array, Array]:
    """At the middle of the prior, on a random path."""
    program, steps = target.program, target.program.data.steps
    name, count = _regimes(program)
    path = jax.random.randint(jax.random.key(0), (steps,), 0, count)
    params = target.evaluate(0 * target.centre).params | {name: path}
    table = _table(program, params)
    found = sweep.dense(program.at(params).model.linear().system, steps)
    paired = sweep.at(table, jnp.arange(steps), path, jnp.roll(path, -1))
    alone = sweep.at(table, jnp.arange(steps), path, path)
    pairs = zip(found, (*alone[:3], *paired[3:]), strict=True)
    local = jnp.array([jnp.allclose(a[:-1], b[:-1], atol=0, equal_nan=True) for a, b in pairs])
    design, cov = table.design[:, :, 1:], table.state_cov[:, :, :-1]
    variance = jnp.einsum("...i,...ij,...j", design, cov, design) + table.obs_var[:, :, 1:]
    noisy = ~jnp.any((variance == 0) & ~jnp.isnan(program.data.y[1:]))

    def others(path: Array) -> Array:
        found = replace(program, fixed=program.fixed | {name: path}).at(params | {name: path})
        return found.log_prior + found.log_extra

    return local.all(), noisy, jnp.isclose(others(path), others(0 * path), 1e-10)
