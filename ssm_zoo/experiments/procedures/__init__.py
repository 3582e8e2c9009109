"""Methods of a config that are not fits: one module each, found by its name.

A module has `run(case, *, options) -> Named`, or `run_all(cases, *, options)` with one result for
each case of a batch. A module whose name starts with an underscore is not a procedure. One
that sets `SEVERAL_SERIES = True` may be given a series of several columns.
"""

import inspect
import pkgutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ssm_zoo._runtime.checks import options_of
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.experiments.building import Built, check_names
from ssm_zoo.experiments.loading import ConfigError
from ssm_zoo.experiments.values import Named

__all__ = ["Case", "Named", "Procedure", "find", "names"]


@dataclass(frozen=True)
class Case:
    """One replicate."""

    series: TimeSeries
    """After the model's transform. `sz.fit` and `sz.detect` take it as it is."""
    model: Built | None
    seed: int
    events: Sequence[range] | None = None
    """The rows of each event that a simulation put in: one row, but for a patch."""
    untransformed: TimeSeries | None = None

    @property
    def observed(self) -> TimeSeries:
        """The series in the data's units."""
        return self.untransformed or self.series


@dataclass(frozen=True)
class Procedure:
    function: Callable[..., Any]
    batched: bool
    several_series: bool = False

    def check(self, options: Mapping[str, Any]) -> None:
        """Refuse options that are unknown, absent, or not of their annotated types."""
        check_names("option", options, options_of(self.function))
        for name, each in inspect.signature(self.function, eval_str=True).parameters.items():
            if name in options and each.annotation is not each.empty:
                settings = ConfigDict(strict=True, arbitrary_types_allowed=True)
                try:
                    TypeAdapter(each.annotation, config=settings).validate_python(options[name])
                except ValidationError as error:
                    problem = error.errors()[0]["msg"].removeprefix("Input ")
                    raise ConfigError(f"the option {name!r} {problem}.") from None
            elif each.kind is each.KEYWORD_ONLY and each.default is each.empty:
                raise ConfigError(f"the option {name!r} is needed.")

    def apply(self, cases: Sequence[Case], options: Mapping[str, Any]) -> Iterable[Named]:
        if self.batched:
            return self.function(cases, **options)
        return (self.function(case, **options) for case in cases)


def names() -> list[str]:
    return [each.name for each in pkgutil.iter_modules(__path__) if not each.name.startswith("_")]


def find(name: str) -> Procedure:
    module = import_module(f"{__name__}.{name}")
    batched = hasattr(module, "run_all")
    several = getattr(module, "SEVERAL_SERIES", False)
    return Procedure(module.run_all if batched else module.run, batched, several)
