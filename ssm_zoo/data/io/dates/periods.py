"""Reading years and their parts: halves, quarters, months, accounting periods and weeks."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import Where, notice, quoted
from ssm_zoo.data.io.dates.months import LAST_YEAR, full_years, month_number
from ssm_zoo.errors import DataError

PARTS = {"half": 2, "quarter": 4, "month": 12, "period": 13, "dekad": 36, "week": 53}
"""The most that a year has of each."""
# Numbers that would be dates before this year are more likely to be plain numbers.
EARLIEST = 1600

_DASH = r"[-/\N{EN DASH}]"
_FISCAL = r"(?:FY|FYE|WY|GJ|(?:fiscal|financial|water)(?: year)?)[ -]?"
_YEAR = re.compile(
    rf"(?:(?P<fiscal>{_FISCAL})|(?:CY|YR|Y|year|jahr) ?)?'?(?P<year>[12]\d{{3}}|\d\d)"
    rf"(?: ?{_DASH} ?(?P<next>(?:[12]\d)?\d\d))?(?P<after> ?FY|年度)?(?:[年년]|JJ00)?",
    re.I,
)
_ANY_YEAR = (
    rf"(?P<year>(?:{_FISCAL})?'?(?:[12]\d{{3}}|\d\d)(?:{_DASH}(?:[12]\d)?\d\d)??(?:年度|[年년])?)"
)
_GAP = r"[-/.:_, ]{0,3}"
_YEAR_FIRST = re.compile(rf"{_ANY_YEAR}{_GAP}(?P<part>[^\W\d_].*|(?<=\D)\d.*[^\W\d_])", re.I)
_YEAR_LAST = re.compile(rf"(?P<part>.*?(?:[^\W\d_]|\d(?=\D))){_GAP}(?:de )?{_ANY_YEAR}", re.I)
_NUMBERED_MONTH = [
    re.compile(r"(?P<year>[12]\d{3})[-/:_](?P<part>\d\d?)"),
    re.compile(r"(?P<part>\d\d?)[-/](?P<year>[12]\d{3})"),
    re.compile(r"(?P<part>0?[1-9]|1[0-2])\.(?P<year>(?:1[89]|20)\d\d)"),
]
_NTH = r"第?(\d\d?|I{1,3}|IV)(?:st|nd|rd|th|er|e|ème|[.º°o])?[-/.:_, ]{0,2}"
_PART_FORMS = [
    (unit, re.compile(rf"(?:{before})[.]? ?(\d\d?)|{_NTH}(?:{after})\.?", re.I))
    for unit, before, after in [
        ("week", "W|Wk|Week|KW(?= )|Woche|Semaine|Semana", "week|KW|Woche"),
        (
            "quarter",
            "Q|K|T|KW|Qtr|Quarter|Quartal",
            "Q|T|Qtr|Quarter|Quartal|trim|trimestre|kwartaal|kvartal|кв|квартал|季度|분기",
        ),
        ("month", "M|MM|Month", "月|월"),
        ("half", "H|S|HY|Half", "H|S|half|Halbjahr|semestre"),
        ("period", "P|Per|Period", "period"),
        ("dekad", "Dekad", "dekad"),
    ]
]
ROMAN = {
    numeral: number
    for number, numeral in enumerate(
        ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"], 1
    )
}
_GROUPED_YEAR = re.compile(r"[12][,.' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]\d{3}")
INITIALS = "JFMAMJJASOND"
SEASONS = {(2 * INITIALS)[i : i + 3]: (i + 1) % 12 + 1 for i in range(12)}
"""Such as DJF, each with its middle month."""


class Year(NamedTuple):
    number: int
    """Of a span, the first. It has two digits if it was written so."""
    is_span: bool
    is_fiscal: bool


@lru_cache(maxsize=4096)
def split_year(text: str) -> Year | None:
    """The year in text such as 2019, FY19 or 2019/20."""
    found = _YEAR.fullmatch(text)
    if not found or not f"{int(found['year']) + 1:02}".endswith(found["next"] or ""):
        return None
    is_fiscal = bool(found["fiscal"] or found["after"])
    if len(found["year"]) == 2 and not is_fiscal:
        return None
    return Year(int(found["year"]), bool(found["next"]), is_fiscal)


@lru_cache(maxsize=4096)
def split_part(text: str) -> tuple[str, int] | None:
    """The unit and the number of a part of the year, such as Q1, M03, March or Jan-Mar."""
    for unit, form in _PART_FORMS:
        if found := form.fullmatch(text):
            number = (found[1] or found[2]).upper()
            return unit, ROMAN.get(number) or int(number)
    if len(ends := re.split(rf" ?{_DASH} ?| to ", text)) == 2:
        first, last = map(month_number, ends)
        return ("quarter", last // 3) if first % 3 == 1 and last == first + 2 else None
    return ("month", month) if (month := SEASONS.get(text) or month_number(text)) else None


def are_codes(texts: Iterable[str]) -> bool:
    """Whether labels are too few to be parts of a year: M1 to M3 are more often kinds of money."""
    found = {text.upper() for text in texts if split_part(text)}
    if not found or not all(re.fullmatch(r"[A-PR-Z]\d", text) for text in found):
        return False
    return all(len(found) < PARTS[part[0]] for part in map(split_part, found) if part)


def split_period(text: str) -> tuple[str, int, int] | None:
    """The unit, the year and the number within it, of text such as 1960Q1 or Jan 1960."""
    if len(text) == len("2001/2002") and text[5:].isdecimal() and split_year(text):
        text = text[:5] + text[7:]
    for form in _NUMBERED_MONTH:
        if found := form.fullmatch(text):
            return "month", int(found["year"]), int(found["part"])
    for form in (_YEAR_LAST, _YEAR_FIRST):
        if (found := form.fullmatch(text)) and (part := split_part(found["part"])):
            if year := split_year(found["year"]):
                return part[0], year.number, part[1]
            # Two digits are a year in Jan-19 and in 19Q1, but a day in 19-Jan.
            digits = found["year"].lstrip("'")
            named = form is _YEAR_LAST and found["part"].rstrip(".").isalpha()
            if digits.isdecimal() and (part[0] == "quarter" or named or digits != found["year"]):
                return part[0], int(digits), part[1]
    return None


def spelt_years(texts: Sequence[str]) -> pd.Index | None:
    """Years written as 1,871, as spans (2001/02) or as fiscal years, if all are."""
    if all(map(_GROUPED_YEAR.fullmatch, texts)):
        years = np.array([int(text[0] + text[2:]) for text in texts])
        consecutive = (np.abs(np.diff(years)) == 1).any()
        return pd.Index(years) if consecutive and within(years, EARLIEST, LAST_YEAR) else None
    if all(map(str.isdecimal, texts)) or not all(map(split_year, texts)):
        return None
    if len(set(texts)) == 1 and split_period(texts[0]):
        return None
    return pd.Index(_with_century(np.array([y.number for y in map(split_year, texts) if y])))


def _with_century(written: np.ndarray) -> np.ndarray:
    years = full_years(written)
    if written.max() < 100:
        notice(f"Read the two-digit years as {years.min()} to {years.max()}.")
    return years


def parse_periods(texts: Sequence[str], where: Where) -> pd.Index:
    """Months or quarters as periods, and other parts of the year as their first days."""
    known = {text: split_period(text) for text in set(texts)}
    splits = [known[text] for text in texts]
    unit = next(split[0] for split in splits if split)
    for row, split in enumerate(splits):
        if split is None or split[0] != unit or not 1 <= split[2] <= PARTS[unit]:
            raise DataError(f"{where(row)}: {quoted(texts[row])} is not a {unit}.")
    written, parts = np.array([split[1:] for split in splits if split]).T
    years = _with_century(written)
    if unit == "week":
        return mondays(years, parts, where)
    if unit == "period" and parts.max() <= PARTS["month"]:
        unit = "month"
        notice("Accounting periods are labelled as months: period 1 as January, and so on.")
    if unit in ("month", "quarter"):
        return as_periods(years, parts, unit)
    if unit == "period":
        notice("The 13 accounting periods are dated every 28 days from 1 January.")
    months, days = {
        "half": (6 * (parts - 1), 0 * parts),
        "period": (0 * parts, 28 * (parts - 1)),
        "dekad": ((parts - 1) // 3, 10 * ((parts - 1) % 3)),
    }[unit]
    starts = (12 * (years - 1970) + months).astype("M8[M]").astype("M8[D]") + days.astype("m8[D]")
    return pd.DatetimeIndex(starts.astype("M8[us]"))


def mondays(years: np.ndarray, weeks: np.ndarray, where: Where) -> pd.DatetimeIndex:
    days = []
    for row, (year, week) in enumerate(zip(years, weeks, strict=True)):
        try:
            days.append(date.fromisocalendar(year, week, 1))
        except ValueError:
            raise DataError(f"{where(row)}: {year} has no ISO week {week}.") from None
    return pd.DatetimeIndex(days)


def as_periods(years: np.ndarray, parts: np.ndarray, unit: str) -> pd.PeriodIndex:
    ordinals = (years - 1970) * PARTS[unit] + parts - 1
    return pd.PeriodIndex.from_ordinals(ordinals.astype(np.int64), freq=unit[0].upper())


def within(numbers: np.ndarray, low: float, high: float) -> bool:
    return bool(low <= numbers.min() and numbers.max() <= high)
