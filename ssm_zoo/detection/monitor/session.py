"""A monitor fed by lines of input, whose state on disk never lags behind what it has reported."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import numpy as np

from ssm_zoo._runtime.files import locked, write_bytes, writing
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.io.stream import Columns
from ssm_zoo.detection.monitor import saving
from ssm_zoo.detection.monitor.bookmarks import Bookmark
from ssm_zoo.detection.monitor.monitor import Monitor
from ssm_zoo.detection.monitor.reports import Update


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


class Resumable(Monitor):
    @classmethod
    def resumed(cls, path: Path) -> tuple[Self, Place]:
        monitor, (parts, place) = cls.__new__(cls), saving.read(path)
        monitor._assemble(parts)
        if place is None:
            return monitor, Place()
        columns = place["columns"] and Columns(**place["columns"])
        marks = [Bookmark(**mark) for mark in place["marks"]]
        leap = Leap(*place["leap"]) if place.get("leap") else None
        return monitor, Place(columns, marks, place["unsent"], leap, place.get("gaps", []))

    def save_at(self, path: Path, place: Place) -> None:
        saving.write(path, self._parts(), place)

    @property
    def x_names(self) -> tuple[str, ...]:
        return self._head.x_names

    @property
    def longest_gap(self) -> int:
        """Of the history, in rows."""
        return int(np.diff(np.flatnonzero(~np.isnan(self._head.values))).max(initial=1)) - 1

    def past(self) -> TimeGrid:
        return replace(self._clock.grid, length=self.rows)

    def row_of(self, time: Any) -> int:
        return self._clock.row_after(self.rows - 1, time)

    def time_of(self, row: int) -> Any:
        return self._clock.time(row)

    def has_passed(self, time: Any) -> bool:
        return self._clock.has_passed(time, self.rows - 1)

    def label(self, row: int) -> int | str:
        """Years and row numbers stay numbers."""
        time = self._clock.time(row)
        return time if isinstance(time, int) else self._clock.label(row)

    def report(self, update: Update) -> dict[str, Any]:
        """An update as strict JSON can hold it."""

        def plain(item: Any) -> dict[str, Any]:
            fields = {**vars(item), "time": self.label(item.row)}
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
