"""Lines of delimited text or of JSON as observations, by the rules of `read_series`.

The first lines settle the columns. A few of their rows are kept and read again with every later
line, so that it is taken for the same kind of time. A decimal mark, and the order of day and month,
are settled by the first lines that show them.
"""

import json
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ssm_zoo.data._inputs import is_unlabelled
from ssm_zoo.data.io import reading
from ssm_zoo.data.io.columns.roles import find_roles
from ssm_zoo.data.io.dates.days import needs_order, shown_order
from ssm_zoo.data.io.formats.json_records import read_json
from ssm_zoo.data.io.formats.json_series import as_cell, flattened
from ssm_zoo.data.io.formats.text import split
from ssm_zoo.data.io.layout.blocks import is_comment
from ssm_zoo.data.io.layout.finding import find_table
from ssm_zoo.data.io.lines import Line
from ssm_zoo.data.io.numbers.spelling import is_quantity
from ssm_zoo.data.io.numbers.values import Codes
from ssm_zoo.data.io.options import FREQUENCIES, Options
from ssm_zoo.data.io.parsing import Parser
from ssm_zoo.data.io.table import Table, as_name, is_datum, is_entry
from ssm_zoo.data.io.timeline import Timeline
from ssm_zoo.errors import DataError, DataNotice

_MOST_EXAMPLES, _LONGEST_PREAMBLE = 60, 1000
_NO_STREAM = "A stream has one observation a line; give this as a file, and without --follow."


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
    units: dict[str, str] = field(default_factory=dict)
    """Those of the first lines, to which later ones are converted, by the columns' numbers."""
    codes: list[list[str]] = field(default_factory=list)
    """For a missing value and for zero, as the lines above the data declare them."""

    def cells(self, text: str) -> list[Any]:
        if self.delimiter is not None:
            return [cell for _, cells in split(text, self.delimiter)[0] for cell in cells]
        try:
            record = flattened(json.loads(text))
        except (ValueError, AttributeError, RecursionError):
            raise DataError("It is not a JSON object.") from None
        return [as_cell(record.get(name)) for name in self.names]

    def is_heading(self, text: str) -> bool:
        cells = list(map(as_name, self.cells(text.lstrip("#/ "))))
        return any(self.names) and list(filter(None, cells)) == list(filter(None, self.names))


def opened(
    batches: Iterator[list[Line]], wanted: int, known: Columns | None, given: Mapping[str, Any]
) -> tuple[Columns, Iterator[list[Record]]] | None:
    """Wait for `wanted` lines of data and find their columns. None if there is no data at all.

    `known` is the layout of an earlier input, which holds unless this one looks different.
    """
    first, options = list[Line](), Options.of(given)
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
    return known, (records_of(known, batch, given) for batch in body)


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


def needs_whole(lines: list[Line], given: Mapping[str, Any]) -> bool:
    """Whether a file that starts so is a cross-table, or has rows that are not observations."""
    options = Options.of(given)
    with _quietly(), suppress(DataError):
        table = _table_in(lines, options)
        if table.is_reshaped:
            return True
        roles = find_roles(table, options)
        return len(roles.by) > 1 or Timeline(table, roles.times, options).depends_on_others
    return False


def _table_in(lines: list[Line], options: Options) -> Table:
    text = "\n".join(text for _, text in lines)
    if text.lstrip().startswith("{"):
        objects = {number: text for number, text in lines if text.strip()}
        table = find_table(read_json(f"[{','.join(objects.values())}]"), options)
        return table if table.is_reshaped else replace(table, lines=list(objects))
    sheet = split(text, options.delimiter)
    filled = [row for row in sheet.rows if row[1]]
    if len(filled) == 1:  # A file of one line would be taken for a series written across.
        number, cells = filled[0]
        return Table([""] * len(cells), [[c] for c in cells], [number], "Line", sheet.delimiter)
    return find_table(sheet, options)


