"""Whether a column's decimal mark is the point or the comma."""

from collections.abc import Iterable, Sequence
from typing import Any

from ssm_zoo.data._messages import Where, notice, quoted
from ssm_zoo.data.io.numbers.spelling import GRAMMAR, OTHER_MARK, UNGROUP, is_missing, spelling
from ssm_zoo.errors import DataError

# Whole numbers this many times the size of the marked ones suggest that those are thousands.
_FAR_LARGER = 30


def shown_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and (found := spelling(cell)):
            marks = [mark for mark, grammar in GRAMMAR.items() if grammar.fullmatch(found.number)]
            if len(marks) == 1:
                return marks[0]
    return None


def choose_mark(cells: Sequence[Any], delimiter: str | None, where: Where) -> str:
    """The decimal mark of a column whose only marks stand before three digits, as in 1.234."""
    marked = {
        row: found.number
        for row, cell in enumerate(cells)
        if isinstance(cell, str) and ("." in cell or "," in cell) and (found := spelling(cell))
        if "." in found.number or "," in found.number
    }
    if not marked:
        return "."
    row, example = next(iter(marked.items()))
    mark = "." if "." in example else ","
    whole = [size for at, cell in enumerate(cells) if at not in marked and (size := _whole(cell))]
    # No format writes both 963 and the decimal 1.120: it would give 963.000 or 1.12.
    grouped = bool(whole) and any(text.endswith("0") for text in marked.values())
    if mark == "." and delimiter != ";" and not whole:
        return "."
    if mark == "." and delimiter == "," and not grouped and not _is_dwarfed(marked, whole):
        return "."
    if (mark, delimiter) == (",", ",") or (grouped and delimiter != ","):
        notice(
            f"Read {quoted(cells[row])} as {example.replace(mark, '')}. "
            f"If {mark!r} is the decimal mark, use --decimal {mark!r}."
        )
        return OTHER_MARK[mark]
    raise DataError(
        f"{where(row)}: {quoted(cells[row])} could be {example.replace(mark, '')} or "
        f"{example.replace(',', '.')}. Name the decimal mark with --decimal '.' or --decimal ','."
    )


def _whole(cell: Any) -> float:
    """The size of a whole number of several digits, or 0."""
    found = None if is_missing(cell) else spelling(str(cell))
    digits = found.number.lstrip("+-") if found else ""
    return float(digits) if len(digits) > 1 and digits.isdecimal() else 0


def _is_dwarfed(marked: dict[int, str], whole: list[float]) -> bool:
    """As 1.021 is by 955. A code such as 999 says nothing of the size of the values."""
    sizes = [size for size in whole if size not in (99, 999) and size < 1000]
    points = [abs(float(text.translate(UNGROUP["."]))) for text in marked.values()]
    return bool(sizes) and max(sizes) > _FAR_LARGER * min(points)
