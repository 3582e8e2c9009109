"""Reading many series from one file: one a column, or told apart by a column of names."""

import os
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import listed, quoted
from ssm_zoo.data.collection import Collection, Column, grouped
from ssm_zoo.data.io import columns as _columns
from ssm_zoo.data.io import parsing
from ssm_zoo.data.io.dates.days import named_order
from ssm_zoo.data.io.files import read_table
from ssm_zoo.data.io.layout import Table
from ssm_zoo.errors import DataError

Read = Callable[[int, np.ndarray | None], np.ndarray]
Times = Callable[[Table], pd.Index]


def read_collection(
    source: str | os.PathLike[str],
    *,
    by: str | None = None,
    column: str | int | None = None,
    time: str | int | None = None,
    regressors: Sequence[str] = (),
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    delimiter: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> tuple[Collection, str]:
    """The series of a file, and a sentence on where they came from.

    `by` is the column that names each row's series; without it each column is one. The other
    options are those of `read_series`. A cell that cannot be read spoils only its own series.
    """
    source = os.path.expanduser(source)
    parsing.check_exists(source, [])
    with parsing.naming(source):
        table = read_table(source, sheet=sheet, encoding=encoding, delimiter=delimiter)
        x = parsing.named_regressors(table, regressors)
        named = [] if column is None else [_columns.find_column(table, column, "--column")]
        ids = [] if by is None else [_columns.find_column(table, by, "--by")]
        groups = _groups(table, ids[0]) if ids else {}
        # Within one series the times neither repeat nor run back, which is how they are known.
        typical = parsing.some_rows(table, max(groups.values(), key=len)) if groups else table
        times = parsing.time_columns(typical, time, ids + named + x, needs_values=not named)
        taken = [*ids, *named, *x, *times.values()]
        if len(set(taken)) < len(taken):
            raise DataError("--by, --column, --time and --regressor must name different columns.")
        read = parsing.column_reader(table, times, decimal, missing)

        def index(part: Table) -> pd.Index:
            return parsing.time_index(part, times, named_order(day_first), timezone)

        if ids:
            values = named[0] if named else _columns.guess_values(table, taken)
            found = _long(table, groups, values, x, read, index, bool(times))
            about = f"by {quoted(table.title(ids[0]))}, values from {quoted(table.title(values))}"
        else:
            found = _wide(table, taken, x, read, index(table))
            about = f"({listed(found.y, 3)})"
    about += f", times from {listed(map(table.title, times.values()))}" if times else ""
    about += f", regressors {listed(map(table.title, x))}" if x else ""
    about += "." if times else "; no time column, so the rows are numbered from 0."
    return found, f"{len(found.y):,} series {about}"


def read_regressors_by(
    source: str | os.PathLike[str], by: str, regressors: Sequence[str], **form: Any
) -> dict[Hashable, pd.DataFrame]:
    """Each series' future regressors, from a long file."""
    found = read_collection(source, by=by, column=regressors[0], regressors=regressors[1:], **form)[
        0
    ]
    frames = {}
    with parsing.naming(os.fspath(source)):
        for name, first in found.y.items():
            if isinstance(first, DataError):
                raise first
            others = [found.x[name]] if name in found.x else []
            frames[name] = pd.DataFrame(np.column_stack([first.values, *others]), first.times)
    return frames


def _groups(table: Table, column: int) -> dict[Hashable, np.ndarray]:
    cells = table.columns[column]
    names = pd.Series(["" if pd.isna(cell) else str(cell).strip() for cell in cells], dtype=object)
    if (empty := np.flatnonzero(names == "")).size:
        place = table.place(empty[0])
        raise DataError(f"{place} names no series in {quoted(table.title(column))}.")
    return grouped(names, quoted(table.title(column)))


def _wide(table: Table, taken: list[int], x: list[int], read: Read, times: pd.Index) -> Collection:
    numeric, y = set(_columns.numeric_columns(table, taken)), dict[Hashable, Any]()
    for column in (each for each in range(len(table.names)) if each not in taken):
        name = table.title(column)
        if name in y:
            raise DataError(f"Several columns are named {quoted(name)}.")
        try:
            values = read(column, None)
        except DataError as error:
            y[name] = error
            continue
        # What is left out only counts the rows, or has neither a heading nor a value.
        if column in numeric or (table.names[column] and np.isnan(values).all()):
            y[name] = Column(values, times)
    if not y:
        raise DataError("It has no column of numbers besides the time.")
    shared = pd.DataFrame({table.title(column): read(column, None) for column in x}, times)
    return Collection(y, dict.fromkeys(y, shared) if x else {})


def _long(
    table: Table,
    groups: dict[Hashable, np.ndarray],
    values: int,
    x: list[int],
    read: Read,
    index: Times,
    timed: bool,
) -> Collection:
    whole, y, own_x = None, dict[Hashable, Any](), dict[Hashable, Any]()
    if timed:
        # All the dates together best show how they are written; failing that, go series by series.
        with suppress(DataError):
            whole = index(table)
    for name, rows in groups.items():
        try:
            times = index(parsing.some_rows(table, rows)) if whole is None else whole[rows]
            y[name] = Column(read(values, rows), times)
            if x:
                own_x[name] = pd.DataFrame({table.title(c): read(c, rows) for c in x}, times)
        except DataError as error:
            y[name] = error
    return Collection(y, own_x)
