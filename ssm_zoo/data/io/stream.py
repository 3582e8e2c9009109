"""Lines of delimited text or of JSON as observations, by the rules of `read_series`.

The first lines settle the columns. A few of their rows are kept and read again with every later
line, so that it is taken for the same kind of time. A decimal mark, and the order of day and month,
are settled by the first lines that show them.
"""

import json
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data._inputs import is_unlabelled
from ssm_zoo.data.collection import grouped
from ssm_zoo.data.io import columns as _columns
from ssm_zoo.data.io import parsing, reading
from ssm_zoo.data.io.dates.days import named_order, needs_order, shown_order
from ssm_zoo.data.io.dates.times import join_parts
from ssm_zoo.data.io.json_records import as_cell, flattened, read_json
from ssm_zoo.data.io.layout import Table, find_table, is_comment
from ssm_zoo.data.io.lines import Line
from ssm_zoo.data.io.numbers import is_number, narrow
from ssm_zoo.data.io.text import is_datum, split
from ssm_zoo.errors import DataError, DataNotice

_MOST_EXAMPLES, _LONGEST_PREAMBLE = 60, 1000


class Record(NamedTuple):
    line: int
    text: str
    time: Any = None
    values: Any = None
    """The value, then the regressors; None if the line cannot be read."""
    problem: str = ""
    name: str = ""
    """That of its stream, if the lines are of many."""


@dataclass
class Columns:
    """How a stream's lines are laid out. JSON can hold it."""

    names: list[str]
    delimiter: str | None
    """None for JSON Lines."""
    values: list[int]
    """The column of values, then those of the regressors."""
    times: dict[str, int]
    examples: list[list[Any]]
    order: str | None = None
    """Of day and month."""
    marks: dict[str, str] = field(default_factory=dict)
    """The decimal marks, by the columns' numbers."""
    by: int | None = None
    """The column that names each line's stream."""

    def cells(self, text: str) -> list[Any]:
        if self.delimiter is not None:
            return [cell for _, cells in split(text, self.delimiter)[0] for cell in cells]
        try:
            record = flattened(json.loads(text))
        except (ValueError, AttributeError, RecursionError):
            raise DataError("It is not a JSON object.") from None
        return [as_cell(record.get(name)) for name in self.names]

    def is_heading(self, text: str) -> bool:
        cells = [" ".join(str(cell).split()) for cell in self.cells(text.lstrip("#/ "))]
        return any(self.names) and list(filter(None, cells)) == list(filter(None, self.names))


def opened(
    batches: Iterator[list[Line]], wanted: int, known: Columns | None, options: Mapping[str, Any]
) -> tuple[Columns, Iterator[list[Record]]] | None:
    """Wait for `wanted` lines of data and find their columns. None if there is no data at all.

    `known` is the layout of an earlier input, which holds unless this one looks different.
    """
    first: list[Line] = []
    for batch in batches:
        first += batch
        if sum(_has_digits(text) for _, text in first) >= wanted and _has_data(first):
            break
        if len(first) > wanted + _LONGEST_PREAMBLE:
            raise DataError("It has no rows of numbers.")
    if not _has_data(first):
        return None
    start = None if known is None else _start_under(known, first)
    if known is None or start is None:
        known, start = _inferred(first, options)
    with _quietly():  # The examples have given their notices.
        _settle(known, [(0, row) for row in known.examples], options)
    body = chain([[line for line in first if line[0] >= start]], batches)
    return known, (records_of(known, batch, options) for batch in body)


def whole_records(found: reading.Reading) -> list[Record]:
    """The rows of a source that had to be read at once."""
    values = np.column_stack([found.y] if found.x is None else [found.y, found.x])
    times = [None] * len(values) if is_unlabelled(found.y.index) else found.y.index
    rows = enumerate(zip(times, values, strict=True), 1)
    return [Record(line, str(row.tolist()), time, row) for line, (time, row) in rows]


def _has_digits(text: str) -> bool:
    return any(map(str.isdigit, text))


