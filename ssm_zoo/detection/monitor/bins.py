"""Resampling a live stream: values gather in the latest row until one arrives for a later row."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data._inputs import same_index, to_frame
from ssm_zoo.data._messages import notice
from ssm_zoo.data._resample import Resampling, suggest_step
from ssm_zoo.data._spacing import place

_MOST_REPEATS = 0.1
_SUMMARIES: dict[str, Any] = {"first": lambda each: each[0], "last": lambda each: each[-1]}


class Observation(NamedTuple):
    row: int
    value: float
    x: np.ndarray | None


@dataclass
class Bins:
    """JSON can hold it."""

    resample: str
    row: int = -1
    """The one that is open."""
    cells: list[list[float]] = field(default_factory=list)
    """Each of its values so far, with any regressors."""

    @property
    def has_step(self) -> bool:
        return Resampling.parse(self.resample).step is not None

    def add(self, row: int, value: float, x: np.ndarray | None) -> list[Observation]:
        """The row that it completes, if any."""
        complete = self.flush() if row > self.row else []
        self.row = row
        if not np.isnan(value):
            self.cells.append([value, *(() if x is None else x.tolist())])
        return complete

    def flush(self) -> list[Observation]:
        cells, self.cells = np.array(self.cells), []
        if not len(cells):
            return []
        summary = Resampling.parse(self.resample).summary
        value, *x = map(_SUMMARIES.get(summary) or getattr(np, summary), cells.T)
        return [Observation(self.row, float(value), np.array(x) if x else None)]


def snapped(history: Any, x: Any) -> tuple[Any, Any, str | None]:
    """A history with uneven times within days, moved to the nearest of even ones; and its step.

    Many repeats are more likely several series, and are left to be refused.
    """
    index = getattr(history, "index", None)
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or len(index) < 3:
        return history, x, None
    distinct = index.unique().sort_values()
    if len(distinct) < (1 - _MOST_REPEATS) * len(index) or (
        index.is_unique and place(distinct).regular
    ):
        return history, x, None
    step = suggest_step(distinct)
    if step.lstrip("0123456789") not in ("h", "min", "s"):
        return history, x, None

    def moved(table: Any) -> Any:
        frame = to_frame(table, "x")
        own_times = isinstance(frame.index, pd.DatetimeIndex) and not same_index(frame.index, index)
        return table if own_times or len(frame) != len(times) else frame.set_axis(times)

    times = index + pd.Timedelta(step) / 2
    notice(f"The times are uneven, so each value is taken for the nearest row in steps of {step}.")
    return moved(history), None if x is None else moved(x), step
