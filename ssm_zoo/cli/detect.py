"""`ssm-zoo detect`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ssm_zoo.cli import batches, detected, modelling, output
from ssm_zoo.cli.options import (
    Device,
    Holidays,
    InferredLog,
    Input,
    Json,
    Periods,
    Precision,
    Scheduler,
    Seed,
    Workers,
    holidays_named,
    periods_named,
    takes_input,
)
from ssm_zoo.detection.methods import METHODS
from ssm_zoo.detection.report import SUFFIXES

_NOT_SETTINGS = ("y", "x", "period", "seed", "method", "family", "log", "resample")


@takes_input
def detect(
    series: Input,
    as_json: Json = False,
    plot: Annotated[Path | None, Option(help="Draw the events in a PNG, SVG or PDF.")] = None,
    report: Annotated[
        Path | None, Option(help="Write a report to pass on, as one HTML file.")
    ] = None,
    out: Annotated[Path | None, Option(help="Save the fit as NetCDF, for ArviZ.")] = None,
    period: Periods = None,
    holidays: Holidays = None,
    calendar: Annotated[
        bool, Option(help="Look for working days, Easter, days of the month and recurring dates.")
    ] = True,
    heavy_tails: Annotated[
        bool | None,
        Option(
            "--heavy-tails/--no-heavy-tails",
            help="Take large changes as routine. [default: inferred]",
        ),
    ] = None,
    seasonal_noise: Annotated[bool, Option(help="Let the noise's size follow the seasons.")] = True,
    log: InferredLog = None,
    kinds: Annotated[
        str | None,
        Option(
            help="What to look for, of outlier, level, slope, temporary, variance and seasonal; a "
            "classical method has its own. [default: all but seasonal]"
        ),
    ] = None,
    expected_events: Annotated[
        float | None, Option(help="How many events you expect. Raise it to find more. [default: 1]")
    ] = None,
    cleaned: Annotated[
        Path | None, Option(help="Write the series with the events taken out, as CSV.")
    ] = None,
    draws: Annotated[
        int | None, Option(min=1, help="Draws for each chain. [default: as many as needed]")
    ] = None,
    seed: Seed = 0,
    family: Annotated[
        str | None, Option(help="The observations' distribution, such as normal or poisson.")
    ] = None,
    method: Annotated[str, Option(help=f"One of {', '.join(METHODS)}.")] = "auto",
    threshold: Annotated[
        float | None, Option(help="The value that a classical method's statistic must exceed.")
    ] = None,
    alpha: Annotated[float | None, Option(help="A classical method's false-alarm rate.")] = None,
    setting: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Another option of the method. Repeatable."),
    ] = None,
    model: Annotated[
        str | None,
        Option(help="A program of the zoo, or FILE.py:FUNCTION. [default: the method's own]"),
    ] = None,
    option: modelling.Options = None,
    fix: modelling.Fixed = None,
    also: Annotated[
        list[str] | None, Option(help="Another series' column, for --method varma. Repeatable.")
    ] = None,
    statistics: Annotated[
        Path | None, Option(help="Write a classical method's statistics at each date, as CSV.")
    ] = None,
    plot_search: Annotated[Path | None, Option(help="Draw a Forward Search's course.")] = None,
    each_column: batches.EachColumn = False,
    by: batches.By = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = None,
    precision: Precision = None,
) -> None:
    """Find outliers and breaks, each with a probability or a test statistic, and a size."""
    files = {"out": out, "cleaned": cleaned, "statistics": statistics, "plot-search": plot_search}
    output.check_outputs([series.source], plot=plot, report=report, **files)
    if report is not None and report.suffix.lower() not in SUFFIXES:
        raise ValueError("--report takes a file that ends in .html.")
    method = method.lower().replace("-", "_")
    _check_wanted(method, out, statistics, plot_search)
    options = {
        "kinds": None if kinds is None else kinds.lower().replace(",", " ").split(),
        "expected_events": expected_events,
        "draws": draws,
        "threshold": threshold,
        "alpha": alpha,
        "model": _program(model, option),
        "device": device,
        "precision": precision,
        "fixed": modelling.assignments(fix, "--fix") or None,
        "holidays": holidays_named(holidays),
        "calendar": calendar,
        "heavy_tails": heavy_tails,
        "seasonal_noise": seasonal_noise,
    }
    settings = modelling.assignments(setting, "--set")
    if flagged := sorted(settings.keys() & {*options, *_NOT_SETTINGS}):
        raise ValueError(f"--set does not take {flagged[0]!r}; see --help for its own flag.")
    options = {name: value for name, value in options.items() if value is not None} | settings
    periods = periods_named(period)
    family = family and family.lower().replace("-", "_")
    if many := batches.Many(each_column, by, workers, scheduler):
        from ssm_zoo.batch.detect_many import detect_many

        many.refuse(plot_search=plot_search, also=also)
        options |= {"period": periods, "seed": seed, "method": method, "family": family, "log": log}
        batch = many.run(partial(detect_many, **options), series)
        detected.report_many(batch, seed, as_json, out, cleaned, statistics)
        detected.save_views(batch, plot, report)
        return
    y, x = _read(series, also or [])

    from ssm_zoo.detection.detect import detect

    found = detect(y, periods, seed, method=method, family=family, x=x, log=log, **options)
    output.note(found.description)
    if as_json:
        output.print_json(detected.document(found, seed))
    else:
        detected.print_events(found)
    if out is not None:
        found.fit.save(out, full=True, tables={"events": detected.dated_events(found)})
        output.note(f"Wrote {out}.")
    if cleaned is not None:
        output.save_csv(detected.by_date(found, detected.beside_observed(found)), cleaned)
    if statistics is not None and found.statistics is not None:
        output.save_csv(detected.by_date(found, found.statistics), statistics)
    detected.save_views(found, plot, report)
    if plot_search is not None and found.search is not None:
        output.save_figure(found.search.plot, plot_search)


def _check_wanted(
    method: str, out: Path | None, statistics: Path | None, plot_search: Path | None
) -> None:
    """Refuse, before any work, an output that the method does not make."""
    if out is not None and method == "garch":
        raise ValueError("--out saves a state-space fit, and the method garch makes none.")
    if statistics is not None and method == "auto":
        raise ValueError("--statistics needs a classical method, such as --method chen_liu.")
    if plot_search is not None and not method.startswith("forward_"):
        raise ValueError("--plot-search needs --method forward_search or forward_regression.")
    if plot_search is not None and plot_search.suffix.lower() not in output.PICTURES:
        raise ValueError(
            f"--plot-search takes a file that ends in one of {', '.join(output.PICTURES)}."
        )


def _program(model: str | None, option: list[str] | None) -> Any:
    options = modelling.assignments(option, "--option")
    if model is None and options:
        raise ValueError("--option sets an option of --model; a method's own go with --set.")
    return None if model is None else partial(modelling.program_named(model), **options)


def _read(series: Input, also: list[str]) -> tuple[Any, Any]:
    """The values, with the columns in `also` beside them, and the regressors."""
    reading = series.read()
    if not also:
        return reading.y, reading.x
    import pandas as pd

    others = [replace(series, column=name, regressors=None).read().y for name in also]
    return pd.concat([reading.y, *others], axis=1), reading.x
