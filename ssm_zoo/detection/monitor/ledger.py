"""From the particles' recent shocks to events, which are provisional until the lag has passed.

Time is counted in stamps: the observed values before a row. So a gap neither dates nor settles
an event.
"""

from collections import deque
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np
from scipy.special import ndtri

from ssm_zoo.detection.events import Event, alternatives, find_events, own_members
from ssm_zoo.detection.monitor.reports import Status
from ssm_zoo.detection.monitor.scale import Scale
from ssm_zoo.detection.sample import Sample
from ssm_zoo.inference.smc.mixture_kalman.particle import Recent
from ssm_zoo.selection.screening.screen import Screened
from ssm_zoo.statespace.shocks import LEVEL, OUTLIER, Kind, kind_named

# How far back an event can still be found, and how far the date of one may wander.
_REACH, _WANDER = 40, 5
_DRAWS = 500
_NORMALS = ndtri((np.arange(_DRAWS) * 0.6180339887 + 0.5 / _DRAWS) % 1)


@dataclass(frozen=True)
class Entry:
    """An event as it was last judged. Sizes are the median and the ends of the 95% interval."""

    number: int
    stamp: int
    kind: str
    probability: float
    rows: list[int]
    """The most probable, the first and the last."""
    sizes: list[float]
    shock: float
    """The median size on the model's scale."""
    note: str
    provisional: bool = True
    end: int | None = None
    """The last row of a closed incident that has passed."""
    total: float | None = None


News = list[tuple[Status, Entry]]


