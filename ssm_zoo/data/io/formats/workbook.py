"""Reading a sheet of an xlsx workbook, at a cost that follows its values and not its extent."""

import io
import warnings
import zipfile
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from ssm_zoo.data._limits import check_file_size, check_padding
from ssm_zoo.data._messages import guessed, listed, quoted
from ssm_zoo.data.io.numbers.spelling import Formula, is_number
from ssm_zoo.data.io.table import EPOCH, Sheet, plain
from ssm_zoo.errors import DataError

_SAMPLE = 200


class _SparseRow(NamedTuple):
    number: int
    cells: dict[int, Any]
    """Those that hold something, by column from 1."""
    width: int
    """The last column that is written, if only for its style."""


class _Sheet(NamedTuple):
    rows: list[_SparseRow]
    visible: bool
    epoch: str


def plain_cell(value: Any) -> Any:
    """A number, or else text."""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, int | float | Formula):
        return value
    return "" if value is None else str(value).strip()


def read_sheet(content: bytes, wanted: str | int | None) -> Sheet:
    """The rows that hold something, as far as the last column that does."""
    sheets = _sheets(content)
    rows, _, epoch = sheets[name := _chosen(sheets, wanted)]
    if wanted is None:
        guessed("sheet", quoted(name), "--sheet")
    if not rows:
        return Sheet([], "Row")
    widest = max(rows, key=lambda row: max(row.cells))
    last = max(widest.cells)
    filled = sum(len(row.cells) for row in rows)
    check_padding(len(rows), last, filled, f"Row {widest.number} reaches column {last:,}")
    dense = [
        (row.number, [row.cells.get(column, "") for column in range(1, min(row.width, last) + 1)])
        for row in rows
    ]
    return Sheet(dense, "Row", epoch=epoch)


def _chosen(sheets: dict[str, _Sheet], wanted: str | int | None) -> str:
    if wanted is not None:
        names = [name for name in sheets if name == wanted]
        names = names or [name for name in sheets if plain(name) == plain(wanted)]
        names = names or [name for i, name in enumerate(sheets, 1) if str(i) == str(wanted)]
        if not names:
            raise DataError(f"It has no sheet {quoted(wanted)}; --sheet takes {listed(sheets)}.")
        return names[0]
    counts = {name: _numbers_by_row(sheet) for name, sheet in sheets.items() if sheet.visible}
    # A cover sheet may hold a number or two; a series needs three, down or else across.
    names = [name for name, own in counts.items() if len(own) >= 3]
    names = names or [name for name, own in counts.items() if max(own, default=0) >= 3]
    if len(names) > 1:
        raise DataError(f"Several sheets hold numbers: {listed(names)}. Choose one with --sheet.")
    return (names or list(sheets))[0]


def _numbers_by_row(sheet: _Sheet) -> list[int]:
    top = (row for row in sheet.rows[:_SAMPLE] if row.number <= _SAMPLE)
    return list(filter(None, (sum(map(is_number, row.cells.values())) for row in top)))


def _sheets(content: bytes) -> dict[str, _Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_file_size(sum(member.file_size for member in archive.infolist()))
            parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            is_stale = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            epoch = book.epoch.date().isoformat() if book.epoch.year > 1900 else EPOCH
            sheets = {
                sheet.title: _Sheet(
                    _sparse_rows(sheet, is_stale), sheet.sheet_state == "visible", epoch
                )
                for sheet in book.worksheets
            }
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the parsers of zip, XML and the workbook share no base class
        raise DataError("It is a zip archive, but not a readable xlsx workbook.") from error
    if not sheets:
        raise DataError("It is empty.")
    return sheets


def _sparse_rows(sheet: Any, is_stale: bool) -> list[_SparseRow]:
    """From the parser beneath `iter_rows`, which would make every absent row and cell.

    A program that writes formulas leaves their results out, or stores 0 for all of them in a
    workbook that `is_stale`: marked to be computed when it is opened.
    """
    from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

    formulas: dict[tuple[int, int], tuple[Formula, Any]] = {}

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            if (formula := element.find(FORMULA_TAG)) is not None:
                text = Formula(f"={formula.text or '...'}")
                formulas[cell["row"], cell["column"]] = text, element.findtext(VALUE_TAG)
                if cell["value"] is None and element.get("t") != "str":
                    cell["value"] = text
            return cell

    book, rows = sheet.parent, []
    with sheet._get_source() as source:
        parser = Parser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for number, written in parser.parse():
            cells = {each["column"]: plain_cell(each["value"]) for each in written}
            if filled := {column: cell for column, cell in cells.items() if cell != ""}:
                rows.append(_SparseRow(number, filled, max(cells)))
    if is_stale and all(stored == "0" for _, stored in formulas.values()):
        by_number = {row.number: row.cells for row in rows}
        for (number, column), (text, _) in formulas.items():
            by_number.get(number, {})[column] = text
    return rows
