"""A moving-sum (MOSUM) chart over several spans, with limits from its own past.

Each value is measured against the course and the median of the values before it, in three ways: in
the data's units, in units of the season's noise, and as the innovation of an autoregression.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.detection.monitor.calibrated.course import Course
from ssm_zoo.detection.monitor.calibrated.limits import Limit, bulk_sd, limit_of, moving_mean
from ssm_zoo.detection.monitor.recent_rows import RecentRows
from ssm_zoo.selection.choices import rounding_noise
from ssm_zoo.selection.screening.stretches import shortest_stretch


class Column(IntEnum):
    """Of the chart's table, which has the observed rows. Their regressors follow."""

    ROW, VALUE, RUN = 0, 1, 2
    EFFECT, PROFILE, ADJUSTED = 3, 4, 5
    DEPARTURE, STANDARD, INNOVATION, SPREAD = 6, 7, 8, 9


class Channel(NamedTuple):
    column: Column
    span: int
    share: float
    """Of the false alarms, against the others'."""


class Signal(NamedTuple):
    channel: int
    sign: int
    excess: float
    """The mean over its limit."""

    @property
    def column(self) -> Column:
        return CHANNELS[self.channel].column

    @property
    def span(self) -> int:
        return CHANNELS[self.channel].span


SPREAD_SPAN = 32
CHANNELS = (
    *(
        Channel(column, span, 1.0 if column == Column.DEPARTURE else 0.5)
        for span in (1, 4, 16, 64)
        for column in (Column.DEPARTURE, Column.STANDARD, Column.INNOVATION)
        if span < 16 or column != Column.INNOVATION
    ),
    Channel(Column.SPREAD, SPREAD_SPAN, 0.2),
)
_COLUMNS, _SPANS = np.array(CHANNELS, int).T[:2]
_LONGEST = int(_SPANS.max())
# The channels often signal together, so their sides count as fewer than they are. They count as
# fewer still where the past holds many false alarms, and so fixes the limits well.
_INDEPENDENT, _FEWEST_INDEPENDENT, _FEW_ALARMS = 16, 1.5, 8
# A mean is no news below this share of what a single value must reach.
_OF_SINGLE = 0.2
_WEAK, _SHORTEST_RUN = 1.5, 12
_LAGS, _LEAST_FOR_LAGS = 3, 8
_SHORTEST_REFERENCE, _LONGEST_REFERENCE = 32, 2000
_SPANS_TO_CALIBRATE, _NOISIER = 3, 1.5
_ROUNDING_MARGIN, _GOLDEN = 1.1, 0.6180339887


