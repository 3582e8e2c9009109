"""The rows of a time grid that has no end, at a cost that does not grow with them."""

from bisect import bisect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import quoted
from ssm_zoo.data._spacing import JITTER
from ssm_zoo.data._steps import DAY
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.errors import DataError

LONGEST_GAP = 100_000
"""In rows. A longer one is likely a mistyped date, after which every true one would be late."""
_BLOCK = 256
_UNREADABLE = (ValueError, TypeError, OverflowError)


class Clock:
    """pandas is slow to make or find one time, so a block of them is kept at hand."""

    def __init__(self, grid: TimeGrid) -> None:
        if isinstance(grid.origin, pd.Timestamp):  # Nanoseconds end in 2262.
            grid = replace(grid, origin=grid.origin.as_unit("us"))
        self.grid = grid
        within_days = grid.step.kind in ("elapsed", "clock") and grid.step.size < DAY
        # A 53rd week may come in another year than the history suggested.
        self.tolerance = 0.5 if within_days or grid.step.kind == "restarts" else JITTER
        """How far, in steps, a time may be from its row. A machine's clock may slip by any part."""
        self._start = 0
        self._times: list[Any] = []
        self._rows: dict[Any, int] = {}

    def time(self, row: int) -> Any:
        if not 0 <= row - self._start < len(self._times):
            start = max(row - _BLOCK // 4, 0)  # Alarms look back a little.
            part = self._part(start, _BLOCK)
            times = part.step.times(part.origin, part.first + np.arange(_BLOCK)).tolist()
            self._start, self._times = start, times
            self._rows = {time: start + index for index, time in enumerate(times)}
        return self._times[row - self._start]

    def times(self, rows: Any) -> pd.Index:
        return self.grid.step.times(self.grid.origin, self.grid.first + np.asarray(rows, int))

    def label(self, row: int) -> str:
        return self._part(row, 1).label(0)

    def row_after(self, last: int, time: Any) -> int:
        """The row of a time, which must come after row `last`."""
        self.time(last + 1)
        self.grid.understood(time)  # An ambiguous date is refused as such.
        with suppress(*_UNREADABLE):
            if (row := self._row_at_hand(time)) > last:
                return row
        if self.has_passed(time, last):
            raise DataError(
                f"{quoted(time)} is late or repeated: the series has reached {self.label(last)}. "
                "Values for one row are merged only under resample (--resample mean)."
            )
        for length in (_BLOCK, 16 * _BLOCK, LONGEST_GAP):
            with suppress(*_UNREADABLE):
                part = self._part(last + 1, length)
                near = nearest_row(part.index, self.plain(time), self.tolerance)
                return last + 1 + (near if near >= 0 else part.locate(time))
        raise DataError(
            f"{quoted(time)} is not among the next {LONGEST_GAP:,} times of the series, which goes "
            f"on with {self.label(last + 1)} and {self.label(last + 2)}."
        )

    def row_holding(self, last: int, time: Any) -> int:
        """The row that starts at or before a time, which must come after row `last`."""
        self.time(last + 1)
        self.grid.understood(time)
        with suppress(*_UNREADABLE):
            plain = self.plain(time)
            start, times = self._start, self._times
            for length in (_BLOCK, 16 * _BLOCK, LONGEST_GAP):
                if plain >= times[-1]:
                    start, times = last + 1, self._part(last + 1, length).index  # type: ignore[assignment]
            if self.time(last + 1) <= plain < times[-1]:
                return start + bisect(times, plain) - 1
        if self.is_before(time, self.time(last + 1)):
            raise DataError(
                f"{quoted(time)} is late: the series has reached {self.label(last + 1)}."
            )
        return self.row_after(last, time)

    def is_before(self, time: Any, other: Any) -> bool:
        """One that cannot be read is not."""
        with suppress(*_UNREADABLE):
            return bool(self.plain(time) < self.plain(other))
        return False

    def has_passed(self, time: Any, last: int) -> bool:
        """Whether a time is no later than row `last`. One that cannot be read is not."""
        reached = _start_of(self.time(last))
        try:
            if 0 <= self._row_at_hand(time) <= last:
                return True
            time = _start_of(self.plain(time))
            if isinstance(time, pd.Timestamp) and isinstance(reached, Real) and self.grid.dated:
                time = time.year
            elif isinstance(time, Real) and self.grid.step.months == 12:
                reached = reached.year
            elif isinstance(time, pd.Timestamp) and None in (time.tz, getattr(reached, "tz", 0)):
                time, reached = time.tz_localize(None), reached.tz_localize(None)
            return bool(time <= reached)
        except _UNREADABLE:
            return False

    def _row_at_hand(self, time: Any) -> int:
        """Its row, or -1 if that is not in the block."""
        time = self.plain(time)
        if time in self._rows:
            return self._rows[time]
        near = nearest_row(self._times, time, self.tolerance)
        return self._start + near if near >= 0 else -1

    def plain(self, time: Any) -> Any:
        """Text and other libraries' dates as pandas holds them."""
        time = self.grid.understood(time)
        if isinstance(time, pd.Period) and not isinstance(self.grid.origin, pd.Period):
            return time.start_time
        if isinstance(time, date | np.datetime64):
            return pd.Timestamp(time)
        if not isinstance(time, str):
            return time
        if isinstance(self.grid.origin, pd.Timedelta):
            return pd.Timedelta(time)
        if self.grid.step.kind == "number":
            with suppress(ValueError):
                return float(time)
        return pd.Period(time).start_time if "Q" in time.upper() else pd.Timestamp(time)

    def _part(self, row: int, length: int) -> TimeGrid:
        grid = self.grid
        if grid.step.kind == "offset" and self._times and row >= self._start:
            # pandas counts such steps one at a time, so start from a time that is known.
            return replace(grid, origin=self._times[0], first=row - self._start, length=length)
        return grid.part(row, length)


def nearest_row(times: Sequence[Any] | pd.Index, time: Any, steps: float) -> int:
    """The row from which a time differs by no more than so many steps, or -1."""
    with suppress(*_UNREADABLE):
        tolerance = steps * min(later - earlier for earlier, later in pairwise(times[:4]))
        after = bisect(times, time)
        for row in range(max(after - 1, 0), min(after + 1, len(times))):
            if abs(time - times[row]) <= tolerance:
                return row
    return -1


def _start_of(time: Any) -> Any:
    return time.start_time if isinstance(time, pd.Period) else time
