"""The options that choose a model and a method, for `fit` and `forecast`."""

import ast
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ssm_zoo.cli.batches import Many
from ssm_zoo.cli.options import Input, holidays_named

if TYPE_CHECKING:
    from ssm_zoo.batch.fits import Fits
    from ssm_zoo.results.fit import Fit
    from ssm_zoo.results.fitted import Fitted

Model = Annotated[
    str | None,
    Option(
        help="A program that `ssm-zoo models` lists, or FILE.py:FUNCTION. [default: structural]"
    ),
]
ForecastModel = Annotated[
    str | None,
    Option(
        help="A program that `ssm-zoo models` lists, or FILE.py:FUNCTION. [default: that of "
        "detect; with another option of fit, structural]"
    ),
]
Method = Annotated[str | None, Option(help="The engine, such as nuts or mle. [default: auto]")]
Options = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="The model's own, as order=0,1,1. Repeatable."),
]
Fixed = Annotated[
    list[str] | None,
    Option("--fix", metavar="NAME=VALUE", help="Hold a parameter, as sigma_slope=0. Repeatable."),
]
Transform = Annotated[
    str | None, Option(metavar="log|POWER", help="Model the logarithm, or a Box-Cox power.")
]
Log = Annotated[bool, Option("--log", help="Short for --transform log.")]
Chains = Annotated[int | None, Option(min=1, help="The sampler's chains.")]
Warmup = Annotated[int | None, Option(min=0, help="The iterations before each chain's draws.")]
Draws = Annotated[int | None, Option(min=1, help="The draws in each chain.")]
_OF_A_PROGRAM = "model", "method", "option", "fix", "transform", "chains", "warmup", "draws"


def detector_options(
    choices: dict[str, Any], periods: list[float] | None, holidays: str | None
) -> dict[str, Any] | None:
    """Those of `sz.detect`, or None if the choices ask for a program. That takes one period."""
    named = [name for name in _OF_A_PROGRAM if choices[name] is not None]
    if not named:
        shared = {name: choices[name] for name in ("seed", "device", "precision")}
        own = {
            "period": periods,
            "log": choices["log"] or None,
            "holidays": holidays_named(holidays),
        }
        return shared | own
    if holidays is not None or len(periods or ()) > 1:
        raise ValueError(
            f"--holidays and several periods belong to the default model, and --{named[0]} asks "
            "for another."
        )
    return None


def fitted(series: Input, **choices: Any) -> "Fit":
    """Read the series and fit it."""
    arguments = fit_arguments(**choices)
    reading = series.read()

    from ssm_zoo.inference.fitting import fit

    return fit(arguments.pop("model")(), reading.y, reading.x, **arguments)


def fitted_many(series: Input, many: Many, **choices: Any) -> "Fits":
    arguments = fit_arguments(**choices)

    from ssm_zoo.batch.fit_many import fit_many

    return many.run(functools.partial(fit_many, arguments.pop("model")(), **arguments), series)


def fit_arguments(
    *,
    model: str | None,
    method: str | None,
    option: Sequence[str] | None,
    fix: Sequence[str] | None,
    transform: str | None,
    log: bool,
    **others: Any,
) -> dict[str, Any]:
    """Those of `sz.fit`. The model is made on call, so that a bad file need not wait for JAX."""
    options, fixed = assignments(option, "--option"), assignments(fix, "--fix")
    if log and transform not in (None, "log"):
        raise ValueError("Give either --log or --transform, not both.")
    return {
        "model": lambda: functools.partial(program_named(model or "structural"), **options),
        "method": method or "auto",
        "fixed": fixed,
        "transform": "log" if log else transform and _value(transform),
        **{name: value for name, value in others.items() if value is not None},
    }


def about(fit: "Fitted") -> dict[str, Any]:
    """What a JSON document says of how its figures were made."""
    return {
        "series": fit.series.names[0] if len(fit.series.names) == 1 else fit.series.names,
        "rows": len(fit.series.grid),
        "period": fit.series.period,
        "model": fit.program.source.name,
        "transform": "log" if fit.transform.power == 0 else fit.transform.power,
        "method": fit.method,
        "exact": fit.exact,
        "seed": fit.seed,
        "warnings": fit.warnings,
    }


def program_named(name: str) -> Any:
    from ssm_zoo.experiments import user_code
    from ssm_zoo.results.io.saving import zoo

    if user_code.is_file(name):
        file = user_code.parts(name)[0]
        return user_code.user_program(name, {file: Path(file).read_bytes()})
    programs = zoo()
    if (key := name.lower().replace("-", "_")) not in programs:
        raise ValueError(f"There is no model {name!r}. Choose from {', '.join(programs)}.")
    return programs[key]


def assignments(given: Sequence[str] | None, flag: str) -> dict[str, Any]:
    values = {}
    for each in given or ():
        name, _, text = (part.strip() for part in each.partition("="))
        if not name or not text:
            raise ValueError(f"{flag} takes NAME=VALUE, not {each!r}.")
        if name in values:
            raise ValueError(f"{flag} sets {name!r} twice.")
        values[name] = _value(text)
    return values


def _value(text: str) -> Any:
    """A Python literal, a word, or several of those with commas between."""
    words = {"true": True, "false": False, "none": None}
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, SyntaxError, TypeError):
        if "," in text:
            return tuple(_value(part) for part in text.split(",") if part.strip())
        return words.get(text.strip().lower(), text.strip())
