"""The evidence of fitted programs, by importance sampling around their posteriors.

A particle filter estimates each likelihood, which leaves the evidence unbiased: Tran, Scharth, Pitt
and Kohn (2014), "Importance sampling squared for Bayesian inference in latent variable models".
"""

import warnings
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array, lax
from scipy.special import expit, logsumexp, softmax
from scipy.stats import multivariate_t

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.limits import check_draws, check_memory
from ssm_zoo._runtime.process import keep_compiled_code
from ssm_zoo.errors import DataError, InferenceWarning, ModelError
from ssm_zoo.particle.filtering import Filter, step_key, usable
from ssm_zoo.results.fit import Fit
from ssm_zoo.statespace.programs.fingerprint import require_unchanged
from ssm_zoo.statespace.programs.handlers import undrawable
from ssm_zoo.statespace.programs.program import Program

_DEGREES, _FITTED_DRAWS, _PARTICLES, _BATCH, _LEAST_ESS = 5, 1000, 500, 50, 20


def evidence(
    fit: Fit, static: Fit, *, draws: int = 500, particles: int | None = None
) -> pd.DataFrame:
    """Compare two fits to one series by their marginal likelihoods.

    Args:
        fit: A sample from the posterior of a program with proper priors and start.
        static: The same, of a simpler program.
        draws: How many parameter values to weigh for each.
        particles: For each likelihood; by default the number that the fit chose, or 500.

    Returns:
        The rows "fit" and "static". The columns are `log_evidence` with its Monte Carlo `error`,
        `log_bayes_factor` against the static fit, and the `probability` of each at even prior odds.

    Raises:
        DataError: The fits are to different values.
        ModelError: One is an optimiser's, or has an improper prior or a diffuse start.
    """
    _require_comparable(fit, static)
    rows = {}
    for name, each in (("fit", fit), ("static", static)):
        count = int(each.posterior.figures.get("particles", _PARTICLES))
        kernel = Filter(count if particles is None else particles)
        layout, count = each.program.layout, kernel.particles
        check_draws(whole("draws", draws), layout.dimension + 1)
        check_memory(20 * count * layout.states, f"{count:,} particles", "Ask for fewer.")
        logs = _log_weights(each, kernel, draws)
        if not np.isfinite(total := logsumexp(logs)):
            raise ModelError(f"Every estimate of the {name}'s likelihood is zero. Add particles.")
        if (size := 1 / np.sum(softmax(logs) ** 2)) < _LEAST_ESS:
            message = f"An evidence rests on about {size:.0f} draws. Try more draws= or particles=."
            warnings.warn(message, InferenceWarning, stacklevel=2)
        units = np.nansum(each.transform.log_jacobian(each.observed))
        rows[name] = total - np.log(len(logs)) + units, max(1 / size - 1 / len(logs), 0) ** 0.5
    table = pd.DataFrame(rows, ["log_evidence", "error"]).T
    table["log_bayes_factor"] = table["log_evidence"] - rows["static"][0]
    return table.assign(probability=softmax(table["log_evidence"].to_numpy()))


def bayes_factors(fit: Fit, static: Fit) -> pd.DataFrame:
    """The Bayes factor of two programs as it builds up over a series.

    Args:
        fit: Made by `method="smc2"`, of a program with proper priors and start.
        static: The same, of a simpler program.

    Returns:
        By time, given the values so far: the `log_bayes_factor` against the static fit, its Monte
        Carlo `error` (NaN with one chain), and the `probability` of `fit` at even prior odds.

    Raises:
        DataError: The fits are to different values.
        ModelError: One is by another method, or has an improper prior or a diffuse start.
    """
    _require_comparable(fit, static)
    logs, errors = [], []
    for each in (fit, static):
        if "log_evidence" not in (by_time := each.posterior.by_time):
            raise ModelError(
                f'A fit by "{each.method}" has no evidence by time. '
                'Fit both again by method="smc2".'
            )
        units = each.transform.log_jacobian(each.observed).reshape(len(each.observed), -1)
        logs.append(by_time["log_evidence"] + np.nansum(units, axis=1).cumsum())
        errors.append(by_time.get("log_evidence_error", np.nan))
    columns = {"log_bayes_factor": logs[0] - logs[1], "error": np.hypot(errors[0], errors[1])}
    return pd.DataFrame(columns | {"probability": expit(logs[0] - logs[1])}, fit.series.grid.index)


def _require_comparable(fit: Fit, static: Fit) -> None:
    if not np.array_equal(fit.observed, static.observed, equal_nan=True):
        raise DataError("Evidences compare only between fits to the same values.")
    for each in (fit, static):
        _require_proper(each)


def _require_proper(fit: Fit) -> None:
    program, improper = fit.program, []

    def look(program: Program) -> None:
        for name, site in program.prior_trace(jax.random.key(0)).items():
            if fault := undrawable(site):
                improper.append(f"a prior on {name!r} that is {fault}")

    if fit.posterior.optimum:
        raise ModelError(f'An evidence needs draws from the posterior, not method="{fit.method}".')
    require_unchanged(program, priors=True)
    with on_host():
        jax.eval_shape(look, program)
    if improper or program.layout.diffuse:
        what = improper[0] if improper else "a diffuse start"
        raise ModelError(f"{program.source.name} has {what}, so its evidence is arbitrary.")


def _log_weights(fit: Fit, kernel: Filter, draws: int) -> np.ndarray:
    keep_compiled_code()
    program, posterior, rng = fit.program, fit.posterior, np.random.default_rng(fit.seed)
    points, log_proposal = np.zeros((draws, 0)), np.zeros(draws)
    with on_host():
        if dimension := program.layout.dimension:
            known = np.asarray(_positions(program, posterior.take(posterior.spaced(_FITTED_DRAWS))))
            if np.linalg.matrix_rank(known - known[0]) < dimension:
                raise ModelError("The fit has too few distinct draws to give an evidence.")
            # Standardised, since the sites' units may differ by many powers of ten.
            centre, width = known.mean(axis=0), known.std(axis=0)
            distribution = multivariate_t(
                shape=np.cov(known.T / width[:, None]), df=_DEGREES, seed=rng
            )
            points = distribution.rvs(draws).reshape(draws, dimension)
            points, log_proposal = (
                centre + width * points,
                distribution.logpdf(points) - np.log(width).sum(),
            )
        batches = np.resize(np.arange(draws), (-(-draws // _BATCH), _BATCH))
        found = [_log_joint(kernel, program, points[rows], rows, fit.seed) for rows in batches]
    return np.concatenate(found)[:draws] - log_proposal


@jax.jit
def _positions(program: Program, params: dict[str, Array]) -> Array:
    free = {site.name: params[site.name] for site in program.layout.sites}
    return jax.vmap(program.unconstrained)(free)


@partial(jax.jit, static_argnums=0)
def _log_joint(kernel: Filter, program: Program, points: Array, rows: Array, seed: Array) -> Array:
    structure, y = program.layout.structure, program.data.y

    def one(row: Any) -> Array:
        found = program.evaluate(row[0])
        laws = found.model.laws(y, structure.is_linear or structure.is_chain)
        key = step_key(jax.random.key(seed), row[1])
        cloud = kernel.run(laws, found.model.by_step(y), key)[0]
        return usable(found.log_weight + cloud.log_likelihood)

    return lax.map(one, (points, rows))
