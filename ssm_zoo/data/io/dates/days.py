"""Reading dates and times of day, with the order of day and month decided by the whole column."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import Where, guessed, notice, quoted
from ssm_zoo.data._spacing import place
from ssm_zoo.data._steps import DAY, HOUR, MINUTE, SECOND, ticks
from ssm_zoo.data.io.dates.months import WEEKDAY, full_years, month_number
from ssm_zoo.errors import DataError

CLOCK = re.compile(
    r"T?(?<![\d:])(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"|(?= ?[AP]\.?M\b))(?: ?(?P<half>[AP])\.?M\.?)?"
    r"(?: ?(?P<utc>Z|UTC|GMT)?(?: ?(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>\d\d))?)?)",
    re.I,
)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?", re.ASCII)
_FILLER = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|at)\b|[年月日년월일@]"
    r"|\b\N{CYRILLIC SMALL LETTER GHE}\.",
    re.I,
)
_ORDINAL = re.compile(r"\s*([12]\d{3})-([0-3]\d\d)\s*")
_TOKEN = re.compile(r"\d+|[^\W\d_]+|[^-/.,'\s]")
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}


class _Stamp(NamedTuple):
    """A date's three numbers: year, month and day if `settled`, otherwise as written."""

    numbers: tuple[int, ...]
    settled: bool
    clock: int
    offset: int | None


def clock_time(found: re.Match[str]) -> int:
    """Microseconds since midnight."""
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "P")
    second = float((found["second"] or "0").replace(",", "."))
    return hour * HOUR + int(found["minute"] or 0) * MINUTE + round(second * SECOND)


def split_date(text: str) -> _Stamp | None:
    """The parts of a date in any usual spelling, or None if the text is not one."""
    clock, offset = 0, None
    if found := CLOCK.search(text):
        text = f"{text[: found.start()]} {text[found.end() :]}"
        clock = clock_time(found)
        if found["utc"] or found["sign"]:
            offset = int(found["hours"] or 0) * HOUR + int(found["minutes"] or 0) * MINUTE
            offset *= -1 if found["sign"] == "-" else 1
    day = _split_day(text, found is not None) if clock <= DAY else None
    return day and _Stamp(*day, clock, offset)


@lru_cache(maxsize=1024)
def _split_day(text: str, had_clock: bool) -> tuple[tuple[int, ...], bool] | None:
    """The numbers of a `_Stamp`, and whether they are settled. Many rows share their day."""
    if ordinal := _ORDINAL.fullmatch(text):
        named = date(int(ordinal[1]), 1, 1) + timedelta(int(ordinal[2]) - 1)
        return (named.timetuple()[:3], True) if named.year == int(ordinal[1]) else None
    tokens = _TOKEN.findall(_FILLER.sub(" ", WEEKDAY.sub(" ", text)))
    if len(tokens) == 1 and len(digits := tokens[0]) == 8 and had_clock:
        tokens = [digits[:4], digits[4:6], digits[6:]]
    words = [token for token in tokens if not token.isdecimal()]
    numerals = [token for token in tokens if token.isdecimal() and len(token) in (1, 2, 4)]
    if len(tokens) != 3 or len(words) + len(numerals) != 3 or len(words) > 1:
        return None
    numbers, year_first = tuple(map(int, numerals)), len(numerals[0]) == 4
    if not words:
        is_date = numbers[1] <= 31 and len(numerals[2]) in ((1, 2) if year_first else (2, 4))
        return (numbers, year_first) if is_date else None
    year, day = numbers if year_first else numbers[::-1]
    month = month_number(words[0])
    return ((year, month, day), True) if month else None


def named_order(day_first: bool | None) -> str | None:
    return None if day_first is None else "day first" if day_first else "month first"


def needs_order(text: str) -> bool:
    """Whether a text is a date whose spelling does not tell its day from its month."""
    stamp = split_date(text)
    return stamp is not None and not stamp.settled


def shown_order(texts: Sequence[str], where: Where) -> str | None:
    """The order in which a column of dates is read. None if several give the same dates."""
    return _choose_order(_stamps(texts, where), texts, where, None)[1]


def iso_dates(texts: Sequence[str]) -> pd.DatetimeIndex | None:
    """The quick way, for a column that is all written as 2024-01-31 or 2024-01-31 10:00."""
    if all(map(_PLAIN_ISO.fullmatch, texts)):
        with suppress(ValueError):
            return pd.DatetimeIndex(np.array(texts, dtype="M8[us]"))
    return None