def _has_data(lines: list[Line]) -> bool:
    def is_data(text: str) -> bool:
        pieces = (split(text, delimiter)[0] for delimiter in ("none", ",", ";", "\t", "|", " "))
        return text.startswith("{") or any(is_datum(c) for rows in pieces for c in rows[0][1])

    return any(is_data(text.strip()) for _, text in lines if _has_digits(text))


def _start_under(known: Columns, lines: list[Line]) -> int | None:
    """The first line of data, if the lines have the known heading, or none and the known width."""
    filled = [line for line in lines if line[1].strip()]
    if (known.delimiter is None) != filled[0][1].lstrip().startswith("{"):
        return None
    if known.delimiter is None:
        return 1
    for number, text in filled[:_MOST_EXAMPLES]:
        if known.is_heading(text):
            return number + 1
    cells = known.cells(filled[0][1])
    return 1 if len(cells) == len(known.names) and any(map(is_datum, cells)) else None


def _inferred(lines: list[Line], options: Mapping[str, Any]) -> tuple[Columns, int]:
    text = "\n".join(text for _, text in lines)
    if text.lstrip().startswith("{"):
        objects = {number: text for number, text in lines if text.strip()}
        table = replace(read_json(f"[{','.join(objects.values())}]"), lines=list(objects))
    else:
        rows, delimiter = split(text, options.get("delimiter"))
        filled = [row for row in rows if row[1]]
        if len(filled) == 1:  # A file of one line would be taken for a series written across.
            (number, cells), width = filled[0], len(filled[0][1])
            table = Table([""] * width, [[cell] for cell in cells], [number], "Line", delimiter)
        else:
            table = find_table(rows, "Line", delimiter)
    if table.unit == "Column":
        raise DataError("Its times run across. A stream has one observation a line.")
    by = _columns.find_column(table, options["by"], "--by") if "by" in options else None
    values, times = _roles(table, options, by)
    columns = Columns(table.names, table.delimiter, values, times, [], by=by)
    examples = [list(row) for row in zip(*table.columns, strict=True)][:_MOST_EXAMPLES]
    numbers = table.lines[: len(examples)]
    try:
        _parsed(columns, list(zip(numbers, examples, strict=True)), options)
    except DataError:
        # A bad line among the first is refused alone, like any other; ambiguity is not.
        kept = [
            (n, row) for n, row in zip(numbers, examples, strict=True) if _is_sound(columns, row)
        ]
        if not kept:
            raise
        _parsed(columns, kept, options)
        examples = [row for _, row in kept]
    return replace(columns, examples=examples), table.lines[0]


def _roles(
    table: Table, options: Mapping[str, Any], by: int | None
) -> tuple[list[int], dict[str, int]]:
    """The columns of the value and the regressors, and those of the time."""
    column, time, regressors = options.get("column"), options.get("time"), options.get("regressors")
    width, count = len(table.names), len(regressors or ())
    numbered = any(str(name).isdecimal() for name in (column, time, by, *(regressors or ())))
    if not any(table.names) and not numbered and 0 < width - count < 3:
        # Names belong to another file's heading. The order is time, value and regressors.
        timed = width - count == 2 and time != "none"
        return list(range(width - count - 1, width)), {"time": 0} if timed else {}
    values = parsing.named_regressors(table, regressors or ())
    if column is not None:
        values.insert(0, _columns.find_column(table, column, "--column"))
    ids, typical = [] if by is None else [by], table
    if by is not None:  # Within one stream the times neither repeat nor run back.
        groups = grouped(pd.Series(table.columns[by]).astype(str), "--by")
        typical = parsing.some_rows(table, max(groups.values(), key=len))
    times = parsing.time_columns(typical, time, ids + values, needs_values=column is None)
    if column is None:
        values.insert(0, _columns.guess_values(table, [*ids, *times.values(), *values]))
    if by in (*values, *times.values()):
        raise DataError("--by, --column, --time and --regressor must name different columns.")
    return values, times


