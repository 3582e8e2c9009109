"""Simulation-based calibration: where the truth ranks among an engine's draws.

Sources: Talts, Betancourt, Simpson, Vehtari and Gelman (2018), "Validating Bayesian inference
algorithms with simulation-based calibration"; Modrák and others (2023), "Simulation-based
calibration checking for Bayesian computation: the choice of test quantities shapes sensitivity".
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.devices import on_host
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import DataError
from ssm_zoo.experiments.loading import ConfigError
from ssm_zoo.experiments.procedures import Case, Named
from ssm_zoo.experiments.procedures._synthetic import synthetic_log_likelihoods
from ssm_zoo.inference import fitting
from ssm_zoo.selection.screening.screen import LARGEST
from ssm_zoo.statespace.programs.columns import as_columns
from ssm_zoo.statespace.programs.handlers import undrawable
from ssm_zoo.statespace.programs.lags import require_feedback
from ssm_zoo.statespace.programs.program import Program

# So few, spread over all the chains, that they are close to independent.
COMPARED = 19


def run(
    case: Case, *, method: str = "auto", options: dict[str, Any] | None = None, columns: int = 1
) -> Named:
    """Draw parameters from the prior and a series from them, fit it, and rank the truth.

    Each rank lies from 0 to 1, and is uniform if the engine is right. There is one for each free
    site, and one that exposes a sampler that ignores the data: the `log_likelihood` where that has
    a closed form, and else the `synthetic_likelihood`. `control` is that rank among draws from the
    prior, and so should be far from uniform.

    The config's series gives only the length, the gaps, the regressors and the summaries that scale
    the priors; `columns` repeats it for a model of several series.
    """
    if (model := case.model) is None:
        raise ConfigError("calibration needs a [model] table.")
    like, rng = _repeated(case.series, columns), np.random.default_rng(case.seed)
    with on_host():
        program = fitting.bound(model.program, like, model.priors, model.fixed)
        require_feedback(program, "simulate its series")
        prior, ys = jax.device_get(compiled_quickly(_from_prior)(program, rng.integers(2**63)))
    closed_form = program.layout.structure.is_closed_form
    fitness = "log_likelihood" if closed_form else "synthetic_likelihood"
    values = np.where(np.isnan(like.values), np.nan, ys[0, : len(like.values)])
    try:
        if not np.all(np.abs(values[~np.isnan(like.values)]) < LARGEST):
            raise DataError("The simulated series overflows.")
        how = method, model.priors, model.fixed, case.seed, False, options or {}
        fit = fitting.run(model.program, replace(like, values=values), *how, scaled_as=like)
    except DataError:
        # Leaving out a series for what it holds, such as no count above zero, biases no rank.
        shapes = {name: each.shape[1:] for name, each in prior.items()}
        return {n: np.full(s, np.nan) for n, s in (shapes | {fitness: (), "control": ()}).items()}
    if fit.posterior.total < COMPARED:
        raise ConfigError(f"calibration needs a method that gives {COMPARED} draws or more.")
    draws = fit.posterior.take(fit.posterior.spaced(COMPARED))
    both = {name: np.concatenate([each[:1], draws[name]]) for name, each in prior.items()}
    scores = {}
    with on_host():
        for name, points in ((fitness, both), ("control", prior)):
            if closed_form:
                scores[name] = np.array(compiled_quickly(_likelihoods)(fit.program, points))
            else:
                scores[name] = synthetic_log_likelihoods(fit.program, points, values, rng)
    return {name: rank_of_first(each, rng) for name, each in (scores | both).items()}


def rank_of_first(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A place drawn evenly from those that it shares with its ties."""
    below, ties = np.sum(values < values[0], axis=0), np.sum(values == values[0], axis=0)
    return (below + ties * rng.uniform(size=np.shape(ties))) / len(values)


def _repeated(series: TimeSeries, columns: int) -> TimeSeries:
    if columns == 1:
        return series
    frame = pd.DataFrame(np.tile(series.values[:, None], columns), series.grid.index)
    return as_series(frame, series.x, series.period or 1, vector=True)


def _from_prior(program: Program, seed: Array) -> tuple[dict[str, Array], Array]:
    """The truth and then the control's draws, each with a series."""

    def draw(key: Array) -> tuple[dict[str, Array], Array]:
        for_sites, for_series = jax.random.split(key)
        trace = program.prior_trace(for_sites)
        for name, site in trace.items():
            if fault := undrawable(site):
                raise ConfigError(
                    f"calibration draws from the prior, and that of {name!r} is {fault}."
                )
        sites = {site.name: jnp.asarray(trace[site.name]["value"]) for site in program.layout.sites}
        return sites, as_columns(trace[program.layout.observed]["fn"]).sample(for_series) * 1.0

    return lax.map(draw, jax.random.split(jax.random.key(seed), 1 + COMPARED))


def _likelihoods(program: Program, points: dict[str, Array]) -> Array:
    return lax.map(lambda params: program.at(params).model.log_prob(program.data.y), points)
