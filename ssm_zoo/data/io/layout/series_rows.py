"""A cross-table whose heading holds the whole time, so that each row is a series."""

from collections import Counter

from ssm_zoo.data._messages import notice
from ssm_zoo.data.io.layout.cross_tables import CrossTable
from ssm_zoo.data.io.layout.time_labels import WHOLE_TIMES
from ssm_zoo.data.io.numbers.spelling import is_number
from ssm_zoo.data.io.table import (
    TIME_WORDS,
    Table,
    plain,
)


def rows_as_series(table: CrossTable) -> Table:
    """A column for each row, or for each row and tag. Its stubs become the column's labels."""
    axis, parts = table.axis, table.axis.parts
    is_dated = bool(parts.keys() & set(WHOLE_TIMES))
    if not is_dated and table.year:
        notice(f"Took the year, {table.year}, from the text above the table.")
        parts, is_dated = {"year": [table.year] * len(axis.columns)} | parts, True
    tags = axis.tags if axis.is_tagged else [""] * len(axis.columns)
    # A time that comes twice under one tag stays twice, and is refused as any repeat is.
    places: dict[tuple[tuple[str, ...], int], dict[str, int]] = {}
    seen = Counter[tuple]()
    for at, (time, tag) in enumerate(zip(zip(*parts.values(), strict=True), tags, strict=True)):
        places.setdefault((time, seen[time, tag]), {})[tag] = at
        seen[time, tag] += 1
    series = [(row, tag) for row in range(len(table.lines)) for tag in dict.fromkeys(tags)]
    columns = [list(texts) for texts in zip(*(time for time, _ in places), strict=True)]
    for row, tag in series:
        columns.append(
            [table.cells[own[tag]][row] if tag in own else "" for own in places.values()]
        )

    roles = list(parts) if len(parts) > 1 else ["time"]
    corner = [name for name in table.stub_names[-1:] if plain(name) in TIME_WORDS]
    labels = {name: [cells[row] for row, _ in series] for name, cells in _labels(table).items()}
    labels |= {"heading": [tag for _, tag in series]} if axis.is_tagged else {}
    names = _series_names(table)
    if not is_dated:
        table.tell(
            "each row as a series, in order, since its headings have no year", table.left_out
        )
    elif table.left_out or len(parts) > 1 or axis.heads != columns[0]:
        table.tell("each row as a series, and the headings as times", table.left_out)
    return Table(
        [
            *(corner if corner and len(roles) == 1 else roles),
            *(f"{names[row]} {tag}".strip() for row, tag in series),
        ],
        columns,
        [axis.columns[min(own.values())] + 1 for own in places.values()],
        "Column",
        table.sheet.delimiter,
        labels={name: [name] * len(roles) + cells for name, cells in labels.items()},
        notes=table.notes,
        times={role: at for at, role in enumerate(roles) if is_dated},
        layout="one series a row, with the times across",
    )


def _labels(table: CrossTable) -> dict[str, list[str]]:
    """The stubs by name. One such as "unit,geo" over "PC,DE" also gives each of its parts."""
    labels = {}
    for at, (name, cells) in enumerate(zip(table.stub_names, table.stubs, strict=True)):
        labels[name or f"column {at + 1}"] = cells
        own = name.partition("\\")[0].split(",")
        if own != [name] and all(cell.count(",") == len(own) - 1 for cell in cells):
            labels |= {part: [cell.split(",")[i] for cell in cells] for i, part in enumerate(own)}
    return labels


def _series_names(table: CrossTable) -> list[str]:
    """From the last stub of words that tells the rows apart, or else from all that vary."""
    worded = [cells for cells in table.stubs if all(cells) and not any(map(is_number, cells))]
    if len(table.lines) == 1 and worded:
        return worded[0] if len(worded) > 2 else worded[-1]
    if distinct := [cells for cells in worded or table.stubs if len(set(cells)) == len(cells)]:
        return distinct[-1]
    varying = [cells for cells in table.stubs if len(set(cells)) > 1] or table.stubs
    return [", ".join(filter(None, (c[row] for c in varying))) for row in range(len(table.lines))]
