"""Finding the regular grid on which sorted, distinct times lie."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._restarts import calendars
from ssm_zoo.data._steps import (
    DAY,
    HOUR,
    MINUTE,
    MONTH,
    MONTH_END,
    SECOND,
    WEEK,
    WORKING_WEEK,
    Step,
    on_the_clock,
    ticks,
)

# How far, in steps, a time may be from its row. A weekly date may move by a day for a holiday.
JITTER = 0.15
# Any dates lie on a grid of days. It is theirs only if this share of neighbours is a step apart.
_NEIGHBOURS = 0.25
_ROUND_LENGTHS = np.array(
    [count * 10**power for power in range(6) for count in (1, 2, 5)]
    + [250_000]
    + [
        count * unit
        for unit in (SECOND, MINUTE)
        for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
    ]
    + [count * HOUR for count in (1, 2, 3, 4, 6, 8, 12)]
    + [count * DAY for count in (1, 2, 3, 5, 7, 10, 14)]
)


@dataclass(frozen=True)
class Placement:
    """Times placed on a grid: the row of each, and its distance from that row in steps."""

    origin: Any
    step: Step
    rows: np.ndarray
    errors: np.ndarray

    @property
    def exact(self) -> bool:
        return bool(self.errors.max() < 1e-9)

    @property
    def strays(self) -> np.ndarray:
        """Which times are too far from a row, or share one."""
        return (self.errors > JITTER) | (np.diff(self.rows, prepend=self.rows[0] - 1) < 1)

    @property
    def dense(self) -> bool:
        return len(self.rows) < 2 or bool(np.mean(np.diff(self.rows) == 1) >= _NEIGHBOURS)

    @property
    def regular(self) -> bool:
        return self.dense and not self.strays.any()


def place(times: pd.Index) -> Placement:
    """The first grid that holds the times exactly or, failing that, the nearest."""
    tried = []
    for placement in _candidates(times):
        if placement.exact and placement.regular:
            return placement
        tried.append(placement)
    return min(tried, key=lambda p: (not p.dense, p.strays.sum(), p.errors.mean()))


def round_length(length: float) -> int:
    """The length, of those that people choose for a step, that is nearest."""
    return int(_ROUND_LENGTHS[np.abs(np.log(_ROUND_LENGTHS / length)).argmin()])


def _candidates(times: pd.Index) -> Iterator[Placement]:
    if isinstance(times, pd.DatetimeIndex):
        yield from _dates(times)
    elif isinstance(times, pd.TimedeltaIndex):
        for start, size, rows, errors in _lengths(ticks(times)):
            origin = pd.Timedelta(np.timedelta64(start, "us"))
            yield Placement(origin, Step("elapsed", size), rows, errors)
    elif isinstance(times, pd.PeriodIndex):
        rule, ordinals = times.freqstr.lstrip("0123456789"), times.asi8
        period = pd.Period(ordinal=int(ordinals[0]), freq=rule)
        for size in _usual_gaps(ordinals):
            yield Placement(period, Step("period", size, rule), *_whole(ordinals, size))
    elif times.dtype.kind in "iu":
        numbers = times.to_numpy(dtype=np.int64)
        for size in _usual_gaps(numbers):
            yield Placement(int(numbers[0]), Step("number", size), *_whole(numbers, size))
    else:
        yield from _decimals(times.to_numpy(dtype=float))


def _usual_gaps(numbers: np.ndarray, default: int = 1) -> list[int]:
    """The commonest and the smallest gap."""
    gaps, counts = np.unique(np.diff(numbers), return_counts=True)
    gaps, counts = gaps[gaps > 0], counts[gaps > 0]
    if not len(gaps):
        return [default]
    return list(dict.fromkeys([int(gaps[counts.argmax()]), int(gaps[0])]))


def _nearest(offsets: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    rows = np.rint(offsets / size).clip(-(2**62), 2**62).astype(np.int64)
    return rows, np.abs(offsets - rows * size) / size


def _whole(numbers: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Years, periods and row numbers are counted, not measured: they have no jitter."""
    rows, errors = _nearest(numbers - numbers[0], size)
    return rows, (errors > 0).astype(float)


def _decimals(numbers: np.ndarray) -> Iterator[Placement]:
    gaps = np.diff(numbers) if len(numbers) > 1 else np.ones(1)
    for guess in (np.median(gaps), gaps.min()):
        mean = gaps.sum() / np.rint(gaps / guess).sum()
        for digits in (2, 12):
            size = float(f"{mean:.{digits}g}")
            rows, errors = _nearest(numbers - numbers[0], size)
            errors[errors < 1e-4] = 0
            yield Placement(float(numbers[0]), Step("number", size), rows, errors)


