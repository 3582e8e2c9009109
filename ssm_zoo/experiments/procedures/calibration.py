"""Simulation-based calibration: where the truth ranks among an engine's draws.

Source: Talts, Betancourt, Simpson, Vehtari and Gelman (2018), "Validating Bayesian inference
algorithms with simulation-based calibration".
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
from ssm_zoo.inference import fitting
from ssm_zoo.statespace.programs.columns import as_columns
from ssm_zoo.statespace.programs.handlers import undrawable
from ssm_zoo.statespace.programs.lags import require_feedback
from ssm_zoo.statespace.programs.program import Program

# So few, spread over all the chains, that they are close to independent.
_COMPARED = 19


def run(
    case: Case, *, method: str = "auto", options: dict[str, Any] | None = None, columns: int = 1
) -> Named:
    """Draw parameters from the prior and a series from them, fit it, and rank the truth.

    Each rank lies from 0 to 1, and is uniform if the engine is right. There is one for each free
    site, and where it has a closed form one for the `log_likelihood`, which also exposes a sampler
    that ignores the data. The config's series gives only the length, the gaps, the regressors and
    the summaries that scale the priors; `columns` repeats it for a model of several series.
    """
    if (model := case.model) is None:
        raise ConfigError("calibration needs a [model] table.")
    like, rng = _repeated(case.series, columns), np.random.default_rng(case.seed)
    with on_host():
        program = fitting.bound(model.program, like, model.priors, model.fixed)
        require_feedback(program, "simulate its series")
        truth, y = jax.device_get(compiled_quickly(_from_prior)(program, rng.integers(2**63)))
    closed_form = program.layout.structure.is_closed_form
    series = replace(like, values=np.where(np.isnan(like.values), np.nan, y[: len(like.values)]))
    try:
        how = method, model.priors, model.fixed, case.seed, False, options or {}
        fit = fitting.run(model.program, series, *how, scaled_as=like)
    except DataError:
        # Leaving out a series for what it holds, such as no count above zero, biases no rank.
        truth |= {"log_likelihood": 0.0} if closed_form else {}
        return {name: np.full(np.shape(value), np.nan) for name, value in truth.items()}
    if fit.posterior.total < _COMPARED:
        raise ConfigError(f"calibration needs a method that gives {_COMPARED} draws or more.")
    draws = fit.posterior.take(fit.posterior.spaced(_COMPARED))
    both = {name: np.concatenate([value[None], draws[name]]) for name, value in truth.items()}
    if closed_form:
        with on_host():
            both["log_likelihood"] = np.array(compiled_quickly(_likelihoods)(fit.program, both))
    return {name: _rank_of_first(values, rng) for name, values in both.items()}


def _repeated(series: TimeSeries, columns: int) -> TimeSeries:
    if columns == 1:
        return series
    frame = pd.DataFrame(np.tile(series.values[:, None], columns), series.grid.index)
    return as_series(frame, series.x, series.period or 1, vector=True)


def _from_prior(program: Program, seed: Array) -> tuple[dict[str, Array], Array]:
    for_sites, for_series = jax.random.split(jax.random.key(seed))
    trace = program.prior_trace(for_sites)
    for name, site in trace.items():
        if fault := undrawable(site):
            raise ConfigError(f"calibration draws from the prior, and that of {name!r} is {fault}.")
    truth = {site.name: jnp.asarray(trace[site.name]["value"]) for site in program.layout.sites}
    return truth, as_columns(trace[program.layout.observed]["fn"]).sample(for_series) * 1.0


def _likelihoods(program: Program, points: dict[str, Array]) -> Array:
    return lax.map(lambda params: program.at(params).model.log_prob(program.data.y), points)


def _rank_of_first(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A place drawn evenly from those that it shares with its ties."""
    below, ties = np.sum(values < values[0], axis=0), np.sum(values == values[0], axis=0)
    return (below + ties * rng.uniform(size=np.shape(ties))) / len(values)
