"""Turning a column of a file, or any pandas index, into an index of times."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import Where, listed, notice, quoted
from ssm_zoo.data._steps import DAY
from ssm_zoo.data.io.dates.days import CLOCK, clock_time, iso_dates, parse_dates, split_date
from ssm_zoo.data.io.dates.labels import join_parts, tidied
from ssm_zoo.data.io.dates.numerals import numbers_as_times
from ssm_zoo.data.io.dates.periods import parse_periods, spelt_years, split_period, split_year
from ssm_zoo.data.io.numbers.spelling import is_missing, narrow
from ssm_zoo.errors import DataError

_LABEL = re.compile(r"\d{4,}(?:-\d\d|Q\d|(?:\.\d+)?$)")
_NUMBER = re.compile(r"[+-]?\d{1,19}(?:[.,]\d*)?(?:[eE][+-]?\d\d?)?", re.ASCII)
_LONGEST_TIME = 60
_SAMPLE = 50


def is_date(cell: Any) -> bool:
    """Whether a cell is a date, a month, a week or a fiscal year, and not just a number."""
    text = narrow(str(cell))
    if len(text) > _LONGEST_TIME or _NUMBER.fullmatch(text):
        return False
    if not any(map(str.isdigit, text)):
        return False
    text = tidied(text)
    return bool(
        split_period(text) or split_date(text) or (split_year(text) and not text.isdecimal())
    )


def is_clock(cell: Any) -> bool:
    """Whether a cell is a time of day."""
    return bool(CLOCK.fullmatch(str(cell)))


def sample(cells: Sequence[Any] | np.ndarray | pd.Index) -> list[Any]:
    """Some of the cells that have a value, from all along a column."""
    spread = (cell for cell in cells[:: max(1, len(cells) // _SAMPLE)] if not is_missing(cell))
    return list(spread) or [cell for cell in cells if not is_missing(cell)][:_SAMPLE]


def mostly(test: Callable[[Any], object], cells: list[Any]) -> bool:
    """Whether at least half of the cells pass a test, and there are some."""
    return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells) > 0


def parse_times(
    texts: Sequence[str], where: Where, order: str | None = None, zone: str | None = None
) -> pd.Index:
    """Text as numbers, periods, dates or, for times of day alone, durations."""
    if (dates := iso_dates(texts)) is not None:
        return dates
    texts = [narrow(text) for text in texts]
    for row, text in enumerate(texts):
        if is_missing(text):
            raise DataError(f"{where(row)}: the time is missing.")
    some = sample(texts)
    if (years := spelt_years(texts)) is not None:
        return years
    if mostly(_NUMBER.fullmatch, some) and not all(map(split_period, texts)):
        return _numbers(texts, where)
    if mostly(split_period, some):
        return parse_periods(texts, where)
    if mostly(is_clock, some):
        return _clock_times(texts, where)
    return parse_dates(texts, where, order, zone)


def one_time(text: str) -> Any:
    """A date or period that is spelt otherwise than a label. Any other text is left as it is."""
    if _LABEL.match(text := text.strip()):
        return text
    if (year := split_year(text)) and year.is_fiscal:
        return parse_times([text], lambda _: "The time")[0]
    stamp = split_date(text)
    if stamp and not stamp.settled and len(set(pair := stamp.numbers[:2])) > 1 and max(pair) <= 12:
        raise DataError(
            f"{quoted(text)} could have the day or the month first. Write it as year-month-day."
        )
    return parse_times([text], lambda _: "The time")[0] if stamp or split_period(text) else text


def _numbers(texts: Sequence[str], where: Where) -> pd.Index:
    for row, text in enumerate(texts):
        if not _NUMBER.fullmatch(text):
            raise DataError(f"{where(row)}: {quoted(text)} is not a time like the others.")
    return numbers_as_times(
        pd.to_numeric(np.array([text.replace(",", ".") for text in texts], object))
    )


def _clock_times(texts: Sequence[str], where: Where) -> pd.Index:
    times = []
    for row, text in enumerate(texts):
        if (found := CLOCK.fullmatch(text)) is None:
            raise DataError(f"{where(row)}: {quoted(text)} is not a time of day.")
        times.append(clock_time(found))
    running = np.array(times)
    if np.median(np.abs(np.diff(running, prepend=running[0]))) < DAY / 2:
        running = np.unwrap(running, period=DAY)  # past midnight
    return pd.TimedeltaIndex(running.astype("m8[us]"))


def in_zone(times: pd.Index, name: str) -> pd.Index:
    """Dates on the clock of a named zone; an hour that occurs twice is told by its position."""
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise DataError(
            f"--timezone {quoted(name)} is not a time zone. Give a name such as Europe/Paris."
        ) from None
    if not isinstance(times, pd.DatetimeIndex):
        return times
    if times.tz is not None:
        return times.tz_convert(zone)
    summer = ~times.duplicated(keep="first" if times[0] <= times[-1] else "last")
    zoned = times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if zoned.hasnans:
        raise DataError(f"The clocks of {name} skipped {times[zoned.isna()][0]}; check --timezone.")
    return zoned


def is_time_column(column: pd.Series) -> bool:
    """Whether a frame's column holds dates."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    return column.dtype.kind in "OU" and mostly(is_date, sample(column.to_numpy()))


def index_as_times(index: pd.Index) -> pd.Index:
    """Any index as numbers, periods, dates or durations; other labels become row numbers."""
    if isinstance(index, pd.MultiIndex):
        return _levels_as_times(index)
    if isinstance(index, pd.RangeIndex):
        return index
    if index.hasnans or (index.dtype.kind == "f" and np.isinf(index.to_numpy(float)).any()):
        row = int((index.isna() | index.isin([np.inf, -np.inf])).argmax())
        raise DataError(f"The index has no time at position {row}. Drop that row, or date it.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if isinstance(index, pd.IntervalIndex):
        return index_as_times(index.left)
    if index.dtype.kind in "iuf":
        numbers = index.to_numpy(dtype=float if index.dtype.kind == "f" else np.int64)
        return numbers_as_times(numbers).rename(index.name)
    labels = index.tolist()
    inferred = pd.Index(labels, name=index.name, tupleize_cols=False)
    if inferred.dtype.kind in "iufmM" or isinstance(inferred, pd.PeriodIndex | pd.IntervalIndex):
        return index_as_times(inferred)
    texts = [str(label).strip() for label in labels]
    if isinstance(labels[0], date) or mostly(_is_time, sample(texts)):
        return parse_times(texts, lambda row: f"Position {row} of the index").rename(index.name)
    notice(f"The index ({listed(labels, 2)}) holds no times, so the rows are taken in order.")
    return pd.RangeIndex(len(index))


def _is_time(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) or is_date(text) or is_clock(text)


def _levels_as_times(index: pd.MultiIndex) -> pd.Index:
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    names = tuple(str(level.name).lower() for level in levels)
    if names in (("year", "quarter"), ("year", "month"), ("year", "month", "day")):
        texts = join_parts({name: list(level) for name, level in zip(names, levels, strict=True)})
        return index_as_times(pd.Index(texts))
    varying = [level for level in levels if level.nunique() > 1]
    if len(varying) == 1:
        return index_as_times(varying[0])
    raise DataError(
        f"The index has {index.nlevels} levels. Select one series and index it by time alone, "
        "or name the levels year and month, or year and quarter."
    )
