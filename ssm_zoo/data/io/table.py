"""What the stages hand on: a file's rows, and the table that is found in them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ssm_zoo.data._limits import check_padding
from ssm_zoo.data._messages import Where, counted, quoted
from ssm_zoo.data.io.dates.times import is_clock, is_date
from ssm_zoo.data.io.numbers.spelling import is_number, is_quantity
from ssm_zoo.data.io.numbers.values import Codes

Row = tuple[int, list]
"""Its number in the file, and its cells: text, unless the format stores numbers."""
Rows = np.ndarray | None
"""Some rows of a table; None is all."""
TimeColumns = dict[str, int]
"""The columns that make up the time, by role: "time" alone, "time" and "hour", or "year", ..."""

EPOCH = "1899-12-30"
"""A spreadsheet's day 0."""
DATE_WORDS = {
    "date",
    "dates",
    "datetime",
    "timestamp",
    "datum",
    "fecha",
    "ds",
    "yyyymmdd",
    "yyyymm",
    "yearmonth",
}
TIME_WORDS = DATE_WORDS | {
    *("time", "times", "t", "period", "timeperiod", "year", "yr", "quarter", "month", "week"),
    *("day", "hour", "jahr", "zeit", "année", "año", "epoch", "unixtime"),
}
PART_WORDS = {
    "year": "year yr yy yyyy jahr année annee año anno ano jaar år vuosi rok год 年 年份 년 "
    "fy fiscalyear financialyear wateryear calendaryear",
    "half": "half halfyear semester halbjahr",
    "quarter": "quarter qtr q quartal trimestre kwartaal kvartal fiscalquarter",
    "month": "month mon mo mm monat mois mes mês mese maand månad måned месяц 月 月份 월",
    "period": "fiscalperiod accountingperiod",
    "dekad": "dekad",
    "week": "week wk woche kw isoweek weeknumber weekno semaine semana",
    "dayofyear": "doy dayofyear yday yearday julianday jday",
    "day": "day dy dd tag jour día dia giorno dag день 日 일",
    "hour": "hour hr hh hhmm stunde heure hora ora uur 時 hourending he",
    "minute": "minute",
    "interval": "settlementperiod halfhour tradingperiod",
}
_ROLES = {word: role for role, words in PART_WORDS.items() for word in words.split()}


class Sheet(NamedTuple):
    """Rows as a format gives them, with any titles and notes still among them."""

    rows: list[Row]
    unit: str = "Line"
    """What the rows' numbers count."""
    delimiter: str | None = None
    epoch: str = EPOCH

    def widths(self) -> dict[int, int]:
        """How many cells each row has in the file, empty ones included."""
        return {line: len(cells) for line, cells in self.rows}


@dataclass(frozen=True)
class Table:
    """Named columns of cells, with one time a row.

    Attributes:
        names: Headings; "" where a column has none.
        lines: For messages, where each row is in its file.
        unit: What `lines` counts.
        labels: What else each column is called, such as its country and its code, by the name of
            that label.
        notes: The lines above and below the table.
        codes: The cells that those notes explain.
        times: The columns of the time, where the layout has settled them.
        heads: For a cross-table that was unfolded, the heading under which each row's value stood.
        layout: In words, how the file is laid out.
    """

    names: list[str]
    columns: list[Any]
    lines: Any = field(repr=False)
    unit: str = "Line"
    delimiter: str | None = None
    epoch: str = EPOCH
    labels: dict[str, list[str]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    codes: Codes = field(default_factory=Codes)
    times: TimeColumns | None = None
    heads: Sequence[str] = ()
    layout: str = "one time a row"

    @property
    def is_reshaped(self) -> bool:
        """Whether its rows are not those of the file."""
        return self.times is not None

    def place(self, row: int) -> str:
        """Where a row is in its file, such as "Line 7"."""
        return f"{self.unit} {self.lines[row]}"

    def title(self, column: int) -> str:
        """A column's heading or, if it has none, its number."""
        return self.names[column] or f"column {column + 1}"

    def where(self, column: int, rows: Rows = None) -> Where:
        """The place in the file of each cell of a column, or of each of those `rows`."""

        def place(row: int) -> str:
            row = row if rows is None else rows[row]
            name = self.heads[row] if self.heads and column == len(self.names) - 1 else None
            name = name or self.names[column]
            kind = "row" if self.unit == "Column" else "column"
            return f"{self.place(row)}, {kind} {quoted(name) if name else column + 1}"

        return place

    def rows(self, count: int | None = None) -> list[Row]:
        """All the rows, or the first few."""
        cells = zip(*(column[:count] for column in self.columns), strict=True)
        return list(zip(self.lines, map(list, cells), strict=False))

    def some_rows(self, rows: np.ndarray) -> Self:
        columns = [taken(cells, rows) for cells in self.columns]
        heads = self.heads and taken(self.heads, rows)
        return replace(self, columns=columns, lines=taken(self.lines, rows), heads=heads)


def taken(cells: Any, rows: Rows) -> Any:
    """Some cells of a column; all of them for None."""
    if rows is None:
        return cells
    return cells[rows] if isinstance(cells, pd.Index) else [cells[row] for row in rows.tolist()]


def transposed(rows: list[Row], filled: int, unit: str) -> list[list]:
    """The columns. Short rows are padded, so one long row can make a huge table."""
    line, longest = max(rows, key=lambda row: len(row[1]))
    cause = f"{unit} {line} has {counted(len(longest), 'cell')}"
    check_padding(len(rows), len(longest), filled, cause)
    return [list(cells) for cells in zip_longest(*(cells for _, cells in rows), fillvalue="")]


def is_datum(cell: object) -> bool:
    """Whether a cell is a number or a time."""
    return is_number(cell) or is_date(cell) or is_clock(cell)


def is_entry(cell: object) -> bool:
    """Whether a cell is a datum, or a number with a unit or a flag."""
    return is_datum(cell) or is_quantity(cell)


def as_name(cell: object) -> str:
    """A cell that names something, with one spelling for spaces and for accents."""
    if isinstance(cell, float):
        return "" if np.isnan(cell) else str(cell)
    return "" if cell is pd.NaT else unicodedata.normalize("NFC", " ".join(str(cell).split()))


def plain(name: object) -> str:
    """A heading without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def role_of(heading: str) -> str | None:
    """The part of a time, such as "year" or "hour", that a heading names."""
    return _ROLES.get(plain(heading)) or _ROLES.get(
        plain(re.sub(r"\((?:[A-Z]+|\d-\d+)\)", "", heading))
    )
