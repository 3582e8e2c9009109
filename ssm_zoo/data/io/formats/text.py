"""Decoding a text file and splitting it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise

from ssm_zoo.data._messages import guessed, notice, quoted
from ssm_zoo.data.io.numbers.spelling import ACCOUNTING_ZERO, is_missing, is_number, is_quantity
from ssm_zoo.data.io.table import Row, Sheet, is_datum, is_entry
from ssm_zoo.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_ONE_COLUMN = "\x1f"  # the unit separator, which splits no real line
_WIDE_GAP = "  "
SPACES = (" ", _WIDE_GAP)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": _ONE_COLUMN}
_SAMPLE = 200


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file, with "\\n" for every kind of line end."""
    chosen = encoding or guess_encoding(content)
    if encoding is None:
        guessed("encoding", chosen, "--encoding")
    try:
        text = content.decode(chosen)
    except LookupError:
        raise DataError(f"--encoding {quoted(chosen)} is not a known text encoding.") from None
    except UnicodeError:
        raise DataError(f"It is not valid {chosen}; name its encoding with --encoding.") from None
    text = text.rstrip("\0")
    if "\0" in text:
        raise DataError("It is not text, xlsx or Parquet. If it is text, give its --encoding.")
    return re.sub(r"\r+\n|\r", "\n", INVISIBLE.sub("", text))


def guess_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 > head[1 - start :: 2].count(0):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "latin-1" if b"\0" in head else _guess_code_page(content)
    return "utf-8"


def _guess_code_page(content: bytes) -> str:
    encoding = "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
    # Stray accents tell a detector nothing; whole words outside ASCII show another script.
    if re.search(b"[\x80-\xff]{3}", content):
        from charset_normalizer import from_bytes

        words = [line for line in content[:100_000].splitlines() if not line.isascii()]
        if best := from_bytes(b"\n".join(words)).best():
            encoding = best.encoding
    notice(f"The file is not UTF-8, and was read as {encoding}; --encoding names another.")
    return encoding


