"""Putting rows in time order on their regular grid."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._limits import check_intended, check_rows, is_far
from ssm_zoo.data._messages import counted, notice
from ssm_zoo.data._resample import Resampling, bins, suggest_step
from ssm_zoo.data._spacing import Placement, place
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.io.dates.months import FIRST_YEAR, LAST_YEAR
from ssm_zoo.errors import DataError

# A working week with no more than this share of days absent has only lost its holidays.
_HOLIDAYS = 0.08
# A grid with more absent rows than this is suspect if they are 99% of it.
_MANY_ABSENT = 100_000


def regularise(
    frame: pd.DataFrame, resample: str | None, where: Callable[[int], str] | None = None
) -> tuple[np.ndarray, TimeGrid]:
    """The values of a numeric frame on the grid of its index, with NaN for absent rows.

    `where` names a row's place in its file.
    """
    times = frame.index
    check_rows(len(frame), "The series")
    if not frame.index.is_monotonic_increasing:
        frame = _in_time_order(frame)
    name = frame.index.name
    if resample is not None:
        frame, placement = _resampled(frame, Resampling.parse(resample))
    else:
        _refuse_repeats(frame.index)
        placement = place(frame.index)
        _refuse_irregular(frame.index, placement)

    first = int(placement.rows[0])
    rows = placement.rows - first
    grid = TimeGrid(
        _in_unit_of(frame.index, placement.origin),
        placement.step,
        length=int(rows[-1]) + 1,
        first=first,
        dated=_is_dated(placement),
        name=name if isinstance(name, str) else None,
    )
    if len(grid) > len(rows):
        _check_absent(grid, rows, times, where)
        _report_absent(grid, rows)
    if not placement.exact:
        worst = int(placement.errors.argmax())
        notice(
            f"Moved {counted(int(np.sum(placement.errors > 0)), 'time')} onto a regular grid; "
            f"the furthest was {show(frame.index[worst])}, now {grid.label(rows[worst])}."
        )
    values = np.full((len(grid), frame.shape[1]), np.nan)
    values[rows] = frame.to_numpy(dtype=float)
    return values, grid


def show(time: object) -> str:
    """A time as a message names it."""
    return str(time).removesuffix(" 00:00:00")


def _in_unit_of(index: pd.Index, origin: Any) -> Any:
    """The origin with the resolution of the user's dates, which the grid's index inherits."""
    if isinstance(index, pd.DatetimeIndex):
        with suppress(ValueError):
            return origin.as_unit(index.unit, round_ok=False)
    return origin


def _is_dated(placement: Placement) -> bool:
    if placement.step.kind != "number":
        return not isinstance(placement.origin, pd.Timedelta)
    ends = placement.step.times(placement.origin, placement.rows[[0, -1]])
    return bool(ends.dtype.kind == "i" and ends[0] >= FIRST_YEAR and ends[1] <= LAST_YEAR)


def _in_time_order(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    numbers = index.dtype.kind in "iuf" and not FIRST_YEAR <= index.min() <= LAST_YEAR
    if numbers or not index.is_monotonic_decreasing:
        row = int(np.argmax(index[1:] < index[:-1]))
        notice(f"Sorted the rows by time: {show(index[row + 1])} came after {show(index[row])}.")
    if index.is_monotonic_decreasing:
        return frame.iloc[::-1]
    return frame.sort_index(kind="stable")


def _resampled(frame: pd.DataFrame, how: Resampling) -> tuple[pd.DataFrame, Placement]:
    step = how.step
    if step is None:
        merged = how.merge(frame, frame.index)
        placement = place(merged.index)
        if placement.regular:
            return merged, placement
        step = suggest_step(merged.index)
        notice(f"The times are irregular, so they were read as by --resample {step}:{how.summary}.")
    binned = bins(frame.index, step)
    merged = how.merge(frame, binned.rows)
    return merged, Placement(binned.origin, binned.step, merged.index.to_numpy(), np.zeros(1))


def _refuse_repeats(times: pd.Index) -> None:
    if times.is_unique:
        return
    repeated = times[times.duplicated()].unique()
    others = f" (like {counted(len(repeated) - 1, 'later time')})" if len(repeated) > 1 else ""
    time = repeated[0]
    clocks_back = isinstance(time, pd.Timestamp) and time.tz is None and 1 <= time.hour <= 3
    raise DataError(
        f"The time {show(time)} occurs more than once{others}. Merge repeats with --resample mean "
        '(or sum, first, last; resample="mean" in Python).'
        + (" If the clocks went back then, name the zone with --timezone." if clocks_back else "")
    )


def _refuse_irregular(times: pd.Index, placement: Placement) -> None:
    if placement.regular:
        return
    strays = placement.strays
    if strays.mean() > 0.5 or not strays.any():
        gaps = placement.rows[1:] - placement.rows[:-1]
        row = int(np.argmax((gaps != 1) | strays[1:])) + 1
    else:
        row = max(int(strays.argmax()), 1)
    step = suggest_step(times)
    by_step = f'--resample {step} (resample="{step}" in Python)'
    if np.diff(bins(times, step).rows).all():
        advice = f"Each has a step to itself under {by_step}, which keeps every value. Or take"
    elif step.startswith("year"):  # They are peaks or events, and their mean would be neither.
        advice = "Some share a year. To keep every value, take"
    else:
        advice = f"Average them over a step with {by_step}, or keep every value and take"
    raise DataError(
        f"The times are not evenly spaced: {show(times[row])} follows {show(times[row - 1])}. "
        f"{advice} the rows as evenly spaced with --time none (in Python, pass the values without "
        "an index)."
    )


def _check_absent(
    grid: TimeGrid, rows: np.ndarray, times: pd.Index, where: Callable[[int], str] | None
) -> None:
    """Refuse a grid that a mistyped time, or too short a step, has made long."""
    gaps = np.diff(rows)
    widest = int(gaps.argmax())
    before, after, gap = widest + 1, len(gaps) - widest, int(gaps[widest])
    far = is_far(gap, len(grid) - gap)
    advice = f"Check the gap {_widest_gap(grid, rows)}, or choose a longer step with --resample. "
    if far:
        row = _beside_widest_gap(times, later=after <= before)
        named = f"{where(row)}: the time" if where else "The time"
        advice = f"{named} {show(times[row])} may be mistyped. {advice}"
    what = f"The regular grid through these {len(rows):,} times"
    check_rows(len(grid), what, advice)
    stray = far and min(before, after) <= max(2, len(rows) // 100)
    if stray or len(grid) - len(rows) > max(_MANY_ABSENT, 99 * len(rows)):
        check_intended(len(grid), f"{what} has {len(grid):,} rows. {advice.strip()}")


def _beside_widest_gap(times: pd.Index, later: bool) -> int:
    """The position, among unsorted times, of the one that ends the gap or that starts it."""
    numbers = np.asarray(getattr(times, "asi8", times), float)
    order = np.argsort(numbers, kind="stable")
    return int(order[np.diff(numbers[order]).argmax() + later])


def _widest_gap(grid: TimeGrid, rows: np.ndarray) -> str:
    widest = int(np.diff(rows).argmax())
    return f"between {grid.label(rows[widest])} and {grid.label(rows[widest + 1])}"


def _report_absent(grid: TimeGrid, rows: np.ndarray) -> None:
    absent = len(grid) - len(rows)
    if grid.step.kind != "weekdays" or absent > _HOLIDAYS * len(grid):
        notice(
            f"Of {len(grid):,} times on the regular grid, {absent:,} had no row and "
            f"count as missing; the widest gap is {_widest_gap(grid, rows)}."
        )
