"""Abraham and Chuang (1989), "Outlier detection and time series modeling".

A long autoregression is a regression on lags. An innovation outlier spoils one of its rows, and an
additive one that row and the next `lags`. Q is the fall in the residual sum of squares when those
rows are deleted.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri, fdtrc, ndtri

from ssm_zoo._runtime.checks import positive, whole
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.classical.common.baseline import chosen_sarima
from ssm_zoo.detection.classical.common.joint import Effects
from ssm_zoo.detection.classical.common.locate import TOO_MANY
from ssm_zoo.detection.classical.common.report import modelled, reported
from ssm_zoo.detection.classical.common.signatures import Shock, impulse_response
from ssm_zoo.detection.result import Detection
from ssm_zoo.errors import DataError
from ssm_zoo.inference.fitting import fit
from ssm_zoo.results.fit import Fit
from ssm_zoo.statespace.shocks import OUTLIER

_ROWS_A_LAG, _MOST_LAGS, _USUAL_LAGS = 4, 61, 6
_TYPE_LEVEL = 0.05
_ROUNDING = 1e-20  # A sum of squares, for values of range 1.


def abraham_chuang(
    series: TimeSeries,
    log: bool,
    seed: int,
    progress: bool | None,
    *,
    lags: int | None = None,
    alpha: float = 0.05,
) -> Detection:
    """`lags` is by default chosen by BIC. `alpha` bounds the probability of an event in a clean
    series.

    The two Q have different degrees of freedom, so the statistics are their normal scores.
    """
    if series.x is not None:
        raise DataError("The method 'abraham_chuang' takes no regressors; 'chen_liu' does.")
    values, alpha = modelled(series, log).values, positive("alpha", alpha, below=1)
    unit = np.nanmax(values) - np.nanmin(values)
    first = y = (values - np.nanmedian(values)) / unit
    lags = _chosen_lags(y, series.period) if lags is None else whole("lags", lags)
    check_memory(3 * len(y) * (lags + 1) ** 2, f"Testing with {lags:,} lags", "Ask for fewer.")
    count = len(_rows(y, lags)[0]) if lags < len(y) else 0
    if count < _ROWS_A_LAG * lags + 3:
        raise DataError(f"The series is too short, or has too many gaps, for {lags} lags.")
    limit = float(-ndtri(alpha / (4 * count)))
    by_date = _scores(y, lags)[0]
    found: dict[int, tuple[str, float, float, float]] = {}
    while 4 * len(found) < count:
        scores, alone = _scores(y, lags)
        start, test = np.unravel_index(scores.argmax(), scores.shape)
        row = int(start + (alone[start : start + lags + 1].argmax() if test == 0 else 0))
        if scores.max() < limit or row in found:
            break
        kind, size, error, signature = _explained(y, lags, row)
        found[row] = kind, size * unit, error * unit, np.sign(size) * scores.max()
        y = y - size * signature
    sizes, errors, statistics = np.reshape([each[1:] for each in found.values()], (-1, 3)).T
    shocks = [Shock(row, each[0]) for row, each in found.items()]
    result = reported(
        "abraham_chuang",
        series,
        log,
        Effects(shocks, sizes, errors, np.nan_to_num(first - y) * unit),
        {OUTLIER.name: by_date[:, 0], "innovation": by_date[:, 1]},
        limit,
        f"an AR({lags}), by least squares",
        statistics=statistics,
        warnings=[TOO_MANY] * (4 * len(found) >= count),
    )
    cleaned = replace(series, values=result.cleaned.to_numpy())
    return replace(result, fitted=partial(_identified_again, cleaned, log))


def deletion_gains(basis: np.ndarray, residuals: np.ndarray, length: int) -> np.ndarray:
    """Q for the `length` rows from each one on; `basis` is orthonormal and spans the design."""
    spans = sliding_window_view(np.pad(basis, ((0, length - 1), (0, 0))), length, axis=0)
    errors = sliding_window_view(np.pad(residuals, (0, length - 1)), length)
    left = (1 + 1e-12) * np.eye(length) - spans.transpose(0, 2, 1) @ spans
    return np.sum(errors * np.linalg.solve(left, errors[:, :, None])[:, :, 0], axis=1)


def _rows(y: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The dates that have a value and all its lags, and their design: a constant, then the lags."""
    windows = sliding_window_view(y, lags + 1)
    whole_rows = np.flatnonzero(~np.isnan(windows).any(axis=1))
    return whole_rows + lags, np.column_stack(
        [np.ones(len(whole_rows)), windows[whole_rows, -2::-1]]
    )


