"""The names of months and days, and years written with two digits."""

import re
import unicodedata
from collections import defaultdict
from datetime import date
from functools import cache, lru_cache

import numpy as np

FIRST_YEAR, LAST_YEAR = 1000, 2500

# In these languages any three or more first letters name a month, unless two months share them.
_SHORTENED = ("en", "de", "de_AT", "fr", "es", "it", "pt", "nl")
_LANGUAGES = (
    *_SHORTENED,
    "sv",
    "da",
    "nb",
    "fi",
    "pl",
    "cs",
    "hu",
    "ro",
    "tr",
    "ru",
    "uk",
    "el",
    "id",
)
_OTHER_SPELLINGS = {"mrz": 3, "maerz": 3}
WEEKDAY = re.compile(r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b", re.I)
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# A two-digit year is put in the latest century that leaves it no further ahead than this.
_YEARS_AHEAD = 10


@lru_cache(maxsize=1024)
def month_number(word: str) -> int:
    """The month, from 1, that a name or its abbreviation stands for, or 0."""
    word = _folded(word)
    if len(word) < 3 or not word.isalpha():
        return 0
    return _names(("en",)).get(word) or _names(_LANGUAGES).get(word, 0)


def weekday_number(word: str) -> int:
    """The day of the week, from 1 for Monday, that an English name stands for, or 0."""
    return _WEEKDAYS.index(word[:3].lower()) + 1 if WEEKDAY.fullmatch(word.rstrip(".")) else 0


def _folded(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word.casefold().rstrip("."))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _names(languages: tuple[str, ...]) -> dict[str, int]:
    """From the Unicode CLDR."""
    from babel import Locale

    months = defaultdict(set)
    for language in languages:
        for forms in Locale.parse(language).months.values():
            for number, name in (*forms["wide"].items(), *forms["abbreviated"].items()):
                name = _folded(name)
                for length in range(3 if language in _SHORTENED else len(name), len(name) + 1):
                    months[name[:length]].add(number)
    return {
        name: min(found) for name, found in months.items() if len(found) == 1
    } | _OTHER_SPELLINGS


def full_years(years: np.ndarray) -> np.ndarray:
    """Two-digit years with their century, so that 99 is followed by 2000 and not by 1900."""
    if years.min() >= 100:
        return years
    running = np.unwrap(years % 100, period=100)
    if years.max() >= 100:
        known = int(years.argmax())
        return np.where(years < 100, running + years[known] - running[known], years)
    return running + (date.today().year + _YEARS_AHEAD - running.max()) // 100 * 100
