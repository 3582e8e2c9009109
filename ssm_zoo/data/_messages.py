"""Wording shared by the errors and notices of the data layer."""

import warnings
from collections.abc import Iterable

from ssm_zoo.errors import DataNotice


def notice(message: str) -> None:
    """Tell the user of a choice or a repair."""
    warnings.warn(message, DataNotice, stacklevel=3)


def quoted(value: object, width: int = 40) -> str:
    """A user's text, shortened, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def listed(values: Iterable[object], most: int = 8) -> str:
    """A few quoted values, and a count of the others."""
    items = list(values)
    shown = ", ".join(quoted(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(number: int, noun: str) -> str:
    """As in "1 row" and "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
