"""One cell as a number: its sign and digits, and the bound, currency, unit or flag beside them."""

import re
from functools import cache
from typing import Any, NamedTuple

ACCOUNTING_ZERO = "-   "
"""How a spreadsheet's accounting format pads a zero. It is the one cell that keeps its spaces."""
CURRENCY_SIGNS = "$€£¥₹₩₽₺₪₫฿₱₦₴%"
"""With the per cent sign, which is read in the same way."""

_MISSING = {
    *("", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "...", "…", ":", "?"),
    *("na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "none"),
    *("missing", "\\n", "#nv"),
}
# How statistical tables mark a value that is withheld, unreliable or not yet known.
_WITHHELD = re.compile(
    r"\*+|/+|-{4,}|\.{4,}|[xXMF]|[(\[][A-Za-z]{1,2}[)\]]|(?::|\.\.+) ?[a-z@|]{1,4}"
    r"|(?i:n[./]? ?[dcp]\.?|k\. ?a\.|s/d|undefined|no data|not available|suppressed)"
)
_CURRENCY = re.compile(
    rf"(?:\b[A-Z]{{1,3}}(?=[$¥]))?[{CURRENCY_SIGNS}]|(?<![^\W\d])(?P<code>[A-Z]{{3}})(?![^\W\d]|/)"
    r"|^(?:(?:kr|Rs|S?Fr|Rp|RM|zł|Kč)\.?|R(?= ))(?= ?[-(\d])"
)
_BOUND = re.compile(r"(?:[<>]=?|[≤≥]) *")
_FOOTNOTE = r"[*†‡]+|\((?:[A-Za-z]{1,11}\.?)\)|\[[\w ,.]{1,16}\]"
FOOTNOTES = re.compile(
    rf"(?: *(?:{_FOOTNOTE}|#|(?<=[\d ])[⁰¹²³⁴-⁹ᵖʳᵉ]+[)⁾]?| \(?\d\)| [a-z]\)|(?<=\d) [)\]]))+$"
)
_FLAG_IN_FRONT = re.compile(rf"(?:{_FOOTNOTE}|[~≈]|[epr](?= )) *")
_DIGITS = r"[+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][+-]?\d+)?"
_NUMBER = re.compile(_DIGITS, re.ASCII)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)
_WORD = r"(?:[^\W\d_]|[°℃℉‰/])(?:[^\W\d_]|[°/.·]|(?<=m)[23]){0,11}"
_WITH_SUFFIX = re.compile(rf"(?P<number>.*?[\d.)])(?P<suffix> ?{_WORD}(?: {_WORD})?)(?P<end>\)?)")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LOOKALIKES = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
    "\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}\N{GREEK SMALL LETTER MU}",
    "---   '\N{MICRO SIGN}",
)
OTHER_MARK = {".": ",", ",": "."}
GRAMMAR = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})"
        rf"(?:\{mark}\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in OTHER_MARK.items()
}
UNGROUP = {mark: str.maketrans(mark, ".", group + "' ") for mark, group in OTHER_MARK.items()}
_LONGEST = 400


class Formula(str):
    """A workbook's formula whose result is not in the file."""


class Spelling(NamedTuple):
    """The parts of a cell such as "<$1.5 bn (p)"."""

    number: str
    """The sign and the digits as they are grouped; "-" alone for a dash beside a currency."""
    currency: str = ""
    suffix: str = ""
    """A unit, a magnitude or a flag, with any space before it. Only its column can tell which."""
    bound: str = ""
    footnote: str = ""


def is_missing(cell: Any) -> bool:
    """Whether a cell says that it has no value."""
    return str(cell).strip().lower() in _MISSING


def is_withheld(cell: Any) -> bool:
    """Whether a cell is a mark such as "x" or "***". Among headings it would be a name."""
    return bool(_WITHHELD.fullmatch(str(cell)))


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark, with at most a currency."""
    if not isinstance(cell, str):
        return not is_missing(cell)
    if _PLAIN.fullmatch(cell):
        return True
    found = spelling(cell)
    return not any(found[2:]) if found else isinstance(cell, Formula)


def is_quantity(cell: Any) -> bool:
    """Whether a cell is a number, perhaps with a unit, a flag or a bound."""
    return is_number(cell) or (isinstance(cell, str) and spelling(cell) is not None)


def narrow(text: str) -> str:
    """Text with the full-width digits and signs of East Asian keyboards as ASCII."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def spelling(text: str) -> Spelling | None:
    """The parts of a number, or None if the text is not one."""
    if _NUMBER.fullmatch(text):
        return Spelling(text) if _is_grammatical(text) else None
    if len(text) > _LONGEST:
        return None
    text = narrow(text).translate(_LOOKALIKES).strip()
    bound = currency = suffix = footnote = ""
    if found := _BOUND.match(text):
        bound, text = "<" if found[0][0] in "<≤" else ">", text[found.end() :]
    for found in _CURRENCY.finditer(text):
        if not found["code"] or found["code"] in _currency_codes():
            currency, text = (
                found[0],
                (text[: found.start()].rstrip() + text[found.end() :]).strip(),
            )
            break
    if found := _FLAG_IN_FRONT.match(text):
        footnote, text = found[0].strip(), text[found.end() :]
    elif (found := FOOTNOTES.search(text)) and any(map(str.isdigit, text[: found.start()])):
        footnote, text = found[0].strip(), text[: found.start()]
    if found := _WITH_SUFFIX.fullmatch(text):
        suffix, text = found["suffix"], found["number"].strip() + found["end"]
    number = _signed(text)
    if _is_grammatical(number) or (currency and text == "-" and not (bound or footnote)):
        return Spelling(number, currency, suffix, bound, footnote)
    return None


def _is_grammatical(text: str) -> bool:
    return bool(GRAMMAR["."].fullmatch(text) or GRAMMAR[","].fullmatch(text)) or (
        text.lower().lstrip("+-") in ("inf", "infinity")
    )


def _signed(text: str) -> str:
    """With a plain minus in front, for brackets or for one behind. "12.-" is a round amount."""
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    if text.endswith((".-", ",-")):
        return text[:-1]
    if text.endswith("-"):
        return "-" + text[:-1].strip()
    return re.sub(r"^([+-]) +", r"\1", text)


@cache
def _currency_codes() -> set[str]:
    from babel.numbers import list_currencies

    return list_currencies()
