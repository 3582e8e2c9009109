"""Classic series that ship with the package."""

from dataclasses import dataclass
from difflib import get_close_matches
from importlib.resources import files

import pandas as pd

from ssm_zoo.data._messages import quoted
from ssm_zoo.errors import DataError

__all__ = ["Description", "describe", "load", "names"]


@dataclass(frozen=True)
class Description:
    """What a bundled series is, and where it comes from.

    Attributes:
        title: What was measured, how often and when.
        units: Those of the values.
        credit: Who published it, and where this copy comes from.
        licence: That of the copy.
    """

    title: str
    units: str
    credit: str
    licence: str


_R_LICENCE = "GPL-2 or GPL-3"
_SERIES = {
    "airline": Description(
        "International airline passengers, monthly, 1949-1960",
        "thousands",
        "Box and Jenkins (1976), series G; AirPassengers in the R package datasets",
        _R_LICENCE,
    ),
    "discoveries": Description(
        "Great inventions and scientific discoveries, yearly, 1860-1959",
        "count",
        "The World Almanac and Book of Facts (1975); discoveries in the R package datasets",
        _R_LICENCE,
    ),
    "nile": Description(
        "Flow of the Nile at Aswan, yearly, 1871-1970",
        "10^8 m^3",
        "Cobb (1978); Nile in the R package datasets",
        _R_LICENCE,
    ),
    "port_pirie": Description(
        "Highest sea level at Port Pirie, yearly, 1923-1987",
        "m",
        "Coles (2001); portpirie in the R package texmex",
        "GPL-2 or later",
    ),
    "pound_dollar": Description(
        "Log returns of the pound in dollars, trading days, October 1981 to June 1985",
        "per cent",
        "Verbeek (2004); computed from Garch in the R package Ecdat",
        "GPL-2 or later",
    ),
    "puerto_rico_deaths": Description(
        "Deaths in Puerto Rico, daily, January 2015 to April 2018",
        "count",
        "Puerto Rico Demographic Registry; pr_death_counts in the R package dslabs",
        "Artistic-2.0",
    ),
    "uk_driver_deaths": Description(
        "Car drivers killed or seriously injured in Great Britain, monthly, 1969-1984",
        "count",
        "Harvey and Durbin (1986); UKDriverDeaths in the R package datasets",
        _R_LICENCE,
    ),
    "uk_gas": Description(
        "UK gas consumption, quarterly, 1960-1986",
        "millions of therms",
        "Durbin and Koopman (2001); UKgas in the R package datasets",
        _R_LICENCE,
    ),
}
_FREQUENCIES = {"airline": "M", "uk_driver_deaths": "M", "uk_gas": "Q"}


def names() -> list[str]:
    """List the bundled series.

    Returns:
        The names that `load` takes.
    """
    return list(_SERIES)


def describe(name: str) -> Description:
    """Say what a bundled series is.

    Args:
        name: One of `names()`.

    Returns:
        Its title, units, credit and licence.

    Raises:
        DataError: There is no such series.
    """
    if name not in _SERIES:
        close = get_close_matches(str(name).lower(), _SERIES, n=1)
        hint = f"Did you mean {close[0]!r}? " if close else ""
        raise DataError(
            f"There is no bundled series named {quoted(name)}. {hint}"
            f"The bundled series are {', '.join(_SERIES)}."
        )
    return _SERIES[name]


def load(name: str) -> pd.Series:
    """Load a bundled series.

    Args:
        name: One of `names()`.

    Returns:
        A Series indexed by integer years, by months or quarters, or by dates.

    Raises:
        DataError: There is no such series.
    """
    describe(name)
    with (files("ssm_zoo.data") / "bundled" / f"{name}.csv").open("rb") as file:
        series = pd.read_csv(file, index_col="time")["value"].astype(float).rename(name)
    if name in _FREQUENCIES:
        return series.set_axis(pd.PeriodIndex(series.index, freq=_FREQUENCIES[name]))
    if series.index.dtype.kind != "i":
        return series.set_axis(pd.DatetimeIndex(series.index))
    return series
