"""Maximum likelihood by importance sampling from Laplace's approximation.

Sources: Durbin and Koopman (1997), "Monte Carlo maximum likelihood estimation for non-Gaussian
state space models"; Geyer and Thompson (1992), "Constrained Monte Carlo maximum likelihood for
dependent data".
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.tree_util import Partial

from ssm_zoo import kalman
from ssm_zoo._checks import whole
from ssm_zoo._limits import check_memory
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.compiling import compiled_quickly
from ssm_zoo.inference.laplace import weights
from ssm_zoo.inference.laplace.approximate import laplace_surface
from ssm_zoo.inference.laplace.paths import at_point
from ssm_zoo.inference.optimise import ITERATIONS, described, highest
from ssm_zoo.inference.optimise_surface import Point, Surface
from ssm_zoo.inference.target import Target
from ssm_zoo.kalman.system import over_time
from ssm_zoo.laplace.approximation import masked
from ssm_zoo.laplace.weighting import Weighted, importance_sample, normals_needed
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.approximation import approximated, density
from ssm_zoo.statespace.distribution import StateSpace

# About how many arrays of paths the gradient holds for each state.
_COPIES = 8
# The gain in relative log-likelihood below which the updates have settled.
_SETTLED, _STILL_MOVING = 1e-4, 0.1


def maximum_likelihood(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    paths: int = 1000,
    updates: int | None = None,
    restarts: int | None = None,
    iterations: int = ITERATIONS,
) -> Posterior:
    """It starts from the maximum of Laplace's approximation, which `restarts` is about.

    By default the `paths` are drawn again at each value of the parameters, from the same normal
    numbers, which makes the estimate of the likelihood smooth. With `updates`, the paths are held
    while the likelihood relative to their own parameters is maximised, and are then drawn again
    at that maximum, at most so many times. That is much noisier where the weights are uneven, as
    with binary data.
    """
    if whole("paths", paths) % 2:
        raise ValueError(f"paths come in opposite pairs, so must be even, not {paths}.")
    updates = None if updates is None else whole("updates", updates)
    program, surface = target.program, laplace_surface(target)
    values = _COPIES * paths * program.data.y.size * program.layout.states
    check_memory(values, f"{paths:,} paths", 'Ask for fewer, or use method="mle".')
    summit, doubts = highest(surface, target.prior_points, restarts, iterations)
    normals = compiled_quickly(_normals, static_argnums=2)(target, seed, paths)
    if updates is None:
        surface = replace(surface, likelihood=Partial(_smooth, normals))
        summit = _climbed(surface, summit, iterations)[0]
    for _ in range(updates or 0):
        held = _held(surface, summit.where, normals)
        surface = replace(surface, likelihood=Partial(_relative, *held))
        summit, gain = _climbed(surface, summit, iterations)
        if gain < _SETTLED:
            break
    if updates and gain > _STILL_MOVING:
        doubts.append(f"The last update still gained {gain:.2f}. Try more updates=, or none.")
    point = described(surface, summit, doubts)
    figures = weights.figures(np.asarray(_log_weights(surface, summit.where, normals)))
    remedy = 'Try more paths=; for a long series use method="mle", "laplace" or "pmmh".'
    # One sum of weights needs fewer good draws than a posterior does, so only the tail is judged.
    problems = weights.problems(figures, paths, remedy, least_share=0)
    latents = at_point(target, point, seed)[0]
    return replace(point, latents=latents, figures=figures, problems=(*point.problems, *problems))


def weighted_paths(normals: Array, model: StateSpace, y: Array) -> Weighted:
    """Their mean weight is an estimate of the likelihood."""
    found, system = approximated(model, y), model.linear().system
    signal, log_weights = importance_sample(normals, system, density(model), y.ravel(), found)
    return Weighted(signal, found.log_likelihood + log_weights)


def _climbed(surface: Surface, start: Point, iterations: int) -> tuple[Point, float]:
    start = surface.at(start.where)
    if not np.isfinite([start.loss, *start.slope]).all():
        raise ModelError(
            'The importance weights or their gradient are not finite. Try method="mle" or "pmmh".'
        )
    end = surface.climb(start, iterations) if len(start.where) else start
    return end, float(start.loss - end.loss)


def _normals(target: Target, seed: Array, paths: int) -> Array:
    system = target.evaluate(0 * target.centre).model.linear().system
    shape = normals_needed(system, target.program.data.y.size), paths // 2
    half = jax.random.normal(jax.random.fold_in(jax.random.key(seed), 2**31 - 3), shape)
    return jnp.concatenate([half, -half], axis=1)


def _smooth(normals: Array, model: StateSpace, y: Array) -> Array:
    return logsumexp(weighted_paths(normals, model, y).log_weights) - np.log(normals.shape[1])


def _relative(paths: Array, log_proposal: Array, model: StateSpace, y: Array) -> Array:
    return logsumexp(_joint(paths, model, y) - log_proposal) - np.log(paths.shape[1])


def _joint(paths: Array, model: StateSpace, y: Array) -> Array:
    """The log density of `y` and of each column of `paths`: a signal less the known offsets."""
    system, flat = model.linear().system, y.ravel()
    offset, bare = over_time(system.obs_offset, len(flat)), replace(system, obs_offset=0.0)
    prior = partial(kalman.log_likelihood, bare)
    terms = jax.vmap(masked(density(model), flat), 1, 1)(paths + offset[:, None])
    seen = jnp.where(jnp.isnan(flat)[:, None], jnp.nan, paths)
    return jnp.sum(terms, axis=0) + jax.vmap(prior, 1)(seen)


@jax.jit
def _held(surface: Surface, where: Array, normals: Array) -> Any:
    """Paths drawn at one point, and the log density of drawing each."""
    model, y = surface.evaluate(where).model, surface.program.data.y
    signal, log_weights = weighted_paths(normals, model, y)
    paths = signal - over_time(model.linear().system.obs_offset, y.size)[:, None]
    return paths, _joint(paths, model, y) - log_weights


@jax.jit
def _log_weights(surface: Surface, where: Array, normals: Array) -> Array:
    return weighted_paths(normals, surface.evaluate(where).model, surface.program.data.y)[1]
