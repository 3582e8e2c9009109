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
from jax.nn import log_softmax, logsumexp
from jax.tree_util import Partial

from ssm_zoo import kalman
from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.importance import weights
from ssm_zoo.inference.importance.guided_paths import at_point
from ssm_zoo.inference.mle.estimate import ITERATIONS, described, maximised
from ssm_zoo.inference.mle.laplace import laplace_objective
from ssm_zoo.inference.mle.objective import Objective
from ssm_zoo.inference.target import Target
from ssm_zoo.kalman.system import over_time
from ssm_zoo.laplace.approximation import masked
from ssm_zoo.laplace.weighting import Weighted, importance_sample, normals_needed
from ssm_zoo.optimize.problem import Point
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.approximation import approximated, density
from ssm_zoo.statespace.distribution import StateSpace

# About how many arrays of paths the gradient holds for each state.
_COPIES = 8
# The gain in log-likelihood at which the updates stop, and that above which the last one warns.
_SETTLED, _STILL_MOVING = 1e-4, 0.01
_LEAST_SHARE, _PENALTY, _HALVINGS = 0.5, 10.0, 4
_MOST_ERROR = 0.2  # In standard errors; it adds 4% to the estimate's variance.
_GROUPS, _DIFFERENCE, _FLAT = 10, 1e-5, 1e-3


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
    at that maximum, at most so many times. That is noisier, and stays within a trust region.

    The fit warns, and is not exact, if the weights are uneven, if the updates have not settled, or
    if the figure `monte_carlo_error` is above a fifth of a standard error.
    """
    updates = None if updates is None else whole("updates", updates)
    objective, normals = laplace_objective(target), drawn_normals(target, seed, paths)
    best, doubts = maximised(objective, target.prior_points, restarts, iterations)
    simulated = simulated_objective(objective, normals)
    best = _finite(simulated, best.position)
    moving = False
    if len(best.position) and updates is None:
        best = simulated.minimise(best, iterations)
    elif len(best.position) and updates:
        best, moving = _iterated(simulated, best, normals, updates, iterations)
    error = _monte_carlo_error(simulated, best, normals)
    # The gradient that held paths leave is part of that error, and no fault of the optimiser.
    level = best._replace(gradient=0 * best.gradient) if updates else best
    point = described(simulated, level, doubts)
    figures = weights.figures(np.asarray(_log_weights(simulated, best.position, normals)))
    remedy = 'Try more paths=; for a long series use method="mle", "laplace" or "pmmh".'
    # One sum of weights needs fewer good draws than a posterior does, so only the tail is judged.
    problems = weights.problems(figures, paths, remedy, least_share=0)
    if moving:
        problems.append("The updates had not settled by the last. Try more updates=, or none.")
    if not error <= _MOST_ERROR:
        problems.append(
            f"The Monte Carlo error of the estimate is about {error:.2f} of its standard error. "
            f"Try more paths={', or no updates=' if updates else ''}."
        )
    return replace(
        point,
        latents=at_point(target, point, seed)[0],
        figures={**figures, "monte_carlo_error": error},
        problems=(*point.problems, *problems),
        approximate=bool(problems),
    )


def drawn_normals(target: Target, seed: int, paths: int) -> Array:
    """The numbers behind so many paths, a column each."""
    if whole("paths", paths) % 2:
        raise ValueError(f"paths come in opposite pairs, so must be even, not {paths}.")
    values = _COPIES * paths * target.program.data.y.size * target.program.layout.states
    check_memory(values, f"{paths:,} paths", 'Ask for fewer, or use method="mle".')
    return compiled_quickly(_normals, static_argnums=2)(target, seed, paths)


def simulated_objective(objective: Objective, normals: Array) -> Objective:
    """With the smooth estimate of the likelihood."""
    return replace(objective, likelihood=Partial(_smooth, normals, np.ones(normals.shape[1])))


def weighted_paths(normals: Array, model: StateSpace, y: Array) -> Weighted:
    """Their mean weight is an estimate of the likelihood."""
    found, system = approximated(model, y), model.linear().system
    signal, log_weights = importance_sample(normals, system, density(model), y.ravel(), found)
    return Weighted(signal, found.log_likelihood + log_weights)


def _finite(objective: Objective, position: np.ndarray) -> Point:
    point = objective.at(position)
    if not np.isfinite([point.loss, *point.gradient]).all():
        raise ModelError(
            'The importance weights or their gradient are not finite. Try method="mle" or "pmmh".'
        )
    return point


def _iterated(
    simulated: Objective, point: Point, normals: Array, updates: int, iterations: int
) -> tuple[Point, bool]:
    """Geyer and Thompson's iteration in a trust region, and whether it ended still on the move.

    Held paths only propose a step. It is halved until paths drawn at its end confirm a gain.
    """
    for _ in range(updates):
        held = _held(simulated, point.position, normals)
        relative = replace(simulated, likelihood=Partial(_relative, *held))
        step = (
            relative.minimise(_finite(relative, point.position), iterations).position
            - point.position
        )
        tries = (simulated.at(point.position + step / 2**k) for k in range(_HALVINGS + 1))
        higher = next((each for each in tries if each.loss < point.loss), point)
        gain, point = point.loss - higher.loss, higher
        if gain < _SETTLED:
            break
    return point, bool(gain > _STILL_MOVING)


def _monte_carlo_error(simulated: Objective, point: Point, normals: Array) -> float:
    """The root mean square distance from the true maximum, in standard errors.

    It is for the combination of parameters that fares worst. The gradient at the point gives the
    way to the simulated maximum, and a delete-a-group jackknife of it gives that maximum's
    variance.
    """
    if not len(point.position):
        return 0.0
    pairs = normals.shape[1] // 2
    count = min(_GROUPS, pairs)
    if count < 2:
        return np.inf
    groups = np.tile(np.arange(pairs) % count, 2)
    gradients = np.array(
        [
            replace(simulated, likelihood=Partial(_smooth, normals, 1.0 * (groups != group)))
            .at(point.position)
            .gradient
            for group in range(count)
        ]
    )
    squares = np.outer(point.gradient, point.gradient) + (count - 1) * np.cov(gradients.T, ddof=0)
    nearby = point.position + _DIFFERENCE * np.eye(len(point.position))
    information = (
        np.array([simulated.at(w).gradient - point.gradient for w in nearby]) / _DIFFERENCE
    )
    if not np.isfinite([squares, information]).all():
        return np.inf
    curvatures, axes = np.linalg.eigh((information + information.T) / 2)
    axes = axes / np.sqrt(np.maximum(np.abs(curvatures), _FLAT))
    return float(np.sqrt(np.linalg.norm(axes.T @ squares @ axes, 2)))


def _normals(target: Target, seed: Array, paths: int) -> Array:
    system = target.evaluate(0 * target.centre).model.linear().system
    shape = normals_needed(system, target.program.data.y.size), paths // 2
    half = jax.random.normal(jax.random.fold_in(jax.random.key(seed), 2**31 - 3), shape)
    return jnp.concatenate([half, -half], axis=1)


def _smooth(normals: Array, used: Array, model: StateSpace, y: Array) -> Array:
    """`used` is 1 for the paths that count, and else 0."""
    return logsumexp(weighted_paths(normals, model, y).log_weights + jnp.log(used / used.sum()))


def _relative(
    paths: Array, log_joint: Array, log_shares: Array, model: StateSpace, y: Array
) -> Array:
    """The log of the likelihood over that at which the paths were drawn, less a penalty.

    The trust region is where reweighting leaves the paths enough of their conditional effective
    sample size (Zhou, Johansen and Aston, 2016). Beyond it a few paths decide, and they would be
    fitted in place of the data.
    """
    log_ratios = _joint(paths, model, y) - log_joint
    first, second = (logsumexp(log_shares + power * log_ratios) for power in (1, 2))
    beyond = jnp.maximum(np.log(_LEAST_SHARE) - (2 * first - second), 0)
    return first - _PENALTY * beyond**2


def _joint(paths: Array, model: StateSpace, y: Array) -> Array:
    """The log density of `y` and of each column of `paths`: a signal less the known offsets."""
    system, flat = model.linear().system, y.ravel()
    offset, bare = over_time(system.obs_offset, len(flat)), replace(system, obs_offset=0.0)
    prior = partial(kalman.log_likelihood, bare)
    terms = jax.vmap(masked(density(model), flat), 1, 1)(paths + offset[:, None])
    seen = jnp.where(jnp.isnan(flat)[:, None], jnp.nan, paths)
    return jnp.sum(terms, axis=0) + jax.vmap(prior, 1)(seen)


@jax.jit
def _held(objective: Objective, position: Array, normals: Array) -> Any:
    """Paths drawn at one point, their `_joint` there, and the logs of their shares of weight."""
    model, y = objective.evaluate(position).model, objective.program.data.y
    signal, log_weights = weighted_paths(normals, model, y)
    paths = signal - over_time(model.linear().system.obs_offset, y.size)[:, None]
    return paths, _joint(paths, model, y), log_softmax(log_weights)


@jax.jit
def _log_weights(objective: Objective, position: Array, normals: Array) -> Array:
    return weighted_paths(normals, objective.evaluate(position).model, objective.program.data.y)[1]
