"""Reading a heading, or the first cell of a row, as a time or as a part of one."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ssm_zoo.data.io.dates.days import split_date
from ssm_zoo.data.io.dates.frequencies import SUMMARY
from ssm_zoo.data.io.dates.labels import as_text, clock_text
from ssm_zoo.data.io.dates.months import FIRST_YEAR, LAST_YEAR, weekday_number
from ssm_zoo.data.io.dates.periods import (
    EARLIEST,
    INITIALS,
    ROMAN,
    SEASONS,
    are_codes,
    split_part,
    split_period,
    split_year,
    within,
)
from ssm_zoo.data.io.dates.times import sample
from ssm_zoo.data.io.numbers.spelling import is_number, is_quantity
from ssm_zoo.data.io.table import role_of

WHOLE_TIMES = ("year", "time")
"""The roles of labels that need no other to be a time."""
_DIGIT_DATE = re.compile(r"(?:1[6-9]|2[01])\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?")
_DAY = re.compile(r"(?:d|day|tag|dia|jour|value)[ _.]?(\d\d?)|(\d\d?)(?:st|nd|rd|th|日|\.)", re.I)
_GLUED = re.compile(r"([^\W\d_]*)\.?([12]\d{3}.*?)[A-Za-z]?")
_LONGEST, _LATEST = 80, 2200


class Label(NamedTuple):
    role: str
    """As in `TimeColumns`; or "season", or "number" for one whose meaning is not yet known."""
    text: str
    number: int = 0
    tag: str = ""
    """The words around it, as in "Sales 2019"."""


def labels_in(cells: list) -> dict[int, Label]:
    """Those of a row by column, without the ones that sum up others."""
    texts = [as_text(cell) for cell in cells]
    found = {column: label for column, text in enumerate(texts) if (label := label_of(text))}
    if (start := "".join(t if len(t) == 1 else " " for t in texts).upper().find(INITIALS)) >= 0:
        found |= {start + i: Label("month", f"M{i + 1}", i + 1) for i in range(12)}
    halves = {column: label for column, label in found.items() if label.role == "half"}
    if any(label.number > 2 for label in halves.values()):  # Then H1 is an hour.
        for column, label in halves.items():
            if clock := clock_text(label.text):
                found[column] = label._replace(role="hour", text=clock)
    kept = {column: label for column, label in found.items() if not SUMMARY.search(label.tag)}
    return kept if 2 * len(kept) >= len(found) else found


def column_role(name: str, cells: list) -> str | None:
    """That of most labels in a column. Plain numbers are years only if they are like years."""
    some = [cell for cell in map(as_text, sample(cells)) if not SUMMARY.search(cell)]
    labels = [label for label in map(label_of, some) if label and not label.tag]
    if 2 * len(labels) <= len(some) or are_codes(map(as_text, set(cells))):
        return None
    role = Counter(label.role for label in labels).most_common(1)[0][0]
    if role == "number":
        return role_of(name) or role
    if role == "year" and not role_of(name) and all(map(str.isdecimal, some)):
        years = np.unique([label.number for label in labels])
        is_steady = len(years) < 2 or np.diff(years).min() in (1, 5, 10)
        is_code = re.search(r"\b(?:code|id|no|number|account|total|annual)\b", name, re.I)
        return role if is_steady and within(years, EARLIEST, _LATEST) and not is_code else None
    return role


def is_time(cell: Any) -> bool:
    """Whether a cell is a label and no more."""
    label = label_of(cell)
    return label is not None and not label.tag


def label_of(cell: Any) -> Label | None:
    """The time that a cell names, also among other words or marks."""
    text = as_text(cell)
    if not text or len(text) > _LONGEST:
        return None
    if (found := _bare_label(text)) or (is_quantity(text) and not re.match(r"\d+ ?[^\W\d_]", text)):
        return found
    words = [word for word in re.split(r"[\s_()\[\]]+", text) if word]
    for length in (3, 2, 1):
        for start in range(len(words) - length + 1):
            inner = " ".join(words[start : start + length])
            rest, found = words[:start] + words[start + length :], _bare_label(inner)
            if not found and length == 1 and (glued := _GLUED.fullmatch(inner)):
                rest, found = [*rest, glued[1]], _bare_label(glued[2])
            if found and found.role != "number" and not re.search(r"\d{4}", " ".join(rest)):
                return found._replace(tag=" ".join(filter(None, rest)))
    return None


def _bare_label(text: str) -> Label | None:
    if text.isdecimal():
        if len(text) == 4 and FIRST_YEAR <= int(text) <= LAST_YEAR:
            return Label("year", text, int(text))
        if _DIGIT_DATE.fullmatch(text):
            return Label("time", text, int(text))
        return Label("number", text, int(text)) if len(text) < 4 else None
    if year := split_year(text):  # 2001-02 may also be a month; its neighbours will tell.
        is_month = re.fullmatch(r"\d{4}[-/](?:0[1-9]|1[0-2])", text)
        is_plain = not (year.is_span or year.is_fiscal)
        return Label(
            "time" if is_month else "year", str(year.number) if is_plain else text, year.number
        )
    if re.fullmatch(r"(?:19|20)\d\d\.(?:0[1-9]|1[0-2])", text):
        return Label("time", text := text.replace(".", ""), int(text))
    if period := split_period(text):
        return Label("time", text, 100 * period[1] + period[2])
    if not is_number(text) and split_date(text):
        return Label("time", text)
    return None if is_number(text) else _part_label(text)


def _part_label(text: str) -> Label | None:
    if text in ROMAN or re.fullmatch(r"X\d\d?", text):  # R puts an X before a numbered heading.
        number = ROMAN.get(text) or int(text[1:])
        return Label("number", str(number), number)
    if text in SEASONS:
        return Label("season", f"M{SEASONS[text]}", SEASONS[text])
    if part := split_part(text):  # Month 13 is the whole year.
        return None if part == ("month", 13) else Label(part[0], text, part[1])
    if number := weekday_number(text):
        return Label("weekday", text, number)
    if found := _DAY.fullmatch(text):
        return Label("day", found[1] or found[2], int(found[1] or found[2]))
    if split_date(f"{text} 2000"):
        return Label("dayandmonth", text)
    if not re.match(r"\d{3}", text) and (clock := clock_text(text)):
        return Label("hour", clock, int(re.findall(r"\d+", clock)[0]))
    return None
