"""`ssm-zoo segment`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ssm_zoo.cli import modelling, output
from ssm_zoo.cli.options import Input, Json, Seed, takes_input

if TYPE_CHECKING:
    from ssm_zoo.detection.segmentation.result import Segmentation

_NOT_SETTINGS = (
    *("y", "x", "family", "method", "max_order", "min_order", "min_length"),
    *("penalty", "seed", "resample"),
)
_NOT_SHOWN = ("first_row", "last_row", "log_likelihood")


@takes_input
def segment(
    series: Input,
    family: Annotated[
        str, Option(help="ar for any values, poisson for counts, or volatility for returns.")
    ] = "ar",
    method: Annotated[str, Option(help="dynamic (programming), or genetic.")] = "dynamic",
    max_order: Annotated[
        int | None, Option(min=0, help="The highest AR order. [default: 10 for ar, else 2]")
    ] = None,
    min_order: Annotated[int, Option(min=0, help="The lowest AR order.")] = 0,
    min_length: Annotated[
        int | None, Option(help="The fewest values in a segment. [default: 10, 30 or 50]")
    ] = None,
    penalty: Annotated[str, Option(help="plain, or auto_parm.")] = "plain",
    difference: Annotated[
        int | None, Option(min=1, help="First take the changes over this many rows, such as 12.")
    ] = None,
    setting: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="An option of the method. Repeatable."),
    ] = None,
    as_json: Json = False,
    plot: Annotated[Path | None, Option(help="Draw the segments in a PNG, SVG or PDF.")] = None,
    seed: Seed = 0,
) -> None:
    """Cut a series into autoregressive segments, by minimum description length."""
    output.check_outputs([series.source], plot=plot)
    options = modelling.assignments(setting, "--set")
    if flagged := sorted(options.keys() & set(_NOT_SETTINGS)):
        raise ValueError(f"--set does not take {flagged[0]!r}; see --help for its own flag.")
    family, method, penalty = (name.lower().replace("-", "_") for name in (family, method, penalty))
    if difference and family == "poisson":
        raise ValueError("The changes of counts are not counts; leave out --difference.")
    reading = series.read()
    y, x = reading.y, reading.x
    if difference:
        y, x = y.diff(difference), None if x is None else x.diff(difference)

    from ssm_zoo.detection.segmentation.segment import segment

    options |= {"max_order": max_order, "min_length": min_length, "penalty": penalty, "seed": seed}
    found = segment(y, family, method, x=x, min_order=min_order, **options)
    output.note(found.description)
    if as_json:
        output.print_json(_document(found, seed))
    else:
        _print_segments(found)
    if plot is not None:
        output.save_figure(found.plot, plot)


def _document(found: "Segmentation", seed: int) -> dict[str, Any]:
    def dated(rows: Any) -> list[int | str]:
        return [output.json_time(found.series.grid, row) for row in rows]

    breaks, segments = found.breaks, found.segments
    spans = {"start": dated(segments["first_row"]), "end": dated(segments["last_row"])}
    plain = ("mdl", "mdl_unbroken", "exact", "family", "method", "penalty", "description")
    return {
        "breaks": breaks.assign(time=dated(breaks["row"])).to_dict("records"),
        "segments": segments.assign(**spans).to_dict("records"),
        "series": found.series.names[0],
        "rows": len(found.series.grid),
        **{name: getattr(found, name) for name in plain},
        "seed": seed,
    }


def _print_segments(found: "Segmentation") -> None:
    grid, lines = found.series.grid, []
    numbers = [name for name in found.segments.columns[2:] if name not in _NOT_SHOWN]
    for each in found.segments.to_dict("records"):
        cells = [format(each[n], "d" if n in ("count", "order") else ".4g") for n in numbers]
        lines.append([grid.label(each["first_row"]), grid.label(each["last_row"]), *cells])
    output.print_table(["start", "end", *numbers], lines, right=numbers)
