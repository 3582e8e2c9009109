"""A checked series on a regular grid: what every model and engine starts from."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from ssm_zoo.data import _regressors
from ssm_zoo.data._inputs import column_names, to_frame
from ssm_zoo.data._messages import counted, listed, quoted
from ssm_zoo.data._regular import regularise
from ssm_zoo.data.calendars.calendar import Calendar
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.errors import DataError

_FEWEST_VALUES = 3
# A season is assumed only if this many rows remain after two full cycles.
_SPARE_ROWS = 3


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Observations, their times, and the regressors that go with them.

    Attributes:
        values: float64, of shape (n,) or (n, p). NaN is a missing value.
        grid: The time of each row.
        names: One name for each column of `values`.
        x: float64 regressors of shape (n, k) without gaps, or None.
        x_names: One name for each regressor.
        period: Rows in a seasonal cycle, or None for no season.
        calendar: The seasons and recurring dates that were chosen for the modelled values, or None.
    """

    values: np.ndarray
    grid: TimeGrid
    names: tuple[str, ...] = ("y",)
    x: np.ndarray | None = None
    x_names: tuple[str, ...] = ()
    period: int | float | None = None
    calendar: Calendar | None = None

    def future_x(self, x: Any, steps: int) -> np.ndarray | None:
        """The regressors of the next `steps` rows, matched by column name and by time."""
        future = self.grid.future(steps)
        if self.x is None:
            if x is not None:
                raise DataError("The series has no regressors, so its forecast takes no x.")
            return None
        if x is None:
            raise DataError(
                f"A forecast needs future values of the regressors {listed(self.x_names)} from "
                f"{future.label(0)} to {future.label(-1)}. Pass them as x."
            )
        return _regressors.future_values(x, self.x_names, self.grid, steps)

    def part(self, start: int, stop: int) -> Self:
        """Some rows, with the same period."""
        rows, grid = slice(start, stop), self.grid.part(start, stop - start)
        return replace(
            self, values=self.values[rows], x=None if self.x is None else self.x[rows], grid=grid
        )

    def log(self) -> Self:
        """The series of natural logarithms; zero and negative values are refused."""
        self.refuse(self.values <= 0, "Logarithms need positive values")
        return replace(self, values=np.log(self.values))

    def require_counts(self) -> None:
        """Refuse values that are not 0, 1, 2, ..."""
        self.refuse(self.values < 0, "Counts cannot be negative")
        self.refuse(self.values % 1 > 0, "Counts must be whole numbers")

    def refuse(self, wrong: np.ndarray, rule: str) -> None:
        """Raise, naming the first of the `wrong` values and its time, if there is one."""
        if wrong.any():
            row, column = np.argwhere(wrong.reshape(len(wrong), -1))[0]
            others = wrong.sum() - 1
            raise DataError(
                f"{rule}, but {quoted(self.names[column])} is {self.values[wrong][0]:.12g} at "
                f"{self.grid.label(row)}{f' (and {others:,} more like it)' if others else ''}."
            )


def as_series(
    y: Any,
    x: Any = None,
    period: float | None = None,
    *,
    vector: bool = False,
    resample: str | None = None,
) -> TimeSeries:
    """Check a series and put it on a regular time grid.

    Args:
        y: A pandas, polars or xarray series or frame, an array or a list. A `TimeSeries` is
            returned as it is, unless another argument asks for a change.
        x: Regressors, matched by time if both have times and row by row otherwise.
        period: Rows in a seasonal cycle. None takes it from the dates; 1 means no season.
        vector: Whether y may have several columns.
        resample: How to merge repeated or irregular times: a step ("day"), a summary ("mean"),
            or both ("day:sum").

    Returns:
        The values, their grid, the regressors and the period.

    Raises:
        DataError: The input cannot be used; the message says where and why.
    """
    if isinstance(y, TimeSeries):
        return _amended(y, x, period, vector, resample)
    frame = to_frame(y, "y")
    names = column_names(frame, "y")
    _check_width(names, vector)
    regressors = None if x is None else to_frame(x, "x")
    x_values = None
    if regressors is not None and _regressors.shares_rows(regressors, frame):
        both = pd.DataFrame(np.hstack([frame, regressors]), index=frame.index)
        values, grid = regularise(both, resample)
        values, x_values = np.hsplit(values, [len(names)])
    else:
        values, grid = regularise(frame, resample)
    _check_observed(values, names)
    series = TimeSeries(
        np.ascontiguousarray(values[:, 0] if len(names) == 1 else values),
        grid,
        names,
        period=checked_period(period, grid),
    )
    if regressors is None:
        return series
    if x_values is None:
        x_values = _regressors.align(regressors, grid, resample)
    return _with_regressors(series, x_values, column_names(regressors, "x"))


def _amended(
    series: TimeSeries, x: Any, period: float | None, vector: bool, resample: str | None
) -> TimeSeries:
    _check_width(series.names, vector)
    index = series.grid.index
    if resample is not None:
        if x is None and series.x is not None:
            x = pd.DataFrame(series.x, index=index, columns=list(series.x_names))
        y = pd.DataFrame(series.values, index=index, columns=list(series.names))
        return as_series(y, x, period, vector=vector, resample=resample)
    if period is not None:
        series = replace(series, period=checked_period(period, series.grid))
    if x is None:
        return series
    frame = to_frame(x, "x")
    if _regressors.shares_rows(frame, pd.DataFrame(index=index)):
        values = frame.to_numpy(copy=True)
    else:
        values = _regressors.align(frame, series.grid, None)
    return _with_regressors(series, values, column_names(frame, "x"))


def _with_regressors(series: TimeSeries, x: np.ndarray, names: tuple[str, ...]) -> TimeSeries:
    filled = _regressors.fill_unobserved(x, names, series.values.reshape(len(x), -1), series.grid)
    return replace(series, x=np.ascontiguousarray(filled), x_names=names)


def _check_width(names: tuple[str, ...], vector: bool) -> None:
    if len(names) > 1 and not vector:
        raise DataError(
            f"y has {len(names):,} columns ({listed(names)}), but one series is needed. "
            "Select one column, with the times in the index."
        )


def _check_observed(values: np.ndarray, names: tuple[str, ...]) -> None:
    for name, observed in zip(names, np.count_nonzero(~np.isnan(values), axis=0), strict=True):
        what = "the series" if len(names) == 1 else f"the series {quoted(name)}"
        if observed == 0:
            raise DataError(f"Every value of {what} is missing.")
        if observed < _FEWEST_VALUES:
            raise DataError(
                f"With {counted(observed, 'observed value')}, {what} is too short: "
                f"at least {_FEWEST_VALUES} are needed."
            )


def checked_period(period: Any, grid: TimeGrid) -> int | float | None:
    """None asks for that of the dates, if the grid covers it twice."""
    if period is None:
        natural = grid.period
        return natural if natural and len(grid) >= 2 * natural + _SPARE_ROWS else None
    is_number = isinstance(period, Real) and not isinstance(period, bool)
    if not is_number or not math.isfinite(period) or not (period == 1 or period >= 2):
        raise DataError(
            f"The period must be the number of rows in a seasonal cycle, 2 or more, or 1 for "
            f"no season; {quoted(period)} is neither."
        )
    if period >= len(grid):
        raise DataError(
            f"A period of {float(period):g} needs more than one full cycle, but the series has "
            f"{counted(len(grid), 'row')}."
        )
    if period == 1:
        return None
    return int(period) if period == int(period) else float(period)
