"""Noticing that the rows taken for one series are those of several."""

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import listed, notice, quoted
from ssm_zoo.data._regular import show
from ssm_zoo.data.io.columns.roles import Roles
from ssm_zoo.data.io.dates.labels import each_once
from ssm_zoo.data.io.dates.times import mostly, sample
from ssm_zoo.data.io.numbers.spelling import is_quantity
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.table import Rows, Table, as_name, plain, taken
from ssm_zoo.errors import DataError

_UNIT_WORDS = {"unit", "units", "uom", "unitmeasure", "unitmult", "scalarfactor", "currency"}


def check_one_series(
    table: Table, roles: Roles, times: pd.Index, rows: Rows, options: Options
) -> None:
    """Refuse repeated times that another column tells apart, and point out a change of unit."""
    used = {*roles.times.values(), *roles.values, *roles.regressors, *roles.by}
    free = [column for column in range(len(table.names)) if column not in used]
    if options.resample is None and not times.is_unique:
        _refuse_mixture(table, free, times, rows, roles.by)
    for column in free:
        if plain(table.names[column]) in _UNIT_WORDS:
            units = dict.fromkeys(filter(None, _names(table, column, rows)))
            if len(units) > 1:
                title, first = table.title(column), next(iter(units))
                notice(
                    f"{quoted(title)} changes within the series ({listed(units)}), and the values "
                    f"were not converted. {_where(title, first)} takes one."
                )


def _where(title: str, name: str) -> str:
    return f"--where {quoted(f'{title}={name}', 200)}"


def _names(table: Table, column: int, rows: Rows) -> list[str]:
    return each_once(as_name, taken(table.columns[column], rows))


def _refuse_mixture(
    table: Table, free: list[int], times: pd.Index, rows: Rows, by: list[int]
) -> None:
    keys, count = pd.factorize(times)[0], times.nunique()
    if count > 0.75 * len(times):
        return
    telling = {}
    # Words name a series better than codes do.
    for column in sorted(free, key=lambda c: mostly(is_quantity, sample(table.columns[c]))):
        codes, names = pd.factorize(np.array(_names(table, column, rows), dtype=object))
        finer, distinct = pd.factorize(keys * len(names) + codes)
        if 2 * len(names) <= len(times) and len(distinct) > count:
            keys, count, telling[column] = finer, len(distinct), list(names)
    if not telling:
        return
    titles = [table.title(column) for column in telling]
    first = " ".join(_where(table.title(column), names[0]) for column, names in telling.items())
    every = quoted(",".join([*map(table.title, by), *titles]), 200)
    raise DataError(
        f"The time {show(times[times.duplicated()][0])} occurs more than once, in rows that differ "
        f"in {listed(titles)} ({listed(next(iter(telling.values())), 4)}). Choose one series with "
        f"{first}, or take them all with --by {every}. To add them up, use --resample sum."
    )
