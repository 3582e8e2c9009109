"""Finding the table among the titles, notes and empty rows of a sheet or a text file."""

import re
from itertools import dropwhile, pairwise, zip_longest

from ssm_zoo.data._limits import check_intended, check_rows, is_far
from ssm_zoo.data._messages import counted, notice, quoted
from ssm_zoo.data.io.dates.periods import split_part, split_year
from ssm_zoo.data.io.dates.times import is_date
from ssm_zoo.data.io.formats.text import SPACES
from ssm_zoo.data.io.numbers.spelling import is_missing, is_number, is_quantity
from ssm_zoo.data.io.table import (
    TIME_WORDS,
    Row,
    Sheet,
    Table,
    as_name,
    is_datum,
    is_entry,
    plain,
    transposed,
)
from ssm_zoo.errors import DataError

_SAMPLE = 200
# So many rows of headings, or more, are a block in which to look for titles.
_BLOCK = 4
_NO_DATA = "It has no rows of numbers. If it is a table, name its --delimiter."
_TERM = re.compile(r"\d{1,3}[DWMY]")
"""A heading such as 3M or 10Y."""
_TITLE = re.compile("(?:series)?(?:title|name|description)")


def filled_rows(sheet: Sheet) -> list[Row]:
    """The rows that hold something, each as far as its last cell that does."""
    filled = []
    for row in sheet.rows:
        line, cells = row
        if cells and cells[-1] != "":
            filled.append(row)
        elif last := next((at for at in range(len(cells), 0, -1) if cells[at - 1] != ""), 0):
            filled.append((line, cells[:last]))
    if not filled:
        raise DataError("It is empty.")
    return filled


def block_table(sheet: Sheet, filled: list[Row]) -> Table:
    """The block of data in the rows that are `filled`, under the heading above it."""
    unit, delimiter, written = sheet.unit, sheet.delimiter, sheet.widths()
    comments = {line: as_note(cells) for line, cells in filled if is_comment(cells)}
    key, width = _shape([row for row in filled if row[0] not in comments], written)
    start, stop = _body(filled, key, width)
    # A row below the last good one that starts like a time and has a value is faulty data.
    while stop < len(filled) and _is_near_miss(filled[stop][1], key):
        stop += 1
    candidates = _headings(filled[:start], key, width, delimiter)
    heading = max(candidates, key=lambda row: _merit(row, width), default=None)
    start = _first_row(filled, start, heading, key, len(candidates) > 2)
    names = list(map(as_name, heading[1])) if heading else []
    body = [row for row in filled[start:stop] if row[1] != names and row[0] not in comments]
    for line, cells in filled[stop:]:
        if (_has_numbers(cells[key:]) or width == key + 1) and line not in comments:
            notice(f"Left out {unit.lower()} {line}, below the data: {_quote(cells)}.")
    around = {row[0]: as_note(row[1]) for row in filled[:start] + filled[stop:] if row != heading}
    notes = list((around | comments).values())

    if len(body) == 1 and heading is None:
        line, cells = body[0]
        return Table(
            [""], [cells], [line] * len(cells), unit, delimiter, layout="one row of values"
        )
    if width == key + 1 and len(names) <= width:
        body = _with_empty_cells(body, unit)
    one_short = heading and len(names) == width - 1 and written[heading[0]] < width
    if one_short and delimiter in (*SPACES, "\t"):
        names = ["", *names]  # R writes no heading over its row names
    if delimiter in SPACES:
        body = _without_remarks(body, len(names) or width)
    if delimiter is not None:
        check_widths(body, written, len(names) or width, delimiter)
    columns = transposed(
        [(heading[0] if heading else 0, names), *body], sum(written.values()), unit
    )
    names = [column.pop(0) for column in columns]
    labels = _labels(candidates, len(names))
    if heading and plain(names[0]) not in TIME_WORDS and (titles := _titles(labels, candidates)):
        names = ["time", *(own or name for own, name in zip(titles[1:], names[1:], strict=True))]
    place = f"under the heading in {unit.lower()} {heading[0]}" if heading else "with no heading"
    lines, layout = [line for line, _ in body], f"one time a row, {place}"
    return Table(names, columns, lines, unit, delimiter, labels=labels, notes=notes, layout=layout)


