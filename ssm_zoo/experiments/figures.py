"""One number from each replicate, and its summary over the replicates."""

import math
from typing import cast

import jax
import numpy as np
from scipy.special import ndtri, ndtri_exp

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.experiments import values
from ssm_zoo.experiments.config import OF_SHOCKS, Figure
from ssm_zoo.experiments.loading import ConfigError, unknown
from ssm_zoo.experiments.output.report import Comparison
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.results.shocks import dated_rows
from ssm_zoo.statespace.programs.program import Program


def measure(figure: Figure) -> str:
    """What decides a replicate's number. The other keys only say how it is summarised or shown."""
    idle = {"label", "method", "given", "across", "factor", "published", "tolerance", "note"}
    idle |= set() if figure.quantity == "covers" else {"truth"}
    return figure.model_dump_json(exclude=idle, exclude_none=True)


def check(figure: Figure, program: Program | None, series: TimeSeries, method: str) -> None:
    """Refuse a figure that the method will not have. A procedure has no `program`."""
    for time in [*(figure.span or []), *([] if figure.time is None else [figure.time])]:
        series.grid.locate(time)
    if figure.stage and method != "two_stage":
        raise ConfigError("only the method two_stage has stages.")
    if program is None:
        if figure.quantity != "value":
            raise ConfigError(f"{method} is not a fit, so its figures take quantity = 'value'.")
        return
    kinds, optimiser = program.layout.shock_kinds, method in ("mle", "importance_mle", "map")
    if figure.quantity in OF_SHOCKS and figure.kind not in kinds:
        raise ConfigError(unknown("kind of shock", figure.kind, kinds))
    if figure.quantity == "log_likelihood" and not optimiser:
        raise ConfigError("only an optimiser has one log-likelihood.")
    if optimiser and figure.level is not None and figure.quantity != "covers":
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


def measured(figure: Figure, result: Fit | values.Named, series: TimeSeries) -> float:
    """NaN where there is no such value, as for the size of a shock that a fit never drew."""
    if isinstance(result, Fit):
        value = _of_fit(figure, result)
    else:
        value = values.read(figure, result, series.grid)
    if math.isnan(value) or (figure.above, figure.below) == (None, None):
        return value
    too_low = figure.above is not None and value <= figure.above
    too_high = figure.below is not None and value >= figure.below
    return float(not (too_low or too_high))


def compared(figure: Figure, method: str, found: np.ndarray, judged: bool) -> Comparison:
    """The figure is that of one cell of the grid, so it holds numbers and no lists."""
    found = found[~np.isnan(found)]
    if figure.across == "uniformity":
        ours, error = unevenness(figure.factor * found), math.nan
    else:
        ours, error = _averaged(figure, found)
    published, tolerance = cast(list[float | None], [figure.published, figure.tolerance])
    within = None
    if judged and published is not None and tolerance is not None:
        within = abs(ours - published) <= tolerance
    theirs = published, tolerance, within, figure.note
    return Comparison(figure.label, method, ours, error, len(found), *theirs, figure.across)


def unevenness(ranks: np.ndarray) -> float:
    """Neyman's smooth test that values are uniform on (0, 1), as the z with that two-sided p."""
    if not len(ranks):
        return math.nan
    orders = np.arange(1, 5)
    means = np.polynomial.legendre.legvander(2 * ranks - 1, len(orders)).mean(axis=0)[1:]
    half = len(ranks) * np.sum((2 * orders + 1) * means**2) / 2
    # The log of the chi-square tail with four degrees of freedom, which cannot underflow.
    return float(-ndtri_exp(math.log1p(half) - half - math.log(2)))


def _averaged(figure: Figure, found: np.ndarray) -> tuple[float, float]:
    """The figure and its Monte Carlo error."""
    if figure.across in ("bias", "rmse"):
        found = found - cast(float, figure.truth)
    found, count = figure.factor * found, len(found)
    if figure.across == "sd":
        found = found - found.mean() if count > 1 else np.full(count, np.nan)
        found *= math.sqrt(count / max(count - 1, 1))
    squared = figure.across in ("sd", "rmse")
    terms = found**2 if squared else found
    ours = float(terms.mean()) if count else math.nan
    error = float(terms.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan
    if squared and ours > 0:
        # The delta method, which does not take the values to be normal.
        return math.sqrt(ours), error / (2 * math.sqrt(ours))
    return ours, error


def _of_fit(figure: Figure, fit: Fit) -> float:
    posterior = fit.posterior.first_stage if figure.stage else fit.posterior  # type: ignore[attr-defined]
    if figure.quantity == "value":
        # A name such as log_evidence may be both a number and an array by time.
        numbers, arrays = posterior.figures, posterior.by_time
        named = numbers | arrays if figure.is_by_time else arrays | numbers
        return values.read(figure, named, fit.series.grid)
    if figure.quantity == "log_likelihood":
        return fit.log_likelihood
    if figure.quantity in OF_SHOCKS:
        return _of_shock(figure, fit, posterior)
    if figure.site not in posterior.params:
        raise ConfigError(f"The method {fit.method!r} does not report {figure.site!r}.")
    return _of_site(figure, str(figure.site), posterior)


def _of_site(figure: Figure, site: str, posterior: Posterior) -> float:
    draws = posterior.params[site].reshape(posterior.total, -1)[:, figure.element or 0]
    if figure.quantity not in ("sd", "t", "covers"):
        return _summary(draws**2 if figure.quantity == "variance" else draws, figure.level)
    spread = draws.std()
    if posterior.optimum:
        errors = posterior.optimum.standard_errors.get(site)
        spread = math.nan if errors is None else np.ravel(errors)[figure.element or 0]
    if figure.quantity == "covers":
        tails = (1 + np.array([-1, 1]) * (figure.level or 0.95)) / 2
        wald = draws.mean() + ndtri(tails) * spread
        low, high = wald if posterior.optimum else np.quantile(draws, tails)
        return math.nan if math.isnan(low) else float(low <= figure.truth <= high)
    if figure.quantity == "sd":
        return float(spread)
    return float(draws.mean() / spread) if spread > 0 else math.nan


def _of_shock(figure: Figure, fit: Fit, posterior: Posterior) -> float:
    shocks, row = posterior.shocks, fit.series.grid.locate(figure.time)
    assert shocks is not None
    kind = fit.program.layout.shock_kinds.index(str(figure.kind))
    if figure.quantity == "size":
        here = (shocks.kind == kind) & (dated_rows(fit, shocks.step, shocks.kind) == row)
        return _summary(shocks.size[here], figure.level)
    steps = np.arange(len(fit.series.grid))
    rows = dated_rows(fit, steps, np.full_like(steps, kind))
    probabilities = np.bincount(rows, shocks.probability[:, steps, kind].mean(axis=0), len(steps))
    if figure.quantity == "probability":
        return min(float(probabilities[row]), 1.0)
    flagged = probabilities > (figure.level or 0.5)
    return float(flagged[row] and (figure.quantity == "detected" or flagged.sum() == 1))


def _summary(draws: np.ndarray, level: float | None) -> float:
    if not len(draws):
        return math.nan
    return float(draws.mean() if level is None else np.quantile(draws, level))
