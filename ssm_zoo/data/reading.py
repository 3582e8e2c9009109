"""Reading a series from a file, from standard input or from the bundled data sets."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from ssm_zoo.data import _columns, datasets
from ssm_zoo.data._files import read_table
from ssm_zoo.data._layout import DATE_WORDS, Table, plain
from ssm_zoo.data._messages import listed, quoted
from ssm_zoo.data._numbers import Where, choose_mark, parse_numbers, shown_mark
from ssm_zoo.data._periods import counts_as_dates
from ssm_zoo.data._regular import regularise
from ssm_zoo.data._times import in_zone, join_parts, parse_times
from ssm_zoo.errors import DataError

_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@dataclass(frozen=True, eq=False)
class Reading:
    """A series and its regressors on one regular index, and a sentence on where they came from."""

    y: pd.Series
    x: pd.DataFrame | None
    description: str


def read_series(
    source: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    time: str | int | None = None,
    regressors: Sequence[str] = (),
    resample: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    delimiter: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Reading:
    """Read one series from delimited text, xlsx, Parquet, JSON or JSON Lines.

    No option is needed unless the file is ambiguous, and then the error names the one that is.

    Args:
        source: A path, "-" for standard input, or the name of a bundled series.
        column: The column of values, by its name or its number from 1.
        time: The column of times; several, as in "year,month"; or "none" for row numbers.
        regressors: The columns to return as `x`.
        resample: How to merge repeated or irregular times: "day", "mean", "day:sum", ...
        day_first: Whether 01/02/2024 is in February.
        timezone: The zone of the times, such as "Europe/Paris".
        decimal: The decimal mark, "." or ",".
        missing: Further cells that mean a missing value, such as "-999".
        delimiter: The character between cells, or "tab", "space" or "none".
        sheet: The sheet of a workbook, by its name or its number from 1.
        encoding: The encoding of a text file.

    Raises:
        DataError: The file cannot be read; the message says where and why.
    """
    source = os.path.expanduser(source)
    bundled = source in datasets.names() and not os.path.isfile(source)
    if not bundled:
        _check_exists(source, datasets.names())
    with _naming(source):
        if bundled:
            table = _bundled_table(source)
        else:
            table = read_table(source, sheet=sheet, encoding=encoding, delimiter=delimiter)
        x_columns = _named_regressors(table, regressors)
        named = [] if column is None else [_columns.find_column(table, column, "--column")]
        times = _time_columns(table, time, named + x_columns, needs_values=not named)
        y_column = (
            named[0] if named else _columns.guess_values(table, [*times.values(), *x_columns])
        )
        if y_column in x_columns or y_column in times.values():
            raise DataError(
                f"{quoted(table.title(y_column))} cannot be the values (--column) and also "
                "the time or a regressor."
            )
        values = _values(table, [y_column, *x_columns], times, decimal, missing)
        index = _index(table, times, day_first, timezone)
        values, grid = regularise(pd.DataFrame(values, index=index), resample)

    x_names = [table.title(column) for column in x_columns]
    description = f"Values from {quoted(table.title(y_column))}"
    description += f", times from {listed(map(table.title, times.values()))}" if times else ""
    description += f", regressors {listed(x_names)}" if x_names else ""
    description += "." if times else "; no time column, so the rows are numbered from 0."
    if bundled:
        about = datasets.describe(source)
        description = f"{about.title} ({about.units})."
    return Reading(
        pd.Series(values[:, 0], index=grid.index, name=table.names[y_column] or None),
        pd.DataFrame(values[:, 1:], index=grid.index, columns=x_names) if x_names else None,
        description,
    )


def read_regressors(
    source: str | os.PathLike[str],
    *,
    regressors: Sequence[str] = (),
    time: str | int | None = None,
    resample: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    delimiter: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the future values of regressors, for `TimeSeries.future_x`.

    The result has the columns `regressors`, spelt as given, or else every column of numbers.
    The other options are those of `read_series`.
    """
    source = os.path.expanduser(source)
    _check_exists(source, [])
    with _naming(source):
        table = read_table(source, sheet=sheet, encoding=encoding, delimiter=delimiter)
        columns = _named_regressors(table, regressors)
        times = _time_columns(table, time, columns, needs_values=not columns)
        names = _as_list(regressors)
        if not columns:
            columns = _columns.numeric_columns(table, times.values())
            names = [table.title(column) for column in columns] if any(table.names) else []
        if not columns:
            raise DataError("It has no column of numbers besides the time.")
        values = _values(table, columns, times, decimal, missing)
        index = _index(table, times, day_first, timezone)
        if resample is not None:
            values, grid = regularise(pd.DataFrame(values, index=index), resample)
            index = grid.index
    return pd.DataFrame(values, index=index, columns=names or None)


