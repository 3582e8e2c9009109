"""Merging repeated or irregular times into rows of a chosen step."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import quoted
from ssm_zoo.data._spacing import Placement, round_length
from ssm_zoo.data._steps import (
    DAY,
    HOUR,
    MINUTE,
    MONTH,
    SECOND,
    WEEK,
    WORKING_WEEK,
    Step,
    on_the_clock,
    ticks,
)
from ssm_zoo.errors import DataError

_SUMMARIES = ("mean", "sum", "median", "min", "max", "first", "last")
_UNITS = {
    "y": (12 * MONTH, "ys ye a year yearly annual"),
    "q": (3 * MONTH, "qs qe quarter quarterly"),
    "month": (MONTH, "m ms me monthly"),
    "w": (WEEK, "week weekly"),
    "d": (DAY, "day daily"),
    "h": (HOUR, "hour hourly"),
    "min": (MINUTE, "t minute"),
    "s": (SECOND, "sec second"),
    "millisecond": (1000, ""),
    "microsecond": (1, "us"),
}
_LENGTHS = {
    word: length for name, (length, others) in _UNITS.items() for word in (name, *others.split())
}

# Years that start with another month, the usual water year's first.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEARS_FROM = {"year-oct": 10} | {f"year-{name}": month for month, name in enumerate(_MONTHS, 1)}


@dataclass(frozen=True)
class Resampling:
    """A step such as "15min", if one was given, and how the values within it are merged."""

    step: str | None
    summary: str

    @classmethod
    def parse(cls, text: object) -> "Resampling":
        """Read "STEP", "SUMMARY" or "STEP:SUMMARY"."""
        step, colon, summary = (part.strip() for part in str(text).partition(":"))
        if not colon and step.lower() in _SUMMARIES:
            return cls(None, step.lower())
        if not step or (colon and summary.lower() not in _SUMMARIES):
            raise _not_understood(text)
        return cls(step, summary.lower() or "mean")

    def merge(self, frame: pd.DataFrame, keys: pd.Index | np.ndarray) -> pd.DataFrame:
        """One row for each key; a key without any value stays missing, even in a sum."""
        groups = frame.groupby(keys)
        return groups.sum(min_count=1) if self.summary == "sum" else groups.agg(self.summary)


def suggest_step(times: pd.Index) -> str:
    """A round step near the typical distance between sorted, distinct times."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.format_float_positional(
            np.median(np.diff(times.to_numpy(dtype=float))), 1, fractional=False, trim="-"
        )
    gap = max(float(np.median(np.diff(ticks(times)))), 1)
    if gap > 0.6 * 12 * MONTH and (own := year_of_each(times)):
        return own
    for name, months in (("year", 12), ("quarter", 3), ("month", 1)):
        if gap > 0.6 * months * MONTH:
            return name
    length = WEEK if gap > 3 * DAY else round_length(gap)
    name, unit = next((name, unit) for name, (unit, _) in _UNITS.items() if length % unit == 0)
    return f"{length // unit}{name}"


def year_of_each(times: pd.Index) -> str | None:
    """The step of years, from January or another month, in which no two dates share a year."""
    if not isinstance(times, pd.DatetimeIndex):
        return None
    rows = {step: np.diff(bins(times, step).rows) for step in ("year", *_YEARS_FROM)}
    apart = [step for step, gaps in rows.items() if gaps.min(initial=1) > 0]
    return min(apart, key=lambda step: rows[step].sum(), default=None)


def bins(times: pd.Index, step: str) -> Placement:
    """Each sorted time placed in the row that starts at or before it."""
    exact = np.zeros(len(times))
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        size = _number(step)
        counts = np.floor(times.to_numpy() / size + 1e-9)
        if np.abs(counts).max() > 2**53:
            raise DataError(f"--resample {step} is too short a step for times as large as these.")
        rows = counts.astype(np.int64)
        return Placement(0 * size, Step("number", size), rows, exact)
    if isinstance(times, pd.TimedeltaIndex):
        length = _length(step)
        zero = pd.Timedelta(np.timedelta64(0, "us"))
        return Placement(zero, Step("elapsed", length), ticks(times) // length, exact)

    clock = on_the_clock(times)
    start = clock[0].normalize()
    if step.upper() == "B":
        days = np.busday_offset(clock.to_numpy().astype("M8[D]"), 0, roll="backward")
        start = pd.Timestamp(days[0]).as_unit("us")
        rule, rows = Step("weekdays", 1, WORKING_WEEK), np.busday_count(days[0], days)
    elif (length := _length(step)) % MONTH == 0:
        first = _YEARS_FROM.get(step.lower(), 1)
        start = start.replace(year=start.year - (start.month < first), month=first, day=1)
        rule = Step("months", length // MONTH, "1")
        months = 12 * (clock.year - start.year) + clock.month - first
        rows = months.to_numpy(dtype=np.int64) // (length // MONTH)
    else:
        if length % WEEK == 0:
            start -= pd.Timedelta(days=start.weekday())
        rule = Step("clock" if times.tz is None or length > HOUR else "elapsed", length)
        rows = (ticks(clock) - ticks(pd.DatetimeIndex([start]))) // length
    origin = start.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
    if rule.kind == "elapsed":
        rows = (ticks(times) - ticks(pd.DatetimeIndex([origin]))) // length
    return Placement(origin, rule, rows, exact)


def step_length(step: str) -> int | None:
    """In microseconds, of a step such as "15min" or "2 weeks"; None if it is not understood."""
    if step.lower() in _YEARS_FROM:
        return 12 * MONTH
    found = re.fullmatch(r"([1-9]\d{0,4})?\s*([A-Za-z]+)", step)
    if found is None or found[2] == "m":
        return None
    word = "millisecond" if found[2] == "ms" else found[2].lower()
    unit = _LENGTHS.get(word) or _LENGTHS.get(word.removesuffix("s"))
    return unit and int(found[1] or 1) * unit


def _length(step: str) -> int:
    if step.strip("0123456789 ") == "m":
        raise DataError(f"--resample {step} could be minutes or months: write min or month.")
    if (length := step_length(step)) is None:
        raise _not_understood(step)
    return length


def _number(step: str) -> int | float:
    try:
        size = float(step)
    except ValueError:
        size = 0
    if not 0 < size < 1e18:
        raise DataError(
            f"The times are plain numbers, so the step of --resample must be a positive number, "
            f"not {quoted(step)}."
        )
    return int(size) if size.is_integer() else size


def _not_understood(text: object) -> DataError:
    return DataError(
        f"--resample {quoted(text)} is not understood. Give a step (15min, hour, day, B, week, "
        f"month, quarter, year, year-oct), a summary ({', '.join(_SUMMARIES)}), or both, as in "
        "day:sum."
    )
