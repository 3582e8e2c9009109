"""From the cells of a table's columns to numbers on their times."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import guessed, quoted
from ssm_zoo.data.io.columns.values import numeric_columns
from ssm_zoo.data.io.dates.times import sample
from ssm_zoo.data.io.numbers.marks import choose_mark, shown_mark
from ssm_zoo.data.io.numbers.values import Codes, Form, parse_numbers
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.table import Rows, Table, TimeColumns, taken
from ssm_zoo.data.io.timeline import Timeline
from ssm_zoo.errors import DataError


class Parser:
    """Reads any rows of a table as one series. A column has one decimal mark."""

    def __init__(self, table: Table, times: TimeColumns, options: Options) -> None:
        self.table, self.options, self.timeline = table, options, Timeline(table, times, options)
        self.marks: dict[int, str] = {}
        """Each column's decimal mark, once it is known."""
        self.units: dict[int, str] = {}
        """The unit to convert a column to, where it is not to be the commonest."""

    def series(self, column: int, rows: Rows = None) -> tuple[np.ndarray, pd.Index, Rows]:
        """A column's numbers, their times, and the rows that they came from.

        Rows of totals and of other frequencies are left out.
        """
        rows, frequency = self.timeline.observations(column, rows)
        values, times = self.numbers(column, rows), self.timeline.index(rows, frequency)
        if not self.table.heads:
            return values, times, rows
        # A cross-table has cells for times before the first value and after the last.
        order = np.argsort(np.asarray(getattr(times, "asi8", times)), kind="stable")
        if len(seen := np.flatnonzero(~np.isnan(values[order]))):
            order = order[seen[0] : seen[-1] + 1]
        return values[order], times[order], order if rows is None else rows[order]

    def frame(self, columns: Sequence[int]) -> tuple[pd.DataFrame, Rows]:
        """Several columns, at the times of the first."""
        values, times, rows = self.series(columns[0])
        others = [self.numbers(column, rows) for column in columns[1:]]
        return pd.DataFrame(np.column_stack([values, *others]), times), rows

    def numbers(self, column: int, rows: Rows = None) -> np.ndarray:
        return self.numbers_and_unit(column, rows)[0]

    def numbers_and_unit(self, column: int, rows: Rows = None) -> tuple[np.ndarray, str]:
        given = Codes(self.options.missing, self.options.zero)
        form = Form(self.mark(column), given, self.table.codes, self.units.get(column, ""))
        cells = taken(self.table.columns[column], rows)
        return parse_numbers(cells, form, self.table.where(column, rows))

    def mark(self, column: int) -> str:
        table, cells = self.table, self.table.columns[column]
        if isinstance(cells, pd.Index):
            raise DataError(f"{quoted(table.title(column))} holds times, not values.")
        if not self.options.decimal and column not in self.marks:
            mark = shown_mark(cells) or self._usual_mark
            self.marks[column] = mark or choose_mark(cells, table.delimiter, table.where(column))
            if any(isinstance(cell, str) and {*cell} & {*".,"} for cell in sample(cells)):
                guessed("decimal mark", repr(self.marks[column]), "--decimal")
        return self.options.decimal or self.marks[column]

    @cached_property
    def _usual_mark(self) -> str | None:
        numeric = numeric_columns(self.table, self.timeline.times.values())
        shown = {shown_mark(self.table.columns[column]) for column in numeric} - {None}
        return shown.pop() if len(shown) == 1 else None
