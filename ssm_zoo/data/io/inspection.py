"""How a file is read, stage by stage, as far as it can be."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ssm_zoo.data._messages import Guess, recorded_guesses
from ssm_zoo.data.collection import Member
from ssm_zoo.data.io.columns.contents import content_of
from ssm_zoo.data.io.columns.roles import Roles, find_roles
from ssm_zoo.data.io.dates.times import sample
from ssm_zoo.data.io.files import naming
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.reading import series_of, source_table
from ssm_zoo.data.io.reading_many import collection_of
from ssm_zoo.data.io.table import Table
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import DataError, recorded_warnings


class ColumnReport(NamedTuple):
    number: int | None
    """As --column takes it; None for a column that was made by unfolding a cross-table."""
    name: str
    holds: str
    example: str
    read_as: str
    """Empty for a column that is not used."""


@dataclass
class Inspection:
    """What each stage found. Those after a `problem` have found nothing."""

    layout: str = ""
    columns: list[ColumnReport] = field(default_factory=list)
    members: list[Member] = field(default_factory=list)
    guesses: list[Guess] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    problem: str = ""


def inspect_file(source: str, **given: Any) -> Inspection:
    """Read as the commands do. The options are those of `read_series`, `by` and `each_column`."""
    found, options, source = Inspection(), Options.of(given), os.path.expanduser(source)
    with recorded_warnings() as caught, recorded_guesses() as guesses:
        try:
            table = source_table(source, options)
            found.layout = f"{table.layout}{_extent(table)}"
            found.columns = _columns(table, Roles({}, [], [], []))
            with naming(source):
                _read(found, table, options)
        except DataError as error:
            found.problem = str(error)
    found.guesses, found.notices = guesses, list(dict.fromkeys(map(str, caught)))
    return found


def gaps(series: TimeSeries) -> list[tuple[int, int]]:
    """The first row and the length of each run of missing values, the longest first."""
    edges = np.flatnonzero(np.diff(np.isnan(series.values), prepend=False, append=False))
    runs = zip(edges[::2].tolist(), (edges[1::2] - edges[::2]).tolist(), strict=True)
    return sorted(runs, key=lambda run: -run[1])


def _read(found: Inspection, table: Table, options: Options) -> None:
    with suppress(DataError):  # The times are worth showing even if the values are in doubt.
        found.columns = _columns(table, find_roles(table, options, needs_values=False))
    if options.by is not None or options.each_column:
        collection, _, roles = collection_of(table, options)
        found.columns = _columns(table, roles)
        found.members = list(collection.members(None, options.resample))
        return
    roles = find_roles(table, options)
    found.columns = _columns(table, roles)
    frame, _ = series_of(table, roles, options)
    x = frame.iloc[:, 1:].set_axis([*map(table.title, roles.regressors)], axis=1)
    series = as_series(frame[0], x if roles.regressors else None)
    found.members = [Member(table.title(roles.values[0]), series)]


def _extent(table: Table) -> str:
    if table.unit not in ("Line", "Row", "Column"):
        return ""
    return f"; data in {table.unit.lower()}s {min(table.lines):,} to {max(table.lines):,}"


def _columns(table: Table, roles: Roles) -> list[ColumnReport]:
    uses = {c: "times" if role == "time" else f"times ({role})" for role, c in roles.times.items()}
    for use, columns in (
        ("values", roles.values),
        ("regressor", roles.regressors),
        ("names", roles.by),
    ):
        uses |= dict.fromkeys(columns, use)
    return [
        ColumnReport(
            None if table.heads else c + 1,
            name,
            content_of(table, c),
            str([*sample(cells), ""][0]),
            uses.get(c, ""),
        )
        for c, (name, cells) in enumerate(zip(table.names, table.columns, strict=True))
    ]
