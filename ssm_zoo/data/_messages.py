"""Wording shared by the errors and notices of the data layer."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ssm_zoo.errors import DataNotice

Where = Callable[[int], str]
"""From a row to its place in a file, such as "Line 7"."""


class Guess(NamedTuple):
    """Something that the reader decided, and the option that decides it otherwise."""

    subject: str
    choice: str
    option: str


_GUESSES: ContextVar[list[Guess] | None] = ContextVar("guesses", default=None)


def guessed(subject: str, choice: str, option: str) -> None:
    """Note a decision for `ssm-zoo inspect`. One that may surprise also needs a `notice`."""
    found, guess = _GUESSES.get(), Guess(subject, choice, option)
    if found is not None and guess not in found:
        found.append(guess)


@contextmanager
def recorded_guesses() -> Iterator[list[Guess]]:
    token = _GUESSES.set(found := list[Guess]())
    try:
        yield found
    finally:
        _GUESSES.reset(token)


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
    return f"{number:,} {plural(number, noun)}"


def plural(number: int, noun: str) -> str:
    """As in "line" and "lines"."""
    return noun if number == 1 else f"{noun}s"
