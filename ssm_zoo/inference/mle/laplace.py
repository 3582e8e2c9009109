"""Maximum likelihood and posterior modes under Laplace's approximation.

Source: Davis and Rodriguez-Yam (2005), "Estimation for state-space models based on a likelihood
approximation".
"""

from dataclasses import replace

from jax import Array
from jax.tree_util import Partial

from ssm_zoo.inference.importance.guided_paths import at_point
from ssm_zoo.inference.mle.estimate import ITERATIONS, described, maximised, with_correction
from ssm_zoo.inference.mle.objective import Objective, objective_of
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.approximation import approximated
from ssm_zoo.statespace.distribution import StateSpace


def maximum_likelihood(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    restarts: int | None = None,
    iterations: int = ITERATIONS,
) -> Posterior:
    """As for a Gaussian model. The likelihood is exact only if no state is random."""
    return optimised(target, seed, False, restarts, iterations)


def laplace_objective(target: Target, with_prior: bool = False) -> Objective:
    return objective_of(target, with_prior, Partial(_log_likelihood))


def _log_likelihood(model: StateSpace, y: Array) -> Array:
    return approximated(model, y).log_likelihood


def optimised(
    target: Target, seed: int, with_prior: bool, restarts: int | None, iterations: int
) -> Posterior:
    objective = laplace_objective(target, with_prior)
    best, doubts = maximised(objective, target.prior_points, restarts, iterations)
    point = described(objective, best, doubts)
    latents, error, random = at_point(target, point, seed)
    point = with_correction(point, target.program, error, "Laplace's approximation")
    return replace(point, latents=latents, approximate=random)
