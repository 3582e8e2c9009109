"""`ssm-zoo run`: a study from a config file."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ssm_zoo.cli.options import Json
from ssm_zoo.cli.output import note, print_json, print_table, printable

if TYPE_CHECKING:
    from ssm_zoo.experiments.figures import Comparison
    from ssm_zoo.experiments.runner import Report

_NUMBERS = ("ours", "MC error", "n", "published", "tolerance")


def run(
    config: Annotated[Path, Argument(metavar="CONFIG", help="A TOML file, as in configs/.")],
    quick: Annotated[
        bool, Option("--quick", help="Few replicates and short chains, and no verdicts.")
    ] = False,
    json: Json = False,
) -> None:
    """Run a study, and print our figures beside the published ones."""
    from ssm_zoo.experiments.loading import load

    loaded = load(config)

    from ssm_zoo.experiments import runner

    report = runner.run(loaded, config.expanduser().parent, quick=quick)
    for each in report.methods:
        if each.warned:
            count = f"{each.warned} of {each.replicates} runs of {each.label}"
            note(f"warning: {count} gave warnings, such as: {each.warning}")
    if json:
        print_json(asdict(report))
    else:
        _print(report)


def _print(report: "Report") -> None:
    print(printable("\n".join(filter(None, [report.title, report.source]))))
    notes = list(dict.fromkeys(figure.note for figure in report.figures if figure.note))
    for method in report.methods:
        name = method.label + ("" if method.label == method.method else f" ({method.method})")
        unit = "run" if method.exact is None else "fit"
        count = f"{method.replicates} {unit}{'s' if method.replicates > 1 else ''}"
        exact = {True: "exact, ", False: "not exact, ", None: ""}[method.exact]
        print(printable(f"\n{name}: {exact}{count}"))
        rows = [_row(each, notes) for each in report.figures if each.method == method.label]
        print_table(("figure", *_NUMBERS, ""), rows, _NUMBERS)
    print()
    for number, text in enumerate(notes, 1):
        print(printable(f"[{number}] {text}"))
    verdicts = [figure.within for figure in report.figures if figure.within is not None]
    if report.quick:
        print("A quick run is too short to be held to the tolerances.")
    elif verdicts:
        print(f"Within tolerance: {sum(verdicts)} of {len(verdicts)}.")


def _row(figure: "Comparison", notes: list[str]) -> list[str]:
    verdict = {True: "within", False: "OUTSIDE", None: ""}[figure.within]
    mark = f"[{notes.index(figure.note) + 1}]" if figure.note else ""
    numbers = _number(figure.ours, 5), _number(figure.error, 2), str(figure.replicates)
    theirs = _number(figure.published, 8), _number(figure.tolerance, 8)
    return [figure.label, *numbers, *theirs, f"{verdict} {mark}".strip()]


def _number(value: float | None, digits: int) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{float(f'{value:.{digits}g}'):.10g}"
