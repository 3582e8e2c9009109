"""A column of cells as floats, with a notice of each thing that was more than a plain number."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ssm_zoo.data._messages import Where, counted, guessed, listed, notice, quoted
from ssm_zoo.data.io.numbers.spelling import (
    ACCOUNTING_ZERO,
    CURRENCY_SIGNS,
    GRAMMAR,
    UNGROUP,
    Formula,
    Spelling,
    is_missing,
    is_withheld,
    spelling,
)
from ssm_zoo.data.io.numbers.units import MixedUnits, meaning
from ssm_zoo.errors import DataError

_USUAL_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)
_DASHES = ("-", "\N{EN DASH}", "\N{EM DASH}")
_TRACE = ("T", "tr", "Tr", "TR", "trace", "Trace")
_GROUPED = re.compile(r"\d[.,' ]\d{3}(?!\d)")


class Codes(NamedTuple):
    """Cells that stand for no value, and for zero."""

    missing: Sequence[str] = ()
    zero: Sequence[str] = ()


class Form(NamedTuple):
    """How a column's numbers are written."""

    mark: str = "."
    given: Codes = Codes()
    """By the user."""
    declared: Codes = Codes()
    """By the file's own notes."""
    unit: str = ""
    """The one wanted, if the cells have several."""


def parse_numbers(cells: Sequence[Any], form: Form, where: Where) -> tuple[np.ndarray, str]:
    """The values, with NaN for a missing one, and the unit that they are in."""
    values, unit = _plain_floats(cells) if form.mark == "." else None, ""
    if values is None:
        values, unit = _Column(cells, form, where).read()
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise DataError(f"{where(row)}: {quoted(cells[row])} is an infinite value.")
    values[np.isin(values, _numeric(form.given.missing))] = np.nan
    values[np.isin(values, _numeric(form.given.zero))] = 0
    coded = np.flatnonzero(np.isin(values, _numeric(form.declared.missing)))
    if len(coded):
        code = f"{values[coded[0]]:g}"
        notice(f"{where(coded[0])}: read {code}{_others(coded)} as missing, as the file says.")
        guessed(code, "missing, as the file says", "--missing none")
        values[coded] = np.nan
    _point_out_codes(values, where)
    return values, unit


def refuse_formula(cell: Any, place: str) -> None:
    if isinstance(cell, Formula):
        raise DataError(
            f"{place}: the formula {quoted(cell)} has no stored value. Open the workbook in a "
            "spreadsheet program and save it, which computes its formulas."
        )


