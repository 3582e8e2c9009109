"""The days that each row covers, and the cycles that a grid's dates suggest."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data._steps import DAY, MONTH_END, on_the_clock, ticks
from ssm_zoo.data.grid import TimeGrid

YEAR = 365.25
_MOST_ROWS_A_DAY = 1440


class Days(NamedTuple):
    """For each row, as datetime64[D]. A row within a day covers that day."""

    first: np.ndarray
    after: np.ndarray
    time_of_day: np.ndarray
    """From 0 to 1."""


def clock_times(grid: TimeGrid) -> pd.DatetimeIndex | None:
    """When each row begins on the local clock, if rows are dated and at most a quarter apart."""
    index = grid.index
    if not grid.dated or grid.step.months > 3 or len(grid) < 2:
        return None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    return on_the_clock(index) if isinstance(index, pd.DatetimeIndex) else None


def rows_a_day(grid: TimeGrid) -> float | None:
    """On average, for a grid that has `clock_times`."""
    if (times := clock_times(grid)) is None:
        return None
    if grid.step.months:
        return 12 / YEAR / grid.step.months
    steps = np.diff(ticks(times))
    usual = np.median(steps)
    if usual == DAY:
        return (grid.period or 7) / 7
    if grid.period and (grid.step.kind == "restarts" or grid.step.rule.startswith("SM")):
        return grid.period / YEAR
    return float(grid.period if grid.step.rule == "bh" and grid.period else DAY / usual)


def days_of(grid: TimeGrid) -> Days | None:
    times, rate = clock_times(grid), rows_a_day(grid)
    if times is None or rate is None:
        return None
    first = times.to_numpy().astype("M8[D]")
    if months := grid.step.months:
        at_end = grid.step.rule == str(MONTH_END)
        start = first.astype("M8[M]") - np.timedelta64(at_end * (months - 1), "M")
        after = start + np.timedelta64(months, "M")
        return Days(start.astype("M8[D]"), after.astype("M8[D]"), np.zeros(len(first)))
    length = np.timedelta64(1 if is_daily(rate) else round(1 / rate), "D")
    return Days(first, first + length, ticks(times) % DAY / DAY)


def is_daily(rate: float | None) -> bool:
    """Whether rows at that rate a day are single days, as working days are, or parts of them."""
    return rate is not None and rate > 0.55


def cycles(grid: TimeGrid) -> dict[str, float]:
    """The rows in a "day", a "week" and a "year", where there are at least two."""
    if (rate := rows_a_day(grid)) is None:
        return {}
    week = 7 * rate * (5 / 7 if grid.step.rule == "bh" else 1)
    found = {"day": rate, "week": week if is_daily(rate) else 0, "year": week / 7 * YEAR}
    return {
        name: round(rows) if abs(rows - round(rows)) < 1e-6 else round(rows, 2)
        for name, rows in found.items()
        if rows >= 2 and rate <= _MOST_ROWS_A_DAY
    }


def positions(grid: TimeGrid) -> np.ndarray:
    """Each row's place in the seasons. Hours follow the clock when it goes forward or back."""
    rows = grid.first + np.arange(len(grid), dtype=float)
    index = grid.index
    if grid.step.kind == "elapsed" and isinstance(index, pd.DatetimeIndex) and index.tz:
        rows += (ticks(on_the_clock(index)) - ticks(index)) / grid.step.size
    return rows
