"""Calendars whose steps start afresh with each month or year. A rule names a year's dates.

| Rule                 | The dates                                                              |
|----------------------|------------------------------------------------------------------------|
| `monthly 1 11 21`    | those days of every month; 31 is its last                              |
| `days 1 9 ... 361`   | those days of the year                                                 |
| `common 1 6 ... 361` | the dates that those days have in a common year, also in a leap year   |
| `weeks DAY 4 4 5 ...`| periods of so many weeks. A year starts on DAY's weekday, on or within |
|                      | six days after DAY's date, so that some years have a 53rd week         |
| `cycle DAY 4 4 5 ...`| the same from DAY, with 52 weeks in every year                         |
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

_ONE_DAY = np.timedelta64(1, "D")
_PATTERNS = ((4, 4, 5) * 4, (4, 5, 4) * 4, (5, 4, 4) * 4, (4,) * 13)
# Years of weeks most often end with these months.
_YEAR_ENDS = (12, 1, 9, 6, 3, 8, 2, 4, 5, 7, 10, 11)
_FEWEST_WEEKLY = 6


def dates_in(rule: str, first_year: int, last_year: int) -> np.ndarray:
    """Those of the years, in order, as datetime64[D]."""
    kind, *words = rule.split()
    years = (np.arange(first_year, last_year + 1) - 1970).astype("M8[Y]")[:, None]
    if kind in ("weeks", "cycle"):
        day, weeks = np.datetime64(words[0]), np.array(words[1:], dtype=int)
        starts = day + 364 * _ONE_DAY * (years - day.astype("M8[Y]")).astype(int)
        if kind == "weeks":
            month = day.astype("M8[M]")
            earliest = (years + (month - day.astype("M8[Y]"))).astype("M8[D]") + (day - month)
            starts = earliest + (day - earliest) % (7 * _ONE_DAY)
        return (starts + 7 * _ONE_DAY * (weeks.cumsum() - weeks)).ravel()
    days = np.array(words, dtype=int)
    if kind == "monthly":
        months = (years + np.arange(12).astype("m8[M]")).reshape(-1, 1)
        lasts = (months + np.timedelta64(1, "M")).astype("M8[D]") - _ONE_DAY
        return np.minimum(months.astype("M8[D]") + (days - 1) * _ONE_DAY, lasts).ravel()
    leap = (kind == "common") & _is_leap(years) & (days > 59)
    return (years.astype("M8[D]") + (days - 1 + leap) * _ONE_DAY).ravel()


def rows_a_year(rule: str) -> int:
    return len(dates_in(rule, 2001, 2001))


def in_words(rule: str) -> str:
    kind, *words = rule.split()
    if kind == "monthly":
        return f"on days {', '.join(words)} of each month"
    if kind in ("weeks", "cycle"):
        return f"in periods of {'-'.join(words[1:4])} weeks"
    return f"every {int(words[1]) - int(words[0])} days from day {words[0]} of each year"


def days_after(rule: str, origin: np.datetime64, rows: np.ndarray) -> np.ndarray:
    """The dates that lie `rows` steps after one of the rule's."""
    year, count = _year(origin), rows_a_year(rule)
    low, high = int(rows.min(initial=0)) // count, int(rows.max(initial=0)) // count
    dates = dates_in(rule, year + low - 3, year + high + 3)
    return dates[np.searchsorted(dates, origin) + rows]


def calendars(days: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The rules that hold all the sorted, distinct days, each with their rows from the first."""
    for rule in (*_by_numbers(days), *_by_weeks(days)):
        dates = dates_in(rule, _year(days[0]) - 2, _year(days[-1]) + 2)
        rows = np.searchsorted(dates, days).clip(max=len(dates) - 1)
        if (dates[rows] == days).all() and (np.diff(dates) > 0 * _ONE_DAY).all():
            yield rule, rows - rows[0]


def _year(day: np.datetime64) -> int:
    return int(day.astype("M8[Y]").astype(int)) + 1970


def _is_leap(years: np.ndarray) -> np.ndarray:
    following = years + np.timedelta64(1, "Y")
    return following.astype("M8[D]") - years.astype("M8[D]") > 365 * _ONE_DAY


def _by_numbers(days: np.ndarray) -> Iterator[str]:
    months, years = days.astype("M8[M]"), days.astype("M8[Y]")
    of_month, of_year = (days - months).astype(int) + 1, (days - years).astype(int) + 1
    is_last = (days + _ONE_DAY).astype("M8[M]") > months
    for numbers in (np.unique(np.where(is_last, 31, of_month)), np.unique(of_month)):
        gaps = np.diff(numbers, append=numbers[0] + 30)
        if 1 < len(numbers) <= min(6, len(days) / 2) and gaps.max() <= 1.7 * gaps.min():
            yield " ".join(map(str, ["monthly", *numbers]))
    step = int(np.median(np.diff(days).astype(int)))
    common = of_year - (_is_leap(years) & (of_year > 59))
    for kind, numbers in (("days", of_year), ("common", common)):
        first = (numbers[0] - 1) % step + 1
        # The year's last days may be too few for a step of their own, and join the one before.
        last = max(365 - step // 2, min(numbers.max(), 365))
        yield " ".join(map(str, [kind, *range(first, last + 1, step)]))


def _by_weeks(days: np.ndarray) -> Iterator[str]:
    gaps = np.diff(days).astype(int)
    if len(days) < _FEWEST_WEEKLY or (gaps % 7).any() or np.median(gaps) != 28:
        return
    # The dates end or start periods. A year ends on a month's last such weekday, or the nearest.
    anchors = []
    for month, before in product(_YEAR_ENDS, (4, 7, 3, 6)):
        following = np.arange(f"2001-{month:02}", "2030", 12, dtype="M8[M]") + np.timedelta64(
            1, "M"
        )
        earliest = following.astype("M8[D]") - before * _ONE_DAY
        anchors.append(earliest[(earliest - days[0]).astype(int) % 7 == 0][0])
    for anchor, weeks in product(anchors, _PATTERNS):
        yield f"weeks {anchor} {' '.join(map(str, weeks))}"
    for weeks in _PATTERNS[:3]:
        yield f"cycle {days[0]} {' '.join(map(str, weeks))}"
