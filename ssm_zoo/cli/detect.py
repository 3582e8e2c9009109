"""`ssm-zoo detect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ssm_zoo.cli import output
from ssm_zoo.cli.options import Input, Json, Period, Seed, takes_input
from ssm_zoo.results.wording import amount, chance

if TYPE_CHECKING:
    import pandas as pd

    from ssm_zoo.detection.result import Detection


@takes_input
def detect(
    series: Input,
    as_json: Json = False,
    plot: Annotated[Path | None, Option(help="Draw the events in a PNG, SVG or PDF.")] = None,
    out: Annotated[Path | None, Option(help="Save the fit as NetCDF, for ArviZ.")] = None,
    period: Period = None,
    log: Annotated[
        bool | None,
        Option("--log/--no-log", help="Model the logarithm of the values. [default: inferred]"),
    ] = None,
    kinds: Annotated[
        str, Option(help="What to look for, of outlier, level, slope and seasonal.")
    ] = "outlier,level,slope",
    expected_events: Annotated[
        float, Option(help="How many events you expect. Raise it to find more.")
    ] = 1.0,
    cleaned: Annotated[
        Path | None, Option(help="Write the series with the events taken out, as CSV.")
    ] = None,
    draws: Annotated[
        int | None, Option(min=1, help="Draws for each chain. [default: as many as needed]")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Find outliers and breaks, each with a probability and a size."""
    output.check_outputs([series.source], plot=plot, out=out, cleaned=cleaned)
    reading = series.read()

    from ssm_zoo.detection.detect import detect

    found = detect(
        reading.y,
        period,
        seed,
        x=reading.x,
        kinds=kinds.lower().replace(",", " ").split(),
        expected_events=expected_events,
        log=log,
        draws=draws,
    )
    output.note(found.description)
    if as_json:
        output.print_json(_document(found))
    else:
        _print_events(found)
    if out is not None:
        found.fit.save(out, full=True, tables={"events": _dated_events(found)})
        output.note(f"Wrote {out}.")
    if cleaned is not None:
        _write_cleaned(found, cleaned)
    if plot is not None:
        output.save_figure(found.plot, plot)


def _dated_events(found: "Detection") -> "pd.DataFrame":
    """The events with their times as plain numbers or text."""
    grid = found.fit.series.grid
    times = {
        name: [output.json_time(grid, grid.locate(time)) for time in found.events[name]]
        for name in ("time", "time_low", "time_high")
    }
    return found.events.assign(**times)


def _document(found: "Detection") -> dict[str, Any]:
    fit = found.fit
    return {
        "events": _dated_events(found).to_dict("records"),
        "series": fit.series.names[0],
        "rows": len(fit.series.grid),
        "period": fit.series.period,
        "log": bool(fit.transform),
        "description": found.description,
        "method": fit.method,
        "seed": fit.seed,
        "warnings": fit.warnings,
    }


def _write_cleaned(found: "Detection", path: Path) -> None:
    from ssm_zoo.results.files import replacing

    grid = found.fit.series.grid
    table = found.cleaned.to_frame("cleaned").assign(observed=found.fit.observed)
    table = table.set_axis([grid.label(row) for row in range(len(grid))])
    with replacing(path) as temporary:
        table.to_csv(temporary, index_label="time")
    output.note(f"Wrote {path}.")


def _print_events(found: "Detection") -> None:
    if found.events.empty:
        print("No outliers or breaks.")
        return
    grid, rows = found.fit.series.grid, []
    for event in found.events.to_dict("records"):
        first, last = (grid.label(grid.locate(event[end])) for end in ("time_low", "time_high"))
        size = amount(event["size"])
        rows.append(
            [
                grid.label(event["row"]),
                event["kind"],
                chance(event["probability"]),
                f"{size} ({amount(event['percent'])}%)" if "percent" in event else size,
                f"{amount(event['size_low'])} to {amount(event['size_high'])}",
                first if first == last else f"{first} to {last}",
                event["note"],
            ]
        )
    heads = ["time", "kind", "probability", "size", "95% interval", "date range", ""]
    output.print_table(heads, rows, right={"probability", "size"})
