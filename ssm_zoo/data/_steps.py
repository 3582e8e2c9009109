"""The rules that lead from one row of a time grid to the next."""

from calendar import day_abbr
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ssm_zoo.data._restarts import days_after, in_words, rows_a_year

# Lengths of time are whole microseconds, which span every year a calendar has.
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
MONTH = 2_629_746 * SECOND  # the mean of the Gregorian calendar
MONTH_END = 31
WORKING_WEEK = "1111100"

# A daily cycle of more rows than this is not assumed: it would dominate a model's state.
_LONGEST_DAY = 288
_PERIOD_MONTHS = {"M": 1, "Q": 3, "Y": 12}
_PERIOD_LENGTHS = {"W": WEEK, "D": DAY, "h": HOUR, "min": MINUTE, "s": SECOND}
_MONTH_WORDS = {12: "year", 3: "quarter", 1: "month"}
_LENGTH_WORDS = {WEEK: "week", DAY: "day", HOUR: "hour", MINUTE: "minute", SECOND: "second"}
_LENGTH_WORDS |= {1000: "millisecond", 1: "microsecond"}
_OFFSET_SEASONS = {
    "B": 5,
    "BMS": 12,
    "BME": 12,
    "WOM": 12,
    "bh": 8,
    "BQS": 4,
    "BQE": 4,
    "SMS": 24,
    "SME": 24,
}


@dataclass(frozen=True)
class Step:
    """How far apart rows are.

    | kind     | size                             | rule                          |
    |----------|----------------------------------|-------------------------------|
    | number   | the increment                    |                               |
    | period   | periods                          | the periods' pandas frequency |
    | elapsed  | microseconds                     |                               |
    | clock    | microseconds on the local clock  |                               |
    | months   | months                           | day of the month, 31 its last |
    | weekdays |                                  | the days in use, as "1111100" |
    | offset   |                                  | a pandas frequency            |
    | restarts |                                  | as in `_restarts`             |
    """

    kind: Literal[
        "number", "period", "elapsed", "clock", "months", "weekdays", "offset", "restarts"
    ]
    size: int | float = 1
    rule: str = ""

    def times(self, origin: Any, rows: np.ndarray) -> pd.Index:
        """The times that lie `rows` steps after `origin`."""
        if self.kind == "number":
            numbers = origin + rows * self.size
            if isinstance(self.size, float):
                numbers = numbers.round(9 - int(np.floor(np.log10(self.size))))
            return pd.Index(numbers)
        if self.kind == "period":
            return pd.PeriodIndex.from_ordinals(origin.ordinal + rows * self.size, freq=self.rule)
        if self.kind == "elapsed":
            return pd.TimedeltaIndex((rows * self.size).astype("m8[us]")) + origin
        local = self._on_the_clock(origin.tz_localize(None), rows)
        if origin.tz is None:
            return local
        summer = np.ones(len(rows), dtype=bool)
        return local.tz_localize(origin.tz, ambiguous=summer, nonexistent="shift_forward")

    def _on_the_clock(self, origin: pd.Timestamp, rows: np.ndarray) -> pd.DatetimeIndex:
        if self.kind == "offset":
            return pd.date_range(origin, periods=rows.max(initial=0) + 1, freq=self.rule)[rows]
        start = origin.as_unit("us").to_datetime64()
        if self.kind == "clock":
            return pd.DatetimeIndex(start + (rows * self.size).astype("m8[us]"))
        midnight = start.astype("M8[D]")
        if self.kind == "weekdays":
            days = np.busday_offset(midnight, rows, weekmask=self.rule)
        elif self.kind == "restarts":
            days = days_after(self.rule, midnight, rows)
        else:
            months = start.astype("M8[M]") + (rows * self.size).astype("m8[M]")
            wanted = months.astype("M8[D]") + np.timedelta64(int(self.rule) - 1, "D")
            following = (months + np.timedelta64(1, "M")).astype("M8[D]")
            days = np.minimum(wanted, following - np.timedelta64(1, "D"))
        return pd.DatetimeIndex(days + (start - midnight))

    @property
    def months(self) -> int:
        """The step in calendar months, or 0 if it is not a whole number of them."""
        if self.kind == "period":
            return int(self.size) * _PERIOD_MONTHS.get(self._base, 0)
        return int(self.size) if self.kind == "months" else 0

    @property
    def season(self) -> int | None:
        """Rows in the calendar's natural cycle: a year, a week or a day."""
        if self.months:
            return 12 // self.months if self.months in (1, 2, 3, 4, 6) else None
        if self.kind == "weekdays":
            return self.rule.count("1")
        if self.kind == "number":
            return None
        if self.kind == "restarts":
            return rows_a_year(self.rule)
        if self._base in _OFFSET_SEASONS or self.kind == "offset":
            return _OFFSET_SEASONS.get(self._base)
        length = self.length
        if 0 < length < DAY and DAY % length == 0 and DAY // length <= _LONGEST_DAY:
            return DAY // length
        return {DAY: 7, WEEK: 52, 2 * WEEK: 26, 4 * WEEK: 13}.get(length)

    @property
    def length(self) -> int:
        """In microseconds, or 0 for a step that has no one length."""
        if self.kind == "period":
            return int(self.size) * _PERIOD_LENGTHS.get(self._base, 0)
        return int(self.size) if self.kind in ("elapsed", "clock") else 0

    def __str__(self) -> str:
        """Such as "every 5 minutes"."""
        if self.kind == "restarts":
            return in_words(self.rule)
        if self.kind == "weekdays":
            days = [day for day, used in zip(day_abbr, self.rule, strict=True) if used == "1"]
            return "on working days" if self.rule == WORKING_WEEK else f"on {', '.join(days)}"
        if not self.months and not self.length:
            return (
                f"in steps of {self.size:g}"
                if self.kind == "number"
                else f"by pandas' rule {self.rule}"
            )
        total, units = (self.months, _MONTH_WORDS) if self.months else (self.length, _LENGTH_WORDS)
        unit = next(unit for unit in units if total % unit == 0)
        return (
            f"every {units[unit]}" if total == unit else f"every {total // unit:,} {units[unit]}s"
        )

    @property
    def _base(self) -> str:
        return self.rule.partition("-")[0]


def ticks(times: pd.Index) -> np.ndarray:
    """Instants or durations as whole microseconds."""
    return np.asarray(times.as_unit("us").asi8)  # type: ignore[attr-defined]


def on_the_clock(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times as the local clock shows them, without a zone."""
    return times.tz_localize(None).as_unit("us")