def _lengths(instants: np.ndarray) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """Starts and fixed steps: as the times give them, then rounded in case they jitter."""
    first = int(instants[0])
    for size in _usual_gaps(instants, DAY):
        yield first, size, *_nearest(instants - first, size)
    if len(instants) < 2:
        return
    size = round_length(max(float(np.median(np.diff(instants))), 1))
    phases = np.exp(2j * np.pi * ((instants - first) % size) / size)
    centre = first + int(np.angle(phases.mean()) / (2 * np.pi) * size)
    units = [unit for unit in (DAY, HOUR, MINUTE, SECOND, 1) if unit < size]
    for unit in (min(size, DAY), *units):
        start = (centre + unit // 2) // unit * unit
        if abs(start - centre) <= JITTER * size / 2 or (unit == DAY and size == WEEK):
            yield start, size, *_nearest(instants - start, size)
            return


def _dates(times: pd.DatetimeIndex) -> Iterator[Placement]:
    clock = on_the_clock(times)
    instants = ticks(clock)
    typical = float(np.median(np.diff(instants))) if len(times) > 1 else DAY

    def zoned(time: pd.Timestamp) -> pd.Timestamp:
        return time.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")

    def stamp(instant: int) -> pd.Timestamp:
        return pd.Timestamp(np.datetime64(instant, "us"))

    if times.freq == pd.offsets.BusinessDay() or times.freq == pd.offsets.BusinessHour():
        rows, by_day = np.arange(len(times)), times.freqstr == "B"
        step = Step("weekdays", 1, WORKING_WEEK) if by_day else Step("offset", 1, "bh")
        yield Placement(zoned(clock[0]), step, rows, np.zeros(len(rows)))
    if typical >= 25 * DAY:
        for origin, step, rows, errors in _months(clock, typical):
            yield Placement(zoned(origin), step, rows, errors)
    if 0.8 * DAY < typical < WEEK:
        for origin, step, rows, errors in _weekdays(instants):
            yield Placement(zoned(origin), step, rows, errors)
    if times.tz is not None and typical < 0.8 * DAY:
        for start, size, rows, errors in _lengths(ticks(times)):
            origin = stamp(start).tz_localize("UTC").tz_convert(times.tz)
            yield Placement(origin, Step("elapsed", size), rows, errors)
    for start, size, rows, errors in _lengths(instants):
        yield Placement(zoned(stamp(start)), Step("clock", size), rows, errors)
    # An offset such as DateOffset(months=1) has no name by which a grid could be saved.
    rules = [times.freqstr] if times.freqstr and not times.freqstr.startswith("<") else []
    if typical > 10 * DAY:
        rules += _calendar_rules(clock[0])
    for rule in rules:
        rows = pd.date_range(clock[0], clock[-1], freq=rule).get_indexer(clock)
        if rows.min() == 0:
            yield Placement(zoned(clock[0]), Step("offset", 1, rule), rows, np.zeros(len(rows)))
    if 3 * DAY <= typical <= 31 * DAY and np.ptp(instants % DAY) == 0:
        for rule, rows in calendars(clock.to_numpy().astype("M8[D]")):
            yield Placement(zoned(clock[0]), Step("restarts", 1, rule), rows, np.zeros(len(rows)))


def _calendar_rules(first: pd.Timestamp) -> list[str]:
    """Half months, first and last working days, and days such as every third Friday."""
    month, weekday = first.month_name()[:3].upper(), first.day_name()[:3].upper()
    rules = ["SMS", "SME", "BMS", "BME"]
    rules += [f"{rule}-{month}" for rule in ("BQS", "BQE", "BYS", "BYE")]
    return [*rules, f"WOM-{min((first.day + 6) // 7, 4)}{weekday}"]


_Guess = tuple[pd.Timestamp, Step, np.ndarray, np.ndarray]


def _months(clock: pd.DatetimeIndex, typical: float) -> Iterator[_Guess]:
    instants = ticks(clock)
    middle = clock[len(clock) // 2]
    hour = pd.Timedelta(np.timedelta64(int(np.median(instants % DAY)), "us"))
    month = np.datetime64(middle.date(), "M")
    sizes = {max(1, round(gap / MONTH)) for gap in (typical, np.diff(instants).min())}
    for size in sorted(sizes):
        for day in dict.fromkeys([1, MONTH_END, int(np.median(clock.day)), int(clock.day.max())]):
            step = Step("months", size, str(day))
            for shift in np.array([0, 1, -1], dtype="m8[M]"):
                start = pd.Timestamp((month + shift).astype("M8[us]")) + hour
                origin = step.times(start, np.zeros(1, dtype=int))
                rows, _ = _nearest(instants - ticks(origin)[0], size * MONTH)
                errors = np.abs(ticks(step.times(start, rows)) - instants) / (size * MONTH)
                yield origin[0], step, rows, errors


def _weekdays(instants: np.ndarray) -> Iterator[_Guess]:
    """A grid that leaves out days of the week on which there is never a row."""
    hour = int(np.median(instants % DAY))
    if np.ptp(instants % DAY) > DAY // 2:
        hour = 0
    numbers, errors = _nearest(instants - hour, DAY)
    days = numbers.astype("M8[D]")
    used = np.bincount((numbers + 3) % 7, minlength=7) > 0  # day 0 was a Thursday
    span = int(numbers[-1] - numbers[0]) + 1
    mask = "".join("01"[int(day)] for day in used)
    for rule in dict.fromkeys([mask, WORKING_WEEK]):
        if rule.count("1") < 2 or not np.is_busday(days, weekmask=rule).all():
            continue
        rows = np.busday_count(days[0], days, weekmask=rule).astype(np.int64)
        filled = len(rows) / (rows[-1] + 1)
        # Days go missing by chance too, so an unusual week needs more evidence than the usual.
        if rule == WORKING_WEEK:
            likely = filled >= 0.7 or span >= 28
        else:
            likely = filled >= 0.8 and span >= 28
        if likely and rows[-1] + 1 < span:
            origin = pd.Timestamp(days[0] + np.timedelta64(hour, "us"))
            yield origin, Step("weekdays", 1, rule), rows, errors
