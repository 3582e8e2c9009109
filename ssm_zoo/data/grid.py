"""The regular time grid on which a series lives."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta, timezone
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from ssm_zoo.data._limits import check_rows
from ssm_zoo.data._messages import quoted
from ssm_zoo.data._steps import DAY, HOUR, MINUTE, MONTH_END, WEEK, Step, on_the_clock
from ssm_zoo.data.io.dates.times import one_time
from ssm_zoo.errors import DataError


@dataclass(frozen=True, repr=False)
class TimeGrid:
    """Evenly spaced times, in the kind that the user gave them.

    Row `i` lies `first + i` steps after `origin`. Grids are made by `as_series`.

    Attributes:
        dated: False for plain row numbers and for steps of unknown meaning.
        name: The name of the index.
    """

    origin: Any
    step: Step
    length: int
    first: int = 0
    dated: bool = True
    name: str | None = None

    def __len__(self) -> int:
        return self.length

    def __repr__(self) -> str:
        span = f", {self.label(0)} to {self.label(-1)}" if self.length else ""
        return f"TimeGrid({self.length} rows{span})"

    @cached_property
    def index(self) -> pd.Index:
        """The time of every row."""
        index = self.step.times(self.origin, self.first + np.arange(self.length))
        if isinstance(index, pd.DatetimeIndex):
            with suppress(ValueError):  # nanoseconds end in 2262
                converted = index.as_unit(self.origin.unit)
                index = converted if (converted == index).all() else index
            index = pd.DatetimeIndex(index, freq="infer")
        return index.rename(self.name)

    @property
    def period(self) -> int | None:
        """Rows in the natural season of the dates: 12 for months, 7 for days, 24 for hours."""
        return self.step.season if self.dated else None

    @property
    def per_row(self) -> str:
        """Words for a rate, such as "a day" or "a row"."""
        step = self.step
        if step.kind == "number":
            return "a year" if self.dated and step.size == 1 else "a row"
        if step.months:
            return {1: "a month", 3: "a quarter", 12: "a year"}.get(step.months, "a row")
        return {MINUTE: "a minute", HOUR: "an hour", DAY: "a day", WEEK: "a week"}.get(
            step.length, "a row"
        )

    @property
    def step_in_words(self) -> str:
        """Such as "every month"."""
        is_years = self.dated and self.step.kind == "number"
        return str(Step("months", 12 * int(self.step.size)) if is_years else self.step)

    def future(self, steps: int) -> Self:
        """Continue the grid.

        Args:
            steps: How many rows, from 1.

        Returns:
            The grid of the rows that follow the last.

        Raises:
            DataError: `steps` is not a whole number from 1, or is too many.
        """
        if isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1:
            raise DataError(f"The number of steps must be a whole number from 1, not {steps!r}.")
        check_rows(int(steps), "The forecast")
        return replace(self, first=self.first + self.length, length=int(steps))

    def part(self, start: int, length: int) -> Self:
        """Some rows, which may reach beyond the last."""
        return replace(self, first=self.first + start, length=length)

    def label(self, row: int) -> str:
        """Name a row's time briefly.

        Args:
            row: From 0; a negative one counts from the end.

        Returns:
            Such as "1899", "1970Q3" or "1983-02".

        Raises:
            IndexError: The grid has no such row.
        """
        row = range(self.length)[row]
        time = self.step.times(self.origin, np.array([self.first + row]))[0]
        if not isinstance(time, pd.Timestamp):
            return str(time)
        if self._calendar_unit:
            return str(time.tz_localize(None).to_period(self._calendar_unit))
        within_days = self.step.kind in ("elapsed", "clock") and self.step.size % DAY
        if not within_days and self.step.rule != "bh":
            return str(time).partition(" ")[0]
        seconds = (within_days and self.step.size % MINUTE) or time.second or time.microsecond
        return time.isoformat(" ", "auto" if seconds else "minutes")

    @property
    def _calendar_unit(self) -> str | None:
        """The years, quarters or months for which the dates stand, if they do."""
        if self.step.kind != "months" or int(self.step.rule) not in (1, MONTH_END):
            return None
        months_before = self.origin.month - (self.step.rule == "1")
        for unit, months in (("Y", 12), ("Q", 3)):
            if self.step.size % months == 0 and months_before % months == 0:
                return unit
        return "M"

    def understood(self, time: Any) -> Any:
        """A typed date or period, read as it would be in a file; any other time as it is."""
        return one_time(time) if isinstance(time, str) and self.dated else time

    def locate(self, time: Any) -> int:
        """Find the row of a time.

        Args:
            time: A label, a date or a number.

        Returns:
            The row, from 0.

        Raises:
            DataError: It is not a time of the grid, or covers several rows.
        """
        time = self.understood(time)
        try:
            rows = self._rows_named(time)
        except (ValueError, TypeError, OverflowError):
            rows = np.array([], dtype=int)
        if len(rows) == 1:
            return int(rows[0])
        problem = "covers several rows of" if len(rows) else "is not a time of"
        raise DataError(
            f"{quoted(time)} {problem} the series, which runs from {self.label(0)} "
            f"to {self.label(-1)}."
        )

    def _rows_named(self, time: Any) -> np.ndarray:
        index = self.index
        if isinstance(index, pd.TimedeltaIndex):
            time = pd.Timedelta(time)
        elif self.step.kind == "number":
            if isinstance(time, str):
                is_date = self.dated and "-" in time
                time = pd.Timestamp(time) if is_date else float(time)
        elif not isinstance(time, date | np.datetime64 | pd.Period):
            text = str(time).strip()
            if ":" in text:
                time = pd.Timestamp(text)
            elif isinstance(index, pd.PeriodIndex) and "/" in text:
                time = pd.Period(text, freq=self.step.rule)
            else:
                fiscal = self.step.rule.startswith("Q") and "Q" in text.upper()
                time = pd.Period(text, freq=self.step.rule if fiscal else None)
        if isinstance(time, pd.Period) and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            starts = index.start_time if isinstance(index, pd.PeriodIndex) else on_the_clock(index)
            inside = np.flatnonzero(starts.to_period(time.freqstr) == time)
            if len(inside) == 1 or (len(inside) and time.freqstr != "D"):
                return inside
            time = time.start_time
        if isinstance(time, date | np.datetime64):
            time = pd.Timestamp(time)
        rows = self.match(pd.Index([time]))
        return rows[rows >= 0]

    def match(self, times: pd.Index, *, loosely: bool = False) -> np.ndarray:
        """The row of each time, or -1 where it has none.

        A date matches the year or the period that holds it. With `loosely`, it also matches a
        row dated by another day of the same month, quarter or year.
        """
        index = self.index
        if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) and self.step.kind == "number":
            return index.get_indexer(times.year) if self.dated else np.full(len(times), -1)
        if isinstance(times, pd.PeriodIndex) and times.dtype != index.dtype:
            times, loosely = times.start_time, True
        if self.step.months == 12 and times.dtype.kind in "iu":
            return pd.Index(index.year).get_indexer(times)  # type: ignore[attr-defined]
        if isinstance(times, pd.DatetimeIndex):
            if isinstance(index, pd.PeriodIndex):
                times = on_the_clock(times).to_period(self.step.rule)
            elif isinstance(index, pd.DatetimeIndex):
                if index.tz is None or times.tz is None:
                    times = on_the_clock(times).tz_localize(
                        index.tz, ambiguous="NaT", nonexistent="NaT"
                    )
                if loosely and self.step.months:
                    unit = self._calendar_unit or "M"
                    index, times = (on_the_clock(t).to_period(unit) for t in (index, times))
        elif self.step.kind == "number" and times.dtype.kind == "f":
            return index.get_indexer(times, method="nearest", tolerance=1e-6 * self.step.size)
        return index.get_indexer(times)

    def coordinate(self) -> np.ndarray:
        """Numbers or `datetime64[ns]` values, for a NetCDF coordinate or the axis of a plot.

        Periods are dated by their start, times with a zone are in UTC unless a step is a day or
        more, durations are in seconds, and dates that nanoseconds cannot reach are decimal years.
        """
        index = self.index
        if isinstance(index, pd.TimedeltaIndex):
            return index.total_seconds().to_numpy()
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        if not isinstance(index, pd.DatetimeIndex):
            return index.to_numpy(copy=True)
        if index.tz is not None:
            within_days = self.step.kind == "elapsed"
            index = index.tz_convert(None) if within_days else index.tz_localize(None)
        try:
            return index.as_unit("ns").to_numpy(copy=True)
        except pd.errors.OutOfBoundsDatetime:
            days = (index - index.normalize()) / pd.Timedelta(days=1) + index.day_of_year - 1
            return np.asarray(index.year + days / (365 + index.is_leap_year), dtype=float)

    def to_dict(self) -> dict[str, Any]:
        """A description that JSON can hold, and from which `from_dict` makes an equal grid."""
        return {**asdict(replace(self, origin=None)), "origin": _encode(self.origin)}

    @classmethod
    def from_dict(cls, description: dict[str, Any]) -> Self:
        """The grid that `to_dict` described."""
        step = Step(**description["step"])
        return cls(**{**description, "step": step, "origin": _decode(description["origin"], step)})


def _encode(origin: Any) -> dict[str, Any]:
    if isinstance(origin, pd.Period):
        return {"ordinal": origin.ordinal}
    if isinstance(origin, pd.Timedelta):
        return {"microseconds": origin // pd.Timedelta(microseconds=1)}
    if not isinstance(origin, pd.Timestamp):
        return {"number": origin}
    return {"instant": str(origin.to_datetime64()), "zone": _zone_name(origin)}


def _zone_name(time: pd.Timestamp) -> str | float | None:
    """The name of a time's zone or, where it has none, its offset in seconds."""
    offset = time.utcoffset()
    if offset is None:
        return None
    name = getattr(time.tz, "key", None) or getattr(time.tz, "zone", None)
    path = getattr(time.tz, "_filename", None)
    if not name and path:
        name = "dateutil/" + path.rpartition("zoneinfo/")[2]
    return name or offset.total_seconds()


def _decode(origin: dict[str, Any], step: Step) -> Any:
    if "ordinal" in origin:
        return pd.Period(ordinal=origin["ordinal"], freq=step.rule)
    if "microseconds" in origin:
        return pd.Timedelta(np.timedelta64(origin["microseconds"], "us"))
    if "number" in origin:
        return origin["number"]
    time, zone = pd.Timestamp(np.datetime64(origin["instant"])), origin["zone"]
    if zone is None:
        return time
    return time.tz_localize("UTC").tz_convert(
        zone if isinstance(zone, str) else timezone(timedelta(seconds=zone))
    )
