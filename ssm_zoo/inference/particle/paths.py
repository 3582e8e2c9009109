"""Latent paths to go with draws of the parameters."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.limits import check_draws, check_memory
from ssm_zoo._runtime.process import cores
from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.inference.particle.estimator import Estimator, vanished
from ssm_zoo.inference.target import Target
from ssm_zoo.particle.filtering import Cloud, step_key
from ssm_zoo.particle.smoothing import draw_path, history
from ssm_zoo.results.posterior import LatentDraws, Posterior, ShockDraws
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.markov import Markov
from ssm_zoo.statespace.programs.program import Program

_MOST_PATHS, _MOST_VALUES, _BATCH = 1000, 10_000_000, 20


def stride(program: Program, chains: int, draws: int) -> int:
    """How many draws there are to each path that is kept. Shocks go with every draw."""
    if program.layout.shock_kinds:
        return 1
    size = program.data.y.size * (program.layout.states if program.layout.structure.is_chain else 1)
    return -(-chains * draws // max(min(_MOST_PATHS, _MOST_VALUES // size), 1))


def kept_draws(program: Program, chains: int, draws: int) -> np.ndarray:
    within = np.arange(0, draws, stride(program, chains, draws))
    return (draws * np.arange(chains)[:, None] + within).ravel()


def check_history(program: Program, particles: int) -> None:
    check_memory(
        cores() * particles * program.data.y.size * (program.layout.states + 4),
        f"Drawing paths from {particles:,} particles over {program.data.steps:,} steps",
        "Use fewer particles.",
    )


def with_paths(
    posterior: Posterior, target: Target, estimator: Estimator, z: np.ndarray, keys: Any
) -> Posterior:
    """Filter again at some of the points `z`, (chains, draws, d), and draw a path from each run.

    `keys` is a seed, or (chains, draws, 2) key data. With the keys of the runs that a
    pseudo-marginal chain accepted, the paths are as exact as its parameters.
    """
    program = target.program
    if program.layout.structure.is_closed_form:
        return posterior
    kept = kept_draws(program, *posterior.shape)
    check_history(program, estimator.kernel.particles)
    check_draws(len(kept), program.data.y.size * (1 + len(program.layout.shock_kinds)))
    if not np.ndim(keys):
        keys = np.random.default_rng(keys).integers(2**32, size=(*z.shape[:2], 2), dtype=np.uint32)
    rows = z.reshape(posterior.total, z.shape[-1]), keys.reshape(-1, 2), np.arange(posterior.total)

    def block(chosen: np.ndarray) -> Any:
        return _paths(estimator, target, *(each[chosen] for each in rows))

    paths, failed_at = map_blocks(block, kept, _BATCH)
    if np.any(failed_at >= 0):
        raise vanished(program, failed_at.max(), "While drawing the states,")
    return attached(posterior, program, kept, paths)


def attached(
    posterior: Posterior, program: Program, kept: np.ndarray, paths: Mapping[str, np.ndarray]
) -> Posterior:
    """The posterior with the `named` paths of the draws `kept`."""
    paths, shocks = dict(paths), None
    if program.layout.shock_kinds:
        sizes = paths.pop("shocks")
        draw, step, kind = np.nonzero(sizes)
        probabilities = (sizes != 0).reshape(*posterior.shape, *sizes.shape[1:]).mean(axis=1)
        shocks = ShockDraws(draw, step, kind, sizes[draw, step, kind], probabilities)
    return replace(posterior, shocks=shocks, latents=LatentDraws(kept, paths) if paths else None)


def named(model: StateSpace, y: Array, path: Any) -> dict[str, Array]:
    """A path of the distributions' values as results take it: without what the Kalman filter can
    supply."""
    if isinstance(model.states, Markov):
        return dict(zip(model.states.names(), jax.tree.leaves(path), strict=True))
    linear, found = model.linear(), {}
    if not model.structure.is_linear:
        signal = path["signal"] if isinstance(path, dict) else path
        found["signal"] = jnp.where(jnp.isnan(y), jnp.nan, signal.reshape(y.shape))
    for name, channels, usual in (("shocks", linear.shocked, 0), ("weights", linear.weighted, 1)):
        if channels:
            # What a step records of the state's noises entered at the step before.
            earlier = jnp.roll(path[name], -1, axis=0).at[-1].set(usual)
            own = np.array([channel.column is None for channel in channels])
            found[name] = jnp.where(own, path[name], earlier)
    return found


def filtered_path(
    estimator: Estimator, model: StateSpace, y: Array, key: Array, draw: Any
) -> tuple[Cloud, dict[str, Array]]:
    """A filter's last cloud, and its `named` path of that number, or those of several numbers."""
    laws, by_step = estimator.bound(model, y)
    cloud, past = estimator.kernel.run(laws, by_step, key, history)

    def one(draw: Array) -> dict[str, Array]:
        return named(model, y, draw_path(laws, past, step_key(key, len(by_step) + draw)))

    return cloud, lax.map(one, draw) if jnp.ndim(draw) else one(draw)


@partial(jax.jit, static_argnums=0)
def _paths(estimator: Estimator, target: Target, *rows: Array) -> Any:
    def one(row: Any) -> Any:
        z, key, draw = row
        model, y = target.evaluate(z).model, target.program.data.y
        cloud, path = filtered_path(estimator, model, y, jax.random.wrap_key_data(key), draw)
        return path, cloud.failed_at

    return lax.map(one, rows)
