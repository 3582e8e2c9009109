"""What is passed to `Monitor.update`, checked in full before any of it is used."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data._inputs import is_unlabelled, to_frame
from ssm_zoo.data._messages import counted, listed, quoted
from ssm_zoo.data._regressors import by_name
from ssm_zoo.detection.monitor.clock import Clock
from ssm_zoo.errors import DataError


class Observation(NamedTuple):
    row: int
    value: float
    x: np.ndarray | None


def is_single(value: Any) -> bool:
    return isinstance(value, float | str) or not (hasattr(value, "__len__") and np.ndim(value))


def one(
    value: Any, time: Any, x: Any, clock: Clock, last: int, x_names: tuple[str, ...]
) -> Observation:
    row = last + 1 if time is None else clock.row_after(last, time)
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
    return _checked(row, _number(value, "The value"), cells, clock, x_names)


def many(
    values: Any, times: Any, x: Any, clock: Clock, last: int, x_names: tuple[str, ...]
) -> list[Observation]:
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
        cells = (by_name(cells, x_names) if x_names else cells).to_numpy()
        if len(cells) != len(frame):
            raise DataError(
                f"x has {counted(len(cells), 'row')}, and there are {len(frame)} values."
            )
    found = []
    for value, time, row_x in zip(
        frame.iloc[:, 0], [None] * len(frame) if times is None else times, cells, strict=True
    ):
        last = last + 1 if time is None else clock.row_after(last, time)
        found.append(_checked(last, value, row_x, clock, x_names))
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
