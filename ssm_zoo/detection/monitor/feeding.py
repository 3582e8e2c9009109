"""What is passed to `Monitor.update`, checked in full before any of it is used."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._inputs import is_unlabelled, to_frame
from ssm_zoo.data._messages import counted, listed, quoted
from ssm_zoo.data._regressors import by_name
from ssm_zoo.detection.monitor.bins import Bins, Observation
from ssm_zoo.detection.monitor.clock import Clock
from ssm_zoo.errors import DataError


def is_single(value: Any) -> bool:
    return isinstance(value, float | str) or not (hasattr(value, "__len__") and np.ndim(value))


@dataclass(frozen=True)
class Feed:
    clock: Clock
    last: int
    """The last row that the monitor has judged."""
    x_names: tuple[str, ...]
    bins: Bins | None

    def row_of(self, time: Any, before: int | None = None) -> int:
        """`before` is the row of the value before it, if that is in the same call."""
        if self.bins is None:
            last = self.last if before is None else before
            return last + 1 if time is None else self.clock.row_after(last, time)
        last = max(self.last, (self.bins.row if before is None else before) - 1)
        if time is None:
            raise DataError("A monitor that resamples needs the time of each value.")
        return (self.clock.row_holding if self.bins.has_step else self.clock.row_after)(last, time)

    def has_passed(self, time: Any) -> bool:
        """Whether a time belongs to a row that is complete."""
        if self.bins is None or not self.bins.has_step:
            last = self.last if self.bins is None else max(self.last, self.bins.row - 1)
            return self.clock.has_passed(time, last)
        return self.clock.is_before(time, self.clock.time(max(self.last + 1, self.bins.row)))

    def one(self, value: Any, time: Any, x: Any) -> Observation:
        row, x_names = self.row_of(time), self.x_names
        if isinstance(x, pd.Series) and not set(x_names) <= set(map(str, x.index)):
            x = x.to_numpy()
        if isinstance(x, Mapping | pd.Series):
            named = {str(name): cell for name, cell in x.items()}
            if absent := [name for name in x_names if name not in named]:
                raise DataError(f"x has no value for the regressor {quoted(absent[0])}.")
            x = [named[name] for name in x_names]
        elif isinstance(x, pd.DataFrame) and x_names:
            x = by_name(x, x_names)
        cells = None if x is None else np.array([_number(cell, "x") for cell in np.ravel(x)])
        return _checked(row, _number(value, "The value"), cells, self.clock, x_names)

    def many(self, values: Any, times: Any, x: Any) -> list[Observation]:
        """The times are `times`, or else the index of `values`, unless that just counts from 0."""
        if not len(values):
            return []
        frame = to_frame(values, "The update")
        if frame.shape[1] > 1:
            raise DataError(f"The update has the columns {listed(frame.columns)}; select one.")
        if times is None and not is_unlabelled(frame.index):
            times = frame.index
        if times is not None and (is_single(times) or len(times) != len(frame)):
            raise DataError(f"Give one time for each of the {len(frame):,} values, or none.")
        cells: Any = [None] * len(frame)
        if x is not None:
            cells = to_frame(x, "x")
            cells = (by_name(cells, self.x_names) if self.x_names else cells).to_numpy()
            if len(cells) != len(frame):
                raise DataError(
                    f"x has {counted(len(cells), 'row')}, and there are {len(frame)} values."
                )
        found, row = [], None
        for value, time, row_x in zip(
            frame.iloc[:, 0], [None] * len(frame) if times is None else times, cells, strict=True
        ):
            row = self.row_of(time, row)
            found.append(_checked(row, value, row_x, self.clock, self.x_names))
        return found


def _number(cell: Any, what: str) -> float:
    if cell is None or cell is pd.NA or cell is np.ma.masked:
        return math.nan
    try:
        number = float(cell)
    except (TypeError, ValueError, OverflowError):
        raise DataError(
            f"{what} must be a number, or NaN if missing, not {quoted(cell)}."
        ) from None
    if math.isinf(number):
        raise DataError(f"{what} is infinite. Use NaN for a missing value.")
    return number


def _checked(
    row: int, value: float, x: np.ndarray | None, clock: Clock, x_names: tuple[str, ...]
) -> Observation:
    if x is not None and not x_names:
        raise DataError("The history had no regressors, so an update takes no x.")
    if x is not None and len(x) != len(x_names):
        raise DataError(f"x needs a value for each of {listed(x_names)}, but has {len(x)}.")
    if x_names and (x is None or np.isnan(x).any()):
        if not math.isnan(value):
            raise DataError(
                f"The value at {clock.label(row)} needs the regressors {listed(x_names)}. "
                "Pass them as x, with none missing."
            )
        x = None
    return Observation(row, value, x)
