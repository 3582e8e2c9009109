"""Giving lines to a monitor, with an account of each that it does not take."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.cli.monitoring.session import Leap, Place, Resumable
from ssm_zoo.cli.output import note
from ssm_zoo.data.io.stream import Record
from ssm_zoo.errors import DataError

# A mistyped year skips four rows of quarters, and more of any shorter step.
_SHORT_GAP = 3
_MOST_GAPS = 1000


class Feeder:
    """`known` is how many of the input's first lines an earlier run has judged."""

    def __init__(
        self, monitor: Resumable, place: Place, timed: bool, known: int, prefix: str = ""
    ) -> None:
        self._monitor, self._place, self._timed, self._known = monitor, place, timed, known
        self._catching_up, self.passed, self.refused, self._count = timed, 0, 0, 0
        self._usual_gap = max(monitor.longest_gap, _SHORT_GAP)
        self._reports: list[dict[str, Any]] = []
        self._prefix = prefix
        self.has_news = False
        """Whether the last batch changed the state, even if it gave no report."""
        if known:
            place.leap = None  # The input will give it again, perhaps mended.

    def start_after(self, history: list[Record]) -> None:
        self._catching_up = False
        for record in history:
            self._mark(record)
            if record.problem:
                self._refuse(record.problem)
            else:
                self._reach(record.time)

    def take(self, records: list[Record]) -> list[dict[str, Any]]:
        self._reports, earlier = [], []
        before = self._place.leap, self._place.gaps
        for record in records:
            self._mark(record)
            if self._is_old(record):
                self.passed += 1
                earlier.append(record)
                if self._known:
                    self._place.leap = None
                continue
            try:
                self._feed(record)
            except ValueError as error:
                self._refuse(record.problem or f"Line {record.line}: {error}")
                if not self._timed:  # The later rows must keep their places.
                    self._update([math.nan], None)
        self._refuse_latecomers(earlier)
        gathered = self._monitor.resamples and len(earlier) < len(records)
        self.has_news = gathered or before != (self._place.leap, self._place.gaps)
        return self._reports

    def take_rest(self) -> list[dict[str, Any]]:
        """For a monitor that ends with its input, and so has nothing to lose."""
        self._reports = []
        self._settle(math.inf)
        return self._reports + list(map(self._monitor.report, self._monitor.flush()))

    def _is_old(self, record: Record) -> bool:
        if not self._catching_up or record.problem or 0 < self._known < self._count:
            return False
        latest = self._place.latest
        in_open_row = latest and not self._monitor.is_before(latest, record.time)
        return bool(in_open_row) or self._monitor.has_passed(record.time)

    def _feed(self, record: Record) -> None:
        if record.problem:
            raise DataError(record.problem)
        monitor, place = self._monitor, self._place
        if not self._timed:
            self._update(record.values, None)
        elif place.leap is None or place.leap.text != record.text:
            self._settle(row := monitor.row_of(record.time))
            if row - monitor.next_row <= self._usual_gap:
                self._update(record.values, record.time)
                return
            place.leap = Leap(record.line, record.text, row, record.values.tolist())
            if not self._is_judged:
                note(
                    f"{self._prefix}Line {record.line} leaps from "
                    f"{monitor.label(monitor.next_row - 1)} to {monitor.label(row)}, and waits for "
                    "a later line to bear it out."
                )

    def _settle(self, next_row: float) -> None:
        """Take the line that is held if the next one is no earlier, and otherwise refuse it."""
        leap, self._place.leap = self._place.leap, None
        if leap is None:
            return
        if next_row < leap.row:
            when = self._monitor.label(leap.row)
            self._refuse(f"Line {leap.line}: {when} is after the next line's time. Is it mistyped?")
            return
        try:
            self._update(leap.values, self._monitor.time_of(leap.row))
        except DataError as error:
            self._refuse(f"Line {leap.line}: {error}")

    def _update(self, values: Any, time: Any) -> None:
        monitor, expected = self._monitor, self._monitor.rows
        for update in monitor.updates(values, time):
            if update.row > expected:
                self._place.gaps = [*self._place.gaps, [expected, update.row]][-_MOST_GAPS:]
            self._reports.append(monitor.report(update))
        self._catching_up = False
        self._reach(time)

    def _reach(self, time: Any) -> None:
        if self._monitor.resamples and not self._monitor.is_before(time, self._place.latest):
            self._place.latest = str(time)

    def _refuse_latecomers(self, records: list[Record]) -> None:
        """Tell, once, of values for the rows that the monitor went through without a line."""
        place = self._place
        records = [record for record in records if not math.isnan(record.values[0])]
        if not (records and place.gaps):
            return
        rows = self._monitor.past_rows(pd.Index([record.time for record in records]))
        inside = np.searchsorted(np.ravel(place.gaps), rows, "right") % 2
        for index in np.flatnonzero(inside):
            row = int(rows[index])
            parts = (([a, min(b, row)], [max(a, row + 1), b]) for a, b in place.gaps)
            place.gaps = [gap for pair in parts for gap in pair if gap[0] < gap[1]]
            self.passed -= 1
            self._warn(
                f"Line {records[index].line}: {self._monitor.label(row)} comes too late. The "
                "monitor has gone on without it."
            )

    @property
    def _is_judged(self) -> bool:
        return self._catching_up and self._count <= self._known

    def _mark(self, record: Record) -> None:
        self._count += 1
        for mark in self._place.marks:
            mark.add(record)

    def _refuse(self, problem: str) -> None:
        if not self._is_judged:
            self._warn(problem)

    def _warn(self, problem: str) -> None:
        self.refused += 1
        note(f"warning: {self._prefix}{problem}")


def lone_leap(records: list[Record]) -> Record | None:
    """The latest of these values, if it is far beyond the others."""
    timed = [r for r in records if r.time is not None and not math.isnan(r.values[0])]
    index = pd.Index([record.time for record in timed])
    times = np.asarray(getattr(index, "asi8", index), float)
    steps = np.diff(np.sort(times))
    if len(steps) < 2:
        return None
    usual = max(steps[:-1].max(), (_SHORT_GAP + 1.5) * np.median(steps))
    return timed[times.argmax()] if steps[-1] > usual else None
