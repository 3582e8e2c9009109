"""Telling apart the rows of a column of times that also holds totals, or several frequencies."""

import re
from calendar import isleap, monthrange
from collections import Counter
from datetime import date

import numpy as np

from ssm_zoo.data.io.dates.days import split_date
from ssm_zoo.data.io.dates.labels import each_once
from ssm_zoo.data.io.dates.periods import split_period, split_year

SUMMARY = re.compile(
    r"\b(?:(?:sub|grand )?tota+le?s?|sum(?:me|ma)?|(?:ins)?gesamt|zusammen|итого|razem|ytd"
    r"|mean|average|avg|mittel(?:wert)?|durchschnitt|moyenne|media|promedio|median|normal"
    r"|m(?:in|ax)(?:imum)?|change|growth|variance|difference|annual)\b|[合小総总][計计]",
    re.I,
)
TOTAL = "total"
_SHAPE = str.maketrans("123456789", "0" * 9)


def shapes(texts: list[str]) -> set[str]:
    """The texts with every digit as 0. A column of a million dates has one shape, or a few."""
    return set("\x1e".join(texts).translate(_SHAPE).split("\x1e"))


def frequencies(texts: list[str]) -> np.ndarray | None:
    """For each row its frequency, `TOTAL`, or "" if it is no time. None if all rows are alike."""
    if len(shapes(texts)) == 1:
        return None
    own = "\x1e".join(texts).translate(_SHAPE).split("\x1e")
    if len(own) != len(texts):
        return None
    known = {
        shape: frequency_of(text) for shape, text in dict(zip(own, texts, strict=True)).items()
    }
    if len(set(known.values()) - {""}) < 2 and TOTAL not in known.values():
        return None
    found = np.array([known[shape] for shape in own], dtype=object)
    months = np.flatnonzero(found == "month")
    spans = [row for row in months if split_year(texts[row])]
    if spans and {own[row] for row in spans}.isdisjoint(own[r] for r in {*months} - {*spans}):
        found[spans] = "year"  # 2001/02 is no month if all that look like it span two years.
    if not _is_stacked(texts, found):
        found[found != TOTAL] = ""
    return found if found.any() else None


def frequency_of(text: str) -> str:
    """Such as "month"; `TOTAL` for a summary's label, and "" for any other text."""
    if period := split_period(text):
        return {"period": "month", "dekad": "day"}.get(period[0], period[0])
    if split_year(text):
        return "year"
    if split_date(text):
        return "day"
    return TOTAL if SUMMARY.search(text) else ""


def _is_stacked(texts: list[str], found: np.ndarray) -> bool:
    """A label or two of another kind are slips, unless they sum up years that the others cover."""
    counts = Counter(found[(found != "") & (found != TOTAL)])
    if len(counts) < 2:
        return False
    if "day" not in counts and min(counts.values()) > 1:
        return True
    years = np.array(each_once(_year_of, texts))
    usual, *others = (set(years[found == name]) for name, _ in counts.most_common())
    return all(2 * len(usual & own) >= len(own) for own in others)


def _year_of(text: str) -> str:
    """Its last two digits, since some rows may give no more."""
    period = split_period(text)
    return f"{period[1]:02}"[-2:] if period else "".join(re.findall(r"[12]\d(\d\d)", text)[:1])


def exists(text: str) -> bool:
    """False for the 30 February, the day 366, week 53 or hour 25 that only fills a cross-table."""
    if text.endswith(" 25:00"):
        return False
    if found := re.match(r"(\d{4})-366\b", text):
        return isleap(int(found[1]))
    if text.endswith("W53") and (period := split_period(text)):
        return date(max(period[1], 1), 12, 28).isocalendar().week == 53
    if re.search(r"\b(?:29|30|31)\b", text) and (stamp := split_date(text)) and stamp.settled:
        year, month, day = stamp.numbers
        return not 1 <= month <= 12 or day <= monthrange(year, month)[1]
    return True
