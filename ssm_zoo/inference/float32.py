"""Run an engine in float32, and give its answer only if float64 bears it out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from ssm_zoo import kalman
from ssm_zoo._runtime.devices import on_host
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.engines import ENGINES, Engine
from ssm_zoo.inference.target import Target
from ssm_zoo.results.draws.per_draw import given
from ssm_zoo.results.gaussian.likelihood import densities
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.programs.program import Program

TOLERANCE = 0.2
"""How far the log-likelihood of a draw may be from its value in float64."""

_CHECKED_DRAWS = 8
# Precisions are squared in places, and float32 ends at 1e38.
_SCALES = 1e-8, 1e8
_ADVICE = 'Use precision="float64" (--precision float64).'


def check_able(engine: Engine, program: Program) -> None:
    """Refuse, before any work, what float32 is known not to hold."""
    if not engine.float32 or not program.layout.structure.is_linear:
        able = dict.fromkeys(each.name for each in ENGINES if each.float32)
        raise ModelError(
            f"The method {engine.name!r} is not safe in float32 for a model that "
            f"{program.layout.structure.value}. {_ADVICE} In float32 run {', '.join(able)}, on "
            "components with Gaussian noises."
        )
    for scale in np.ravel(program.data.scale):
        if not _SCALES[0] <= scale <= _SCALES[1]:
            raise ModelError(
                f"The series changes by about {scale:.0e} a step, and float32 holds variances only "
                f"for {_SCALES[0]:.0e} to {_SCALES[1]:.0e}. Give it in other units. Or: {_ADVICE}"
            )


def run(engine: Callable[[Target], Posterior], target: Target) -> Posterior:
    """The engine's posterior, with its arrays widened to float64. Call it under `computing`."""
    with on_host():
        program = _centred(target)
    posterior = engine(replace(target, program=program))
    narrow = _log_likelihoods(program, posterior)
    posterior = _widened(posterior)
    with on_host():
        error = np.max(np.abs(_log_likelihoods(target.program, posterior) - narrow))
    if not error <= TOLERANCE:
        raise ModelError(
            f"float32 has too few digits for this model and series: its log-likelihood is out by "
            f"{error:.2g}, where {TOLERANCE} is allowed. {_ADVICE}"
        )
    return posterior


def _centred(target: Target) -> Program:
    """The program on the series less its mean, if that saves digits and changes nothing else."""
    program, data = target.program, target.program.data
    if np.all(np.abs(data.mean) <= np.maximum(4 * data.spread, 100 * data.scale)):
        return program
    moved = {name: getattr(data, name) - data.mean for name in ("y", "start", "mean")}
    centred = program.with_data(replace(data, **moved))
    for z in target.prior_points[:3]:
        before, after = (_signature(replace(target, program=p), z) for p in (program, centred))
        # A log-likelihood far from the origin has lost digits even in float64.
        same = jax.tree.map(lambda a, b: np.allclose(a, b, 1e-5, 0), before, after)
        if not jax.tree.all(same):
            return program
    return centred


@jax.jit
def _signature(target: Target, z: Array) -> Any:
    """All that the posterior depends on, at one point."""
    found, y = target.evaluate(z), target.program.data.y
    if not target.program.layout.shock_kinds:
        return found.params, found.log_weight, found.model.log_prob(y)
    linear = found.model.linear()
    likelihood = kalman.log_likelihood(linear.system, y)
    return found.params, found.log_weight, likelihood, jax.tree.leaves(linear.shocks)


def _log_likelihoods(program: Program, posterior: Posterior) -> np.ndarray:
    draws = posterior.spaced(_CHECKED_DRAWS)
    held = given(program, posterior, draws)
    each = [jax.tree.map(lambda rows, i=i: rows[i], held) for i in range(len(draws))]
    return np.array([densities(program, *one)[0] for one in each], float)


def _widened(posterior: Posterior) -> Posterior:
    def wide(values: np.ndarray) -> np.ndarray:
        return values.astype(float) if values.dtype == np.float32 else values

    params, stats = jax.tree.map(wide, (posterior.params, posterior.stats))
    if (shocks := posterior.shocks) is not None:
        shocks = replace(shocks, size=wide(shocks.size), probability=wide(shocks.probability))
    return replace(posterior, params=params, stats=stats, shocks=shocks)
