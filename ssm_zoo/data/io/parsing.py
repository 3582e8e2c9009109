"""From a table's cells to numbers and times: the steps that the readers share."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import quoted
from ssm_zoo.data.io import columns as _columns
from ssm_zoo.data.io.dates.periods import counts_as_dates
from ssm_zoo.data.io.dates.times import in_zone, join_parts, parse_times
from ssm_zoo.data.io.layout import DATE_WORDS, Table, plain
from ssm_zoo.data.io.numbers import Where, choose_mark, parse_numbers, shown_mark
from ssm_zoo.errors import DataError

_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Start the message of an error with the file that it is about."""
    try:
        yield
    except DataError as error:
        name = "Standard input" if source == "-" else source
        raise DataError(f"{name}: {error}") from error.__cause__


def check_exists(source: str, bundled: list[str]) -> None:
    if source == "-" or os.path.exists(source):
        return
    path = Path(source)
    try:
        neighbours = [other.name for other in path.parent.iterdir()]
    except (OSError, ValueError):
        neighbours = []
    close = get_close_matches(path.name.lower(), bundled, n=1) if path.name == source else []
    close = close or [
        str(path.parent / n) for n in get_close_matches(path.name, neighbours, 1, 0.8)
    ]
    raise DataError(
        f"There is no file {'or bundled series ' if bundled else ''}named {quoted(source, 200)}."
        + (f" Did you mean {close[0]!r}?" if close else "")
        + (f" The bundled series are {', '.join(bundled)}." if bundled else "")
    )


def as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names)))


def named_regressors(table: Table, names: Sequence[str]) -> list[int]:
    return [_columns.find_column(table, name, "--regressor") for name in as_list(names)]


def time_columns(
    table: Table, time: str | int | None, taken: list[int], *, needs_values: bool
) -> _columns.TimeColumns:
    if time is None:
        return _columns.guess_time(table, taken, needs_values=needs_values)
    return _columns.named_time(table, time)


def _where(table: Table, column: int) -> Where:
    heading = f"column {quoted(table.names[column]) if table.names[column] else column + 1}"
    return lambda row: f"{table.place(row)}, {heading}"


def column_values(
    table: Table,
    columns: list[int],
    times: _columns.TimeColumns,
    decimal: str | None,
    missing: Sequence[str],
) -> np.ndarray:
    read = column_reader(table, times, decimal, missing)
    return np.column_stack([read(column, None) for column in columns])


def column_reader(
    table: Table, times: _columns.TimeColumns, decimal: str | None, missing: Sequence[str]
) -> Callable[[int, np.ndarray | None], np.ndarray]:
    """(a column, some of its rows or None) -> their numbers. A column has one decimal mark."""
    mark = decimal_marks(table, times, decimal)

    def read(column: int, rows: np.ndarray | None) -> np.ndarray:
        own, part = mark(column), table if rows is None else some_rows(table, rows)
        return parse_numbers(part.columns[column], own, as_list(missing), _where(part, column))

    return read


def decimal_marks(
    table: Table, times: _columns.TimeColumns, decimal: str | None
) -> Callable[[int], str]:
    """A column -> its decimal mark."""
    if decimal is not None and decimal not in _MARKS:
        raise DataError(f"--decimal must be '.' or ',', not {quoted(decimal)}.")

    @cache
    def usual_mark() -> str | None:
        numeric = _columns.numeric_columns(table, times.values())
        shown = {shown_mark(table.columns[column]) for column in numeric} - {None}
        return shown.pop() if len(shown) == 1 else None

    @cache
    def mark(column: int) -> str:
        cells = table.columns[column]
        if isinstance(cells, pd.Index):
            raise DataError(f"{quoted(table.title(column))} holds times, not values.")
        found = _MARKS[decimal] if decimal else shown_mark(cells) or usual_mark()
        return found or choose_mark(cells, table.delimiter, _where(table, column))

    return mark


def some_rows(table: Table, rows: np.ndarray) -> Table:
    def taken(cells: Any) -> Any:
        return cells[rows] if isinstance(cells, pd.Index) else [cells[row] for row in rows]

    return replace(table, columns=list(map(taken, table.columns)), lines=taken(table.lines))


def time_index(
    table: Table, times: _columns.TimeColumns, order: str | None, timezone: str | None
) -> pd.Index:
    if not times:
        return pd.RangeIndex(len(table.lines))
    first = next(iter(times.values()))
    index, where = table.columns[first], _where(table, first)
    if len(times) > 1 or not isinstance(index, pd.Index) or index.hasnans:
        texts = join_parts({role: table.columns[column] for role, column in times.items()})
        try:
            index = parse_times(texts, where, order, timezone)
        except DataError as error:
            hint = "" if "--" in str(error) else " Correct it, or choose the times with --time."
            raise DataError(f"{error}{hint}") from None
    if index.dtype.kind in "if" and plain(table.names[first]) not in ("t", "step", "row"):
        index = counts_as_dates(index, plain(table.names[first]) in DATE_WORDS)
    if timezone is not None:
        index = in_zone(index, timezone)
    return index.rename((table.names[first] if len(times) == 1 else "") or "time")
