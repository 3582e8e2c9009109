"""One number from each fit, and its summary over the replicates."""

import math
from dataclasses import dataclass

import jax
import numpy as np

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.experiments.config import OF_SHOCKS, Figure
from ssm_zoo.experiments.loading import ConfigError, unknown
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.results.shocks import dated_rows
from ssm_zoo.statespace.program import Program


@dataclass(frozen=True)
class Comparison:
    """Our figure beside the published one."""

    label: str
    method: str
    ours: float
    """NaN if no replicate gave a value."""
    error: float
    """The Monte Carlo standard error, from the spread of the replicates; NaN with only one."""
    replicates: int
    """How many gave a value."""
    published: float | None
    tolerance: float | None
    within: bool | None
    note: str | None


def check(figure: Figure, program: Program, series: TimeSeries, method: str) -> None:
    """Refuse a figure that the fit will not have."""
    kinds, optimiser = program.layout.shock_kinds, method in ("mle", "map")
    if figure.quantity in OF_SHOCKS:
        if figure.kind not in kinds:
            raise ConfigError(unknown("kind of shock", figure.kind, kinds))
        series.grid.locate(figure.time)
    if figure.stage and method != "two_stage":
        raise ConfigError("only the method two_stage has stages.")
    if figure.quantity == "log_likelihood" and not optimiser:
        raise ConfigError("only an optimiser has one log-likelihood.")
    if optimiser and figure.level is not None:
        raise ConfigError("an optimiser has no quantiles.")
    if figure.site is not None:
        position = np.zeros(program.layout.dimension)
        params = jax.eval_shape(lambda at: program.evaluate(at).params, position)
        sizes = {f"rate_{kind}": 1 for kind in kinds} | {n: v.size for n, v in params.items()}
        if figure.site not in sizes:
            raise ConfigError(unknown("site", figure.site, sizes))
        size = sizes[figure.site]
        if not (size == 1 if figure.element is None else figure.element < size):
            raise ConfigError(f"{figure.site!r} needs an element from 0 to {size - 1}.")


def measured(figure: Figure, fit: Fit) -> float:
    """NaN where the fit has no such value, as for the size of a shock that it never drew."""
    posterior = fit.posterior.first_stage if figure.stage else fit.posterior  # type: ignore[attr-defined]
    if figure.quantity == "log_likelihood":
        return fit.log_likelihood
    if figure.quantity in OF_SHOCKS:
        return _of_shock(figure, fit, posterior)
    site = str(figure.site)
    if site not in posterior.params:
        raise ConfigError(f"The method {fit.method!r} does not report {site!r}.")
    draws = posterior.params[site].reshape(posterior.total, -1)[:, figure.element or 0]
    if figure.quantity not in ("sd", "t"):
        return _summary(draws**2 if figure.quantity == "variance" else draws, figure.level)
    spread = draws.std()
    if posterior.optimum:
        errors = posterior.optimum.standard_errors.get(site)
        spread = math.nan if errors is None else np.ravel(errors)[figure.element or 0]
    if figure.quantity == "sd":
        return float(spread)
    return float(draws.mean() / spread) if spread > 0 else math.nan


def compared(figure: Figure, method: str, values: np.ndarray, judged: bool) -> Comparison:
    values = figure.factor * values[~np.isnan(values)]
    count = len(values)
    ours = float(values.mean()) if count else math.nan
    spread = float(values.std(ddof=1)) if count > 1 else math.nan
    error = spread / math.sqrt(max(count, 1))
    if figure.across == "sd":
        # The delta method, which does not take the values to be normal.
        squares = (values - ours) ** 2
        error = float(squares.std() / (2 * spread * math.sqrt(count))) if spread > 0 else spread
        ours = spread
    within = None
    if judged and figure.published is not None and figure.tolerance is not None:
        within = abs(ours - figure.published) <= figure.tolerance
    published = figure.published, figure.tolerance, within, figure.note
    return Comparison(figure.label, method, ours, error, count, *published)


def _of_shock(figure: Figure, fit: Fit, posterior: Posterior) -> float:
    shocks, row = posterior.shocks, fit.series.grid.locate(figure.time)
    assert shocks is not None
    kind = fit.program.layout.shock_kinds.index(str(figure.kind))
    if figure.quantity == "size":
        here = (shocks.kind == kind) & (dated_rows(fit, shocks.step, shocks.kind) == row)
        return _summary(shocks.size[here], figure.level)
    steps = np.arange(len(fit.series.grid))
    rows = dated_rows(fit, steps, np.full_like(steps, kind))
    chances = np.bincount(rows, shocks.probability[:, steps, kind].mean(axis=0), len(steps))
    if figure.quantity == "probability":
        return min(float(chances[row]), 1.0)
    flagged = chances > (figure.level or 0.5)
    return float(flagged[row] and (figure.quantity == "detected" or flagged.sum() == 1))


def _summary(draws: np.ndarray, level: float | None) -> float:
    if not len(draws):
        return math.nan
    return float(draws.mean() if level is None else np.quantile(draws, level))