def _least_squares(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    coefficients = np.linalg.lstsq(design, y)[0]
    return coefficients, float(np.sum((y - design @ coefficients) ** 2)) + _ROUNDING


def _chosen_lags(y: np.ndarray, period: float | None) -> int:
    most = min(max(_USUAL_LAGS, round(period or 0) + 1), _MOST_LAGS, len(y) - 1)
    while most > 1 and len(_rows(y, most)[0]) < _ROWS_A_LAG * most + 3:
        most -= 1
    rows, design = _rows(y, most)
    squares = [_least_squares(design[:, : lags + 1], y[rows])[1] for lags in range(1, most + 1)]
    return 1 + int(np.argmin(len(rows) * np.log(squares) + np.log(len(rows) + 1) * np.arange(most)))


def _scores(y: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The normal scores of the long and the short Q, and what one shock explains at each date."""
    rows, design = _rows(y, lags)
    coefficients, squares = _least_squares(design, y[rows])
    axes, strengths, _ = np.linalg.svd(design, full_matrices=False)
    basis, residuals, used = np.zeros((len(y), lags + 1)), np.zeros(len(y)), np.zeros(len(y))
    basis[rows] = axes * (strengths > 1e-12 * strengths[0])
    residuals[rows], used[rows] = y[rows] - design @ coefficients, 1
    gains = np.column_stack([deletion_gains(basis, residuals, k) for k in (lags + 1, 1)])
    deleted = np.maximum(np.column_stack([_ahead(used, np.ones(lags + 1)), used]), 1)
    freedom = len(rows) - lags - 1 - deleted
    ratios = gains / deleted * freedom / np.maximum(squares - gains, _ROUNDING)
    probabilities = np.maximum(fdtrc(deleted, freedom, np.maximum(ratios, 0)), 1e-300)
    weights = np.append([1.0], -coefficients[1:])
    additive = _ahead(residuals, weights) ** 2 / np.maximum(_ahead(used, weights**2), _ROUNDING)
    return -ndtri(probabilities / 2), np.where(np.isnan(y), -1, np.maximum(additive, gains[:, 1]))


def _ahead(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.correlate(np.pad(values, (0, len(weights) - 1)), weights)


def _explained(y: np.ndarray, lags: int, row: int) -> tuple[str, float, float, np.ndarray]:
    """The kind, size, standard error and signature of the shock at `row`."""
    rows, design = _rows(y, lags)
    near, other = (rows >= row) & (rows <= row + lags), rows != row
    coefficients, squares = _least_squares(design[~near], y[rows[~near]])
    if_innovation, more_squares = _least_squares(design[other], y[rows[other]])
    variance, later = squares / (np.sum(~near) - lags - 1), np.sum(near & other)
    if later and row in rows and more_squares - squares < variance * chdtri(later, _TYPE_LEVEL):
        size = y[row] - design[~other][0] @ if_innovation
        return "innovation", size, variance**0.5, impulse_response(if_innovation[1:], row, len(y))
    weights = np.append([1.0], -coefficients[1:])[rows[near] - row]
    information = weights @ weights + _ROUNDING
    size = weights @ (y[rows[near]] - design[near] @ coefficients) / information
    return OUTLIER.name, size, (variance / information) ** 0.5, np.arange(len(y)) == row


def _identified_again(cleaned: TimeSeries, log: bool) -> Fit:
    model = chosen_sarima(modelled(cleaned, log))
    return fit(model, cleaned, method="mle", transform="log" if log else None)