def _numeric(codes: Sequence[str]) -> list[float]:
    return [float(c) for c in codes if re.fullmatch(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?", c)]


def _plain_floats(cells: Sequence[Any]) -> np.ndarray | None:
    try:
        return np.array([np.nan if cell == "" else float(cell) for cell in cells])
    except ValueError:
        return None


def _others(rows: Sequence[int] | np.ndarray) -> str:
    return f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""


class _Column:
    """Cells of which some are more than digits."""

    def __init__(self, cells: Sequence[Any], form: Form, where: Where) -> None:
        self.cells, self.form, self.where = cells, form, where
        self.values = np.full(len(cells), np.nan)
        self.spelt: dict[int, Spelling] = {}
        self.signs: dict[str, list[int]] = defaultdict(list)
        """The rows of each cell that is no number."""

    def read(self) -> tuple[np.ndarray, str]:
        values, given = self.values, {*self.form.given.missing, *self.form.given.zero}
        is_plain, ungroup = GRAMMAR[self.form.mark].fullmatch, UNGROUP[self.form.mark]
        for row, cell in enumerate(self.cells):
            if not isinstance(cell, str):
                values[row] = cell
            elif cell in given:
                self.signs[cell].append(row)
            elif is_plain(cell):
                values[row] = float(cell.translate(ungroup))
            elif (found := spelling(cell)) is None or found.number == "-":
                self.signs[cell].append(row)
            elif is_plain(found.number) or "inf" in found.number.lower():
                values[row], self.spelt[row] = float(found.number.translate(ungroup)), found
            else:
                raise DataError(
                    f"{self.where(row)}: {quoted(cell)} is not a number with the decimal mark "
                    f"{self.form.mark!r}. Write the column in one way, or name its mark with "
                    "--decimal."
                )
        currency = self._currency()
        unit = self._apply_suffixes(bool(currency.strip("%")))
        self._apply_bounds()
        for rows in self.signs.values():
            values[rows] = self._sign(rows)
        return values, unit

    def _tell(self, rows: Sequence[int], reading: str) -> None:
        cell = quoted(self.cells[rows[0]].strip())
        notice(f"{self.where(rows[0])}: read {cell}{_others(rows)} as {reading}")

    def _rows_by(self, part: str) -> dict[str, list[int]]:
        found = defaultdict(list)
        for row, each in self.spelt.items():
            if text := getattr(each, part):
                found[text].append(row)
        return found

    def _currency(self) -> str:
        found = self._rows_by("currency")
        first, *others = found or [""]
        if others:
            row = found[others[0]][0]
            raise DataError(
                f"{self.where(row)}: {quoted(self.cells[row])} follows values in {first}."
            )
        if first not in CURRENCY_SIGNS:
            self._tell(found[first], f"an amount in {first}.")
        return first

    def _apply_suffixes(self, is_money: bool) -> str:
        rows = self._rows_by("suffix")
        flagged = self._rows_by("footnote")
        unit = ""
        if rows:
            codes = _numeric([*chain(*self.form.given, *self.form.declared)])
            plain = np.isfinite(self.values) & ~np.isin(self.values, codes)
            plain[[row for own in rows.values() for row in own]] = False
            rows[""] = np.flatnonzero(plain).tolist()
            try:
                numbers = {suffix: self.values[own] for suffix, own in rows.items()}
                factors, unit, flags = meaning(numbers, is_money, self.form.unit)
            except MixedUnits as mixed:
                usual, odd = sorted((rows[suffix] for suffix in mixed.args), key=len, reverse=True)
                raise DataError(
                    f"{self.where(odd[0])}: {quoted(self.cells[odd[0]])} cannot be put in the same "
                    f"unit as {quoted(self.cells[usual[0]])}. Write the column in one unit."
                ) from None
            for suffix, own in rows.items():
                if own and factors[suffix] != 1:
                    # Rounded, so that 1.1 K is 1100 and not the float beside it.
                    self.values[own] = [
                        float(f"{v:.15g}") for v in self.values[own] * factors[suffix]
                    ]
                    self._tell(own, f"{self.values[own[0]]:.12g}{f' {unit}' * bool(unit)}.")
                if suffix and suffix.split()[-1] in flags:
                    flagged[suffix.split()[-1]] += own
            if unit:
                notice(f"{self.where(min(self.spelt))}: the numbers are in {quoted(unit)}.")
        if flagged:
            own = sorted({row for each in flagged.values() for row in each})
            notice(
                f"{self.where(own[0])}: kept {counted(len(own), 'flagged number')}, such as "
                f"{quoted(self.cells[own[0]])}, and left out the flags ({listed(flagged)})."
            )
        return unit

    def _apply_bounds(self) -> None:
        """Half the limit stands for a value below it, as is usual for limits of detection."""
        for bound, rows in self._rows_by("bound").items():
            limits, cell = self.values[rows], quoted(self.cells[rows[0]])
            halved = bound == "<" and limits[0] > 0
            self.values[rows] = np.where((bound == "<") & (limits > 0), limits / 2, limits)
            reading = f"{self.values[rows[0]]:g}, {'half the' if halved else 'the'} bound"
            self._tell(rows, reading + (f". --zero {cell} reads it as 0." if halved else "."))
            guessed(cell, reading, f"{'--zero' if halved else '--missing'} {cell}")

    def _sign(self, rows: list[int]) -> float:
        """The value of a cell that has no digits, or none that can be read."""
        cell, (_, given, declared, _) = self.cells[rows[0]], self.form
        text = cell.strip()
        if text in given.missing or text in given.zero:
            return 0 if text in given.zero else np.nan
        if why := self._why_zero(cell):
            self._tell(rows, f"0, {why}.")
            guessed(quoted(text), f"0, {why}", f"--missing={quoted(text)}")
            return 0
        if not (is_missing(text) or is_withheld(text) or text in declared.missing):
            refuse_formula(cell, self.where(rows[0]))
            advice = (
                f"If it stands for a missing value, use --missing {quoted(text)}; for 0, --zero."
            )
            raise DataError(
                f"{self.where(rows[0])}: the text {quoted(text)} is not a number. "
                + ("Write it as one." if re.match(r"(?!#).*\d", text) else advice)
            )
        if text in _DASHES and self._is_amounts():
            self._tell(rows, f"missing. If it is an accountant's zero, use --zero={quoted(text)}.")
        elif not is_missing(text):
            self._tell(rows, "missing.")
        if text:
            guessed(quoted(text), "missing", f"--zero={quoted(text)}")
        return np.nan

    def _why_zero(self, cell: str) -> str:
        """Empty for a sign that is not known to be 0."""
        if cell.strip() in self.form.declared.zero:
            return "as the file says"
        if cell in _TRACE and cell not in self.form.declared.missing:
            return "a trace"
        has_brackets = any("(" in self.cells[row] and self.values[row] < 0 for row in self.spelt)
        if cell == ACCOUNTING_ZERO or spelling(cell) or (cell in _DASHES and has_brackets):
            return "as accountants write it"
        return ""

    def _is_amounts(self) -> bool:
        """Whether the numbers have a currency, or are all formatted alike with thousands."""
        if any(each.currency.strip("%") for each in self.spelt.values()):
            return True
        texts = [str(self.cells[row]) for row in np.flatnonzero(np.isfinite(self.values))[:1000]]
        parts = [text.partition(self.form.mark) for text in texts]
        alike = len({len(decimals) for _, _, decimals in parts}) == 1
        return alike and any(_GROUPED.search(whole) for whole, _, _ in parts)


def _point_out_codes(values: np.ndarray, where: Where) -> None:
    suspect = np.isin(values, _USUAL_CODES)
    if suspect.any() and not (values[~suspect] < values[suspect].max() / 2).any():
        row = int(suspect.argmax())
        notice(
            f"{where(row)}: {values[row]:g} was read as a number. "
            f"If it stands for a missing value, use --missing={values[row]:g}."
        )
        guessed(f"{values[row]:g}", "a number", f"--missing={values[row]:g}")