@dataclass
class Ledger:
    kinds: tuple[str, ...]
    """Those of the model's shocks; none where only tail probabilities tell of events."""
    scale: Scale
    lag: int
    most: int
    """How many confirmed events are kept."""
    stamp: int = 0
    seen: deque[tuple[int, float]] = field(default_factory=deque)
    """The row and the modelled value of the latest observations."""
    provisional: list[Entry] = field(default_factory=list)
    confirmed: deque[Entry] = field(default_factory=deque)
    claims: list[tuple[int, int]] = field(default_factory=list)
    """The stamp and kind of recent confirmed events, whose shocks the particles still hold."""
    numbered: int = 0
    dropped: int = 0
    records: tuple[Kind, ...] = ()
    """The program's own kinds, which come from it and are not saved."""

    def open(self, kinds: tuple[str, ...], values: np.ndarray, shocks: Recent) -> None:
        """Take in the history, and the shocks that equally weighted particles see in it."""
        rows = np.flatnonzero(~np.isnan(values))
        self.kinds, self.stamp = kinds, len(rows)
        self.seen = deque(zip(rows.tolist(), values[rows].tolist(), strict=True))
        self.review(shocks, np.full(len(shocks.stamp), 1 / len(shocks.stamp)))
        self._forget()

    def restore(self, screen: Screened, values: np.ndarray) -> None:
        """Confirm the gross events among the history's `values`, which its fit was spared."""
        seen = screen.series.values
        stamps = np.cumsum(~np.isnan(seen)) - 1
        for row, lost in screen.shifts.items():
            # The interval is that of the smaller shift which the fit saw, if it was found.
            before, number = np.full(3, values[row] - lost), None
            for entries in (self.confirmed, self.provisional):
                for old in [e for e in entries if (e.rows[0], e.kind) == (row, LEVEL.name)]:
                    entries.remove(old)
                    without = self.scale.forward(
                        self.scale.inverse(seen[row]) - np.array(old.sizes)
                    )
                    before, number = before + without - seen[row], old.number
            self.claims.append((int(stamps[row]), self.kinds.index(LEVEL.name)))
            self._confirm_sure(LEVEL.name, row, int(stamps[row]), values[row], before, number)
        for row, usual in zip(screen.outliers.tolist(), screen.expected().T, strict=True):
            if row < len(values):
                self._confirm_sure(OUTLIER.name, row, int(stamps[row]), values[row], usual, None)

    def _confirm_sure(
        self, kind: str, row: int, stamp: int, value: float, usual: np.ndarray, number: int | None
    ) -> None:
        """`usual` is what the value would have been: the median, the high end and the low."""
        number = self.number() if number is None else number
        sizes, shock = self.scale.inverse(value) - self.scale.inverse(usual), value - usual[0]
        self.confirm(Entry(number, stamp, kind, 1.0, [row] * 3, sizes.tolist(), float(shock), ""))

    def observe(self, row: int, value: float) -> None:
        self.stamp += 1
        self.seen.append((row, value))
        self._forget()

    def repeats(self, value: float) -> int:
        """How many of the latest values equal this one."""
        return sum(1 for _ in takewhile(lambda each: each[1] == value, reversed(self.seen)))

    def review(self, recent: Recent, weights: np.ndarray) -> News:
        """Judge the shocks among the values `seen`."""
        found, news = self.candidates(recent, weights), News()
        waiting, self.provisional = self.provisional, []
        for old, new in zip(waiting, _matches(waiting, found), strict=True):
            entry = replace(new, number=old.number) if new else replace(old, probability=0.0)
            if entry.kind != old.kind and entry.probability > 0.5:
                news.append(("retyped", entry))
            elif entry.kind != old.kind:
                entry = replace(old, probability=entry.probability)
            news += self._file(entry)
        for entry in found:
            known = [(each.stamp, each.kind) for each in self.provisional]
            if entry.probability > 0.5 and (entry.stamp, entry.kind) not in known:
                entry = replace(entry, number=self.number())
                news += self._file(entry) or [("provisional", entry)]
        return news

    def report_tail(self, row: int, value: float, tail: float, interval: np.ndarray) -> News:
        """A value as an outlier, where the model has no shock to explain it with."""
        shocks = value - interval[[0, 2, 1]]
        sizes = self.scale.effect(value, shocks).tolist()
        note = f"a tail probability of {tail:.2g}; probability is 1 less that"
        shared = self.number(), self.stamp - 1, OUTLIER.name, 1 - tail, [row] * 3, sizes
        return [("confirmed", self.confirm(Entry(*shared, float(shocks[0]), note)))]

    def number(self) -> int:
        """That of a new event."""
        self.numbered += 1
        return self.numbered - 1

    def revise(self, entry: Entry) -> None:
        """Replace a confirmed event, if it is still kept."""
        for back, old in enumerate(reversed(self.confirmed), 1):
            if old.number == entry.number:
                self.confirmed[-back] = entry
                return

    def _forget(self) -> None:
        while len(self.seen) > _REACH + self.lag:
            self.seen.popleft()

    def _file(self, entry: Entry) -> News:
        if self.stamp - entry.stamp <= self.lag:
            self.provisional.append(entry)
            return []
        if entry.probability <= 0.5:
            return [("withdrawn", entry)]
        self.claims.append((entry.stamp, self.kinds.index(entry.kind)))
        return [("confirmed", self.confirm(entry))]

    def confirm(self, entry: Entry) -> Entry:
        self.confirmed.append(replace(entry, provisional=False))
        if len(self.confirmed) > self.most:
            self.confirmed.popleft()
            self.dropped += 1
        return self.confirmed[-1]

    def candidates(self, recent: Recent, weights: np.ndarray) -> list[Entry]:
        """The events that the unclaimed shocks make up, however improbable."""
        oldest = self.stamp - len(self.seen)
        self.claims = [claim for claim in self.claims if claim[0] + _WANDER >= oldest]
        stamps = recent.stamp - oldest
        free = stamps >= 0
        for stamp, kind in self.claims:
            distance = np.abs(recent.stamp - stamp)
            wander = _WANDER if kind_named(self.kinds[kind], self.records).window else 0
            distance[(recent.kind != kind) | (~free & (stamps >= 0))] = wander + 1
            nearest = np.arange(len(free)), distance.argmin(axis=1)
            free[nearest] &= distance[nearest] > wander
            free &= distance > 0
        if not self.provisional:
            mass = np.bincount(stamps[free], weights[np.nonzero(free)[0]], 1)
            widest = max(2 * _WANDER + 3, len(self.seen) // 4)
            if np.convolve(mass, np.ones(widest)).max() <= 0.5:
                return []
        picks = np.searchsorted(np.cumsum(weights), (np.arange(_DRAWS) + 0.5) / _DRAWS)
        draw, slot = np.nonzero(free[picks])
        where = picks[draw], slot
        size = recent.size[where] + np.sqrt(recent.variance[where].clip(0)) * _NORMALS[draw]
        kinds = np.array(self.kinds)[recent.kind[where]]
        rows = stamps[where]
        sample = Sample(draw, rows, kinds, size, rows, _DRAWS, len(self.seen), self.records)
        least = 0 if self.provisional else _DRAWS / 2
        events = [event for event in find_events(sample) if len(event.members) > least]
        entries = [self._entry(sample, event, oldest) for event in events]
        return [entry for entry in entries if not self._is_mere_gap(entry, oldest)]

    def _is_mere_gap(self, entry: Entry, oldest: int) -> bool:
        """In a long gap shocks are likely a priori. They count only if they clearly add up."""
        after_gap = entry.rows[0] - self.seen[entry.stamp - oldest - 1][0] > 1
        return after_gap and entry.sizes[1] < 0 < entry.sizes[2]

    def _entry(self, sample: Sample, event: Event, oldest: int) -> Entry:
        own = np.sort(sample.size[own_members(sample, event)])
        shocks = own[(np.array([0.5, 0.025, 0.975]) * len(own)).astype(int)]
        rows = np.clip([event.row, event.first, event.last], 0, len(self.seen) - 1)
        return Entry(
            number=-1,
            stamp=oldest + event.row,
            kind=event.kind,
            probability=len(event.members) / sample.total,
            rows=[self.seen[row][0] for row in rows],
            sizes=self.scale.effect(self.seen[event.row][1], shocks).tolist(),
            shock=float(shocks[0]),
            note=alternatives(sample, event),
        )


def _matches(waiting: list[Entry], found: list[Entry]) -> list[Entry | None]:
    """For each waiting event, the candidate that continues it, which is taken out of `found`.

    Probable candidates are given out first, and among those the nearest.
    """
    pairs = [
        (new.probability <= 0.5, abs(new.stamp - old.stamp), -new.probability, i, j)
        for i, old in enumerate(waiting)
        for j, new in enumerate(found)
        if abs(new.stamp - old.stamp) <= 1 or new.rows[1] <= old.rows[0] <= new.rows[2]
    ]
    taken: dict[int, int] = {}
    for *_, i, j in sorted(pairs):
        if i not in taken and j not in taken.values():
            taken[i] = j
    matches = [found[taken[i]] if i in taken else None for i in range(len(waiting))]
    found[:] = [new for j, new in enumerate(found) if j not in taken.values()]
    return matches
