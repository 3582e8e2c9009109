"""`ssm-zoo backtest`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ssm_zoo.cli import modelling, output
from ssm_zoo.cli.analysis import tables
from ssm_zoo.cli.options import Holidays, Input, Json, Periods, Seed, periods_named, takes_input


@takes_input
def backtest(
    series: Input,
    steps: tables.Steps = 12,
    origins: Annotated[
        int | None, Option(min=1, help="How many dates to forecast from. [default: 5]")
    ] = None,
    origin: Annotated[
        list[str] | None, Option(metavar="TIME", help="The last time that one sees. Repeatable.")
    ] = None,
    level: tables.Level = 0.95,
    as_json: Json = False,
    out: Annotated[Path | None, Option(help="Write every forecast as CSV.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the forecasts in a PNG, SVG or PDF.")] = None,
    period: Periods = None,
    holidays: Holidays = None,
    log: modelling.Log = False,
    model: modelling.ForecastModel = None,
    method: modelling.Method = None,
    option: modelling.Options = None,
    fix: modelling.Fixed = None,
    transform: modelling.Transform = None,
    seed: Seed = 0,
) -> None:
    """Forecast from earlier dates, and score that beside the seasonal naive forecast."""
    output.check_outputs([series.source], plot=plot, out=out)
    tables.check(level, out)
    if origins and origin:
        raise ValueError("Give either --origins or --origin, not both.")
    periods = periods_named(period)
    choices: dict[str, Any] = {"model": model, "method": method, "option": option, "fix": fix}
    choices |= {"log": log, "transform": transform, "period": periods and periods[0], "seed": seed}
    choices |= dict.fromkeys(("chains", "warmup", "draws", "device", "precision"))
    options = modelling.detector_options(choices, periods, holidays)
    options = options or modelling.fit_arguments(**choices)
    reading = series.read()

    from ssm_zoo.analysis import backtesting

    if "model" in options:
        options["model"] = options["model"]()
    found = backtesting.backtest(
        reading.y, steps, x=reading.x, origins=origin or origins, level=level, **options
    )
    scores = tables.records(found.scores, found.series.grid)
    rows = tables.records(found.forecasts, found.series.grid, "origin", "time")
    if as_json:
        about = {"level": level, "description": found.description, "seed": seed}
        output.print_json({"scores": scores, "forecasts": rows} | about)
    else:
        print(found.description)
        tables.print_rows(scores, ["horizon", *found.scores], ",.4g")
    if out is not None:
        output.save_csv(rows, out)
    if plot is not None:
        output.save_figure(found.plot, plot)
