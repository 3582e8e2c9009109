"""A monitor fed by lines of input, whose state on disk never lags behind what it has reported."""

import math
import os
from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ssm_zoo._runtime.files import locked, write_bytes, writing
from ssm_zoo.cli.monitoring.bookmarks import Bookmark
from ssm_zoo.data.io.stream import Columns
from ssm_zoo.detection.monitor.bins import Bins
from ssm_zoo.detection.monitor.clock import nearest_row
from ssm_zoo.detection.monitor.monitor import Monitor
from ssm_zoo.detection.monitor.reports import Update
from ssm_zoo.errors import DataError


@dataclass(frozen=True)
class Job:
    """What the command was asked."""

    reading: dict[str, Any]
    settings: dict[str, Any]
    """For each new `Monitor`."""
    state: Path | None
    history: str | None
    start: int | None
    follow: bool
    alarms_only: bool

    def no_data(self) -> DataError:
        source = self.reading["source"]
        return DataError(f"{'Standard input' if source == '-' else source} has no data.")


class Leap(NamedTuple):
    """A line far ahead of the monitor. If its date is mistyped, every true one would be late."""

    line: int
    text: str
    row: int
    values: list[float]


@dataclass
class Place:
    """Where the reading stands. It is written with the monitor, in one atomic step."""

    columns: Columns | None = None
    marks: list[Bookmark] = field(default_factory=list)
    """For all the input so far, and for the latest."""
    unsent: list[dict[str, Any]] = field(default_factory=list)
    """The reports that were about to be written."""
    leap: Leap | None = None
    gaps: list[list[int]] = field(default_factory=list)
    """The start and stop of each recent run of rows that no line was given for."""
    latest: str = ""
    """The latest time that a monitor which resamples has taken."""

    @classmethod
    def restored(cls, stored: dict[str, Any] | None) -> Self:
        if stored is None:
            return cls()
        parts: dict[str, Any] = {
            "columns": stored["columns"] and Columns(**stored["columns"]),
            "marks": [Bookmark(**mark) for mark in stored["marks"]],
            "leap": Leap(*stored["leap"]) if stored.get("leap") else None,
        }
        return cls(**stored | parts)


class Resumable(Monitor):
    """A monitor, with what the command needs to know of it."""

    @property
    def x_names(self) -> tuple[str, ...]:
        return self._watch.head.x_names

    @property
    def longest_gap(self) -> int:
        """Of the history, in rows."""
        return self._longest_gap

    @property
    def resamples(self) -> bool:
        return self._bins is not None

    @property
    def next_row(self) -> int:
        return self.rows if self._bins is None else max(self.rows, self._bins.row + 1)

    def resample_by(self, resample: str | None) -> None:
        """For one that has so far been given rows that were merged beforehand."""
        if resample is not None and self._bins is None:
            self._bins = Bins(resample)

    def updates(self, values: Any, time: Any) -> list[Update]:
        return self._updates(values[0], time, values[1:] if len(values) > 1 else None)

    def flush(self) -> list[Update]:
        return [] if self._bins is None else [self._take(*each) for each in self._bins.flush()]

    def past_rows(self, times: pd.Index) -> np.ndarray:
        """The row of each time, or -1."""
        past = self._clock.grid.part(0, self.rows)
        if self._bins is not None and self._bins.has_step:
            return np.array([bisect(past.index, self._clock.plain(time)) - 1 for time in times])
        rows = past.match(times, loosely=True)
        for index in np.flatnonzero(rows < 0).tolist():
            rows[index] = nearest_row(past.index, times[index], self._clock.tolerance)
        return rows

    def row_of(self, time: Any) -> int:
        return self._feed().row_of(time)

    def time_of(self, row: int) -> Any:
        return self._clock.time(row)

    def has_passed(self, time: Any) -> bool:
        return self._feed().has_passed(time)

    def is_before(self, time: Any, other: Any) -> bool:
        return self._clock.is_before(time, other)

    def label(self, row: int) -> int | str:
        """Years and row numbers stay numbers."""
        time = self._clock.time(row)
        return time if isinstance(time, int) else self._clock.label(row)

    def report(self, update: Update) -> dict[str, Any]:
        """An update as strict JSON can hold it."""

        def plain(item: Any) -> dict[str, Any]:
            fields = {**vars(item), "time": self.label(item.row)}
            if fields.get("row_end") is not None:
                fields["time_end"] = self.label(item.row_end)
            lacking = [
                k for k, v in fields.items() if isinstance(v, float) and not math.isfinite(v)
            ]
            return fields | dict.fromkeys(lacking)

        return {**plain(update), "alarms": [plain(alarm) for alarm in update.alarms]}


class Receipt:
    """The monitor's count of rows when its reports were last written in full."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path = file, path

    def covers(self, rows: int) -> bool:
        self._file.seek(0)
        return self._file.read().strip() == b"%d" % rows

    def sign(self, rows: int) -> None:
        self._file.seek(0)
        with writing(self._path):
            self._file.write(b"%20d" % rows)


@contextmanager
def claimed(state: Path) -> Iterator[Receipt]:
    """Keep other processes off a state file."""

    def refuse() -> None:
        raise ValueError(f"Another monitor is using {state}. Give each its own.")

    lock, receipt = (Path(f"{state.resolve()}.{suffix}") for suffix in ("lock", "receipt"))
    # Release 1 keeps its receipt in the lock file, which locking may empty.
    inherited = lock.read_bytes() if lock.is_file() and lock.stat().st_size else b""
    with locked(lock, refuse):
        if inherited.strip().isdigit() and not receipt.exists():
            write_bytes(receipt, inherited)
        with open(os.open(receipt, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0) as file:
            yield Receipt(file, receipt)
