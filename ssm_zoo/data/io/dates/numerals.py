"""Times that are written as one number: 196001, 1960.25, Unix times, a spreadsheet's days."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import Where, guessed, notice
from ssm_zoo.data.io.dates.months import LAST_YEAR
from ssm_zoo.data.io.dates.periods import EARLIEST, PARTS, as_periods, mondays, within

_CALENDAR_GAPS = ((0, 1), (7, 7), (28, 31), (90, 92), (365, 366))


def numbers_as_times(numbers: np.ndarray) -> pd.Index:
    """Decimal years and digits such as 196001 or 19600131 as dates; other numbers unchanged."""
    if numbers.dtype.kind == "f" and not ((numbers % 1 == 0) & (abs(numbers) < 2**62)).all():
        return _decimal_years(numbers.astype(float))
    numbers = numbers.astype(np.int64)
    years, months = np.divmod(numbers, 100)
    if within(years, EARLIEST, LAST_YEAR) and within(months, 1, 12):
        return as_periods(years, months, "month")
    for digits, form in ((4, ""), (6, "%H"), (8, "%H%M"), (10, "%H%M%S")):
        if within(numbers // 10**digits, 1800, 2200):
            dates = pd.to_datetime(
                [str(n) for n in numbers], format="%Y%m%d" + form, errors="coerce"
            )
            if not dates.hasnans:
                return dates
    return pd.Index(numbers)


def _decimal_years(numbers: np.ndarray) -> pd.Index:
    years, fractions = np.divmod(numbers, 1)
    if not within(years, EARLIEST, LAST_YEAR) or np.ptp(years) == 0:
        return pd.Index(numbers)
    # 1960.1 to 1960.4 and 1960.01 to 1960.12 number the parts; R's 1960.083 measures them.
    for unit, scale in (("quarter", 10), ("month", 100)):
        parts = np.rint(fractions * scale)
        exact = np.allclose(parts, fractions * scale, rtol=0, atol=1e-6)
        if exact and (parts.min(), parts.max()) == (1, PARTS[unit]):
            return as_periods(years, parts, unit)
    for unit in ("quarter", "month"):
        for centre in (0, 0.5):
            counts = numbers * PARTS[unit] - centre
            whole = np.rint(counts)
            if np.abs(counts - whole).max() < 0.07 and (np.abs(np.diff(whole)) == 1).any():
                return as_periods(whole // PARTS[unit], whole % PARTS[unit] + 1, unit)
    return pd.Index(numbers)


def is_day_number(cell: object) -> bool:
    """Whether a cell could be a spreadsheet's number for a day."""
    return bool(re.fullmatch(r"[1-5]\d{4}(?:\.0)?", str(cell)))


def counts_as_dates(numbers: pd.Index, named_date: bool, epoch: str, where: Where) -> pd.Index:
    """Unix times, and other numbers that are dates if their name or their steps say so.

    `epoch` is the day from which a spreadsheet's day numbers count.
    """
    values = numbers.to_numpy()
    if (
        values.dtype.kind == "i"
        and (parts := _year_and_part(values, named_date, where)) is not None
    ):
        return parts
    largest = float(np.abs(values).max())
    gap = np.median(np.abs(np.diff(values))) if len(values) > 1 else 1
    calendar_steps = any(low <= gap <= high for low, high in _CALENDAR_GAPS)
    if within(values, 10_000, 60_000) and (named_date or calendar_steps):
        seconds = np.rint(values * 86_400.0).astype(np.int64).astype("m8[s]")
        dates, kind = pd.DatetimeIndex(np.datetime64(epoch) + seconds), "spreadsheet"
    else:
        scales: dict[Literal["s", "ms", "us", "ns"], float]
        scales = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
        units = [unit for unit, scale in scales.items() if 1e8 <= largest / scale < 5e9]
        if not units:
            return numbers
        dates, kind = pd.DatetimeIndex(pd.to_datetime(values.tolist(), unit=units[0])), "Unix"
        if values.dtype.kind == "f":  # A float holds such a time only to a part of a microsecond.
            dates = dates.round("us")
    notice(f"Read the times as {kind} dates: {values[0]} is {dates[0]}.")
    guessed("numbers as times", f"{kind} dates", "--time none")
    return dates


def _year_and_part(numbers: np.ndarray, named_date: bool, where: Where) -> pd.Index | None:
    """20201 as a quarter, 202053 as a week and 2020366 as a day. A new year shows them."""
    for scale, most in ((10, 4), (100, 53), (1000, 366)):
        years, parts = np.divmod(numbers, scale)
        if not (within(years, 1800, 2200) and within(parts, 1, most)):
            continue
        if np.ptp(years) > 0 and scale < 1000 and parts.max() >= most - 1:
            return (
                as_periods(years, parts, "quarter") if most == 4 else mondays(years, parts, where)
            )
        if scale == 1000 and (named_date or np.ptp(years) > 0):
            days = pd.to_datetime(numbers.astype(str), format="%Y%j", errors="coerce")
            return days if (days.year == years).all() else None
    return None
