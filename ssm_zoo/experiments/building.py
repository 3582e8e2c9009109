"""From a config's words to programs, priors and options."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import numpyro.distributions as dist

from ssm_zoo.experiments.config import Model
from ssm_zoo.experiments.loading import ConfigError, unknown
from ssm_zoo.experiments.user_code import Code, check_options, is_file, user_program
from ssm_zoo.results.io.saving import zoo
from ssm_zoo.statespace import InverseGammaVariance, Shocks, sizes

_SIZES = {name: getattr(sizes, name) for name in sizes.__all__}
_PRIORS: dict[str, Any] = {
    name: value
    for name, value in {**vars(dist), "InverseGammaVariance": InverseGammaVariance}.items()
    if isinstance(value, type) and issubclass(value, dist.Distribution)
} | {name: getattr(dist, name) for name in ("Bernoulli", "Binomial", "TruncatedNormal")}


@dataclass(frozen=True)
class Built:
    """The arguments of `sz.fit` that a [model] table gives."""

    program: Callable[..., None]
    priors: dict[str, dist.Distribution]
    fixed: dict[str, Any]
    transform: str | float | None = None


@contextmanager
def at(place: str) -> Iterator[None]:
    """Say where in the config an error comes from."""
    try:
        yield
    except ValueError as error:
        raise ConfigError(f"{place}: {error}") from None


def built(model: Model, code: Code | None = None) -> Built:
    """Call it under `enable_x64`, so that the priors keep their digits."""
    if is_file(model.name):
        program = user_program(model.name, code or {})
    elif (program := zoo().get(model.name)) is None:  # type: ignore[assignment]
        raise ConfigError(unknown("model", model.name, [*zoo(), "FILE.py:FUNCTION"]))
    options = {name: _tuples(value) for name, value in model.options.items()}
    for kind, shock in model.shocks.items():
        if "shocks" in model.options:
            raise ConfigError("give shocks either as an option or as tables, not both.")
        with at(f"shocks.{kind}"):
            rate = distribution_of(shock.rate) if isinstance(shock.rate, dict) else shock.rate
            options.setdefault("shocks", {})[kind] = Shocks(_made(shock.size, _SIZES), rate)
            options["shocks"][kind].check()
    check_options(options, program)
    priors = {}
    for site, distribution in model.priors.items():
        with at(f"priors.{site}"):
            priors[site] = distribution_of(distribution)
    return Built(partial(program, **options), priors, model.fixed, model.transform)


def distribution_of(table: Any) -> dist.Distribution:
    return _made(table, _PRIORS)


def method_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """An option whose name ends in "prior" is a distribution."""
    return {
        name: distribution_of(value) if name.endswith("prior") else _tuples(value)
        for name, value in options.items()
    }


def check_names(what: str, given: Mapping[str, Any], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise ConfigError(unknown(what, name, known))


def _made(distribution: Any, makers: Mapping[str, Callable[..., Any]]) -> Any:
    if not isinstance(distribution, dict) or len(distribution) != 1:
        raise ConfigError("a distribution is one name with its arguments: { Beta = [2, 100] }.")
    ((name, arguments),) = distribution.items()
    if name not in makers:
        raise ConfigError(unknown("distribution", name, makers).split(" Choose")[0])
    maker: Any = makers[name]
    taken = inspect.signature(maker if inspect.isroutine(maker) else maker.__init__)
    try:
        if not isinstance(arguments, dict):
            listed = arguments if isinstance(arguments, list) else [arguments]
            return maker(*map(_numbers, listed))
        for key in arguments:
            if key not in taken.parameters:
                known = [each for each in taken.parameters if each not in ("self", "validate_args")]
                raise ConfigError(unknown(f"argument of {name} called", key, known))
        return maker(**{key: _numbers(value) for key, value in arguments.items()})
    except (TypeError, AttributeError, AssertionError) as error:
        raise ConfigError(f"{name} cannot take {arguments}: {error}.") from None


def _numbers(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "if":
        raise TypeError("its arguments are numbers")
    return array.astype(float) if array.ndim else float(array)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
