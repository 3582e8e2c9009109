"""Bringing each row's time into one text, from several columns or from the rows above it."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from ssm_zoo.data._messages import guessed, notice, quoted
from ssm_zoo.data.io.dates.days import CLOCK, split_date
from ssm_zoo.data.io.dates.periods import PARTS, ROMAN, Year, split_part, split_period, split_year
from ssm_zoo.data.io.numbers.spelling import FOOTNOTES, is_missing, narrow
from ssm_zoo.errors import DataError

_ASIDE = re.compile(
    r"(?<=\d\d) (?:[bepr]|prov\.?|prel\.?|est\.?)$|(?<=[^\W\d_]{3}) [bepr]$"
    r"|^(?:(?:year|quarter|month|week) (?:end(?:ed|ing)|commencing|beginning|starting|of)"
    r"|w/[ce]|as (?:at|of)) (?=.*\d)",
    re.I,
)
_INTERVAL = re.compile(r"(.{6,}?)(?: [-\N{EN DASH}] | to |/(?=\d{4}-))(.{5,})")
_HOUR = re.compile(
    r"(?:(?:H|HE|HR|Hour|Hora|Stunde)[ _]?)?(\d{1,4})(?: ?(?:h|Uhr|時|时))?"
    r"(?: ?[-\N{EN DASH}] ?\d\d?h?)?",
    re.I,
)
_WHOLE_YEAR = re.compile(r"M13|A0?1|Q05|S03|ann(?:ual)?\.?|year|jahr|total|all", re.I)
_LETTERS = {"half": "H", "quarter": "Q", "month": "M", "period": "P", "dekad": "Dekad", "week": "W"}


def each_once(function: Callable[[Any], Any], cells: Sequence[Any]) -> list[Any]:
    """A function of every cell of a column in which few cells differ."""
    known = {cell: function(cell) for cell in set(cells)}
    return [known[cell] for cell in cells]


def as_text(cell: Any) -> str:
    """A part of a time. A format that stores numbers may give 2019 as 2019.0."""
    return tidied(narrow(str(cell)).strip().removesuffix(".0"))


def tidied(text: str) -> str:
    """A time without its footnote or flag, and an interval's start in place of the interval."""
    text = _ASIDE.sub("", FOOTNOTES.sub("", " ".join(text.split()))) or text
    found = _INTERVAL.fullmatch(text)
    if found and split_date(found[1]) and (split_date(found[2]) or CLOCK.fullmatch(found[2])):
        return found[1]
    return text


def has_clock(cell: Any) -> bool:
    """Whether a date has a time of day, other than midnight."""
    return bool(re.search(r"(?<!00):|:(?!00)", str(cell)))


def clock_text(text: str) -> str | None:
    """The time of day that text such as 7, H07, 0730 or 07:00-08:00 starts at."""
    if found := _HOUR.fullmatch(text):
        return f"{found[1][:-2]}:{found[1][-2:]}" if len(found[1]) > 2 else f"{found[1]}:00"
    start, *end = re.split(r" ?[-\N{EN DASH}] ?", text)
    if len(end) == 1 and ":" in end[0] and CLOCK.fullmatch(start):
        return start
    return text if CLOCK.fullmatch(text) else None


def with_years(texts: list[str]) -> list[str]:
    """Months or quarters with the year that a printed table gives only above the first of them."""
    result, year, latest = [], None, dict[str, int]()
    for text in texts:
        if (whole := split_year(text)) and (whole.is_span or not split_period(text)):
            year, latest = whole.number, {}
        elif period := split_period(text):
            year, latest = period[1], {period[0]: period[2]}
        elif year is not None and (part := split_part(text)):
            unit, number = part
            if abs(step := number - latest.get(unit, number)) > PARTS[unit] / 2:
                year += 1 if step < 0 else -1
            latest[unit], text = number, f"{year} {_LETTERS[unit]}{number}"
        result.append(text)
    return result


def join_parts(parts: Mapping[str, Sequence[Any]], fiscal_year: str | None = None) -> list[str]:
    """The text of times whose year, month and so on stand in columns of their own.

    `fiscal_year` says whether a year of July to June is named by its "start" or by its "end".
    """
    if "time" not in parts:
        texts = _dates(parts, fiscal_year)
    elif parts.keys() <= {"time", "weekday"}:
        return list(map(str, parts["time"]))
    else:
        texts = each_once(lambda c: re.sub(r"[T ]00:00(:00)?$", "", as_text(c)), parts["time"])
        if "day" in parts:
            months = each_once(_month_of, texts)
            texts = [
                f"{m}-{d}" for m, d in zip(months, each_once(as_text, parts["day"]), strict=True)
            ]
    if clocks := _clocks(parts):
        return [f"{text} {clock}" for text, clock in zip(texts, clocks, strict=True)]
    return texts


def _month_of(text: str) -> str:
    if len(text) == len("196001") and text.isdecimal():
        return f"{text[:4]}-{text[4:]}"
    found = split_period(text)
    return f"{found[1]}-{found[2]}" if found else text.removesuffix("-01")