def _inferred(lines: list[Line], options: Options) -> tuple[Columns, int]:
    table = _table_in(lines, options)
    if table.is_reshaped:
        raise DataError(f"Its times run across. {_NO_STREAM}")
    values, times, by = _roles(table, options)
    kinds = Timeline(table, times, options).kinds
    if kinds is not None and sum(np.count_nonzero(kinds == name) > 1 for name in FREQUENCIES) > 1:
        raise DataError(f"Its times are of several frequencies. {_NO_STREAM}")
    codes = [list(own) for own in table.codes]
    columns = Columns(table.names, table.delimiter, values, times, [], by=by, codes=codes)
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


def _roles(table: Table, options: Options) -> tuple[list[int], dict[str, int], int | None]:
    """The columns of the value and the regressors, those of the time, and that of the names."""
    width, count = len(table.names), len(options.regressors)
    named = (options.column, options.time, options.by, *options.regressors)
    numbered = any(str(name).isdecimal() for name in named)
    if not any(table.names) and not numbered and options.by is None and 0 < width - count < 3:
        # Names belong to another file's heading. The order is time, value and regressors.
        timed = width - count == 2 and options.time != "none"
        return list(range(width - count - 1, width)), {"time": 0} if timed else {}, None
    times, values, regressors, by = find_roles(table, options)
    if len(by) > 1:
        raise DataError("--by takes one column for lines that are read as they come.")
    return [*values, *regressors], times, by[0] if by else None


def _is_sound(columns: Columns, row: list[Any]) -> bool:
    needed = [*columns.values, *list(columns.times.values())[:1]]
    return all(is_entry(row[column]) and "inf" not in str(row[column]).lower() for column in needed)


def records_of(columns: Columns, lines: Iterable[Line], given: Mapping[str, Any]) -> list[Record]:
    rows, found, options = [], {}, Options.of(given)
    for number, text in lines:
        if not text.strip(" \t,;|") or is_comment(re.split(r"[\s,;|]", text.lstrip())):
            continue
        found[number] = Record(number, text.strip())
        try:
            cells, width = columns.cells(text), len(columns.names)
            if columns.by is not None and columns.by < len(cells):
                found[number] = found[number]._replace(name=as_name(cells[columns.by]))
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


def _parser(columns: Columns, rows: list[tuple[int, list[Any]]], options: Options) -> Parser:
    """For these rows, with all that earlier ones have settled."""
    numbers, cells = zip(*rows, strict=True)
    by_column = [list(column) for column in zip(*cells, strict=True)]
    codes = Codes(*columns.codes)
    table = Table(columns.names, by_column, numbers, "Line", columns.delimiter, codes=codes)
    parser = Parser(table, columns.times, options)
    parser.marks = {int(column): mark for column, mark in columns.marks.items()}
    parser.units = {int(column): unit for column, unit in columns.units.items()}
    parser.timeline.order = parser.timeline.order or columns.order
    return parser


def _parsed(
    columns: Columns, rows: list[tuple[int, list[Any]]], options: Options
) -> tuple[Any, np.ndarray]:
    parser = _parser(columns, rows, options)
    values = np.column_stack([parser.numbers(column) for column in columns.values])
    return parser.timeline.parsed() if columns.times else [None] * len(rows), values


def _settle(columns: Columns, rows: list[tuple[int, list[Any]]], options: Options) -> None:
    """Keep what the options say, or else what these rows, which can be read, are first to show."""
    parser = _parser(columns, rows, options)
    for column in columns.values:
        texts = [cell for cell in parser.table.columns[column] if isinstance(cell, str)]
        marked = (text for text in texts if {*text} & {*".,"})
        if options.decimal or (str(column) not in columns.marks and any(map(is_quantity, marked))):
            columns.marks[str(column)] = parser.mark(column)
        if str(column) not in columns.units and any(text[-1:].isalpha() for text in texts):
            columns.units |= (
                {str(column): unit} if (unit := parser.numbers_and_unit(column)[1]) else {}
            )
    timeline, columns.order = parser.timeline, parser.timeline.order
    if columns.times and not columns.order and needs_order(timeline.labels[-1]):
        columns.order = shown_order(timeline.labels, parser.table.place)
        if not columns.order:  # Only a date's neighbours show which reading is evenly spaced.
            columns.examples = [row for _, row in rows[-_MOST_EXAMPLES:]]