def _first_row(rows: list[Row], start: int, heading: Row | None, key: int, in_block: bool) -> int:
    """Rows between the heading and the first good row are faulty data, units, or a lone year.

    In a block of headings they may also be entries such as "Decimals, 2".
    """
    if start and split_part(str(rows[start][1][0])) and split_year(as_note(rows[start - 1][1])):
        return start - 1
    in_block = in_block and not (heading and plain(heading[1][0]) in TIME_WORDS)
    for at, (line, cells) in enumerate(rows[:start]):
        is_described = in_block and re.fullmatch(r"\D+", as_note(cells[: key + 1]))
        is_faulty = _has_numbers(cells) or (_is_near_miss(cells, key) and not _is_widths(cells))
        if heading and line > heading[0] and is_faulty and not is_described:
            return at
    return start


def _labels(candidates: list[Row], width: int) -> dict[str, list[str]]:
    """What a block of headings says of each column: its title, its code, its unit."""
    rows = {
        line: list(map(as_name, cells)) for line, cells in candidates if 0 < len(cells) <= width
    }
    padded = {
        own[0] or f"line {line}": own + [""] * (width - len(own)) for line, own in rows.items()
    }
    return padded if len(rows) > 1 else {}


def _titles(labels: dict[str, list[str]], candidates: list[Row]) -> list[str] | None:
    """In a block of many headings, the row of titles: called so, or first and called nothing."""
    lines = [line for line, _ in candidates]
    if len(labels) < _BLOCK or lines[-1] - lines[0] > 2 * len(lines):
        return None
    first = next(iter(labels.values()))
    called = (own for name, own in labels.items() if _TITLE.match(plain(name)))
    return next(called, None if first[0] else first)


def _without_remarks(body: list[Row], width: int) -> list[Row]:
    """Where spaces split the cells, a word such as "Provisional" may follow a row's last number."""
    remarks = {
        line: as_note(cells[width:])
        for line, cells in body
        if len(cells) > width > 2 and len(cells[width]) > 5 and cells[width].isalpha()
    }
    if remarks:
        first = quoted(remarks[min(remarks)])
        notice(f"Left out the words after {counted(len(remarks), 'row')}, such as {first}.")
    return [(line, cells[:width] if line in remarks else cells) for line, cells in body]


def as_note(cells: list) -> str:
    return " ".join(filter(None, map(as_name, cells)))


def _quote(cells: list) -> str:
    return quoted(" ".join(map(str, cells)).strip())


def is_comment(cells: list) -> bool:
    first = str(cells[0])
    return first.startswith(("#", "//")) and not re.fullmatch(r"#[A-Z/0]+[!?]?", first)


def _has_numbers(cells: list) -> bool:
    return any(map(is_number, cells))


def _is_widths(cells: list) -> bool:
    """Whether a row gives each column's width and type, as 10d and 8n."""
    return all(re.fullmatch(r"\d+[a-z]", str(cell)) for cell in cells)


def _is_near_miss(cells: list, key: int) -> bool:
    return any(map(is_quantity, cells[key + 1 :])) and bool(re.match(r"\d\S*\d", str(cells[key])))


