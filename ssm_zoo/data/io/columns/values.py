"""Which columns hold values."""

import math
import re
from collections.abc import Collection

from ssm_zoo.data._messages import listed, notice, quoted
from ssm_zoo.data.io.columns.contents import (
    could_be_time,
    holds_dates,
    holds_numbers,
    is_counter,
    numbers_in,
    words_in,
)
from ssm_zoo.data.io.dates.periods import PARTS
from ssm_zoo.data.io.dates.times import is_clock, mostly, sample
from ssm_zoo.data.io.numbers.spelling import is_number
from ssm_zoo.data.io.table import (
    TIME_WORDS,
    Table,
    plain,
    role_of,
)
from ssm_zoo.errors import DataError

_VALUE_WORDS = {"value", "values", "obsvalue"}
_NAMING_WORDS = {"id", "code", "no", "number", "station", "stn", "site", "elevation", "height"}
_NAMING_WORDS |= {"lat", "latitude", "lon", "long", "longitude"}


def numeric_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The columns, of those not `taken`, that could be a series."""
    free = [c for c in range(len(table.names)) if c not in taken and not holds_dates(table, c)]
    numeric = [c for c in free if holds_numbers(table, c)]
    return [c for c in numeric if not is_counter(table, c)] or numeric


def guess_values(table: Table, taken: Collection[int]) -> int:
    """The column of values: the one called "value", or the only one with numbers."""
    free = [column for column in range(len(table.names)) if column not in taken]
    found = [column for column in free if plain(table.names[column]) in _VALUE_WORDS]
    is_named = bool(found)
    found = found or numeric_columns(table, taken)
    if len(found) > 1:
        found = [column for column in found if not _is_label(table, column)] or found
    filled = [column for column, cells in enumerate(table.columns) if len(sample(cells))]
    if len(filled) == 1 and _is_only_time(table, filled[0]):
        which = "only column" if len(table.names) == 1 else "only column that is not empty"
        raise DataError(
            f"Its {which}, {quoted(table.title(filled[0]))}, holds times and no values. "
            "If those are the values, name it with --column."
        )
    if len(found) == 1 and not is_named:
        _point_out_unread(table, free, found[0])
    if len(found) == 1 or len(free) == 1:
        return (found or free)[0]
    if found and table.labels and table.is_reshaped:
        raise DataError(
            f"It holds {len(found):,} series: {listed(map(table.title, found), 20)}. "
            "Choose one with --column, or take them all with --each-column."
        )
    if found:
        raise DataError(
            f"Several columns could be the values: {listed(map(table.title, found), 20)}. "
            "Choose one with --column, by its name or its number."
        )
    titles = listed(map(table.title, range(len(table.names))), 20)
    raise DataError(f"None of its columns ({titles}) holds values. Name one with --column.")


def _is_label(table: Table, column: int) -> bool:
    """Whether numbers are a part of the time, or say throughout which station it is."""
    if role := role_of(table.names[column]):
        numbers = numbers_in(table, column)
        return bool(((numbers % 1 == 0) & (numbers <= PARTS.get(role, math.inf))).all())
    return (
        bool(words_in(table.names[column]) & _NAMING_WORDS) and len(set(table.columns[column])) == 1
    )


def _point_out_unread(table: Table, free: list[int], chosen: int) -> None:
    """Tell of the columns that have numbers in them, and yet could not be read as numbers."""
    for column in free:
        if (
            holds_dates(table, column)
            or holds_numbers(table, column)
            or role_of(table.names[column])
        ):
            continue
        some = [cell for cell in sample(table.columns[column]) if not is_clock(cell)]
        odd = [cell for cell in some if not is_number(cell)]
        numbered = len(odd) < len(some) or mostly(lambda c: re.match(r"\W{0,3}\d", str(c)), some)
        if odd and numbered and len(set(some)) > 1:
            notice(
                f"{quoted(table.title(column))} has cells that are not numbers, such as "
                f"{quoted(odd[0])}, so the values are from {quoted(table.title(chosen))}. "
                "--column names another."
            )


def _is_only_time(table: Table, column: int) -> bool:
    """Even steps are times under such a heading, or beside a heading that has nothing under it."""
    likely = plain(table.names[column]) in TIME_WORDS or any(table.names[column + 1 :])
    return holds_dates(table, column) or (likely and could_be_time(table, column))