@contextmanager
def _naming(source: str) -> Iterator[None]:
    """Start the message of an error with the file that it is about."""
    try:
        yield
    except DataError as error:
        name = "Standard input" if source == "-" else source
        raise DataError(f"{name}: {error}") from error.__cause__


def _check_exists(source: str, bundled: list[str]) -> None:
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


def _bundled_table(name: str) -> Table:
    series = datasets.load(name)
    return Table(["time", name], [series.index, series.tolist()], range(1, len(series) + 1), "Row")


def _as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names)))


def _named_regressors(table: Table, names: Sequence[str]) -> list[int]:
    return [_columns.find_column(table, name, "--regressor") for name in _as_list(names)]


def _time_columns(
    table: Table, time: str | int | None, taken: list[int], *, needs_values: bool
) -> _columns.TimeColumns:
    if time is None:
        return _columns.guess_time(table, taken, needs_values=needs_values)
    return _columns.named_time(table, time)


def _where(table: Table, column: int) -> Where:
    heading = f"column {quoted(table.names[column]) if table.names[column] else column + 1}"
    return lambda row: f"{table.unit} {table.lines[row]}, {heading}"


def _values(
    table: Table,
    columns: list[int],
    times: _columns.TimeColumns,
    decimal: str | None,
    missing: Sequence[str],
) -> np.ndarray:
    if decimal is not None and decimal not in _MARKS:
        raise DataError(f"--decimal must be '.' or ',', not {quoted(decimal)}.")
    parsed = []
    for column in columns:
        cells, where = table.columns[column], _where(table, column)
        if isinstance(cells, pd.Index):
            raise DataError(f"{quoted(table.title(column))} holds times, not values.")
        mark = _MARKS[decimal] if decimal else shown_mark(cells)
        if mark is None:
            others = _columns.numeric_columns(table, [column, *times.values()])
            shown = {shown_mark(table.columns[other]) for other in others} - {None}
            mark = shown.pop() if len(shown) == 1 else None
        mark = mark or choose_mark(cells, table.delimiter, where)
        parsed.append(parse_numbers(cells, mark, _as_list(missing), where))
    return np.column_stack(parsed)


def _index(
    table: Table, times: _columns.TimeColumns, day_first: bool | None, timezone: str | None
) -> pd.Index:
    if not times:
        return pd.RangeIndex(len(table.lines))
    first = next(iter(times.values()))
    index, where = table.columns[first], _where(table, first)
    if len(times) > 1 or not isinstance(index, pd.Index) or index.hasnans:
        texts = join_parts({role: table.columns[column] for role, column in times.items()})
        try:
            index = parse_times(texts, where, day_first, timezone)
        except DataError as error:
            hint = "" if "--" in str(error) else " Correct it, or choose the times with --time."
            raise DataError(f"{error}{hint}") from None
    if index.dtype.kind in "if" and plain(table.names[first]) not in ("t", "step", "row"):
        index = counts_as_dates(index, plain(table.names[first]) in DATE_WORDS)
    if timezone is not None:
        index = in_zone(index, timezone)
    return index.rename((table.names[first] if len(times) == 1 else "") or "time")
