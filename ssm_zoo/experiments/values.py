"""Read one number from what a procedure or an engine has named."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.experiments.config import Figure
from ssm_zoo.experiments.loading import ConfigError, unknown

Named = Mapping[str, Any]
"""Numbers, and arrays with one row for each time of the series."""


def read(figure: Figure, named: Named, grid: TimeGrid) -> float:
    name = str(figure.name)
    if name not in named:
        raise ConfigError(unknown("value", name, named))
    values = np.asarray(named[name], float)
    timed = figure.is_by_time
    if timed and values.shape[:1] != (len(grid),):
        raise ConfigError(f"{name!r} is not an array by time, so it takes no `time` or `over`.")
    columns = values.reshape(len(grid) if timed else 1, -1)
    width = columns.shape[1]
    if not (width == 1 if figure.element is None else figure.element < width):
        wanted = f"an element from 0 to {width - 1}"
        raise ConfigError(f"{name!r} needs {wanted if timed else f'a time, `over`, or {wanted}'}.")
    column = columns[:, figure.element or 0]
    if figure.over is None:
        return float(column[grid.locate(figure.time) if timed else 0])
    return _reduced(figure, column, grid)


def _reduced(figure: Figure, column: np.ndarray, grid: TimeGrid) -> float:
    first, last = map(grid.locate, figure.span) if figure.span else (0, len(grid) - 1)
    if last < first:
        raise ConfigError(f"the span of {figure.label!r} ends before it starts.")
    rows = first + np.flatnonzero(~np.isnan(column[first : last + 1]))
    rows = rows[column[rows] != 0] if figure.over == "first" else rows
    if not len(rows):
        return math.nan
    values = column[rows]
    if figure.over == "rank":
        own = column[grid.locate(figure.time)]
        return math.nan if np.isnan(own) else float(1 + np.sum(values < own))
    places = {"time_of_min": values.argmin(), "time_of_max": values.argmax(), "first": 0}
    if figure.over not in places:
        return float(getattr(values, str(figure.over))())
    row = int(rows[places[figure.over]])
    time: Any = grid.index[row]
    return float(time if isinstance(time, Integral) else row + 1)
