"""Finding a heading that runs along time: months, hours, years, or years above quarters."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, zip_longest
from typing import Self

import numpy as np

from ssm_zoo.data.io.dates.days import split_date
from ssm_zoo.data.io.dates.labels import as_text
from ssm_zoo.data.io.dates.months import month_number
from ssm_zoo.data.io.dates.periods import PARTS, are_codes, split_year
from ssm_zoo.data.io.layout.time_labels import WHOLE_TIMES, Label, labels_in
from ssm_zoo.data.io.numbers.spelling import is_missing, is_number, is_quantity
from ssm_zoo.data.io.table import Row, as_name, is_datum, is_entry

_FINEST_FIRST = (
    "hour",
    "weekday",
    "day",
    "week",
    "dekad",
    "period",
    "month",
    "season",
    "quarter",
    "half",
)
_TOP = 200
# After more columns than this, s1000 to s2500 are more likely numbered series than years.
_MOST_STUBS = 100
# Up to so many numbers may look like years by chance, and so many rows of numbers may be no data.
_FEW = 5


@dataclass(frozen=True)
class Axis:
    """The columns that a heading dates.

    Attributes:
        top: The position of the heading's first row, among the rows that were searched.
        body: That of the first row below it.
        columns: Those that it dates.
        parts: Their labels, by role.
        tags: What tells apart columns of one time, such as "Budget" and "Actual".
        names: The heading of every column.
    """

    top: int
    body: int
    columns: list[int]
    parts: dict[str, list[str]]
    tags: list[str]
    names: list[str]

    @property
    def times(self) -> list[tuple[str, ...]]:
        """The labels of each of its columns."""
        return list(zip(*self.parts.values(), strict=True))

    @property
    def heads(self) -> list[str]:
        """The heading of each of its columns, as a message names it."""
        names = [self.names[column] if len(self.parts) == 1 else "" for column in self.columns]
        return [name or " ".join(time) for name, time in zip(names, self.times, strict=True)]

    @property
    def is_tagged(self) -> bool:
        """Whether a time has several columns, which their tags tell apart."""
        return len(set(self.times)) < len(self.columns) and len(set(self.tags)) > 1

    def only(self, kept: list[int]) -> Self:
        """With some of its columns, by their places in it."""
        parts = {role: [texts[at] for at in kept] for role, texts in self.parts.items()}
        columns, tags = [self.columns[at] for at in kept], [self.tags[at] for at in kept]
        return replace(self, columns=columns, parts=parts, tags=tags)

    def shifted(self) -> Self:
        """For a heading that has no cell over the first column."""
        return replace(self, columns=[c + 1 for c in self.columns], names=["", *self.names])


def find_axis(rows: list[Row], frequency: str | None) -> Axis | None:
    """The heading among the first rows that runs along time, if one does."""
    if unheaded := _unheaded_months(rows):
        return unheaded
    numeric = 0
    for top, (_, cells) in enumerate(rows[: min(_TOP, len(rows) - 1)]):
        if max(len(cells), len(rows[top + 1][1])) > 2:
            axis = _over_parts(rows, top, frequency) or _of_one_row(rows, top, frequency)
            if axis and axis.body < len(rows) and _is_heading(rows, axis):
                return axis
        numeric = numeric + 1 if 2 * sum(map(is_entry, cells)) >= len(cells) > 1 else 0
        if numeric > 4 * _FEW or (numeric > _FEW and len(cells) > _FEW):
            break
    return None


def _unheaded_months(rows: list[Row]) -> Axis | None:
    """Years beside twelve numbers, with no heading."""
    full = [at for at, (_, cells) in enumerate(rows[:50]) if len(cells) > 2]
    first = [rows[at][1] for at in full[:3]]
    years = [
        as_text(cells[0]) for cells in first if len(cells) == 13 and all(map(is_number, cells))
    ]
    if len(years) < 3 or not all(re.fullmatch(r"1[6-9]\d\d|20\d\d", year) for year in years):
        return None
    months = [str(month) for month in range(1, 13)]
    return Axis(full[0], full[0], list(range(1, 13)), {"month": months}, [""] * 12, ["", *months])


def _run(cells: list, frequency: str | None) -> tuple[str, dict[int, Label]] | None:
    """The labels of a row that follow each other in time, by column, and their role."""
    labels = labels_in(cells)
    whole = {column: label for column, label in labels.items() if label.role in WHOLE_TIMES}
    texts = {label.text for label in whole.values()}
    if len(texts) > 1 and 2 * len(whole) > len(labels) and _could_be_times(list(whole.values())):
        return "year" if all(map(split_year, texts)) else "time", whole
    for role in (frequency or "", *_FINEST_FIRST, "number"):
        own = {column: label for column, label in labels.items() if label.role == role}
        numbers = [number for number, _ in groupby(label.number for label in own.values())]
        if role in WHOLE_TIMES or len(numbers) < 2 or _are_few(own.values(), role):
            continue
        if _are_in_turn(numbers, role):
            return "month" if role == "season" else role, own
    return None


def _are_few(labels: Collection[Label], role: str) -> bool:
    """Whether they are more likely names: d1 to d3 may be dummies, and h1 to h4 horizons."""
    if role in PARTS:
        return are_codes(label.text for label in labels)
    return len(labels) < {"day": 28, "hour": 8, "weekday": 5}.get(role, 0)


def _are_in_turn(numbers: list[int], role: str) -> bool:
    """Whether parts of a year or a day mostly follow each other. Bare numbers must all do so."""
    most = (PARTS | {"season": 12, "weekday": 7}).get(role, max(numbers) + (0 in numbers))
    if len(numbers) < min(3, most) or max(numbers) > most:
        return False
    step, count = Counter((b - a) % most for a, b in pairwise(numbers)).most_common(1)[0]
    if role == "number":
        return step == 1 and count == len(numbers) - 1
    is_usual = 2 * count >= len(numbers) or len(numbers) == most
    return is_usual and (step in (1, most - 1) or role in ("season", "hour"))


def _could_be_times(labels: list[Label]) -> bool:
    """Plain numbers are times only if they go steadily one way, and are no values beside a date."""
    numbers = [label for label in labels if is_number(label.text)]
    if 2 * len(numbers) < len(labels):
        return True
    if any(split_date(label.text) for label in labels):
        return False
    steps = np.diff(list(dict.fromkeys(label.number for label in numbers)))
    longest = 10 if numbers[0].role == "year" else 10_000
    return bool(len(set(np.sign(steps))) == 1 and np.median(np.abs(steps)) <= longest)


def _of_one_row(rows: list[Row], top: int, frequency: str | None) -> Axis | None:
    if (run := _run(cells := rows[top][1], frequency)) is None:
        return None
    role, labels = run
    names, first, body = list(map(as_name, cells)), min(labels), top + 1
    others = (cell for c, cell in enumerate(cells) if c not in labels and c > first)
    if first > _MOST_STUBS or any(map(is_number, others)):
        return None
    above, below = (list(map(as_name, rows[at][1])) if at >= 0 else [] for at in (top - 1, body))
    words = {}
    if _is_words(below[first:]):  # Units, or what each of a time's columns holds.
        body, names, words = body + 1, _merged(names, below, first), dict(enumerate(below))
        for column in range(first + 1, len(below)):
            if column - 1 in labels and below[column] and not names[column]:
                labels[column] = labels[column - 1]
    elif _is_words(above[first:]):  # What the columns hold, written once for each run of times.
        names, word = _merged(names, above, first), ""
        for column in labels:
            word = words[column] = "".join(above[column : column + 1]) or word
    columns = sorted(labels)
    tags = [f"{labels[column].tag} {words.get(column, '')}".strip() for column in columns]
    return Axis(top, body, columns, {role: [labels[c].text for c in columns]}, tags, names)


def _over_parts(rows: list[Row], top: int, frequency: str | None) -> Axis | None:
    """Years above their months or quarters, each written once for its columns or on them all."""
    cells, below = rows[top][1], rows[top + 1][1]
    years = {c: as_text(cell) for c, cell in enumerate(cells) if split_year(as_text(cell))}
    if not years or any(is_number(cell) for c, cell in enumerate(cells) if c not in years):
        return None
    if (run := _run(below, frequency)) is None or run[0] in WHOLE_TIMES:
        return None
    role, labels = run
    if role == "number":
        role = {4: "quarter", 12: "month"}.get(max(label.number for label in labels.values()), "")
    columns, numbers = list(labels), [label.number for label in labels.values()]
    if role not in PARTS or len(set(years.values())) == len(columns) or min(years) < columns[0]:
        return None
    starts = dict(years)
    if columns[0] not in years:  # Each is centred over its columns.
        firsts = [c for c, a, b in zip(columns, [np.inf, *numbers], numbers, strict=False) if b < a]
        if len(firsts) != len(years):
            return None
        starts = dict(zip(firsts, years.values(), strict=True))
    own = [starts[max(start for start in starts if start <= column)] for column in columns]
    parts = {"year": own, role: [label.text for label in labels.values()]}
    names = _merged(list(map(as_name, below)), list(map(as_name, cells)), columns[0])
    return Axis(top, top + 2, columns, parts, [label.tag for label in labels.values()], names)


def _is_words(texts: list[str]) -> bool:
    worded = any(re.search(r"[^\W\d_]{2}|%", text) and not is_missing(text) for text in texts)
    return worded and not any(map(is_entry, texts))


def _merged(names: list[str], others: list[str], stubs: int) -> list[str]:
    """The headings of the first columns may stand in either row."""
    pairs = enumerate(zip_longest(names, others, fillvalue=""))
    return [name or (other if column < stubs else "") for column, (name, other) in pairs]


def _is_heading(rows: list[Row], axis: Axis) -> bool:
    """Rather than a row of data that holds dates, or numbers that look like years."""

    def cells_of(row: Row) -> list:
        return [row[1][column] for column in axis.columns if column < len(row[1])]

    own, width = cells_of(rows[axis.top]), len(axis.columns)
    stubs = axis.names[: axis.columns[0]]
    if any(is_datum(stub) and not (split_year(stub) and "month" in axis.parts) for stub in stubs):
        return False
    if not any(any(map(is_quantity, cells_of(row))) for row in rows[axis.body : axis.body + _TOP]):
        return False
    below = cells_of(rows[axis.body])
    if 2 * sum(is_datum(cell) and not is_number(cell) for cell in below) >= width:
        return False
    for row in rows[: axis.top]:
        above = [cell for cell in cells_of(row) if cell != ""]
        is_full = len(row[1]) >= len(rows[axis.top][1]) or width > _FEW
        if is_full and 2 * sum(map(is_quantity, above)) > width:
            return False
        if len(set(above)) == width <= _FEW and all(map(is_quantity, own)):
            return False
    if axis.parts.keys() == {"year"} and width == len(axis.names) and all(map(is_number, own)):
        return width > 2 and set(np.abs(np.diff([*map(int, axis.parts["year"])]))) == {1}
    return not (all(map(is_quantity, own)) and any(map(month_number, stubs)))
