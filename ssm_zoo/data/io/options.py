"""What a user may say about how a file is to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from ssm_zoo.data._messages import quoted
from ssm_zoo.errors import DataError

FREQUENCIES = ("year", "half", "quarter", "month", "week", "day")
"""From the coarsest."""
_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_ADJECTIVES = {"annual": "year", "daily": "day"} | {f"{name}ly": name for name in FREQUENCIES}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_series`, checked, and `by` or `each_column` for many series."""

    column: str | int | None = None
    time: str | int | None = None
    regressors: Sequence[str] = ()
    where: Sequence[tuple[str, str]] = ()
    frequency: str | None = None
    fiscal_year: str | None = None
    resample: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    zero: Sequence[str] = ()
    delimiter: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    by: str | None = None
    each_column: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """The options among `given`, which may hold other things too."""
        own = {f.name: given[f.name] for f in fields(cls) if given.get(f.name) is not None}
        for name in ("regressors", "missing", "zero"):
            own[name] = _as_list(own.get(name, ()))
        own["where"] = _conditions(own.get("where", ()))
        if "decimal" in own:
            if own["decimal"] not in _MARKS:
                raise DataError(f"--decimal must be '.' or ',', not {quoted(own['decimal'])}.")
            own["decimal"] = _MARKS[own["decimal"]]
        for name, words in (("frequency", FREQUENCIES), ("fiscal_year", ("start", "end"))):
            if name in own:
                word = str(own[name]).lower()
                if (word := _ADJECTIVES.get(word, word)) not in words:
                    raise DataError(
                        f"--{name.replace('_', '-')} takes {', '.join(words[:-1])} or {words[-1]}, "
                        f"not {quoted(own[name])}."
                    )
                own[name] = word
        return cls(**own)


def _as_list(names: Any) -> list[str]:
    return (
        [str(names)] if isinstance(names, str | int | float) else [*dict.fromkeys(map(str, names))]
    )


def _conditions(where: Any) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        return [(str(name), str(value)) for name, value in where.items()]
    parts = [text.partition("=") for text in _as_list(where)]
    for name, sign, _ in parts:
        if not sign:
            raise DataError(f"--where takes COLUMN=NAME, such as geo=France, not {quoted(name)}.")
    return [(name.strip(), value) for name, _, value in parts]
