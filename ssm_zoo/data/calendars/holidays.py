"""Public holidays from the `holidays` package, or the user's own dates."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import quoted
from ssm_zoo.data.io.dates.times import one_time
from ssm_zoo.errors import DataError

Holidays = dict[str, tuple[str, ...]]
"""Each name's dates, in ISO form."""

YEARS_AHEAD = 15
_ALIASES = {"UK": "GB"}
_FORMS = (
    'holidays takes a country such as "US" or "AU-VIC", a list of dates, or a mapping from names '
    "to dates or from dates to names"
)


def resolved(given: Any, first: int, last: int) -> Holidays:
    """The dates that `holidays=` means, for a series from the year `first` to `last`."""
    years = range(first - 1, last + YEARS_AHEAD + 1)
    if isinstance(given, str) and given[:1].isalpha():
        return of_country(given, years)
    if type(given).__module__.startswith("holidays."):
        for year in years:
            given.get(date(year, 1, 1))  # Such a mapping fills a year when asked of it.
    pairs = [(name, _day(day)) for name, day in _pairs(given)]
    if not pairs:
        raise DataError(f"{_FORMS}, but this holds no date.")
    return _grouped(pairs)


def of_country(code: str, years: Iterable[int]) -> Holidays:
    import holidays

    country, _, part = code.upper().replace("_", "-").partition("-")
    try:
        country = _ALIASES.get(country, country)
        spelt = {own.upper(): own for own in holidays.country_holidays(country).subdivisions}
        found = holidays.country_holidays(
            country, spelt.get(part, part or None), years, language="en_US"
        )
    except NotImplementedError as error:
        raise DataError(f"There are no holidays for {quoted(code)} ({error}). {_FORMS}.") from None
    return _grouped((name, day.isoformat()) for day in found for name in found.get_list(day))


def countries() -> list[str]:
    import holidays.registry

    return [entry[1] for entry in holidays.registry.COUNTRIES.values()]


def as_days(dates: Iterable[str]) -> np.ndarray:
    return np.array(list(dates), "M8[D]")


def _pairs(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, pd.DataFrame):
        dated = [name for name in given if _are_dates(given[name])]
        if not dated:
            raise DataError(f"{_FORMS}, but no column of this frame holds dates.")
        names = [name for name in given if name not in dated and given[name].dtype.kind in "OUT"]
        labels = given[names[0]] if names else ["holiday"] * len(given)
        return list(zip(map(str, labels), given[dated[0]], strict=True))
    if isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex):
        return [(str(name), day) for day, name in given.items()]
    if isinstance(given, Mapping):
        if all(isinstance(name, str) for name in given.values()) and _are_dates(given):
            return [(name, day) for day, name in given.items()]
        return [(str(name), day) for name, days in given.items() for day in _listed(days)]
    return [("holiday", day) for day in _listed(given)]


def _listed(days: Any) -> list[Any]:
    return list(days) if pd.api.types.is_list_like(days) else [days]


def _are_dates(values: Iterable[Any]) -> bool:
    try:
        return all(map(_day, values))
    except DataError:
        return False


def _day(value: Any) -> str:
    time = one_time(value) if isinstance(value, str) else value
    if isinstance(time, str) and re.match(r"\d{4}-\d\d-\d\d", time):
        time = pd.to_datetime(time, errors="coerce")
    if isinstance(time, pd.Period) and time.freqstr == "D":
        time = time.start_time
    if not isinstance(time, date | np.datetime64) or pd.isna(time):
        raise DataError(f"{_FORMS}, but {quoted(value)} is not a day.")
    return pd.Timestamp(time).date().isoformat()


def _grouped(pairs: Iterable[tuple[str, str]]) -> Holidays:
    """Names that differ only in case, in Unicode form or by a last full stop are one."""
    found, spelt = dict[str, set[str]](), dict[str, str]()
    for name, day in sorted(pairs, key=lambda pair: (pair[1][5:], pair[0])):
        name = spelt.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        found.setdefault(name, set()).add(day)
    return {name: tuple(sorted(days)) for name, days in found.items()}