def parse_dates(
    texts: Sequence[str], where: Where, order: str | None, zone: str | None
) -> pd.DatetimeIndex:
    """A column of dates; with offsets from UTC, the result has a zone."""
    stamps = _stamps(texts, where)
    dates, chosen = _choose_order(stamps, texts, where, order)
    if order is None and chosen and not all(stamp.settled for stamp in stamps):
        guessed("order in dates", chosen, "--day-first, --month-first")
    if all(stamp.numbers[0 if stamp.settled else 2] < 100 for stamp in stamps):
        notice(f"Read the two-digit years as {dates.min().year} to {dates.max().year}.")
    offsets = [stamp.offset for stamp in stamps if stamp.offset is not None]
    if 0 < len(offsets) < len(stamps):
        row = next(row for row, stamp in enumerate(stamps) if stamp.offset is None)
        raise DataError(f"{where(row)}: {quoted(texts[row])} has no time zone, but others do.")
    return _with_offsets(dates, np.array(offsets), zone) if offsets else dates


def _stamps(texts: Sequence[str], where: Where) -> list[_Stamp]:
    stamps = []
    for row, text in enumerate(texts):
        if (stamp := split_date(text)) is None:
            raise DataError(f"{where(row)}: {quoted(text)} is not a date.")
        stamps.append(stamp)
    return stamps


def _assemble(stamps: list[_Stamp], order: str) -> pd.DatetimeIndex:
    """The dates under one order of day and month, with NaT for those that do not exist."""
    numbers = np.array([stamp.numbers for stamp in stamps])
    settled = np.array([stamp.settled for stamp in stamps])[:, None]
    years, months, days = np.where(settled, numbers, numbers[:, _ORDERS[order]]).T
    starts = (12 * (full_years(years) - 1970) + months - 1).astype("M8[M]")
    dates = starts.astype("M8[D]") + (days - 1).astype("m8[D]")
    exists = (months >= 1) & (months <= 12) & (dates.astype("M8[M]") == starts)
    clocks = np.array([stamp.clock for stamp in stamps], dtype="m8[us]")
    return pd.DatetimeIndex(np.where(exists, dates + clocks, np.datetime64("NaT", "us")))


def _choose_order(
    stamps: list[_Stamp], texts: Sequence[str], where: Where, given: str | None
) -> tuple[pd.DatetimeIndex, str | None]:
    unsettled = [row for row, stamp in enumerate(stamps) if not stamp.settled]
    if given or not unsettled:
        orders = [given or "month first"]
    else:
        short = all(stamps[row].numbers[2] < 100 and "-" in texts[row] for row in unsettled)
        orders = list(_ORDERS)[: 3 if short else 2]
    readings = {order: _assemble(stamps, order) for order in orders}
    valid = {order: dates for order, dates in readings.items() if not dates.hasnans}
    if not valid:
        order = min(readings, key=lambda order: int(np.sum(readings[order].isna())))
        row = int(readings[order].isna().argmax())
        how = f" when the column is read {order}" if row in unsettled else ""
        raise DataError(f"{where(row)}: {quoted(texts[row])} is not a date{how}.")
    first, *others = valid.values()
    if all(first.equals(other) for other in others):
        return first, None if others else next(iter(valid))

    row = int(np.any([first != other for other in others], axis=0).argmax())
    fills = {order: _fill(dates) for order, dates in valid.items()}
    best, runner_up = sorted(fills, key=fills.__getitem__, reverse=True)[:2]
    if fills[best] >= 0.6 and fills[runner_up] <= fills[best] / 2:
        notice(
            f"Read the dates {best} ({quoted(texts[row])} is {valid[best][row]:%d %B %Y}), since "
            "only then are they evenly spaced. --day-first or --month-first overrides this."
        )
        return valid[best], best
    choices = " or ".join(dict.fromkeys(f"{dates[row]:%d %B %Y}" for dates in valid.values()))
    raise DataError(
        f"{where(row)}: {quoted(texts[row])} could be {choices}, and no other row settles it. "
        "Use --day-first or --month-first (in Python, convert the index with pandas.to_datetime)."
    )


def _fill(dates: pd.DatetimeIndex) -> float:
    """The share of their grid that dates fill; 0 if they have none."""
    placement = place(dates.unique().sort_values())
    return len(placement.rows) / (np.ptp(placement.rows) + 1) if placement.regular else 0.0


def _with_offsets(
    local: pd.DatetimeIndex, offsets: np.ndarray, zone: str | None
) -> pd.DatetimeIndex:
    instants = (local - pd.TimedeltaIndex(offsets.astype("m8[us]"))).tz_localize("UTC")
    if zone is not None:
        return instants
    if np.ptp(offsets) == 0:
        return instants.tz_convert(timezone(timedelta(microseconds=int(offsets[0]))))
    # Offsets name no zone, so a step that follows the local clock can only be kept without one.
    placement = place(local.unique().sort_values())
    if local.is_unique and placement.exact and placement.regular and not _is_hourly(local):
        return local
    guessed("time zone", "UTC", "--timezone")
    notice("The offset from UTC changes, so times are given in UTC; --timezone keeps them local.")
    return instants


def _is_hourly(dates: pd.DatetimeIndex) -> bool:
    return bool(np.median(np.abs(np.diff(ticks(dates)))) <= HOUR)
