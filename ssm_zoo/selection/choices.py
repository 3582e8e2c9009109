"""What the detector decides from the series before it fits anything."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import DataError, ModelError
from ssm_zoo.models._switches import is_dummy
from ssm_zoo.selection.calendars.choice import Wishes, fixed_periods
from ssm_zoo.selection.calendars.scale import seasons_multiply
from ssm_zoo.selection.counts import are_counts, bear_logs
from ssm_zoo.selection.logs import calls_for_logs
from ssm_zoo.selection.sarima import whole_period
from ssm_zoo.selection.screening import gross
from ssm_zoo.selection.screening.screen import LARGEST, blanked
from ssm_zoo.selection.screening.stretches import constant_stretches
from ssm_zoo.selection.season import infer_period

_FEWEST_REPEATS = 5


def series_and_wishes(
    y: Any, x: Any, period: Any, resample: str | None, vector: bool = False, **asked: Any
) -> tuple[TimeSeries, Wishes]:
    """The checked series, with the shortest of any periods given, and the wishes for its model."""
    for name in asked.keys() - {"holidays"}:
        if asked[name] not in (True, False, Wishes._field_defaults[name]):
            raise ValueError(f"{name} takes True or False, not {asked[name]!r}.")
    periods = listed_periods(period)
    series = as_series(y, x, periods[0] if periods else None, vector=vector, resample=resample)
    for longer in (periods or ())[1:]:
        as_series(series, period=longer, vector=vector)
    return series, Wishes(periods and tuple(each for each in periods if each != 1), **asked)


def listed_periods(period: Any) -> tuple[Any, ...] | None:
    """Shortest first, if they are numbers; `as_series` judges each."""
    if period is None:
        return None
    if not isinstance(period, list | tuple) and not np.ndim(period):
        period = (period,)
    if not len(period):
        raise DataError("period takes at least one number; 1 means no season.")
    if not all(isinstance(each, Real) and not isinstance(each, bool) for each in period):
        return tuple(period)
    periods = sorted({int(each) if each % 1 == 0 else float(each) for each in period})
    return tuple(each for each in periods if each != 1) or (1,)


def with_inferred_period(series: TimeSeries) -> TimeSeries:
    """Keep the dates' period if the values bear it out, or else look for another."""
    values = series.values
    if series.x is not None:
        changes, steps = np.diff(ordinary(series).values), np.diff(series.x, axis=0)
        seen = ~np.isnan(changes)
        design = np.c_[steps / np.maximum(steps.std(axis=0), 1e-300), np.ones(len(steps))]
        beta = np.linalg.lstsq(design[seen], changes[seen])[0][:-1]
        values = values - np.r_[0, np.cumsum(design[:, :-1] @ beta)]
    return replace(series, period=infer_period(values, series.period))


def with_sarima_period(series: TimeSeries) -> tuple[TimeSeries, list[str]]:
    """The series without its period, and a warning, if no SARIMA can have that period."""
    try:
        whole_period(series)
    except ModelError as error:
        problem = f"The season was left out, so its peaks may be reported as events. {error}"
        return replace(series, period=None), [problem]
    return series, []


def takes_logs(series: TimeSeries, wishes: Wishes | None) -> bool:
    """As `needs_logs`, but not for counts so small that their logarithms would be outliers."""
    small = are_counts(series.values, series.period) and not bear_logs(series.values)
    return not small and needs_logs(series, wishes)


def needs_logs(series: TimeSeries, wishes: Wishes | None = None) -> bool:
    """Whether the series calls for logs, on the evidence of its ordinary changes.

    `wishes` are given for a model that has a calendar.
    """
    values = blanked(series, gross.outliers(series)).values
    if np.nanmin(values) <= 0:
        return False
    series = ordinary(series)
    if not np.nanmax(series.values) <= LARGEST:
        return False
    if wishes is not None and (periods := fixed_periods(series, wishes)):
        return seasons_multiply(series, periods)
    return calls_for_logs(series.values, series.period)


def ordinary(series: TimeSeries) -> TimeSeries:
    """Without gross outliers and constant stretches, and with a gap at each gross shift."""
    series = blanked(series, gross.outliers(series))
    return blanked(series, np.concatenate([gross.shifts(series).rows, *constant_stretches(series)]))


def has_unseen_season(series: TimeSeries) -> bool:
    """Whether a whole period has a season that is never observed."""
    if not series.period or series.period % 1:
        return False
    return len(np.unique(np.flatnonzero(~np.isnan(series.values)) % series.period)) < series.period


def anomalies_options(series: TimeSeries, log: bool) -> dict[str, Any]:
    """The options of `anomalies` and `everyday` that the values decide."""
    options: dict[str, Any] = {"least_noise": 0.0 if log else rounding_noise(series.values)}
    if has_unseen_season(series) and is_dummy(series.period or 0):
        options["diffuse_season"] = False
    return options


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