def _is_sound(columns: Columns, row: list[Any]) -> bool:
    needed = [*columns.values, *list(columns.times.values())[:1]]
    return all(is_datum(row[column]) and "inf" not in str(row[column]).lower() for column in needed)


def records_of(columns: Columns, lines: Iterable[Line], options: Mapping[str, Any]) -> list[Record]:
    rows, found = [], {}
    for number, text in lines:
        if not text.strip(" \t,;|") or is_comment(re.split(r"[\s,;|]", text.lstrip())):
            continue
        found[number] = Record(number, text.strip())
        try:
            cells, width = columns.cells(text), len(columns.names)
            if columns.by is not None and columns.by < len(cells):
                name = "" if pd.isna(cells[columns.by]) else str(cells[columns.by]).strip()
                found[number] = found[number]._replace(name=name)
            if len(cells) < width > 1 == len(cells) or any(cell != "" for cell in cells[width:]):
                raise DataError(f"It has {len(cells)} cells, where the others have {width}.")
            if not _has_digits(text) and columns.is_heading(text):
                del found[number]
            else:
                rows.append((number, [*cells, *[""] * width][:width]))
        except DataError as error:
            found[number] = found[number]._replace(problem=f"Line {number}: {error}")

    def read(rows: list[tuple[int, list[Any]]]) -> None:
        """Halve a batch that fails, down to the lines at fault."""
        whole = [(0, row) for row in columns.examples] + rows
        try:
            with _quietly():
                times, values = _parsed(columns, whole, options)
        except DataError as error:
            if len(rows) == 1:
                found[rows[0][0]] = found[rows[0][0]]._replace(problem=str(error))
            else:
                read(rows[: len(rows) // 2])
                read(rows[len(rows) // 2 :])
            return
        _settle(columns, whole, options)
        for (number, _), time, row in zip(rows[::-1], times[::-1], values[::-1], strict=False):
            found[number] = found[number]._replace(time=time, values=row)

    if rows:
        read(rows)
    return list(found.values())


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataNotice)
        yield


def _table(columns: Columns, rows: list[tuple[int, list[Any]]]) -> Table:
    numbers, cells = zip(*rows, strict=True)
    by_column = [list(column) for column in zip(*cells, strict=True)]
    return Table(columns.names, by_column, numbers, "Line", columns.delimiter)


def _parsed(
    columns: Columns, rows: list[tuple[int, list[Any]]], options: Mapping[str, Any]
) -> tuple[Any, np.ndarray]:
    table, missing = _table(columns, rows), options.get("missing", ())
    marks = {c: options.get("decimal") or columns.marks.get(str(c)) for c in columns.values}
    values = np.hstack(
        [parsing.column_values(table, [c], columns.times, m, missing) for c, m in marks.items()]
    )
    if not columns.times:
        return [None] * len(rows), values
    order = named_order(options.get("day_first")) or columns.order
    return parsing.time_index(table, columns.times, order, options.get("timezone")), values


def _settle(
    columns: Columns, rows: list[tuple[int, list[Any]]], options: Mapping[str, Any]
) -> None:
    """Keep what the options say, or else what these rows, which can be read, are first to show."""
    table = _table(columns, rows)
    mark = parsing.decimal_marks(table, columns.times, options.get("decimal"))
    for column in columns.values:
        marked = (c for c in table.columns[column] if isinstance(c, str) and {*c} & {*".,"})
        if "decimal" in options or (
            str(column) not in columns.marks and any(map(is_number, marked))
        ):
            columns.marks[str(column)] = mark(column)
    columns.order = named_order(options.get("day_first")) or columns.order
    if columns.times and not columns.order:
        texts = join_parts({role: table.columns[column] for role, column in columns.times.items()})
        if needs_order(narrow(texts[-1])):
            columns.order = shown_order(list(map(narrow, texts)), table.place)
            if not columns.order:  # Only a date's neighbours show which reading is evenly spaced.
                columns.examples = [row for _, row in rows[-_MOST_EXAMPLES:]]
