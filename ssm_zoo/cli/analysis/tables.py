"""The options and the printed tables that these commands share."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ssm_zoo.cli import output

if TYPE_CHECKING:
    import pandas as pd

    from ssm_zoo.data import TimeGrid

Steps = Annotated[int, Option(min=1, help="How many rows ahead.")]
Level = Annotated[float, Option(help="The interval's probability.")]


def check(level: float, out: Path | None) -> None:
    if not 0 < level < 1:
        raise ValueError(f"--level must lie between 0 and 1, such as 0.95, not {level}.")
    if out is not None and out.suffix.lower() not in (".csv", ".txt"):
        raise ValueError("--out takes a file that ends in .csv; `ssm-zoo fit --out` saves a fit.")


def records(frame: "pd.DataFrame", grid: "TimeGrid", *times: str) -> list[dict[Any, Any]]:
    """The rows with their index, and with the columns `times` as JSON and CSV have them."""
    return [
        row | {head: output.json_time(grid, grid.locate(row[head])) for head in times}
        for row in frame.reset_index().to_dict("records")
    ]


def number_form(spreads: Sequence[float]) -> str:
    """With the decimals that show the least of these to three figures."""
    least = min((each for each in spreads if 0 < each < math.inf), default=0)
    decimals = 2 - math.floor(math.log10(least)) if least else math.inf
    return f".{max(decimals, 0)}f" if decimals <= 9 else ".10g"


def print_rows(rows: Sequence[Mapping[Any, Any]], heads: Sequence[str], form: str) -> None:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if math.isnan(value) else format(value, form)

    numbers = {head for head in heads if rows and isinstance(rows[0][head], float)}
    output.print_table(heads, [[cell(row[head]) for head in heads] for row in rows], numbers)