def _clocks(parts: Mapping[str, Sequence[Any]]) -> list[str]:
    if "interval" in parts:  # The day's half hours or quarter hours, numbered from 1.
        numbers = each_once(as_text, parts["interval"])
        most = max((int(text) for text in set(numbers) if text.isdecimal()), default=0)
        length = 30 if most <= 50 else 15 if most <= 100 else 5
        return each_once(
            lambda n: "{}:{:02}".format(*divmod((int(n) - 1) * length, 60)) if n.isdecimal() else n,
            numbers,
        )
    hours = each_once(as_text, parts.get("hour", ()))
    if any(len(hour) > 2 and hour.isdecimal() for hour in set(hours)):
        hours = each_once(lambda hour: hour.zfill(4), hours)
    clocks = each_once(lambda hour: clock_text(hour) or hour, hours)
    if "minute" not in parts:
        return clocks
    minutes = each_once(as_text, parts["minute"])
    return [f"{c.removesuffix(':00')}:{m:0>2}" for c, m in zip(clocks, minutes, strict=True)]


def _dates(parts: Mapping[str, Sequence[Any]], fiscal_year: str | None) -> list[str]:
    years = each_once(as_text, parts["year"])
    for row in range(1, len(years)):  # Printed tables give the year only on its first row.
        years[row] = years[row - 1] if is_missing(years[row]) else years[row]
    if "dayofyear" in parts:
        days = each_once(as_text, parts["dayofyear"])
        return [f"{year}-{day:0>3}" for year, day in zip(years, days, strict=True)]
    if "dayandmonth" in parts:
        return [f"{day} {year}" for year, day in zip(years, parts["dayandmonth"], strict=True)]
    unit = next(unit for unit in ("month", *PARTS) if unit in parts)
    found = each_once(lambda cell: _part(as_text(cell), unit), parts[unit])
    months = [number if own == "month" else 0 for own, number in found]
    years = _calendar_years(years, months, fiscal_year)
    if "day" in parts:
        days = each_once(as_text, parts["day"])
        return [
            f"{y}-{m or own}-{d}"
            for y, m, (own, _), d in zip(years, months, found, days, strict=True)
        ]
    if unit == "month" and "dekad" in parts:
        thirds = each_once(lambda cell: as_text(cell).lstrip("Dd"), parts["dekad"])
        days = [{"1": "1", "2": "11", "3": "21"}.get(third, f"dekad {third}") for third in thirds]
        return [f"{y}-{m}-{d}" for y, m, d in zip(years, months, days, strict=True)]
    years = each_once(lambda year: f"'{year}" if len(year) == 2 else year, years)
    return [
        f"{year} {_LETTERS[own]}{number}" if own in _LETTERS else f"{year} {own}".strip()
        for year, (own, number) in zip(years, found, strict=True)
    ]


def _part(text: str, unit: str) -> tuple[str, int]:
    """The unit and the number of a cell under that heading; or else its text, or "" for a year."""
    if text.isdecimal() or text in ROMAN:
        return unit, ROMAN.get(text) or int(text)
    if not text or _WHOLE_YEAR.fullmatch(text):
        return "", 0
    return split_part(text) or (repr(text), 0)


def _calendar_years(labels: list[str], months: list[int], named_by: str | None) -> list[str]:
    """The year in which each month lies, where those of one label run on past December."""
    first = _first_month(labels, months)
    if first == 1:
        return labels
    years = each_once(split_year, labels)
    example, year = next(((a, b) for a, b in zip(labels, years, strict=True) if b), ("", None))
    if year is None or year.is_span:
        named_by = "start"
    elif named_by is None:
        if not year.is_fiscal:
            raise DataError(
                f"Its years start in month {first}, so {quoted(example)} could start or end in "
                f"{year.number}. Say which with --fiscal-year start or --fiscal-year end."
            )
        named_by = "start" if "年度" in example else "end"
        notice(
            f"Read {quoted(example)} as the year that {named_by}s in {year.number}; "
            "--fiscal-year start or end overrides this."
        )
        guessed("fiscal years", f"named by their {named_by}", "--fiscal-year")
    return [
        _year_text(each.number + (month < first) - (named_by == "end"), each)
        if each and month
        else label
        for label, each, month in zip(labels, years, months, strict=True)
    ]


def _year_text(number: int, like: Year) -> str:
    return f"FY{number % 100:02}" if like.number < 100 else str(number)


def _first_month(labels: list[str], months: list[int]) -> int:
    rows = [row for row in zip(labels, months, strict=True) if row[1]]
    pairs = Counter((a != b, m, n) for (a, m), (b, n) in pairwise(rows))
    for step in (1, -1):  # Newest first, the same pairs come the other way round.
        if pairs[(False, 12, 1) if step > 0 else (False, 1, 12)]:
            starts = Counter[int]()
            for (is_new, *pair), count in pairs.items():
                earlier, later = pair[::step]
                if is_new and later == earlier % 12 + 1:
                    starts[later] += count
            one_year = len(set(labels)) == 1 and rows[::step][0][1] > rows[::step][-1][1]
            return max(
                starts, key=starts.__getitem__, default=rows[::step][0][1] if one_year else 1
            )
    return 1
