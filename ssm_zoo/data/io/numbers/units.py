"""What the letters after a column's numbers mean: flags, magnitudes, or units to convert."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_MAGNITUDES = {
    word: 10.0**power
    for power, words in (
        (3, "k K tsd thousand"),
        (6, "m M MM mn mln mil mio million millions"),
        (9, "b B G bn bln bil mrd billion billions"),
        (12, "T tn tri trillion"),
    )
    for word in words.split()
}
_SECONDS = {
    word: length
    for length, words in (
        (1e-9, "ns"),
        (1e-6, "µs us"),
        (1e-3, "ms"),
        (1, "s sec secs second seconds"),
        (60, "m min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86_400, "d day days"),
        (604_800, "week weeks"),
    )
    for word in words.split()
}
_PREFIXES = {"": 1, "n": 1e-9, "µ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 100, "k": 1e3}
_PREFIXES |= {"K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_PREFIXES |= {f"{letter}i": 1024**power for power, letter in enumerate("KMGTP", 1)}
_BASES = r"(?:B|b|bit|bps|Bps|ops|req|rps|W|Wh|J|V|A|VA|Hz|Pa|bar|g|t|m|l|L)(?:/\w+)?"
_PREFIXED = re.compile(rf"(|[nµumchkKMGTP]|[KMGTP]i)({_BASES})")
_STATUS = re.compile(r"[bcdefnprsuz]{1,3}|[A-EPR]|(?i:prov|prel|est|rev|provisional|estimated?)\.?")
# These letters are more often a mistyped digit, or a prefix such as milli, than a flag.
_NO_FLAGS = "oOlIm"
# These may be units or magnitudes: flags only beside other flags, or on a number like the others.
_DOUBTFUL = ("s", "h", "M", "B", "G", "T")


class Meaning(NamedTuple):
    """Of a column's suffixes."""

    factors: dict[str, float]
    """By which the numbers with each suffix are multiplied."""
    unit: str = ""
    flags: tuple[str, ...] = ()


class MixedUnits(ValueError):
    """Two suffixes that nothing converts into each other; "" is a plain number."""


def meaning(numbers: Mapping[str, np.ndarray], is_money: bool, unit: str = "") -> Meaning:
    """What suffixes mean, from the numbers that have each; those of plain numbers are under "".

    The result is in `unit`, if that is one of their kind, and otherwise in the commonest.
    """
    # Zero is the same in every unit, and is often written without one.
    plain = np.abs(numbers.get("", np.zeros(0)))
    plain = plain[plain > 0]
    suffixes = sorted(filter(None, numbers), key=lambda suffix: -len(numbers[suffix]))
    words = {suffix: suffix.split() for suffix in suffixes}
    lone = {each[0] for each in words.values() if len(each) == 1}
    factors, flags, units = dict.fromkeys(numbers, 1.0), [], {"": ""} if len(plain) else {}
    if lone and {word.upper() for word in lone} <= {"CR", "DR"} and (len(plain) or len(lone) > 1):
        negative = min(lone, key=str.upper)  # As in a ledger, where debits are positive.
        return Meaning({s: -1.0 if words.get(s) == [negative] else 1.0 for s in numbers})
    for suffix, own in words.items():
        if len(own) > 1 and _magnitude(own[0]):
            factors[suffix], own = _magnitude(own[0]), own[1:]
        elif len(own) > 1 and _STATUS.fullmatch(own[1]):
            flags.append(own.pop())
        elif len(own) == 1 and _is_magnitude(suffix, lone, numbers[suffix], plain, is_money):
            factors[suffix], own = _magnitude(own[0]), []
        elif len(own) == 1 and _is_flag(own[0], lone, numbers[suffix], plain):
            flags.append(own.pop())
        units[suffix] = " ".join(own)

    kinds = list(dict.fromkeys(units.values()))
    if kinds == [""]:  # A stream that began with "1.2 K" alone goes on in thousands.
        return Meaning({s: f / (_magnitude(unit) or 1) for s, f in factors.items()}, "", (*flags,))
    sizes = _sizes(list(dict.fromkeys([unit, *kinds]))) or _sizes(kinds)
    if sizes is None:
        other = next((k for k in kinds[1:] if _sizes([kinds[0], k]) is None), kinds[-1])
        raise MixedUnits(*(next(s for s in units if units[s] == k) for k in (kinds[0], other)))
    unit = next(iter(sizes))
    for suffix, own_unit in units.items():
        factors[suffix] *= sizes[own_unit] / sizes[unit]
    return Meaning(factors, unit, (*flags,))


def _magnitude(word: str) -> float:
    return _MAGNITUDES.get(word if len(word) < 2 or word == "MM" else word.lower().rstrip("."), 0)


def _is_magnitude(
    suffix: str, lone: set[str], own: np.ndarray, plain: np.ndarray, is_money: bool
) -> bool:
    """A letter alone may also be a unit or a flag: kelvins, metres, bytes, a break."""
    word = suffix.strip()
    if not _magnitude(word) or len(word) > 1 or word in "Kk" * bool(len(plain)):
        return bool(_magnitude(word))
    if not all(map(_magnitude, lone)):
        return False
    if not len(plain):
        return is_money or len(lone) > 1 or suffix in ("k", "K", "M")
    if any(len(other) > 1 or other in "Kk" for other in lone):
        return True
    distance = np.log(np.median(plain) / max(np.median(np.abs(own)), 1e-300))
    return bool(distance > np.log(_magnitude(word)) / 2)


def _is_flag(word: str, lone: set[str], own: np.ndarray, plain: np.ndarray) -> bool:
    if not len(plain):
        return all(map(_STATUS.fullmatch, lone)) and (len(lone) > 1 or word in "epr")
    if word in _SECONDS and len(word) > 1:
        return False
    size = np.median(np.abs(own))
    if word in _DOUBTFUL and size and not lone & {*"epr"}:
        return bool(plain.min() / 3 <= size <= plain.max() * 3)
    return bool(_STATUS.fullmatch(word)) or (len(word) == 1 and word not in _NO_FLAGS)


def _sizes(units: list[str]) -> dict[str, float] | None:
    """Each unit in terms of a common one, if they measure the same thing."""
    if len(units) == 1:
        return {units[0]: 1}
    if all(unit.lower() in _SECONDS and unit != "M" for unit in units):
        return {unit: _SECONDS[unit.lower()] for unit in units}
    found = [match for unit in units if (match := _PREFIXED.fullmatch(unit))]
    if len(found) == len(units) and len({match[2] for match in found}) == 1:
        return {match[0]: _PREFIXES[match[1]] for match in found}
    return None
