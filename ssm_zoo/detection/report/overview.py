"""Many detections side by side: their ranks, one time axis, and the dates that they share."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.detection.report.ranking import RankedEvent, ranked_events
from ssm_zoo.detection.report.together import coincidences, joined

if TYPE_CHECKING:
    from ssm_zoo.detection.result import Detection

MOST_DRAWN = 40
_MOST_BARS = 250
# An event up to this many rows from shared dates joins them, if its date range reaches them.
_MOST_DOUBT = 3


@dataclass(frozen=True, eq=False)
class Member:
    """One series of a batch."""

    name: str
    found: "Detection"
    events: list[RankedEvent]
    time: np.ndarray

    @property
    def importance(self) -> float:
        return self.events[0].importance if self.events else -1.0


class Shared(NamedTuple):
    """A few dates on which many series have an event."""

    events: list[RankedEvent]
    """The most important one of each series, in order of importance."""
    first: RankedEvent
    last: RankedEvent
    span: np.ndarray
    """The times of those two."""
    running: int
    """How many series cover those dates."""


class Overview:
    """`members` holds the series, in the order of their most important events."""

    def __init__(self, detections: Mapping[Hashable, "Detection"]) -> None:
        grids = [found.series.grid for found in detections.values()]
        times = {grid: grid.coordinate() for grid in set(grids)}
        members = [
            Member(str(name), found, ranked_events(found, str(name)), times[found.series.grid])
            for name, found in detections.items()
        ]
        self.members = sorted(members, key=lambda member: -member.importance)

    @cached_property
    def aligned(self) -> list[Member]:
        """Those with the commonest kind of time: dates and row numbers cannot share an axis."""
        kinds = [_kind_of_time(each.found.series.grid, each.time) for each in self.members]
        commonest = Counter(kinds).most_common(1)[0][0]
        return [each for each, kind in zip(self.members, kinds, strict=True) if kind == commonest]

    @property
    def drawn(self) -> list[Member]:
        """Those that get a line of their own in the picture."""
        return self.aligned[:MOST_DRAWN]

    @property
    def time_title(self) -> str:
        grids = [each.found.series.grid for each in self.aligned]
        zoned = any(getattr(g.index, "tz", None) and g.step.kind == "elapsed" for g in grids)
        return "UTC" if zoned else time_title(grids[0])

    @cached_property
    def shared(self) -> list[Shared]:
        """The least likely by chance first."""
        events = [event for each in self.aligned for event in each.events]
        times, owners = self._events
        found = []
        groups = coincidences(times, owners, self._spans, self._step)
        groups = joined(groups, times, self._rises, self._step)
        free = np.ones(len(times), bool)
        free[np.concatenate([[], *groups]).astype(int)] = False
        for group in groups:
            start, stop = times[group].min(), times[group].max()
            near = np.abs(times - np.clip(times, start, stop)) < (_MOST_DOUBT + 0.5) * self._step
            for i in np.flatnonzero(free & near & ~np.isin(owners, owners[group])):
                low, high = _numbers(self.aligned[owners[i]].time[list(events[i].date_range)])
                if low <= stop and high >= start:
                    group, free[i] = np.append(group, i), False
            # A series' events are in order of importance, so its first is the one to keep.
            group = np.sort(group)
            group = group[np.unique(owners[group], return_index=True)[1]]
            first, last = group[times[group].argmin()], group[times[group].argmax()]
            running = (self._spans[:, 0] <= times[last]) & (self._spans[:, 1] >= times[first])
            own = sorted((events[i] for i in group), key=lambda event: -event.importance)
            span = np.array([self.aligned[owners[i]].time[events[i].row] for i in (first, last)])
            found.append(Shared(own, events[first], events[last], span, int(running.sum())))
        return found

    def counts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of up to 250 spans of time, and how many series rise and fall in each."""
        start, stop = self._spans.min(), self._spans.max()
        rows = round((stop - start) / self._step) + 1
        each = -(-rows // _MOST_BARS)
        step = (stop - start) / (rows - 1)  # Months differ in length, so this is their mean.
        edges = start + step * (each * np.arange(-(-rows // each) + 1) - 0.5)
        times, owners = self._events
        cells = np.c_[np.searchsorted(edges, times) - 1, owners]
        up, down = (
            np.bincount(np.unique(cells[own], axis=0)[:, 0], minlength=len(edges) - 1)
            for own in (self._rises, ~self._rises)
        )
        dates = self.aligned[0].time.dtype.kind == "M"
        return edges.astype("int64").astype("datetime64[us]") if dates else edges, up, down

    @cached_property
    def _events(self) -> tuple[np.ndarray, np.ndarray]:
        """Each event's time as a number, and the position of its series."""
        times = [_numbers(m.time[[event.row for event in m.events]]) for m in self.aligned]
        return np.concatenate(times), np.repeat(np.arange(len(times)), [*map(len, times)])

    @cached_property
    def _rises(self) -> np.ndarray:
        return np.array([event.rises for each in self.aligned for event in each.events], bool)

    @cached_property
    def _spans(self) -> np.ndarray:
        return np.array([_numbers(each.time[[0, -1]]) for each in self.aligned])

    @cached_property
    def _step(self) -> float:
        rows = np.array([len(each.time) for each in self.aligned])
        return float(np.median(np.ptp(self._spans, axis=1) / (rows - 1)))


def time_title(grid: TimeGrid) -> str:
    """What an axis counts, where its ticks do not show it."""
    if isinstance(grid.index, pd.TimedeltaIndex):
        return "seconds"
    return "" if grid.dated else grid.name or "row"


def _kind_of_time(grid: TimeGrid, time: np.ndarray) -> tuple[bool, bool, bool]:
    return time.dtype.kind == "M", grid.dated, isinstance(grid.index, pd.TimedeltaIndex)


def _numbers(times: np.ndarray) -> np.ndarray:
    return (times.astype("datetime64[us]") if times.dtype.kind == "M" else times).astype(float)
