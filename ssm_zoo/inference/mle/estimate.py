"""From an objective to an estimate, with its standard errors and information criteria."""

import math
from dataclasses import replace

import numpy as np

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mle.objective import BatchOfOne, Objective, by_coordinate
from ssm_zoo.inference.support import usual_causes
from ssm_zoo.optimize import multistart
from ssm_zoo.optimize.problem import Point, take
from ssm_zoo.optimize.standard_errors import Coordinates, examined
from ssm_zoo.results.posterior import Optimum, Posterior
from ssm_zoo.statespace.programs.program import Layout, Program

ITERATIONS = 500
# The error of the log-likelihood that passes without a warning: so much, and more for each value.
_SLACK, _SLACK_EACH = 1.0, 0.01
_ALONE = (
    "Only one start reached the highest point found, so there may be a higher one. "
    "Try more with restarts=30."
)
_ONLY = np.zeros(1, int)


def maximised(
    objective: Objective, prior_points: np.ndarray, restarts: int | None, iterations: int
) -> tuple[Point, list[str]]:
    """The highest point that the search finds, and any doubt that it is the highest."""
    check_options(restarts, iterations)
    program = objective.program
    free, left = program.layout.dimension, informative(program)
    if free and left <= free and not objective.with_prior:
        raise ModelError(
            f"{program.source.name} has {free} parameters, but only {left} observations are left "
            f"once its {program.layout.diffuse} diffuse starting values are fixed. Choose a "
            'smaller model, or let the priors help with method="map" or "auto".'
        )
    best, alone = search(objective, prior_points, restarts, iterations)
    return zeroed(objective, best), doubts_of(alone)


def search(
    objective: Objective, prior_points: np.ndarray, restarts: int | None, iterations: int
) -> tuple[Point, bool]:
    """`multistart.search` for one series."""
    starts, free = objective.starts(prior_points)[None], int(np.sum(np.asarray(objective.searched)))
    if objective.initial is not None and not np.isfinite(objective.at(starts[0, 0]).loss):
        raise ModelError(
            "The likelihood is not finite at the initial values. "
            + usual_causes(objective.program.layout)
        )
    found = multistart.search(BatchOfOne(objective), _ONLY, starts, free, restarts, iterations)
    if found is None:
        raise ModelError(
            "The likelihood or its gradient is not finite at any starting point. "
            + usual_causes(objective.program.layout)
        )
    return take(found.points, 0), bool(found.alone[0])


def zeroed(objective: Objective, point: Point) -> Point:
    """With a scale at exactly zero where the search has only come within rounding of it."""
    points, scales = stacked([point]), coordinates_of(objective.program.layout).scales
    multistart.zero_if_as_low(BatchOfOne(objective), _ONLY, points, scales)
    return take(points, 0)


def doubts_of(alone: bool) -> list[str]:
    return [_ALONE] if alone else []


def coordinates_of(layout: Layout) -> Coordinates:
    return Coordinates(*(by_coordinate(layout, each) for each in ("name", "from_zero", "bounded")))


def described(objective: Objective, best: Point, doubts: list[str]) -> Posterior:
    """An optimum with its standard errors, its criteria and the reasons to doubt it."""
    coordinates, width = coordinates_of(objective.program.layout), np.asarray(objective.width)[None]
    ((errors, problems),) = examined(
        BatchOfOne(objective), _ONLY, stacked([best]), coordinates, width
    )
    return as_posterior(objective.program, best, errors, [*problems, *doubts])


def with_correction(point: Posterior, program: Program, error: float, subject: str) -> Posterior:
    """An optimum of an approximate likelihood, which a particle filter puts `error` higher."""
    assert point.optimum
    problems = point.problems
    if not abs(error) <= _SLACK + _SLACK_EACH * informative(program):
        problems += (
            f"{subject} is poor here: a particle filter's log-likelihood differs from it by "
            f'{error:.1f}. Try method="particle_gibbs" or "pmmh".',
        )
    figures = {"corrected_log_likelihood": point.optimum.log_likelihood + error}
    return replace(point, figures=figures, problems=problems)


def check_options(restarts: int | None, iterations: int) -> None:
    whole("restarts", restarts or 0, least=0)
    whole("iterations", iterations)


def as_posterior(
    program: Program, best: Point, errors: dict[str, np.ndarray], problems: list[str]
) -> Posterior:
    free, left = program.layout.dimension, informative(program)
    log_likelihood, count = float(best.log_likelihood), left + program.layout.diffuse
    charged = free + program.layout.diffuse
    optimum = Optimum(
        log_likelihood=log_likelihood,
        standard_errors=errors,
        free=charged,
        observations=count,
        aic=2 * charged - 2 * log_likelihood,
        bic=charged * math.log(count) - 2 * log_likelihood,
        aicc=corrected_aic(program, log_likelihood, free),
    )
    params = {name: np.asarray(value)[None, None] for name, value in best.params.items()}
    return Posterior((1, 1), params, optimum=optimum, problems=tuple(problems))


def informative(program: Program) -> int:
    """The observations that are not spent on the diffuse states."""
    return int(np.count_nonzero(~np.isnan(program.data.y))) - program.layout.diffuse


def corrected_aic(program: Program, log_likelihood: float, free: int) -> float:
    """AIC with Hurvich and Tsai's correction, for the series with its diffuse states removed."""
    spare = informative(program) - free - 1
    correction = 2 * free * (free + 1) / spare if spare > 0 else math.inf
    return 2 * (free + program.layout.diffuse) - 2 * log_likelihood + correction
