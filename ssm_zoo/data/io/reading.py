"""Reading a series from a file, from standard input or from the bundled data sets."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ssm_zoo.data import datasets
from ssm_zoo.data._messages import listed, quoted
from ssm_zoo.data._regular import regularise
from ssm_zoo.data.io import columns as _columns
from ssm_zoo.data.io.dates.days import named_order
from ssm_zoo.data.io.files import read_table
from ssm_zoo.data.io.layout import Table
from ssm_zoo.data.io.parsing import (
    as_list,
    check_exists,
    column_values,
    named_regressors,
    naming,
    time_columns,
    time_index,
)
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

    Returns:
        The series `y`, the regressors `x`, and a `description`.

    Raises:
        DataError: The file cannot be read; the message says where and why.
    """
    source = os.path.expanduser(source)
    bundled = source in datasets.names() and not os.path.isfile(source)
    if not bundled:
        check_exists(source, datasets.names())
    with naming(source):
        if bundled:
            table = _bundled_table(source)
        else:
            table = read_table(source, sheet=sheet, encoding=encoding, delimiter=delimiter)
        x_columns = named_regressors(table, regressors)
        named = [] if column is None else [_columns.find_column(table, column, "--column")]
        times = time_columns(table, time, named + x_columns, needs_values=not named)
        y_column = (
            named[0] if named else _columns.guess_values(table, [*times.values(), *x_columns])
        )
        if y_column in x_columns or y_column in times.values():
            raise DataError(
                f"{quoted(table.title(y_column))} cannot be the values (--column) and also "
                "the time or a regressor."
            )
        values = column_values(table, [y_column, *x_columns], times, decimal, missing)
        index = time_index(table, times, named_order(day_first), timezone)
        values, grid = regularise(pd.DataFrame(values, index=index), resample, table.place)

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

    Returns:
        (steps, k) A frame with those columns, spelt as given.

    Raises:
        DataError: The file cannot be read; the message says where and why.
    """
    source = os.path.expanduser(source)
    check_exists(source, [])
    with naming(source):
        table = read_table(source, sheet=sheet, encoding=encoding, delimiter=delimiter)
        columns = named_regressors(table, regressors)
        times = time_columns(table, time, columns, needs_values=not columns)
        names = as_list(regressors)
        if not columns:
            columns = _columns.numeric_columns(table, times.values())
            names = [table.title(column) for column in columns] if any(table.names) else []
        if not columns:
            raise DataError("It has no column of numbers besides the time.")
        values = column_values(table, columns, times, decimal, missing)
        index = time_index(table, times, named_order(day_first), timezone)
        if resample is not None:
            values, grid = regularise(pd.DataFrame(values, index=index), resample, table.place)
            index = grid.index
    return pd.DataFrame(values, index=index, columns=names or None)


def _bundled_table(name: str) -> Table:
    series = datasets.load(name)
    return Table(["time", name], [series.index, series.tolist()], range(1, len(series) + 1), "Row")
