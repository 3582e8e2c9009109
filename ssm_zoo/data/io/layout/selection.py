"""Choosing some of a table's series by their names or labels, and finding a column by name."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from ssm_zoo.data._messages import listed, quoted
from ssm_zoo.data.io.dates.labels import each_once
from ssm_zoo.data.io.table import Table, as_name, plain
from ssm_zoo.errors import DataError

_FORMS = (str, lambda name: as_name(name).casefold(), plain)


def matches(names: Sequence[str], wanted: object) -> list[int]:
    """The places of a name: as it is spelt or, failing that, in any case or spacing."""
    for form in _FORMS:
        key = form(wanted)
        if key and (found := [at for at, each in enumerate(each_once(form, names)) if each == key]):
            return found
    return []


def find_column(table: Table, wanted: str | int, flag: str) -> int:
    """A column by its name, by one of its labels, or by its number from 1."""
    titles = [table.title(column) for column in range(len(table.names))]
    is_numbered = str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles)
    for names in (titles, *(() if is_numbered else table.labels.values())):
        if len(found := matches(names, wanted)) == 1:
            return found[0]
        if found:
            numbers = " or ".join(str(column + 1) for column in found[:8]) + " ..." * (
                len(found) > 8
            )
            narrower = f", or add --where, which takes {listed(table.labels)}" * (
                names is not titles
            )
            raise DataError(
                f"Several columns are named {quoted(wanted)}. Use {flag} {numbers}{narrower}."
            )
    if is_numbered:
        return int(wanted) - 1
    close = get_close_matches(str(wanted), titles, n=1)
    hint = f"Did you mean {quoted(close[0])}? " if close else ""
    raise DataError(f"It has no column {quoted(wanted)}. {hint}{flag} takes {listed(titles, 20)}.")


def named_columns(table: Table, wanted: str | int, flag: str) -> list[int]:
    """One column, or several with commas between them."""
    names = [str(wanted)] if matches(table.names, wanted) else str(wanted).split(",")
    return [find_column(table, name.strip(), flag) for name in names]


def label_named(table: Table, wanted: str) -> list[str] | None:
    """Each column's label of that name, in a table whose series were rows or lists."""
    found = matches(list(table.labels), wanted) if table.is_reshaped else []
    return list(table.labels.values())[found[0]] if found else None


def narrowed(table: Table, conditions: Sequence[tuple[str, str]]) -> Table:
    """The rows, or the labelled columns, that --where asks for."""
    for name, wanted in conditions:
        labels = label_named(table, name)
        if labels is None and table.labels and table.is_reshaped:
            raise DataError(
                f"Its series have no {quoted(name)}; --where takes {listed(table.labels)}."
            )
        times = len(table.times or ()) or 1
        cells = labels[times:] if labels else table.columns[find_column(table, name, "--where")]
        names = each_once(lambda cell: as_name(cell).removesuffix(".0"), cells)
        if not (found := matches(names, wanted.removesuffix(".0"))):
            raise DataError(
                f"Nothing has {quoted(wanted)} as its {quoted(name)}. There are "
                f"{listed(dict.fromkeys(names), 20)}."
            )
        if labels is None:
            table = table.some_rows(np.array(found))
        else:
            kept = [*range(times), *(times + at for at in found)]
            table = replace(
                table,
                names=[table.names[at] for at in kept],
                columns=[table.columns[at] for at in kept],
                labels={key: [own[at] for at in kept] for key, own in table.labels.items()},
            )
    return table
