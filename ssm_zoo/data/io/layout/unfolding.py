"""A cross-table whose stubs hold the rest of the time, as years do beside months, as one column."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ssm_zoo.data._messages import guessed, listed, notice, plural
from ssm_zoo.data.io.dates.frequencies import SUMMARY
from ssm_zoo.data.io.dates.labels import each_once, has_clock
from ssm_zoo.data.io.dates.numerals import is_day_number
from ssm_zoo.data.io.dates.periods import PARTS, split_period, split_year
from ssm_zoo.data.io.dates.times import mostly, sample
from ssm_zoo.data.io.layout.cross_tables import CrossTable
from ssm_zoo.data.io.layout.time_labels import column_role, is_time, label_of
from ssm_zoo.data.io.numbers.spelling import is_number, is_quantity
from ssm_zoo.data.io.table import (
    DATE_WORDS,
    Table,
    plain,
    role_of,
    taken,
)
from ssm_zoo.errors import DataError

VALUE = "value"
"""The name of that column."""
# The roles that together make a time, each from the coarsest. "months" is such as 1960-01.
_TIMES = (
    *(("year", "week", "weekday"), ("days", "weekday")),
    *(("year", part) for part in (*PARTS, "dayofyear", "dayandmonth")),
    *(("year", "month", *rest) for rest in (["day"], ["dekad"], ["day", "hour"])),
    *(("year", "dayofyear", "hour"), ("months", "day"), ("days", "hour"), ("days", "interval")),
)
_OF_A_MONTH = dict.fromkeys((28, 29, 30, 31), "day")
_OF_A_DAY = {23: "hour", 24: "hour", 48: "interval", 96: "interval", 288: "interval"}
_OF_A_YEAR = {4: "quarter", 12: "month", 36: "dekad", 52: "week", 53: "week"}
# What bare numbers count: by the finest role beside them, and then by the last number.
_NUMBERED = {
    **dict.fromkeys(("days", "dayofyear", "day"), _OF_A_DAY),
    **dict.fromkeys(("months", "month"), _OF_A_MONTH),
    "year": _OF_A_YEAR | {365: "dayofyear", 366: "dayofyear"},
}
_IN_WORDS = {"half": "half years", "dayofyear": "days", "dayandmonth": "days"}


@dataclass(frozen=True)
class Sides:
    """The times and parts of times on each side of a cross-table, by role."""

    down: dict[str, int]
    """Among its stubs."""
    across: dict[str, list[str]]
    year: str | None
    """From the title, if neither side has one."""

    @property
    def order(self) -> tuple[str, ...]:
        """The roles of the time that needs both sides, from the coarsest; none if there is none."""
        known = {*self.down, *self.across, *["year"] * bool(self.year)}
        fitting = (order for order in _TIMES if set(self.across) < set(order) <= known)
        return max((o for o in fitting if self.down.keys() & set(o)), key=len, default=())


def sides_of(table: CrossTable) -> Sides:
    across = {_whole_role(role, texts): texts for role, texts in table.axis.parts.items()}
    down: dict[str, int] = {}

    def merit(at: int) -> tuple[bool, int, int]:
        """Of two stubs with one role, the one that is named so or changes more dates the rows."""
        return bool(role_of(table.stub_names[at])), len(set(table.stubs[at])), -at

    for at in sorted(range(len(table.stubs)), key=merit):
        if role := _stub_role(table.stub_names[at], table.stubs[at]):
            down[role] = at
    for coarse, roles in _NUMBERED.items():
        known = {*down, *across}
        if coarse in known and "number" in known:
            side: dict = across if "number" in across else down
            texts = across.get("number") or table.stubs[down["number"]]
            if (role := roles.get(_counted_to(texts))) and role not in known:
                side[role] = side.pop("number")
    if "day" in down and _counted_to(table.stubs[down["day"]]) > 31:
        down["dayofyear"] = down.pop("day")
    return Sides(down, across, None if "year" in {*down, *across} else table.year)


def _counted_to(texts: list[str]) -> int:
    """The last of numbers that start from 1, or of hours from 0; otherwise 0."""
    numbers = [
        label.number for label in map(label_of, set(texts)) if label and label.role == "number"
    ]
    last = max(numbers, default=0)
    return last if numbers and min(numbers) == (0 if last == 23 else 1) else 0


def _stub_role(name: str, cells: list[str]) -> str | None:
    some = sample(cells)
    if plain(name) in DATE_WORDS and mostly(is_day_number, some):
        return "days"
    role = column_role(name, cells)
    texts = [label.text for label in map(label_of, some) if label and label.role == role]
    return role and _whole_role(role, texts)


def _whole_role(role: str, texts: list[str]) -> str:
    """Whole times are told apart further, since only some can be divided."""
    if role != "time":
        return role
    if all(map(split_year, texts)):
        return "year"
    units = {found[0] if (found := split_period(text)) else "" for text in texts}
    if units == {"month"} or all(re.fullmatch(r"\d{6}", text) for text in texts):
        return "months"
    return "days" if units == {""} and not any(map(has_clock, texts)) else "time"


def unfolded(table: CrossTable, sides: Sides) -> Table:
    """One row for each cell: its stubs, its heading, and last its value."""
    order, axis = sides.order, table.axis
    down = [role for role in order if role in sides.down]
    rows = _dated_rows(table, [table.stubs[sides.down[role]] for role in down])
    if order[0] in sides.across:
        pairs = [(row, column) for column in range(len(table.cells)) for row in rows]
    else:
        pairs = [(row, column) for row in rows for column in range(len(table.cells))]
    heads = sides.across | ({"heading": axis.tags} if axis.is_tagged else {})
    if sides.year and "year" in order:
        notice(f"Took the year, {sides.year}, from the text above the table.")
        heads["year"] = [sides.year] * len(table.cells)
    places = sides.down | {role: at for at, role in enumerate(heads, len(table.stubs))}
    names = [*table.stub_names, *(role.removesuffix("s") for role in heads), VALUE]
    for role in down:
        names[places[role]] = names[places[role]] or role.removesuffix("s")
    columns: list[list] = [[stub[row] for row, _ in pairs] for stub in table.stubs]
    columns += [[texts[column] for _, column in pairs] for texts in heads.values()]
    columns.append([table.cells[column][row] for row, column in pairs])

    layout = f"a cross-table with {_in_words(down)} down and {_in_words(sides.across)} across"
    # A stub with a number of its own in each row is a summary, or a heading that was not read.
    others = [at for at in range(len(table.stubs)) if at not in places.values()]
    summaries = [at for at in others if mostly(is_number, list(set(table.stubs[at]))[1:])]
    table.tell(
        f"one series from {layout}", [table.stub_names[at] for at in summaries] + table.left_out
    )
    guessed("cross-table", "its cells as one series", "--column, for one column as it stands")
    return Table(
        names,
        columns,
        [table.lines[row] for row, _ in pairs],
        table.sheet.unit,
        table.sheet.delimiter,
        notes=table.notes,
        times={"time" if role in ("months", "days") else role: places[role] for role in order},
        heads=taken(axis.heads, np.array([column for _, column in pairs], dtype=int)),
        layout=layout,
    )


def _dated_rows(table: CrossTable, dating: list[list[str]]) -> list[int]:
    """All but the rows of totals and means, and those that stand below the last time."""
    dated = np.all(
        [each_once(lambda c: is_time(c) or is_day_number(c), cells) for cells in dating], axis=0
    )
    last = np.flatnonzero(dated).max(initial=-1)
    others, empty = {}, set()
    for row in np.flatnonzero(~dated):
        text = " ".join(cells[row] for cells in dating).strip()
        is_note = row > last and not re.fullmatch(r"\d\w{2,4}", text)
        if not any(is_quantity(cells[row]) for cells in table.cells):
            empty.add(row)
        elif is_note or SUMMARY.search(text) or role_of(dating[-1][row]) == "year":
            others[row] = text or f"{table.sheet.unit.lower()} {table.lines[row]}"
    if len(others) + len(empty) == len(dated):
        raise DataError("Its heading runs along time, but none of its rows is dated.")
    if names := dict.fromkeys(others.values()):
        notice(f"Left out the {plural(len(names), 'row')} {listed(names)}.")
    return [row for row in range(len(dated)) if row not in others and row not in empty]


def _in_words(roles: Iterable[str]) -> str:
    return " and ".join(_IN_WORDS.get(role, f"{role.removesuffix('s')}s") for role in roles)
