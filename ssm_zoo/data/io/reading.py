"""Reading a series from a file, from standard input or from the bundled data sets."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ssm_zoo.data import datasets
from ssm_zoo.data._messages import listed, quoted
from ssm_zoo.data._regular import regularise
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.io.columns.mixtures import check_one_series
from ssm_zoo.data.io.columns.roles import Roles, find_roles
from ssm_zoo.data.io.columns.values import numeric_columns
from ssm_zoo.data.io.files import check_exists, naming, read_table
from ssm_zoo.data.io.layout.selection import narrowed
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.parsing import Parser
from ssm_zoo.data.io.table import Table
from ssm_zoo.errors import DataError


@dataclass(frozen=True, eq=False)
class Reading:
    """A series and its regressors on one regular index.

    Attributes:
        y: (n,) The values, with NaN at a missing time.
        x: (n, k) The regressors, or None.
        description: A sentence on which columns were read.
    """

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
    where: Mapping[str, str] | Sequence[str] = (),
    frequency: str | None = None,
    fiscal_year: str | None = None,
    zero: Sequence[str] = (),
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
        where: Which of the file's series to read, as `{"geo": "France"}` or `["geo=France"]`.
        frequency: Which of several stacked frequencies to read, such as "year" or "quarter".
        fiscal_year: Whether a year such as July to June is named by its "start" or its "end".
        zero: Cells that mean 0, such as "-" or "trace".

    Returns:
        The series `y`, the regressors `x`, and a `description`.

    Raises:
        DataError: The file cannot be read; the message says where and why.
    """
    options, source = Options.of(locals()), os.path.expanduser(source)
    table = source_table(source, options)
    with naming(source):
        roles = find_roles(table, options)
        frame, _ = series_of(table, roles, options)
    description = f"Values from {values_in_words(table, roles)}{others_in_words(table, roles)}"
    if _is_bundled(source):
        about = datasets.describe(source)
        description = f"{about.title} ({about.units})."
    y = frame[0].rename(table.names[roles.values[0]] or None)
    x = frame.iloc[:, 1:].set_axis([*map(table.title, roles.regressors)], axis=1)
    return Reading(y, x if roles.regressors else None, description)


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
    where: Mapping[str, str] | Sequence[str] = (),
    frequency: str | None = None,
    fiscal_year: str | None = None,
    zero: Sequence[str] = (),
) -> pd.DataFrame:
    """Read the future values of regressors, for a forecast's `x`.

    Args:
        source: A path, or "-" for standard input.
        regressors: The columns to read; by default every column of numbers.
        time: The column of times; several, as in "year,month"; or "none" for row numbers.
        resample: How to merge repeated or irregular times: "day", "mean", "day:sum", ...
        day_first: Whether 01/02/2024 is in February.
        timezone: The zone of the times, such as "Europe/Paris".
        decimal: The decimal mark, "." or ",".
        missing: Further cells that mean a missing value, such as "-999".
        delimiter: The character between cells, or "tab", "space" or "none".
        sheet: The sheet of a workbook, by its name or its number from 1.
        encoding: The encoding of a text file.
        where: Which of the file's series to read, as `{"geo": "France"}` or `["geo=France"]`.
        frequency: Which of several stacked frequencies to read, such as "year" or "quarter".
        fiscal_year: Whether a year such as July to June is named by its "start" or its "end".
        zero: Cells that mean 0, such as "-" or "trace".

    Returns:
        (steps, k) A frame with those columns, spelt as given.

    Raises:
        DataError: The file cannot be read; the message says where and why.
    """
    options, source = Options.of(locals()), os.path.expanduser(source)
    check_exists(source, [])
    with naming(source):
        table = read_table(source, options)
        times, _, columns, _ = find_roles(table, options, needs_values=False)
        names = list(options.regressors)
        if not columns:
            columns = numeric_columns(table, times.values())
            names = [table.title(column) for column in columns] if any(table.names) else []
        if not columns:
            raise DataError("It has no column of numbers besides the time.")
        if resample is None:
            frame, _ = Parser(table, times, options).frame(columns)
        else:
            frame, _ = series_of(table, Roles(times, columns, [], []), options)
    return frame.set_axis(names, axis=1) if names else frame


def source_table(source: str, options: Options) -> Table:
    """The table of a file, of standard input or of a bundled series."""
    if _is_bundled(source):
        series = datasets.load(source)
        columns, rows = [series.index, series.tolist()], range(1, len(series) + 1)
        return narrowed(
            Table(["time", source], columns, rows, "Row", layout="a bundled series"), options.where
        )
    check_exists(source, datasets.names())
    with naming(source):
        return read_table(source, options)


def series_of(table: Table, roles: Roles, options: Options) -> tuple[pd.DataFrame, TimeGrid]:
    """The values and then the regressors, on their regular grid."""
    frame, rows = Parser(table, roles.times, options).frame([*roles.values, *roles.regressors])
    check_one_series(table, roles, frame.index, rows, options)
    values, grid = regularise(
        frame, options.resample, lambda row: table.place(row if rows is None else rows[row])
    )
    return pd.DataFrame(values, grid.index), grid


def values_in_words(table: Table, roles: Roles) -> str:
    return "the cells of the cross-table" if table.heads else quoted(table.title(roles.values[0]))


def others_in_words(table: Table, roles: Roles) -> str:
    """The end of a sentence on what was read."""
    times = listed(map(table.title, roles.times.values()))
    words = f", times from {'the headings' if table.unit == 'Column' else times}" if times else ""
    words += (
        f", regressors {listed(map(table.title, roles.regressors))}" if roles.regressors else ""
    )
    return words + ("." if times else "; no time column, so the rows are numbered from 0.")


def _is_bundled(source: str) -> bool:
    return source in datasets.names() and not os.path.isfile(source)
