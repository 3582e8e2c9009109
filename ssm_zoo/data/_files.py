"""Opening a file, and telling its format from its content."""

import gzip
import io
import re
import sys
import warnings
import zipfile
import zlib
from datetime import date, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from ssm_zoo.data._json import read_json
from ssm_zoo.data._layout import Table, find_table, plain
from ssm_zoo.data._limits import check_file_size, check_rows, max_file_bytes
from ssm_zoo.data._messages import listed, quoted
from ssm_zoo.data._numbers import is_number
from ssm_zoo.data._text import Row, decode, split
from ssm_zoo.errors import DataError

_JSON_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[\[\]{"]|null|NaN|-?[\d.eE+-]+\s*[,\]]))')


def read_table(
    source: str, *, sheet: str | int | None, encoding: str | None, delimiter: str | None
) -> Table:
    """The table in a file, or on standard input if `source` is "-"."""
    content = _content(source)
    if content.startswith(b"PK\x03\x04"):
        return find_table(_sheet_rows(content, sheet), "Row")
    if sheet is not None:
        raise DataError("--sheet is for xlsx workbooks, and this is not one.")
    if content.startswith(b"PAR1") and b"\0" in content:
        return _parquet(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("It is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    text = decode(content, encoding)
    if re.match(r"\s*<(?:!doctype|html|\?xml|table)", text, re.I):
        raise DataError("It is a web page or XML, not a table. Save the data as CSV.")
    # Blanking keeps the line numbers; no line of JSON starts as a comment or a code fence does.
    bare = re.sub(r"^(?://|#|```).*", "", text, flags=re.MULTILINE)
    if _JSON_START.match(bare):
        return read_json(bare)
    rows, delimiter = split(text, delimiter)
    return find_table(rows, "Line", delimiter)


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


def _cell(value: Any) -> Any:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, int | float):
        return value
    return "" if value is None else str(value).strip()


def _sheet_rows(content: bytes, wanted: str | int | None) -> list[Row]:
    sheets = _workbook(content)
    if wanted is not None:
        names = [name for name in sheets if name == wanted]
        names = names or [name for name in sheets if plain(name) == plain(wanted)]
        names = names or [name for i, name in enumerate(sheets, 1) if str(i) == str(wanted)]
        if not names:
            raise DataError(f"It has no sheet {quoted(wanted)}; --sheet takes {listed(sheets)}.")
        return sheets[names[0]][0]
    # A cover sheet may hold a number or two; a series needs three.
    names = [
        name
        for name, (rows, visible) in sheets.items()
        if visible and sum(any(map(is_number, cells)) for _, cells in rows[:200]) >= 3
    ]
    if len(names) > 1:
        raise DataError(f"Several sheets hold numbers: {listed(names)}. Choose one with --sheet.")
    return sheets[(names or list(sheets))[0]][0]


def _workbook(content: bytes) -> dict[str, tuple[list[Row], bool]]:
    """The rows of each sheet, and whether it is visible."""
    import openpyxl

    sheets = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_file_size(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers record a wrong size
                rows = enumerate(sheet.iter_rows(values_only=True), 1)
                cells = [(number, [_cell(value) for value in row]) for number, row in rows]
                sheets[sheet.title] = cells, sheet.sheet_state == "visible"
    except DataError:
        raise
    except Exception as error:  # the parsers of zip, XML and the workbook share no base class
        raise DataError("It is a zip archive, but not a readable xlsx workbook.") from error
    return sheets


def _parquet(content: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        check_rows(file.metadata.num_rows, "The table")
        frame = file.read(use_pandas_metadata=True).to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"It is not a readable Parquet file: {error}") from None
    if frame.empty:
        raise DataError("It is empty.")
    names, columns = [str(name) for name in frame.columns], [c for _, c in frame.items()]
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        names, columns = [str(level.name or "index") for level in levels] + names, levels + columns
    cells = [
        pd.Index(column)
        if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)
        else [_cell(value) for value in column.tolist()]
        for column in columns
    ]
    return Table(names, cells, range(1, len(frame) + 1), "Row")
