"""Opening a file, telling its format from its content, and naming it in errors."""

import gc
import gzip
import io
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from ssm_zoo.data._limits import check_file_size, max_file_bytes
from ssm_zoo.data._messages import guessed, listed, quoted
from ssm_zoo.data.io.formats.json_records import read_json
from ssm_zoo.data.io.formats.parquet import read_parquet
from ssm_zoo.data.io.formats.text import decode, split
from ssm_zoo.data.io.formats.workbook import read_sheet
from ssm_zoo.data.io.layout.finding import find_table
from ssm_zoo.data.io.layout.selection import matches, narrowed
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.table import Sheet, Table
from ssm_zoo.errors import DataError

_ZIP = b"PK\x03\x04"
_JSON_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[\[\]{"]|null|NaN|-?[\d.eE+-]+\s*[,\]]))')
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".xlsx", ".parquet")


def read_table(source: str, options: Options) -> Table:
    """The table in a file, or on standard input if `source` is "-"."""
    with _without_collector():
        return narrowed(find_table(read_cells(source, options), options), options.where)


@contextmanager
def _without_collector() -> Iterator[None]:
    """Rows hold no cycles, and searching a million of them for some takes half of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_cells(source: str, options: Options) -> Sheet | Table:
    """The rows of a file; or its table, if the format has named columns."""
    content, sheet = _content(source), options.sheet
    if content.startswith(_ZIP) and (member := _unpacked(content, sheet)) is not None:
        content, sheet = member, None
    if content.startswith(_ZIP):
        guessed("format", "xlsx", "")
        return read_sheet(content, sheet)
    if sheet is not None:
        raise DataError("--sheet is for xlsx workbooks and zip archives, and this is neither.")
    if content.startswith(b"PAR1") and b"\0" in content:
        guessed("format", "Parquet", "")
        return read_parquet(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("It is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    text = decode(content, options.encoding)
    if re.match(r"\s*<(?:!doctype|html|\?xml|table)", text, re.I):
        raise DataError("It is a web page or XML, not a table. Save the data as CSV.")
    # Blanking keeps the line numbers; no line of JSON starts as a comment or a code fence does.
    bare = re.sub(r"^(?://|#|```).*", "", text, flags=re.MULTILINE)
    if _JSON_START.match(bare):
        guessed("format", "JSON", "")
        return read_json(bare)
    guessed("format", "text", "")
    return split(text, options.delimiter)


def _unpacked(content: bytes, wanted: str | int | None) -> bytes | None:
    """The table in a zip archive. None for a workbook, which is an archive too."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [
                n for n in archive.namelist() if n.lower().endswith(_TABLES) and "__MACOSX" not in n
            ]
            if not names or "[Content_Types].xml" in archive.namelist():
                return None
            if wanted is None:
                found = [
                    n for n in names if not re.search("meta|readme|licen[cs]e", n, re.I)
                ] or names
            else:
                found = [names[at] for at in matches(names, wanted)]
                found = found or [n for at, n in enumerate(names, 1) if str(at) == str(wanted)]
            if len(found) != 1:
                raise DataError(f"The archive holds {listed(names)}. Choose one with --sheet.")
            guessed("file in the archive", quoted(found[0], 80), "--sheet")
            check_file_size(archive.getinfo(found[0]).file_size)
            return archive.read(found[0])
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError) as error:
        raise DataError("It is a zip archive or an xlsx workbook that cannot be read.") from error


def _content(source: str) -> bytes:
    most = max_file_bytes() + 1
    try:
        if source == "-":
            piped = getattr(sys.stdin, "buffer", sys.stdin).read(most)
            content = piped.encode() if isinstance(piped, str) else piped
        else:
            check_file_size(Path(source).stat().st_size)
            with open(source, "rb") as file:
                content = file.read(most)
        check_file_size(len(content))
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(most)
            check_file_size(len(content))
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(
            f"It cannot be read: {getattr(error, 'strerror', None) or error}."
        ) from None
    return content


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Start the message of an error with the file that it is about."""
    try:
        yield
    except DataError as error:
        name = "Standard input" if source == "-" else source
        raise DataError(f"{name}: {error}") from error.__cause__


def check_exists(source: str, bundled: list[str]) -> None:
    if source == "-" or os.path.exists(source):
        return
    path = Path(source)
    try:
        neighbours = [other.name for other in path.parent.iterdir()]
    except (OSError, ValueError):
        neighbours = []
    close = get_close_matches(path.name.lower(), bundled, n=1) if path.name == source else []
    close = close or [
        str(path.parent / n) for n in get_close_matches(path.name, neighbours, 1, 0.8)
    ]
    raise DataError(
        f"There is no file {'or bundled series ' if bundled else ''}named {quoted(source, 200)}."
        + (f" Did you mean {close[0]!r}?" if close else "")
        + (f" The bundled series are {', '.join(bundled)}." if bundled else "")
    )
