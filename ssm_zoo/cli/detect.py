"""`ssm-zoo detect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ssm_zoo.cli import output
from ssm_zoo.cli.options import Input, Json, Period, Seed, takes_input
from ssm_zoo.detection.wording import amount, chance

if TYPE_CHECKING:
    from ssm_zoo.detection.result import Detection


@takes_input
def detect(
    series: Input,
    as_json: Json = False,
    plot: Annotated[Path | None, Option(help="Draw the events in a PNG, SVG or PDF.")] = None,
    out: Annotated[Path | None, Option(help="Save the fit as NetCDF, for ArviZ.")] = None,
    period: Period = None,
    log: Annotated[bool, Option("--log", help="Model the logarithm of the values.")] = False,
    seed: Seed = 0,
) -> None:
    """Find outliers and breaks, each with a probability and a size."""
    output.check_outputs([series.source], plot=plot, out=out)
    reading = series.read()

    from ssm_zoo.detection.detect import detect

    found = detect(reading.y, period, seed, log=log)
    if as_json:
        output.print_json(_document(found))
    else:
        _print_events(found)
    if out is not None:
        from ssm_zoo.results.export import to_tree
        from ssm_zoo.results.files import replacing

        with replacing(out) as temporary:
            to_tree(found.fit).to_netcdf(temporary, engine="h5netcdf")
        output.note(f"Wrote {out}.")
    if plot is not None:
        output.save_figure(found.plot, plot)


def _document(found: "Detection") -> dict[str, Any]:
    grid, events = found.series.grid, found.events.to_dict("records")
    for event in events:
        for name in ("time", "time_low", "time_high"):
            event[name] = output.json_time(grid, grid.locate(event[name]))
    return {
        "events": events,
        "series": found.series.names[0],
        "rows": len(grid),
        "period": found.fit.series.period,
        "log": found.log,
        "method": found.fit.method,
        "seed": found.fit.seed,
        "params": found.fit.params,
        "warnings": found.fit.warnings,
    }


def _print_events(found: "Detection") -> None:
    if found.events.empty:
        print("No outliers or breaks.")
        return
    grid, rows = found.series.grid, []
    for event in found.events.to_dict("records"):
        first, last = (grid.label(grid.locate(event[end])) for end in ("time_low", "time_high"))
        size = amount(event["size"])
        rows.append(
            [
                grid.label(event["row"]),
                event["kind"],
                chance(event["probability"]),
                f"{size} ({amount(event['percent'])}%)" if found.log else size,
                f"{amount(event['size_low'])} to {amount(event['size_high'])}",
                first if first == last else f"{first} to {last}",
            ]
        )
    heads = ["time", "kind", "probability", "size", "95% interval", "date range"]
    output.print_table(heads, rows, right={"probability", "size"})
