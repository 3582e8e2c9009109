"""The rows under an axis, without the titles and notes among them."""

import re
from collections import Counter
from dataclasses import dataclass

from ssm_zoo.data._messages import listed, notice, plural, quoted
from ssm_zoo.data.io.dates.periods import split_year
from ssm_zoo.data.io.dates.times import mostly, sample
from ssm_zoo.data.io.formats.text import SPACES
from ssm_zoo.data.io.layout.axes import Axis
from ssm_zoo.data.io.layout.blocks import as_note, check_widths, is_comment
from ssm_zoo.data.io.layout.time_labels import column_role, is_time
from ssm_zoo.data.io.numbers.spelling import is_missing, is_quantity, is_withheld
from ssm_zoo.data.io.table import (
    TIME_WORDS,
    Row,
    Sheet,
    as_name,
    plain,
    role_of,
    transposed,
)

_YEAR = re.compile(r"(?:FY ?)?(?<![\d.,])(?:1[89]|20)\d\d(?:[-/](?:20)?\d\d(?![-/\d]))?(?!\d)")


@dataclass(frozen=True)
class CrossTable:
    """A table with time across its columns.

    Attributes:
        stubs: The first columns, which name the rows.
        cells: Those of each column of the axis.
        left_out: The headings of other columns that hold numbers.
    """

    sheet: Sheet
    axis: Axis
    lines: list[int]
    stubs: list[list[str]]
    stub_names: list[str]
    cells: list[list]
    left_out: list[str]
    notes: list[str]

    @property
    def year(self) -> str | None:
        """The one year that the title or the corner names."""
        years = set(_YEAR.findall(" ".join([*self.stub_names, *self.notes[: self.axis.top]])))
        return min(years) if len(years) == 1 and split_year(min(years)) else None

    def tell(self, reading: str, left_out: list[str]) -> None:
        """Give notice of how the axis was read, and of the columns that were not."""
        heads, names = self.axis.heads, list(dict.fromkeys(left_out))
        others = f" Left out the {plural(len(names), 'column')} {listed(names)}." if names else ""
        notice(f"Read {reading} ({quoted(heads[0])} to {quoted(heads[-1])}).{others}")


def cross_table(sheet: Sheet, filled: list[Row], axis: Axis) -> CrossTable:
    """From the rows that are `filled`, among which the axis was found."""
    heading = [cells for _, cells in filled[axis.top : axis.body]]
    below = [row for row in filled[axis.body :] if row[1] not in heading and not is_comment(row[1])]
    if axis.columns[0] == 0 and any(len(cells) == len(axis.names) + 1 for _, cells in below):
        axis = axis.shifted()
    written = sheet.widths()
    is_titled = axis.top and len(filled[axis.top - 1][1]) == 1
    body, sections = _body(
        below, axis, sheet, as_note(filled[axis.top - 1][1]) if is_titled else ""
    )
    if sheet.delimiter is not None and body:
        # The latest year may stop short, if nothing could stand after its last month.
        is_open = axis.columns[-1] == len(axis.names) - 1 and len(body[-1][1]) < len(axis.names)
        check_widths(body[: len(body) - is_open], written, len(axis.names), sheet.delimiter)
    columns = transposed([(0, axis.names), *body], sum(written.values()), sheet.unit)
    names, lines = [column.pop(0) for column in columns], dict(body)
    places = _stub_places(axis, names, columns)
    stubs, stub_names = [list(map(as_name, columns[c])) for c in places], [names[c] for c in places]
    if len(set(sections)) > 1:
        stubs, stub_names = [sections, *stubs], ["section", *stub_names]
    _fill_down(stubs)
    axis = axis.only(_kept_columns(axis, columns))
    others = sorted(set(range(len(names))) - {*places, *axis.columns})
    return CrossTable(
        sheet,
        axis,
        list(lines),
        stubs,
        stub_names,
        [columns[column] for column in axis.columns],
        [names[c] or f"column {c + 1}" for c in others if any(map(is_quantity, columns[c]))],
        [as_note(cells) for line, cells in filled if line not in lines],
    )


def _stub_places(axis: Axis, names: list[str], columns: list[list]) -> list[int]:
    """The columns before the axis; and those after it, where only they can name the rows."""

    def can_name(column: int) -> bool:
        is_dating = plain(names[column]) in TIME_WORDS or role_of(names[column])
        some = sample(columns[column])
        return bool(some and (is_dating or not mostly(is_quantity, some)))

    before, after = range(axis.columns[0]), range(axis.columns[-1] + 1, len(names))
    roles = {column_role(names[column], columns[column]) for column in before}
    if any(map(can_name, before)) or roles - {None, "number"}:
        return list(before)
    return [*before, *filter(can_name, after)]


def _body(rows: list[Row], axis: Axis, sheet: Sheet, title: str) -> tuple[list[Row], list[str]]:
    """The rows down to the last that has values, and the title of the section that each is in."""
    first = axis.columns[0]

    def has_values(cells: list) -> bool:
        own = [cell for cell in cells[first:] if cell != ""]
        return mostly(lambda cell: is_quantity(cell) or is_missing(cell) or is_withheld(cell), own)

    def is_footnote(at: int) -> bool:
        """Such as "Updated, 2024" after an empty line, or a sentence that spaces have split."""
        line, cells = rows[at]
        is_short = len(cells) <= first + 1 < len(axis.columns)
        is_apart = at > 0 and line > rows[at - 1][0] + 1 and is_short
        is_prose = (
            sheet.delimiter in SPACES and is_time(rows[0][1][0]) and not cells[0][:1].isdigit()
        )
        return (is_apart or (is_prose and len(cells) <= axis.columns[-1])) and not is_time(cells[0])

    last = len(rows) - 1
    while last >= 0 and (not has_values(rows[last][1]) or is_footnote(last)):
        last -= 1
    body, sections = [], []
    for line, cells in rows[: last + 1]:
        if (len(cells) == 1 and first) or (sheet.delimiter in SPACES and not has_values(cells)):
            title = as_note(cells)
        else:
            body.append((line, cells))
            sections.append(title)
    return body, sections


def _fill_down(stubs: list[list[str]]) -> None:
    """A group's name is often written only on its first row."""
    for at, cells in enumerate(stubs[:-1]):
        for row in range(1, len(cells)):
            is_same_group = all(outer[row] == outer[row - 1] for outer in stubs[:at])
            if not cells[row] and stubs[-1][row] and is_same_group:
                cells[row] = cells[row - 1]


def _kept_columns(axis: Axis, columns: list[list]) -> list[int]:
    """Where a time has several columns, those of flags go, and so do those that few times have."""
    times = axis.times
    counts, tags = Counter(times), Counter(axis.tags)
    numeric = [any(map(is_quantity, columns[column])) for column in axis.columns]
    filled = {time for time, has_numbers in zip(times, numeric, strict=True) if has_numbers}
    kept, seen = [], set()
    for at, (time, tag) in enumerate(zip(times, axis.tags, strict=True)):
        is_rare = counts[time] > 1 and 2 * tags[tag] < max(tags.values())
        if not is_rare and (numeric[at] or not (time in filled or time in seen)):
            kept.append(at)
            seen.add(time)
    return kept