def split(text: str, delimiter: str | None) -> Sheet:
    """The line number and the cells of each row, and the delimiter between them."""
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text, re.I):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    if delimiter is None:
        delimiter = _guess_delimiter(text)
        names = {"\t": "tab", " ": "space", _WIDE_GAP: "two or more spaces", _ONE_COLUMN: "none"}
        guessed("delimiter", names.get(delimiter, repr(delimiter)), "--delimiter")
    elif len(delimiter := _DELIMITER_NAMES.get(delimiter, delimiter)) != 1 or delimiter in '"\n\r':
        raise DataError("--delimiter must be one character, or tab, space or none.")
    rows = list(_rows(text, delimiter))
    return Sheet(_aligned(rows, text) if delimiter in SPACES else rows, "Line", delimiter)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter in SPACES:
        gap = r"[ \t]+" if delimiter == " " else r"[ \t]{2,}|\t"
        lines = (re.sub(gap, "\t", line.strip()) + "\n" for line in io.StringIO(text))
        reader = csv.reader(lines, delimiter="\t")
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, is_wrapped = 1, "'" in text or '="' in text or ACCOUNTING_ZERO in text
    cleaned: Callable[[str], str] = _unwrapped if is_wrapped else str.strip
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it; a wrapped heading has a few lines.
            if reader.line_num - line > 1 and any(_holds_rows(c, delimiter) for c in cells):
                raise csv.Error
            yield line, list(map(cleaned, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(f"Line {line} has a quote that is not closed, or a huge cell.") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    starts = [line.partition(delimiter)[0] for line in cell.splitlines()[1:]]
    return bool(starts) and all(is_datum(start) for start in starts[:3])


def _unwrapped(cell: str) -> str:
    """A cell without the wrappers that keep a spreadsheet from reformatting it."""
    if cell in (ACCOUNTING_ZERO, f" {ACCOUNTING_ZERO}"):
        return ACCOUNTING_ZERO
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'") if cell.startswith("'") else cell


def _aligned(rows: list[Row], text: str) -> list[Row]:
    """In columns that are padded to one width, a short row's cells are placed by where they end."""
    spread = rows[:: max(1, len(rows) // _SAMPLE)]
    data = [(line, len(cells)) for line, cells in spread if len(cells) > 2 and is_datum(cells[0])]
    widths, lines = Counter(width for _, width in data), text.split("\n")
    width = max(widths, key=lambda width: (widths[width] > 1, width), default=0)
    full = [line for line, own in data if own == width]
    if not full or _WIDE_GAP not in lines[full[0] - 1].strip():
        return rows

    def ends(line: int) -> tuple[int, ...]:
        return tuple(word.end() for word in re.finditer(r"\S+", lines[line - 1]))

    usual, count = Counter(map(ends, full)).most_common(1)[0]
    if len(usual) == width and 2 * count > len(full):
        for at, (line, cells) in enumerate(rows):
            own = ends(line) if 1 < len(cells) < width and is_datum(cells[0]) else ()
            if own and len(own) == len(cells) and set(own) <= set(usual):
                placed = dict(zip(own, cells, strict=True))
                rows[at] = line, [placed.get(end, "") for end in usual]
    return rows


def _guess_delimiter(text: str) -> str:
    lines = [line for line in text.split("\n") if line.strip()]
    if _is_one_column(lines[:_SAMPLE]):
        return _ONE_COLUMN
    spread = "\n".join(lines[:: max(1, len(lines) // _SAMPLE)])
    scores = {d: _score(spread, d) for d in ("\t", ";", "|", ",", _WIDE_GAP, " ")}
    # Commas and spaces also occur inside numbers and dates, so near ties go to the others.
    good = [d for d, score in scores.items() if score > 0 and score >= 0.8 * max(scores.values())]
    if good[:1] == [_WIDE_GAP] and _has_narrow_gaps(spread.split("\n")):
        return " "
    return good[0] if good else _ONE_COLUMN


def _has_narrow_gaps(lines: list[str]) -> bool:
    """Whether only one space parts some cells: numbers that fill their columns, or as headed."""
    wide = [re.split(r"\s{2,}", line.strip()) for line in lines]
    words = [line.split() for line in lines]
    if len(wide[-1]) < len(words[-1]) == len(wide[0]) and not any(map(is_entry, wide[0])):
        return True
    pairs = zip(wide, words, strict=True)
    return any(len(a) > 1 and all(map(is_entry, b)) and not all(map(is_entry, a)) for a, b in pairs)


def _score(text: str, delimiter: str) -> float:
    """How many lines a delimiter splits alike, counting those most whose cells are all data."""
    widths: Counter[int] = Counter()
    for line in text.split("\n"):
        try:
            _, cells = next(_rows(line, delimiter))
        except (DataError, StopIteration):
            continue
        if len(cells) > 1 and any(map(is_entry, cells)):
            clean = all(is_entry(cell) or is_missing(cell) for cell in cells)
            strong = delimiter in "\t;|"
            widths[len(cells)] += 2 if clean or strong else 1
    return widths.total()


def _is_one_column(lines: list[str]) -> bool:
    """Whether the commas or spaces under a one-word heading are inside numbers, as in 1,5."""
    heading, *body = lines or [""]
    if not body or not all(is_quantity(line.strip()) or is_missing(line) for line in body):
        return False
    if is_number(heading.strip()) or re.search(r"[,;\t|]", heading):
        return False
    if " " in heading.strip() and not any("," in line for line in body):
        return False
    starts = [found[0] for line in body if (found := re.match(r"\s*\d+(?=[, ])", line))]
    steps = [int(b) - int(a) for a, b in pairwise(starts)]
    # Under a title, "1871,1120" is a year and a value; only the steps of the years tell it apart.
    even = len(starts) == len(body) and 2 * max(steps.count(1), steps.count(-1)) > len(steps)
    return not (even and 0 not in steps and (len(steps) > 10 or len(starts[0].strip()) == 4))
