"""The codes for a missing value, and for zero, that the notes around a table declare."""

import re
from collections.abc import Iterable

from ssm_zoo.data.io.numbers.values import Codes

_MISSING = re.compile(
    r"missing|no[ _-]?data|fill[ _]?value|(?:not |un)(?:available|applicable|recorded|measured)"
    r"|no (?:value|observation|record)|suppressed|confidential|withheld|unreliable|invalid"
    r"|fehlwert|fehlend|fehlkennung|kein wert|unbekannt|manquant|(?:non |in)disponible|faltante"
    r"|sin datos?|no disponible|mancant|ausente|ontbre|saknas|缺测|缺失|欠測",
    re.I,
)
_ZERO = re.compile(
    r"\b(?:nil|zero|trace|negligible|nichts vorhanden|genau null|néant|nihil|cero)\b", re.I
)
_CLAUSES = re.compile(r"[;,] +(?=\S{1,8} ?[=:] )|;|\. +(?=[A-Z(])")
_NUMBER = r"-?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?"
_NUMBERS = re.compile(rf"(?<![\w.-]){_NUMBER}(?![\w%-]|[.,]\d| (?:values|rows|days|records|obs))")
_NINES = re.compile(
    r"-9(?:9+(?:[.,]\d*)?|[.,]9+0*)?|9{3,}(?:[.,][90]*)?|99[.,]9+0*|-?(?:32767|32768|1e\+?[23]\d)",
    re.I,
)
_CODED = re.compile(r"cod|flag|mark|indicat|denot|represent|fill|set to|shown as|kennung", re.I)
_IN_FRONT = re.compile(r"""["'(]?([^\s"'=]{1,7}?)["')]?(?: ?[=:] ?| - | )(?=[^\W\d_])""")
_BEHIND = re.compile(r"""(?:[=:]| by| as| with) ?["']?([^\s"']{1,7}?)["']?\.?$""")


def declared_codes(notes: Iterable[str]) -> Codes:
    """From lines such as "Missing: -99", "x = suppressed" or "- nil"."""
    missing, zero = [], []
    for note in notes:
        note = note.strip("#/ ")
        if _NINES.fullmatch(note) and note.startswith("-9") and len(note) > 2:
            missing.append(note)
        for clause in _CLAUSES.split(note):
            clause = re.sub(r"^(?:notes?|legend|key|symbols) ?: ", "", clause.strip(), flags=re.I)
            if found := _MISSING.search(clause):
                missing += _numbers(clause, found.end()) + _signs(clause)
            elif _ZERO.search(clause):
                zero += _signs(clause)
    return Codes(list(dict.fromkeys(missing)), [sign for sign in zero if sign not in missing])


def _numbers(clause: str, end: int) -> list[str]:
    """A number is no code unless it looks like one or is called one: "Missing: 3" is a count."""
    found = []
    for number in _NUMBERS.finditer(clause):
        between = clause[end : number.start()]
        follows = number.start() >= end and len(between) < 30 and not re.search(r"\d|than", between)
        leads = number.start() <= 1 and re.match(
            r"""["']? ?(?:[=:]|means|ind|den)""", clause[number.end() :]
        )
        is_negative, is_called = number[0].startswith("-"), _CODED.search(clause)
        if _NINES.fullmatch(number[0]) or leads or (follows and (is_negative or is_called)):
            found.append(number[0].replace(",", "."))
    return found


def _signs(clause: str) -> list[str]:
    found = [_IN_FRONT.match(clause), _BEHIND.search(clause)]
    return [each[1] for each in found if each and not any(map(str.isdigit, each[1]))]
