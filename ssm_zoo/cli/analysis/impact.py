"""`ssm-zoo impact`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ssm_zoo.cli import output
from ssm_zoo.cli.analysis import tables
from ssm_zoo.cli.options import (
    Holidays,
    InferredLog,
    Input,
    Json,
    Periods,
    Seed,
    holidays_named,
    periods_named,
    takes_input,
)


@takes_input
def impact(
    series: Input,
    start: Annotated[
        str, Option(metavar="TIME", help="That of the first value that it could affect.")
    ],
    end: Annotated[
        str | None, Option(metavar="TIME", help="That of the last value to count.")
    ] = None,
    control: Annotated[
        list[str] | None, Option(help="The column of a series that it did not touch. Repeatable.")
    ] = None,
    level: tables.Level = 0.95,
    placebos: Annotated[int, Option(min=0, help="At how many earlier dates to try the same.")] = 3,
    as_json: Json = False,
    out: Annotated[Path | None, Option(help="Write the effect at each time as CSV.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the effect in a PNG, SVG or PDF.")] = None,
    period: Periods = None,
    holidays: Holidays = None,
    log: InferredLog = None,
    seed: Seed = 0,
) -> None:
    """Estimate the effect of something that was done at a known date."""
    output.check_outputs([series.source], plot=plot, out=out)
    tables.check(level, out)
    options: dict[str, Any] = {
        "period": periods_named(period),
        "holidays": holidays_named(holidays),
    }
    options |= {"end": end, "log": log, "level": level, "placebos": placebos, "seed": seed}
    reading = replace(
        series, regressors=[*(series.regressors or ()), *(control or ())] or None
    ).read()

    from ssm_zoo.analysis import intervention

    found = intervention.impact(reading.y, start, reading.x, **options)
    grid = found.series.grid
    pointwise = tables.records(found.pointwise.rename_axis("time"), grid, "time")
    if as_json:
        document = {"table": found.table.to_dict("index"), "probability": found.probability}
        tried = tables.records(found.placebos, grid, "start", "end")
        document |= {"pointwise": pointwise, "placebos": tried}
        about = {"level": level, "description": found.description, "warnings": found.warnings}
        output.print_json(document | about | {"seed": seed})
    else:
        print(found)
    if out is not None:
        output.save_csv(pointwise, out)
    if plot is not None:
        output.save_figure(found.plot, plot)