def _shape(rows: list[Row], written: dict[int, int]) -> tuple[int, int]:
    """The first column that holds data in most rows, and the number of columns."""
    some = [row for row in rows[:: max(1, len(rows) // _SAMPLE)] if any(map(is_entry, row[1]))]
    if not some:
        raise DataError(_NO_DATA)
    columns = zip_longest(*(cells for _, cells in some), fillvalue="")
    counts = [sum(map(is_entry, column)) for column in columns]
    key = next(column for column, count in enumerate(counts) if count > 0.6 * max(counts))
    # A long block of headings over a short table may have more numbers than the table has dates.
    dated = (
        c
        for c in range(key)
        if sum(is_date(cells[c]) for _, cells in some if cells[c:]) > 0.3 * max(counts) > 0.9
    )
    key = next(dated, key)
    longest = key + 1
    for _, cells in rows:
        if len(cells) > longest and is_entry(cells[key]):
            longest = len(cells)
    lengths = [written[line] for line, _ in some]
    return key, min(longest, max(sorted(set(lengths), reverse=True), key=lengths.count))


def _body(rows: list[Row], key: int, width: int) -> tuple[int, int]:
    # Where numbers seldom have units, a cell such as "2019 prices" above or below them is a note.
    keys = [cells[key] for _, cells in rows[:: max(1, len(rows) // _SAMPLE)] if len(cells) > key]
    has_units = sum(map(is_quantity, keys)) > 2 * sum(map(is_datum, keys))

    def is_data(index: int) -> bool:
        cells = rows[index][1]
        if len(cells) <= key or is_comment(cells):
            return False
        others = [cell for cell in cells[key + 1 :] if not is_missing(cell)]
        gap = cells[key] != "" and is_missing(cells[key]) and (width == key + 1 or bool(others))
        is_likely = (width == key + 1 or any(map(is_number, others))) and not _TERM.fullmatch(
            str(cells[key])
        )
        is_flagged = is_quantity(cells[key]) and (has_units or is_likely)
        return is_datum(cells[key]) or is_flagged or (gap and all(map(is_entry, others)))

    def belongs(index: int, inner: int) -> bool:
        """A date that stands alone, with words between it and the table, is a title or a note."""
        alone = len(rows[index][1]) == key + 1 < width
        return is_data(index) and not (alone and 0 <= inner < len(rows) and not is_data(inner))

    indices = range(len(rows))
    start = next((i for i in indices if belongs(i, i + 1)), None)
    if start is None:
        raise DataError(_NO_DATA)
    stop = next((i for i in reversed(indices) if belongs(i, i - 1)), start) + 1
    return start, max(stop, start + 1)


def _headings(rows: list[Row], key: int, width: int, delimiter: str | None) -> list[Row]:
    """Those of the rows above the data that could be its heading."""
    candidates = []
    for line, cells in rows:
        if is_comment(cells):
            first = str(cells[0]).lstrip("#/ ")
            cells = [first, *cells[1:]] if first else cells[1:]
            if len(cells) != width or line != rows[-1][0]:
                continue
        unnamed_first = delimiter in (*SPACES, "\t") and len(cells) == width - 1
        too_wide = delimiter in SPACES and len(cells) > width
        if not too_wide and (len(cells) >= min(width, key + 2) or unnamed_first):
            candidates.append((line, cells))
    return candidates


def _merit(row: Row, width: int) -> tuple[int, ...]:
    line, cells = row
    timed = any(plain(cell) in TIME_WORDS for cell in cells)
    words = (
        not any(map(is_datum, cells)) and not all(map(is_missing, cells)) and not _is_widths(cells)
    )
    named = list(dropwhile(lambda cell: cell == "", cells))
    return len(cells) >= width, words, len(set(named)) == len(named), timed, line


def _with_empty_cells(body: list[Row], unit: str) -> list[Row]:
    """In a single column, an empty line is how a spreadsheet saves an empty cell."""
    lines = [line for line, _ in body]
    empty = lines[-1] - lines[0] + 1 - len(lines)
    if empty == 0 or lines == list(range(lines[0], lines[-1] + 1, 2)):
        return body
    above, below = max(pairwise(lines), key=lambda pair: pair[1] - pair[0])
    if is_far(below - above, len(lines)):
        problem = f"{unit} {below} lies {below - above:,} below the value before it."
        check_intended(len(lines) + empty, problem)
    check_rows(len(lines) + empty, "The column")
    notice(f"Read {counted(empty, 'empty ' + unit.lower())} among the values as missing.")
    cells = dict(body)
    return [(line, cells.get(line, [])) for line in range(lines[0], lines[-1] + 1)]


def check_widths(body: list[Row], written: dict[int, int], expected: int, delimiter: str) -> None:
    """Refuse rows whose cells would land in the wrong columns."""
    for line, cells in body:
        shifted = delimiter in SPACES and len(cells) > 1 and written[line] < expected
        if len(cells) > expected or shifted:
            cause = (
                "A number with a comma in it needs quotes, or another --delimiter."
                if delimiter == ","
                else "Check that row, and the --delimiter."
            )
            raise DataError(
                f"Line {line} has {counted(len(cells), 'cell')} where the table has "
                f"{counted(expected, 'column')}: {_quote(cells)}. {cause}"
            )
