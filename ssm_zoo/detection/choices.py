"""What the detector decides from the series before it fits anything."""

from dataclasses import replace

import numpy as np

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.season import infer_period

_FEWEST_REPEATS = 5


def with_inferred_period(series: TimeSeries) -> TimeSeries:
    """Keep the dates' period if the values bear it out, or else look for another."""
    values = series.values
    if series.x is not None:
        changes, steps = np.diff(values), np.diff(series.x, axis=0)
        seen = ~np.isnan(changes)
        design = np.c_[steps / np.maximum(steps.std(axis=0), 1e-300), np.ones(len(steps))]
        beta = np.linalg.lstsq(design[seen], changes[seen])[0][:-1]
        values = values - np.r_[0, np.cumsum(design[:, :-1] @ beta)]
    return replace(series, period=infer_period(values, series.period))


def rounding_noise(values: np.ndarray) -> float:
    """The standard deviation that rounding adds, if the values are visibly rounded.

    Without it a coarse series with many ties would be fitted with no noise at all, and every
    step of one unit would be an event.
    """
    changes = np.abs(np.diff(values[~np.isnan(values)]))
    changes = changes[changes > 1e-9 * changes.max()]
    if not len(changes):
        return 0.0
    unit = changes.min()
    return float(unit / np.sqrt(12)) if np.sum(changes < 1.001 * unit) >= _FEWEST_REPEATS else 0.0
