"""Maximum likelihood and posterior modes under the unscented Kalman filter's approximation."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from ssm_zoo.inference.importance.guided_paths import MOST_PATHS, affordable
from ssm_zoo.inference.mle.estimate import ITERATIONS, described, maximised, with_correction
from ssm_zoo.inference.mle.objective import objective_of
from ssm_zoo.inference.particle.estimator import Estimator, estimator, vanished
from ssm_zoo.inference.particle.paths import filtered_path
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import LatentDraws, Posterior
from ssm_zoo.statespace import unscented
from ssm_zoo.statespace.programs.program import Program

_PARTICLES = 2000


def maximum_likelihood(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    restarts: int | None = None,
    iterations: int = ITERATIONS,
) -> Posterior:
    """As for a Gaussian model. A particle filter checks the likelihood, and draws the states."""
    return optimised(target, seed, False, restarts, iterations)


def optimised(
    target: Target, seed: int, with_prior: bool, restarts: int | None, iterations: int
) -> Posterior:
    program = target.program
    objective = objective_of(target, with_prior, Partial(unscented.log_likelihood))
    best, doubts = maximised(objective, target.prior_points, restarts, iterations)
    filtering = estimator(program, affordable(program, _PARTICLES))
    draws = np.arange(affordable(program, MOST_PATHS // 2))
    cloud, paths = jax.device_get(_at_point(filtering, program, best.params, seed, draws))
    if cloud.failed_at >= 0:
        raise vanished(program, cloud.failed_at, "At the maximum of the unscented likelihood")
    point = replace(described(objective, best, doubts), latents=LatentDraws(0 * draws, paths))
    error = float(cloud.log_likelihood - best.log_likelihood)
    return with_correction(point, program, error, "The unscented filter's approximation")


@jax.jit(static_argnums=0)
def _at_point(
    filtering: Estimator, program: Program, params: Any, seed: Array, draws: Array
) -> Any:
    found, key = program.at(params), jax.random.fold_in(jax.random.key(seed), 2**31 - 2)
    cloud, paths = filtered_path(filtering, found.model, program.data.y, key, draws)
    return cloud._replace(log_likelihood=cloud.log_likelihood + found.log_extra), paths
