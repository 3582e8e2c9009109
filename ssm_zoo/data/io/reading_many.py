"""Reading many series from one file: one a column or a row, or told apart by a column of names."""

import os
import re
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import counted, listed, notice, quoted
from ssm_zoo.data.collection import Collection, Column
from ssm_zoo.data.io.columns.mixtures import check_one_series
from ssm_zoo.data.io.columns.roles import Roles, find_roles, groups
from ssm_zoo.data.io.columns.values import numeric_columns
from ssm_zoo.data.io.dates.frequencies import SUMMARY
from ssm_zoo.data.io.files import check_exists, naming, read_table
from ssm_zoo.data.io.layout.selection import label_named
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.parsing import Parser
from ssm_zoo.data.io.reading import others_in_words, values_in_words
from ssm_zoo.data.io.table import Rows, Table
from ssm_zoo.errors import DataError, recorded_warnings


def read_collection(source: str | os.PathLike[str], **given: Any) -> tuple[Collection, str]:
    """The series of a file, and a sentence on where they came from.

    `by` is the column that names each row's series; without it each column is one. The other
    options are those of `read_series`. A cell that cannot be read spoils only its own series.
    """
    options = Options.of(given | {"each_column": given.get("by") is None})
    check_exists(source := os.path.expanduser(source), [])
    with naming(source):
        found, description, _ = collection_of(read_table(source, options), options)
    return found, description


def collection_of(table: Table, options: Options) -> tuple[Collection, str, Roles]:
    """The series of a table, a sentence on them, and the columns that they came from."""
    if options.by is not None and table.is_reshaped and table.labels:
        table, options = _named_by(table, options.by), replace(options, by=None)
        if options.column is not None:
            raise DataError(
                "--by takes every series, so --column does not apply; --where chooses some."
            )
    roles = find_roles(table, options, needs_values=options.by is not None)
    parser = Parser(table, roles.times, options)
    with _once_each():
        found = _long(parser, roles) if roles.by else _wide(parser, roles)
    totals = [name for name in found.y if SUMMARY.fullmatch(str(name))]
    if totals and table.unit == "Column":
        notice(f"Took {listed(totals)} as a series too, though it may sum up the other rows.")
    if not roles.by:
        about = f"({listed(found.y, 3)})"
        roles = roles._replace(
            values=[c for c in range(len(table.names)) if table.title(c) in found.y]
        )
    else:
        about = (
            f"by {listed(map(table.title, roles.by))}, values from {values_in_words(table, roles)}"
        )
    return found, f"{len(found.y):,} series {about}{others_in_words(table, roles)}", roles


def read_regressors_by(
    source: str | os.PathLike[str], by: str, regressors: Sequence[str], **form: Any
) -> dict[Hashable, pd.DataFrame]:
    """Each series' future regressors, from a long file."""
    found, _ = read_collection(
        source, by=by, column=regressors[0], regressors=regressors[1:], **form
    )
    frames = {}
    with naming(os.fspath(source)):
        for name, first in found.y.items():
            if isinstance(first, DataError):
                raise first
            others = [found.x[name]] if name in found.x else []
            frames[name] = pd.DataFrame(np.column_stack([first.values, *others]), first.times)
    return frames


def _named_by(table: Table, by: str) -> Table:
    """A table whose series were rows or lists, with each named by those of its labels."""
    labels = []
    for name in [by] if label_named(table, by) else by.split(","):
        if (own := label_named(table, name.strip())) is None:
            raise DataError(
                f"Its series have no {quoted(name)}; --by takes {listed(table.labels)}."
            )
        labels.append(own)
    times = len(table.times or ()) or 1
    names = [", ".join(own) for own in zip(*labels, strict=True)][times:]
    if len(set(names)) < len(names):
        varying = [name for name, own in table.labels.items() if len(set(own[times:])) > 1]
        raise DataError(
            f"Several series have the same {quoted(by)}. They differ in {listed(varying)}: add one "
            "to --by after a comma, or choose with --where."
        )
    return replace(table, names=[*table.names[:times], *names])


@contextmanager
def _once_each() -> Iterator[None]:
    """Give one notice of each kind, since a thousand series may all have flags."""
    with recorded_warnings() as caught:
        yield
    kinds: dict[str, list[Warning]] = {}
    for each in caught:
        kinds.setdefault(re.sub(r"'[^']*'|\([^)]*\)|[\d.,]+|s\b| ", "", str(each)), []).append(each)
    for first, *others in kinds.values():
        more = f" The like holds for {counted(len(others), 'other')}." if others else ""
        warnings.warn(f"{first}{more}", type(first), stacklevel=2)


def _wide(parser: Parser, roles: Roles) -> Collection:
    table, y, x = parser.table, dict[Hashable, Any](), dict[Hashable, Any]()
    taken = {*roles.times.values(), *roles.values, *roles.regressors}
    if table.times == {}:  # Headings without a year.
        taken.add(0)
    numeric, shared = set(numeric_columns(table, taken)), dict[bytes | None, pd.DataFrame]()
    if parser.timeline.kinds is None:
        parser.timeline.index()  # A fault in the times is the file's, and not that of each series.
    for column in (each for each in range(len(table.names)) if each not in taken):
        name = table.title(column)
        if name in y:
            raise DataError(f"Several columns are named {quoted(name)}.")
        try:
            values, times, rows = parser.series(column)
        except DataError as error:
            y[name] = error
            continue
        # What is left out only counts the rows, or has neither a heading nor a value.
        if column in numeric or (table.names[column] and np.isnan(values).all()):
            y[name] = Column(values, times)
            if roles.regressors:
                key = None if rows is None else rows.tobytes()
                if key not in shared:
                    shared[key] = _regressors(parser, roles, times, rows)
                x[name] = shared[key]
    if not y:
        raise DataError("It has no column of numbers besides the time.")
    return Collection(y, x)


def _long(parser: Parser, roles: Roles) -> Collection:
    table, y, x = parser.table, dict[Hashable, Any](), dict[Hashable, Any]()
    found = groups(table, roles.by)
    if "" in found:
        place = table.place(found[""][0])
        raise DataError(f"{place} names no series in {listed(map(table.title, roles.by))}.")
    for name, own in found.items():
        try:
            values, times, rows = parser.series(roles.values[0], own)
            check_one_series(table, roles, times, rows, parser.options)
            y[name] = Column(values, times)
            if roles.regressors:
                x[name] = _regressors(parser, roles, times, rows)
        except DataError as error:
            y[name] = error
    return Collection(y, x)


def _regressors(parser: Parser, roles: Roles, times: pd.Index, rows: Rows) -> pd.DataFrame:
    columns = {parser.table.title(c): parser.numbers(c, rows) for c in roles.regressors}
    return pd.DataFrame(columns, times)
