"""From a user's series to the pytree that a program takes."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssm_zoo.data.calendars.known import known
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.statespace.data import Data

_MAD_TO_SD = 1.4826
_EXPOSURES = ("exposure", "trials")


def as_data(
    y: Any, x: Any = None, period: float | None = None, *, resample: str | None = None
) -> Data:
    """Prepare a series for NumPyro's own `MCMC`, `SVI` or `Predictive`.

    Args:
        y: (n,) or (n, p) A Series, frame, array or list. NaN is a missing value.
        x: (n, k) Regressors.
        period: The steps in a season. None reads it from the dates, and 1 means no season.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".

    Returns:
        The `Data` that a program takes.

    Raises:
        DataError: The series or the regressors cannot be used.
    """
    series = as_series(y, x, period, vector=True, resample=resample)
    return data_of(series)


def data_of(series: TimeSeries) -> Data:
    data = summarised(series.values, series.x, series.period, series.x_names)
    if (calendar := series.calendar) is None:
        return data
    unit = calendar.ordinary_change or data.robust_scale
    return replace(data, known=known(calendar, series.grid), robust_scale=np.asarray(unit))


def summarised(
    y: np.ndarray, x: np.ndarray | None, period: float | None, x_names: tuple[str, ...] = ()
) -> Data:
    """`Data` from arrays that are already checked. A vector series has summaries by column."""
    found = summaries(y.reshape(len(y), -1).T, period)
    by_column: dict[str, Any] = {name: each.reshape(y.shape[1:]) for name, each in found.items()}
    x_mean = x_scale = None
    if x is not None:
        x_mean, columns = x.mean(axis=0), np.ascontiguousarray(x.T)
        x_scale = _first_positive(columns, columns.std(axis=1), np.abs(columns).max(axis=1))
    exposure = exposure_column(x_names)
    shape: dict[str, Any] = {"steps": len(y), "period": period, "exposure_column": exposure}
    return Data(y=y, x=x, x_scale=x_scale, x_mean=x_mean, **shape, **by_column)


def exposure_column(x_names: tuple[str, ...]) -> int | None:
    return next((j for j, name in enumerate(x_names) if name.lower() in _EXPOSURES), None)


def summaries(rows: np.ndarray, period: float | None) -> dict[str, np.ndarray]:
    """The summaries of `Data` for each row. Rows with the same gaps are taken together."""
    alike: dict[bytes, list[int]] = {}
    for row, gaps in enumerate(np.isnan(rows)):
        alike.setdefault(gaps.tobytes(), []).append(row)
    found: dict[str, np.ndarray] = {}
    for group in alike.values():
        for name, values in _with_same_gaps(rows[group], period).items():
            if name not in found:
                found[name] = np.empty(len(rows))
            found[name][group] = values
    return found


def _with_same_gaps(y: np.ndarray, period: float | None) -> dict[str, Any]:
    seen = _without_gaps(y)
    changes = np.diff(seen)
    largest = np.abs(changes).max(axis=1)
    scale = _first_positive(seen, changes.std(axis=1), largest, np.abs(seen[:, 0]))
    robust = _robust_sd(changes)
    if period is not None:
        lag, steps = round(period), np.diff(y)
        seasonal = _without_gaps(steps[:, lag:] - steps[:, :-lag])
        if seasonal.shape[1] >= 5:
            robust = np.minimum(robust, _robust_sd(seasonal) / np.sqrt(2))
    return {
        "count": seen.shape[1],
        "start": seen[:, 0],
        "mean": seen.mean(axis=1),
        "spread": _first_positive(seen, seen.std(axis=1), scale),
        "scale": scale,
        "robust_scale": _first_positive(seen, robust, scale),
    }


def _without_gaps(rows: np.ndarray) -> np.ndarray:
    """In C order, so that a row's sums round alike however many rows there are."""
    return np.ascontiguousarray(rows[:, ~np.isnan(rows[0])])


def _robust_sd(rows: np.ndarray) -> np.ndarray:
    """From the median absolute deviation, or the mean one where most values are ties."""
    deviations = np.abs(rows - np.median(rows, axis=1, keepdims=True))
    median, mean = np.median(deviations, axis=1), deviations.mean(axis=1)
    return np.where(median > 1e-9 * mean, _MAD_TO_SD * median, np.sqrt(np.pi / 2) * mean)


def _first_positive(rows: np.ndarray, *candidates: np.ndarray) -> np.ndarray:
    """For each row, the first candidate that is more than its rounding error; else 1."""
    rounding = 8 * np.finfo(float).eps * np.abs(rows).max(axis=1)
    return np.select([each > rounding for each in candidates], candidates, 1.0)
