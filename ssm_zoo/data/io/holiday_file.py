"""A file of the user's own holidays: a date on each line, and perhaps a name."""

from pathlib import Path

import pandas as pd

from ssm_zoo.data.io.dates.times import is_date, parse_times
from ssm_zoo.data.io.files import check_exists, naming, read_cells
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.table import Sheet, is_datum
from ssm_zoo.errors import DataError


def read_holidays(path: Path) -> dict[str, list[pd.Timestamp]]:
    """Each name's dates. Lines without a digit, and any above the first date, are headings."""
    check_exists(str(path), [])
    with naming(str(path)):
        content = read_cells(str(path), Options())
        rows = content.rows if isinstance(content, Sheet) else content.rows()
        lines, texts, names = list[int](), list[str](), list[str]()
        for line, cells in rows:
            filled = [" ".join(str(cell).split()) for cell in cells if str(cell).strip()]
            dates = [cell for cell in filled if is_date(cell)]
            if not filled or filled[0].startswith("#"):
                continue
            if len(dates) > 1 or (lines and not dates and any(map(str.isdigit, "".join(filled)))):
                raise DataError(f"Line {line} must have one date, such as 2024-12-25: {filled}.")
            if dates:
                lines.append(line)
                texts += dates
                names.append(
                    next((c for c in filled if c != dates[0] and not is_datum(c)), "holiday")
                )
        if not lines:
            raise DataError(
                "It holds no date. Write one on each line, such as 2024-12-25,Christmas."
            )
        found: dict[str, list[pd.Timestamp]] = {}
        for name, day in zip(
            names, parse_times(texts, lambda row: f"Line {lines[row]}"), strict=True
        ):
            found.setdefault(name, []).append(day)
        return found
