"""Writing files so that a failure leaves an earlier file whole."""

import csv
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, and move it to `path` if the block succeeds.

    An earlier file's permissions carry over, so that a private file stays private.
    """
    path = Path(path).resolve()
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(path: str | os.PathLike[str], lines: Iterable[Iterable[Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a quote in front. NaN is left empty."""

    def inert(cell: Any) -> Any:
        if isinstance(cell, float) and math.isnan(cell):
            return ""
        runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if runs and not re.fullmatch(r"-[\d.]+", cell) else cell

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(inert, line) for line in lines)