@dataclass
class Chart:
    past: RecentRows
    every: float
    """The values for each false alarm."""
    reach: int = 0
    """How many values the reference level is the median of."""
    weights: list[float] = field(default_factory=list)
    """The autoregression's, from the longest lag."""
    limits: list[Limit] = field(default_factory=list)
    noise: float = 0.0
    """The standard deviation of `Column.STANDARD`."""
    longest_run: float = np.inf
    """So many equal values are a stuck sensor."""
    shifts: list[list[int]] = field(default_factory=list)
    """For each shift, the row from which the reference is taken, once a second row has passed."""
    is_plain: bool = False
    """Whether the course is so slight that `Column.DEPARTURE` does without it."""
    dither: float = 0.0
    """The values' rounding on the modelled scale. Undithered, a median would jump by as much."""
    fresh: int = 0
    """The sums leave out earlier rows, which an incident has accounted for."""

    def since(self, row: float) -> np.ndarray:
        table = self.past.table
        return table[np.searchsorted(table[:, Column.ROW], row) :]

    @property
    def row(self) -> int:
        """The latest."""
        return int(self.past.table[-1, Column.ROW])

    @property
    def is_stuck(self) -> bool:
        return bool(self.past.table[-1, Column.RUN] >= self.longest_run)

    def append(self, course: Course, row: int, value: float, x: np.ndarray) -> None:
        table, usual = self.past.table, course.at(row)
        new = np.zeros((1, table.shape[1]))
        run = 1 + table[-1, Column.RUN] * (table[-1, Column.VALUE] == value)
        new[0, : Column.EFFECT], new[0, len(Column) :] = (row, value, run), x
        _adjust(new, course, usual.effect, usual.noise)
        earlier = (self.since(self.shifts[-1][0]) if self.shifts else table)[-self.reach :]
        middle = (len(earlier) - 1) // 2, len(earlier) // 2  # np.median takes twice as long.
        reference = np.partition(self._dithered(earlier), middle)[[*middle]].sum() / 2
        self._measure(new, course, reference, table[None, -_LAGS:, Column.ADJUSTED])
        self.past.append(new[0])

    def rebuild(self, course: Course) -> None:
        """Measure the whole past against another course."""
        table = self.past.table
        usual = course.over(table[:, Column.ROW].astype(int))
        _adjust(table, course, usual.effect, usual.noise)
        self.reach = int(np.clip(len(table) // 2, _SHORTEST_REFERENCE, _LONGEST_REFERENCE))
        self.shifts = [shift for shift in self.shifts if shift[1] >= table[0, Column.ROW]]
        adjusted = table[:, Column.ADJUSTED]
        slight = np.std(table[:, Column.EFFECT]) < _WEAK * bulk_sd(adjusted - np.median(adjusted))
        self.is_plain = bool(slight and not course.x_beta)
        self.dither = self._least_departures(course, table)[Column.STANDARD] / _ROUNDING_MARGIN
        self._remeasure(course, table)

    def replayed(self, course: Course) -> Iterator[None]:
        """Go through the past again, as if each row in turn were the latest."""
        whole = self.past
        for count in range(1, len(whole) + 1):
            self.past, known = RecentRows(whole.table[:count], count), len(self.shifts)
            yield
            if len(self.shifts) > known:
                self._remeasure(course, whole.table)
        self.past = whole

    def calibrate(self, course: Course) -> None:
        table = self.past.table
        self.longest_run = _longest_run(table)
        table = self._lively(table)
        usual, lately = _spread(table), _spread(table[-_LONGEST:])
        widening = lately / usual if lately > _NOISIER * usual > 0 else 1.0
        self.noise = bulk_sd(table[:, Column.STANDARD])
        least = self._least_departures(course, table)
        known = max(len(table) / self.every / _FEW_ALARMS, 1) ** 2
        every, self.limits = self.every * max(_INDEPENDENT / known, _FEWEST_INDEPENDENT), []
        for column, span, share in CHANNELS:
            limit = Limit(0.0, np.inf, np.inf)
            if len(table) >= _SPANS_TO_CALIBRATE * span:
                limit = limit_of(table[:, column], span, every / share, widening, least[column])
            if span == 1:
                least[column] = max(least[column], _OF_SINGLE * max(limit.above, limit.below))
            wider = course.optimism ** (0.5 if column == Column.SPREAD else 1)
            self.limits.append(Limit(limit.centre, wider * limit.above, wider * limit.below))

    def signal(self) -> Signal | None:
        """The shortest span's, if any mean is beyond its limit."""
        centre, above, below = np.array(self.limits).T
        latest = self.since(self.fresh)[: -_LONGEST - 1 : -1, _COLUMNS] - centre
        if not len(latest):
            return None
        last = np.minimum(_SPANS, len(latest)) - 1
        means = latest.cumsum(axis=0)[last, np.arange(len(last))] / _SPANS
        with np.errstate(over="ignore"):
            excess = np.maximum(means / above, -means / below)
        if not (excess > 1).any():
            return None
        channel = int(np.argmax(excess > 1))
        return Signal(channel, int(np.sign(means[channel])), float(excess.max()))

    def onset(self, signal: Signal) -> int:
        """The row from which a shift is likeliest to have caused a signal."""
        table = self.since(self.fresh)[::-1][: 2 * signal.span - 1]
        sums = signal.sign * np.cumsum(table[:, signal.column] - self.limits[signal.channel].centre)
        return int(table[np.argmax(sums / np.sqrt(np.arange(len(sums)) + 1)), Column.ROW])

    def tail(self, signal: Signal) -> float:
        """The share of the past's means that are as far out as the farthest of the latest few."""
        means = signal.sign * moving_mean(self.past.table[:, signal.column], signal.span)
        past, latest = means[:-_LONGEST], means[-_LONGEST:].max()
        return float((1 + np.sum(past >= latest)) / (1 + max(len(past), len(means) - signal.span)))

    def loud(self, table: np.ndarray, about: Any = None) -> np.ndarray:
        """Which single rows are beyond a limit, about their own median unless told otherwise."""
        single = _SPANS == 1
        values = table[:, _COLUMNS[single]]
        values = values - (np.median(values, axis=0) if about is None else about)
        _, above, below = np.array(self.limits)[single].T
        return np.asarray(((values > above) | (values < -below)).any(axis=1))

    def spread_ratio(self, table: np.ndarray) -> float:
        """Of these rows' standard deviation to the usual one, whatever their level."""
        usual = _spread(self._lively(self.past.table[: -len(table)][-_LONGEST_REFERENCE:]))
        return _spread(table) / usual if usual else 1.0

    def _lively(self, table: np.ndarray) -> np.ndarray:
        """Without the rows of a stuck sensor, if enough are left."""
        lively = table[table[:, Column.RUN] < self.longest_run]
        return lively if len(lively) >= _SHORTEST_REFERENCE else table

    def _dithered(self, table: np.ndarray) -> np.ndarray:
        turns = table[:, Column.ROW] * _GOLDEN
        return table[:, Column.ADJUSTED] + self.dither * (turns - np.rint(turns))

    def _remeasure(self, course: Course, table: np.ndarray) -> None:
        adjusted, rows, spread = (
            table[:, Column.ADJUSTED],
            table[:, Column.ROW],
            self._dithered(table),
        )
        lead = np.full(self.reach, np.median(spread[: self.reach // 2]))
        lead[: -self.reach // 2] = np.nan
        reference = _medians(np.r_[lead, spread], self.reach)[self.reach - 1 : -1]
        bounds = np.searchsorted(rows, [*(known for _, known in self.shifts), np.inf], "right")
        for (start, _), first, stop in zip(self.shifts, bounds[:-1], bounds[1:], strict=True):
            begin = np.searchsorted(rows, start)
            medians = _medians(spread[begin : stop - 1], self.reach)
            reference[first:stop] = medians[first - begin - 1 :]
        padded = np.r_[np.full(_LAGS, reference[0]), adjusted[:-1]]
        lagged = np.lib.stride_tricks.sliding_window_view(padded, _LAGS)
        self.weights = _autoregression(adjusted - reference, lagged - reference[:, None])
        self._measure(table, course, reference, lagged)

    def _measure(self, table: np.ndarray, course: Course, level: Any, lagged: np.ndarray) -> None:
        expected = course.scale.inverse(level + table[:, Column.EFFECT] * (not self.is_plain))
        profile, off = table[:, Column.PROFILE], table[:, Column.ADJUSTED] - level
        carried = ((lagged - np.reshape(level, (-1, 1))) * self.weights).sum(axis=1)
        table[:, Column.DEPARTURE] = table[:, Column.VALUE] - np.minimum(expected, 1e300)
        table[:, Column.STANDARD] = off / profile
        table[:, Column.INNOVATION] = (off - carried) / profile
        table[:, Column.SPREAD] = np.sqrt(np.abs(table[:, Column.INNOVATION]))

    def _least_departures(self, course: Course, table: np.ndarray) -> dict[Column, float]:
        """One unit of the values' rounding is no news, nor are the last of their digits."""
        values = table[-_LONGEST_REFERENCE:, Column.VALUE]
        middle, rounding = float(np.median(values)), np.sqrt(12) * rounding_noise(values)
        unit = max(_ROUNDING_MARGIN * rounding, 1e-12 * abs(middle), 1e-150)
        scaled = max(
            float(course.scale.forward(middle + unit) - course.scale.forward(middle)), 1e-150
        )
        found = dict.fromkeys([Column.STANDARD, Column.INNOVATION], scaled)
        return found | {Column.DEPARTURE: unit, Column.SPREAD: scaled**0.5 / 2}


def first_table(rows: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For `Chart.rebuild` to complete."""
    order = np.arange(len(rows))
    starts = np.maximum.accumulate(order * np.r_[True, values[1:] != values[:-1]])
    rest = np.zeros((len(rows), len(Column) - Column.EFFECT))
    return np.column_stack([rows, values, order - starts + 1, rest, x])


def _adjust(table: np.ndarray, course: Course, effect: Any, noise: Any) -> None:
    table[:, Column.EFFECT] = effect + (table[:, len(Column) :] * course.x_beta).sum(axis=1)
    table[:, Column.PROFILE] = np.exp(noise)
    table[:, Column.ADJUSTED] = (
        course.scale.forward(table[:, Column.VALUE]) - table[:, Column.EFFECT]
    )


def _spread(table: np.ndarray) -> float:
    """The mean size of the changes from row to row, with the largest fifth cut down."""
    sizes = np.sort(np.abs(np.diff(table[:, Column.ADJUSTED])) / table[1:, Column.PROFILE])
    return float(np.minimum(sizes, sizes[len(sizes) * 4 // 5]).mean()) if len(sizes) else 0.0


def _medians(values: np.ndarray, reach: int) -> np.ndarray:
    return pd.Series(values).rolling(reach, min_periods=1).median().to_numpy(copy=True)


def _autoregression(values: np.ndarray, lagged: np.ndarray) -> list[float]:
    """By least squares without the far values, and with only the lags that earn their place."""
    far = 5 * bulk_sd(values)
    usable = (np.abs(values) < far) & (np.abs(lagged) < far).all(axis=1)
    y, x = values[usable] / (far or 1), lagged[usable] / (far or 1)
    if len(y) < _LEAST_FOR_LAGS:
        return [0.0] * _LAGS
    fits = [np.linalg.lstsq(x[:, k:], y)[0] for k in range(_LAGS + 1)]
    squares = np.array([np.sum((y - x[:, k:] @ fit) ** 2) for k, fit in enumerate(fits)])
    best = np.argmin(squares * len(y) ** (np.arange(_LAGS, -1, -1) / len(y)))
    return [0.0] * int(best) + fits[best].tolist()


def _longest_run(table: np.ndarray) -> float:
    """More than the ties could give by chance, and twice any run but the longest."""
    runs = table[:, Column.RUN]
    ordinary = table[runs <= _SHORTEST_RUN, Column.VALUE]
    ends = np.sort(runs[np.r_[runs[1:] == 1, True]])
    by_chance = shortest_stretch(ordinary) if len(ordinary) > 1 else np.inf
    return float(max(by_chance, _SHORTEST_RUN, 2 * ends[-2:][0]))
