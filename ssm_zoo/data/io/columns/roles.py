"""The role of each column: from the options, and otherwise by a guess."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import guessed, listed, quoted
from ssm_zoo.data.collection import grouped
from ssm_zoo.data.io.columns.times import guess_time, named_time
from ssm_zoo.data.io.columns.values import guess_values
from ssm_zoo.data.io.dates.labels import each_once
from ssm_zoo.data.io.layout.selection import find_column, named_columns
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.table import Table, TimeColumns, as_name, plain
from ssm_zoo.errors import DataError


class Roles(NamedTuple):
    """What a table's columns are read as."""

    times: TimeColumns
    values: list[int]
    regressors: list[int]
    by: list[int]
    """Those that name each row's series."""


def find_roles(table: Table, options: Options, *, needs_values: bool = True) -> Roles:
    """The roles that the options give, and a guess at the others.

    Without `needs_values`, the values are only those that --column names.
    """
    regressors = [find_column(table, name, "--regressor") for name in options.regressors]
    values = [] if options.column is None else [find_column(table, options.column, "--column")]
    by = [] if options.by is None else named_columns(table, options.by, "--by")
    taken = [*by, *values, *regressors]
    if options.time is not None and not _names_own_times(table, options.time):
        times = named_time(table, options.time)
    elif table.times is not None:
        times = table.times
    else:
        # Within one series the times neither repeat nor run back, which is how they are known.
        typical = table.some_rows(max(groups(table, by).values(), key=len)) if by else table
        is_settled = values or (regressors and not needs_values and not options.each_column)
        times = guess_time(typical, taken, needs_values=not is_settled)
        guessed("times", listed(map(table.title, times.values())) or "row numbers", "--time")
    if needs_values and not values:
        values = [guess_values(table, [*taken, *times.values()])]
        if not table.heads:
            guessed("values", quoted(table.title(values[0])), "--column")
    if not by and values and values[0] in (*regressors, *times.values()):
        raise DataError(
            f"{quoted(table.title(values[0]))} cannot be the values (--column) and also "
            "the time or a regressor."
        )
    every = [*by, *values, *regressors, *times.values()]
    if (by or options.each_column) and len(set(every)) < len(every):
        raise DataError("--by, --column, --time and --regressor must name different columns.")
    return Roles(times, values, regressors, by)


def groups(table: Table, by: list[int]) -> dict[Hashable, np.ndarray]:
    """The rows of each series that those columns name. The name "" is that of rows with none."""
    names, *others = [each_once(as_name, table.columns[column]) for column in by]
    if others:
        names = [", ".join(filter(None, own)) for own in zip(names, *others, strict=True)]
    return grouped(pd.Series(names, dtype=object), "--by")


def _names_own_times(table: Table, wanted: str | int) -> bool:
    """Whether --time names what the layout has already made the times."""
    if table.heads or not table.times or plain(wanted) == "none":
        return bool(table.heads)
    return named_columns(table, wanted, "--time") == [0]
