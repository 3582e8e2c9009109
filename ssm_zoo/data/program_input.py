"""From a user's series to the pytree that a program takes."""

from typing import Any

import numpy as np

from ssm_zoo.data.series import as_series
from ssm_zoo.statespace.data import Data

_MAD_TO_SD = 1.4826
_EXPOSURES = ("exposure", "trials")


def as_data(
    y: Any, x: Any = None, period: float | None = None, *, resample: str | None = None
) -> Data:
    """The `Data` that a program takes, for use with NumPyro's own `MCMC`, `SVI` or `Predictive`.

    `period` is read from the dates when None; 1 means no season. `y` may have several columns.
    """
    series = as_series(y, x, period, vector=True, resample=resample)
    return summarised(series.values, series.x, series.period, series.x_names)


def summarised(
    y: np.ndarray, x: np.ndarray | None, period: float | None, x_names: tuple[str, ...] = ()
) -> Data:
    """`Data` from arrays that are already checked. A vector series has summaries by column."""
    columns = [_summaries(column, period) for column in y.reshape(len(y), -1).T]
    summaries = {name: np.reshape([c[name] for c in columns], y.shape[1:]) for name in columns[0]}
    x_mean = x_scale = None
    if x is not None:
        x_mean = x.mean(axis=0)
        x_scale = np.array([_first_positive(c, c.std(), np.abs(c).max()) for c in x.T])
    exposure = next((j for j, name in enumerate(x_names) if name.lower() in _EXPOSURES), None)
    shape: dict[str, Any] = {"steps": len(y), "period": period, "exposure_column": exposure}
    return Data(y=y, x=x, x_scale=x_scale, x_mean=x_mean, **shape, **summaries)


def _summaries(y: np.ndarray, period: float | None) -> dict[str, float]:
    seen = y[~np.isnan(y)]
    changes = np.diff(seen)
    scale = _first_positive(seen, changes.std(), np.abs(changes).max(), abs(seen[0]))
    robust = _robust_sd(changes)
    if period is not None:
        lag, steps = round(period), np.diff(y)
        seasonal = steps[lag:] - steps[:-lag]
        seasonal = seasonal[~np.isnan(seasonal)]
        if len(seasonal) >= 5:
            robust = min(robust, _robust_sd(seasonal) / np.sqrt(2))
    return {
        "count": float(len(seen)),
        "start": seen[0],
        "mean": seen.mean(),
        "spread": _first_positive(seen, seen.std(), scale),
        "scale": scale,
        "robust_scale": _first_positive(seen, robust, scale),
    }


def _robust_sd(values: np.ndarray) -> float:
    """From the median absolute deviation, or the mean one where most values are ties."""
    deviations = np.abs(values - np.median(values))
    median, mean = float(np.median(deviations)), float(deviations.mean())
    return _MAD_TO_SD * median if median > 1e-9 * mean else np.sqrt(np.pi / 2) * mean


def _first_positive(values: np.ndarray, *candidates: float) -> float:
    """The first candidate that is more than the rounding error of `values`; else 1."""
    rounding = 8 * np.finfo(float).eps * np.abs(values).max()
    return next((float(each) for each in candidates if each > rounding), 1.0)
