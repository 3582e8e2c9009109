"""The parametric bootstrap of a maximum likelihood fit under a `Family`.

Source: Davis and Rodriguez-Yam (2005), "Estimation for state-space models based on a likelihood
approximation".
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from ssm_zoo import kalman
from ssm_zoo._runtime.checks import checked_seed, whole
from ssm_zoo._runtime.compiling import compiled_for, compiled_quickly
from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.limits import check_draws
from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.errors import InferenceWarning, ModelError
from ssm_zoo.inference.mle.estimate import ITERATIONS
from ssm_zoo.inference.mle.importance_mle import drawn_normals, simulated_objective
from ssm_zoo.inference.mle.laplace import laplace_objective
from ssm_zoo.inference.mle.objective import Objective, by_coordinate, minimised, point_at
from ssm_zoo.inference.target import standardised
from ssm_zoo.results.draws.mixture import tail_area
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.approximation import approximated
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.fingerprint import require_unchanged
from ssm_zoo.statespace.programs.lags import refuse_lags
from ssm_zoo.statespace.programs.program import Program

_BATCH = 10
# The gradient, in an objective's coordinates, up to which a search has arrived.
_LEVEL = 0.01
# A search never leaves a scale of zero, so it starts at no less than a tenth of the prior's median.
_LEAST_SCALE = 3.0


@dataclass(frozen=True)
class Bootstrap:
    """The estimates from series simulated at a fit's own."""

    table: pd.DataFrame
    """By parameter: the `estimate`; the `mean`, `sd` and central interval of the replicates; and
    `corrected`, twice the estimate less that mean, which may lie outside the parameter's range."""
    draws: dict[str, np.ndarray]
    """By site, the estimate from each replicate that converged."""
    failed: int
    """How many did not."""


def bootstrap(
    fit: Fit,
    replicates: int = 1000,
    *,
    level: float = 0.95,
    paths: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Simulate series from a maximum likelihood fit under a `Family`, and fit each again.

    They keep the data's gaps and regressors, and diffuse states start at their fitted values. Each
    is searched from the estimate and from the priors' medians, and the higher end is kept.

    Args:
        fit: Made by `method="mle"` or `"importance_mle"`.
        replicates: How many series.
        level: The probability inside each central interval.
        paths: After "importance_mle", each search goes on to the top of the smooth likelihood that
            so many paths give, whatever the fit's own `paths` and `updates` were.
        seed: By default the fit's own.
        progress: Whether to show a bar; by default, on a terminal or in a notebook.

    Returns:
        A `table` by parameter, and the replicates' `draws`.

    Raises:
        ModelError: The fit is of another kind, or no replicate converged.
    """
    from ssm_zoo.results.summary import summary

    able = Structure.GAUSSIAN_STATES, Structure.MOVING_SUPPORT
    by_likelihood = isinstance(fit, Fit) and fit.method in ("mle", "importance_mle")
    if not by_likelihood or fit.program.layout.structure not in able:
        raise ModelError(
            'The bootstrap takes a fit by method="mle" or "importance_mle", under a Family.'
        )
    program, seed = fit.program, fit.seed if seed is None else checked_seed(seed)
    if not program.layout.sites:
        raise ModelError("Every parameter is fixed, so there is nothing to estimate again.")
    refuse_lags(program, "bootstrap it")
    require_unchanged(program)
    tail_area(level)
    check_draws(whole("replicates", replicates), program.layout.dimension)
    params = {name: values[0, 0] for name, values in fit.posterior.params.items()}
    with on_host():
        target = standardised(program, fit.seed)
        objective = laplace_objective(target)
        normals = None if fit.method == "mle" else drawn_normals(target, seed, paths)
        position = np.asarray(compiled_quickly(Program.unconstrained)(program, params))
    z = np.clip((position - target.centre) / target.width, -30, 30)
    starts = objective.coordinates(np.stack([z, 0 * z]))
    scales = by_coordinate(program.layout, "from_zero")
    starts = np.where(scales, np.maximum(starts, _LEAST_SCALE), starts)

    def refitted(indices: np.ndarray) -> Any:
        series = compiled_quickly(_simulated)(program, params, seed, indices)
        return compiled_for(_refitted, program.layout.states)(objective, series, starts, normals)

    with on_host():
        ends = map_blocks(refitted, np.arange(replicates), _BATCH, progress, "Refitting")
    arrived = np.isfinite(ends.loss) & (np.abs(ends.gradient).max(axis=1) < _LEVEL)
    if not arrived.any():
        raise ModelError("No simulated series could be fitted. Look at the fit's own warnings.")
    if failed := int(np.sum(~arrived)):
        message = f"{failed} of {replicates} replicates did not converge, and are left out."
        warnings.warn(message, InferenceWarning, stacklevel=2)
    draws = {name: ends.params[name][arrived] for name in params}
    sampled = Posterior((1, replicates - failed), {name: v[None] for name, v in draws.items()})
    table = summary(replace(fit, posterior=sampled), level, judge_chains=False)
    table.insert(0, "estimate", summary(fit, level)["estimate"])
    table["corrected"] = 2 * table["estimate"] - table["mean"]
    return Bootstrap(table, draws, failed)


def _simulated(program: Program, params: Any, seed: Array, replicates: Array) -> Array:
    model, y = program.at(params).model, program.data.y
    system, missing = model.linear().system, jnp.isnan(y)
    if system.diffuse:
        diffuse = np.isin(np.arange(system.size), system.diffuse)
        first = jnp.where(diffuse, approximated(model, y).first_state, system.initial_mean)
        system = replace(system, initial_mean=first)
    root = jax.random.fold_in(jax.random.key(seed), 2**31 - 4)

    def one(replicate: Array) -> Array:
        path_key, value_key = jax.random.split(jax.random.fold_in(root, replicate))
        signal = kalman.simulate(path_key, system, y.size).y.reshape(y.shape)
        values = model.observation.given(jnp.where(missing, 0, signal)).sample(value_key)
        return jnp.where(missing, jnp.nan, values)

    return lax.map(one, replicates)


def _refitted(objective: Objective, series: Array, starts: Array, normals: Array | None) -> Any:
    def one(y: Array) -> Any:
        program = objective.program.with_data(replace(objective.program.data, y=y))
        own = replace(objective, program=program)
        ends = lax.map(lambda start: _top(own, start), starts)
        best = jax.tree.map(lambda rows: rows[jnp.argmin(ends.loss)], ends)
        return best if normals is None else _top(simulated_objective(own, normals), best.position)

    return lax.map(one, series)


def _top(objective: Objective, start: Array) -> Any:
    first = point_at(objective, start)
    return point_at(objective, minimised(objective, start, first.loss, first.gradient, ITERATIONS))
