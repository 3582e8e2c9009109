"""Tests of the standardised one-step residuals, which are independent N(0, 1) in a good model."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtr, fdtrc

from ssm_zoo._runtime.checks import whole
from ssm_zoo.errors import DataError
from ssm_zoo.results.backend import backend
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.statespace.distribution import Structure

_FEWEST = 8
_SUSPECT, _GROSS = 8.0, 10.0


def diagnostics(fit: Fitted, lags: int | None) -> pd.DataFrame:
    scores = (
        backend(fit.program).one_step(fit, None)["standardised"].reshape(len(fit.series.grid), -1)
    )
    tables = [tests(each, lags, fit.series.period) for each in scores.T]
    return tables[0] if len(tables) == 1 else pd.concat(tables, keys=fit.series.names)


def tests(scores: np.ndarray, lags: int | None, period: float | None) -> pd.DataFrame:
    seen = scores[~np.isnan(scores)]
    count = len(seen)
    if count < _FEWEST or np.ptp(seen) == 0:
        raise DataError(
            f"The tests need at least {_FEWEST} residuals that are not all equal, and this fit "
            f"has {count}. Values that fix diffuse states have none."
        )
    lags = usual_lags(count, period) if lags is None else whole("lags", lags)
    if lags >= count:
        raise ValueError(f"lags must be fewer than the {count} residuals, not {lags}.")
    rows = {
        "ljung_box": _ljung_box(scores, lags),
        "normality": _jarque_bera(seen),
        "constant_variance": _thirds(seen),
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "p_value"])


def usual_lags(count: int, period: float | None) -> int:
    return max(min(max(10, round(2 * (period or 0))), count // 5), 1)


def autocorrelations(scores: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """At lags 1 to `lags`, with the number of pairs behind each. A gap keeps its place in time."""
    seen = ~np.isnan(scores)
    centred = np.where(seen, scores - np.nanmean(scores), 0)
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    pairs = [np.sum(seen[lag:] & seen[:-lag]) for lag in range(1, lags + 1)]
    return np.array(products) / (centred @ centred), np.array(pairs)


def _ljung_box(scores: np.ndarray, lags: int) -> tuple[float, int, float]:
    correlations, pairs = autocorrelations(scores, lags)
    count, used = np.sum(~np.isnan(scores)), pairs > 0
    statistic = count * (count + 2) * np.sum(correlations[used] ** 2 / pairs[used])
    return statistic, used.sum(), chdtrc(used.sum(), statistic)


def _jarque_bera(seen: np.ndarray) -> tuple[float, int, float]:
    unit = (seen - seen.mean()) / seen.std()
    statistic = len(seen) * (np.mean(unit**3) ** 2 / 6 + (np.mean(unit**4) - 3) ** 2 / 24)
    return statistic, 2, chdtrc(2, statistic)


def _thirds(seen: np.ndarray) -> tuple[float, int, float]:
    """The last third's sum of squares over the first's, against F in both tails."""
    third = round(len(seen) / 3)
    with np.errstate(divide="ignore"):
        ratio = np.sum(seen[-third:] ** 2) / np.sum(seen[:third] ** 2)
    return ratio, third, 2 * min(fdtr(third, third, ratio), fdtrc(third, third, ratio))


def gross_outliers(fit: Fitted) -> list[str]:
    """A warning, if normal noise has had to explain a value that is far beyond the others."""
    series, layout = fit.series, fit.program.layout
    if layout.structure is not Structure.GAUSSIAN or series.values.ndim > 1 or not layout.sites:
        return []
    # The residuals cost a compilation, so the values are looked at first.
    lags = {1, round(series.period or 1)}
    if min(_farthest(series.values[lag:] - series.values[:-lag])[1] for lag in lags) < _SUSPECT:
        return []
    scores = backend(fit.program).one_step(fit, 1)["standardised"]
    row, far = _farthest(scores)
    if far < _GROSS:
        return []
    return [
        f"The value at {series.grid.label(row)} is {far:,.0f} ordinary errors from its prediction. "
        "This model has no outliers or breaks, so its estimates and forecasts may be ruined. Make "
        "the value missing if it is wrong, or use sz.detect and sz.forecast."
    ]


def _farthest(values: np.ndarray) -> tuple[int, float]:
    """The first row that is nearly as far out as any, and how many robust deviations that is."""
    seen = np.sort(values[~np.isnan(values)])
    spread = seen[-1 - len(seen) // 6] - seen[len(seen) // 6] if len(seen) >= 2 * _FEWEST else 0
    if not spread > 0:
        return 0, 0.0
    with np.errstate(over="ignore"):
        sizes = np.nan_to_num(2 * np.abs(values - seen[len(seen) // 2]) / spread)
    return int(np.argmax(sizes >= sizes.max() / 2)), float(sizes.max())
