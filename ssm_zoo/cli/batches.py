"""`detect`, `fit` and `forecast` for a file of many series."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ssm_zoo.cli import output
from ssm_zoo.cli.options import Input

if TYPE_CHECKING:
    from ssm_zoo.batch.result import Batch
    from ssm_zoo.data.collection import Collection

EachColumn = Annotated[bool, Option("--each-column", help="Take each column as a series.")]
By = Annotated[
    str | None,
    Option(metavar="COLUMN", help="Take each name in it as a series; several as in geo,unit."),
]
Rows = list[dict[Any, Any]]


@dataclass(frozen=True)
class Many:
    """The options that ask for a batch. It is false if they do not."""

    each_column: bool
    by: str | None
    workers: int | None
    scheduler: str | None

    def __post_init__(self) -> None:
        if self.each_column and self.by is not None:
            raise ValueError("Give either --each-column or --by, not both.")
        if not self and (self.workers, self.scheduler) != (None, None):
            raise ValueError(
                "--workers and --scheduler share out series: add --each-column or --by."
            )

    def __bool__(self) -> bool:
        return self.each_column or self.by is not None

    def refuse(self, **given: Any) -> None:
        for flag, value in given.items():
            if value:
                raise ValueError(f"--{flag.replace('_', '-')} is for one series, not for a batch.")

    def check(self, series: Input) -> None:
        if self.each_column and series.column is not None:
            raise ValueError("--each-column takes every column, so --column does not apply.")

    def read(self, series: Input) -> "Collection":
        from ssm_zoo.data.io.reading_many import read_collection

        self.check(series)
        given = {k: v for k, v in asdict(series).items() if v is not None}
        collection, description = read_collection(by=self.by, **given)
        output.note(description)
        return collection

    def run(self, call: Callable[..., Any], series: Input) -> Any:
        """Read the series, give them to `call`, and tell of each failure and warning."""
        collection = self.read(series)

        from ssm_zoo.batch.running import without_totals
        from ssm_zoo.data._messages import listed

        with without_totals():
            batch = call(
                collection, resample=series.resample, workers=self.workers, scheduler=self.scheduler
            )
        for word, table in (("warning", batch.warnings), ("failed", batch.failures)):
            for text, rows in table.groupby(table.columns[1], sort=False):
                output.note(f"{word}: {listed(rows['series'])}: {text}")
        return batch


def joined(tables: Mapping[Hashable, Rows]) -> Rows:
    """Each series' rows after its name, with every row given all the columns."""
    rows = [{"series": name} | row for name, own in tables.items() for row in own]
    heads = dict.fromkeys((head for row in rows for head in row), "")
    return [heads | row for row in rows]


def print_json(batch: "Batch[Any]", **parts: Any) -> None:
    output.print_json(parts | {"failures": batch.failures.to_dict("records")})


def save(batch: "Batch[Any]", rows: Rows, heads: list[str], path: Path) -> None:
    """The command's table if the file ends in .csv, and else the whole batch as NetCDF."""
    from ssm_zoo._runtime.files import write_csv

    if path.suffix.lower() != ".csv":
        batch.save(path)
    elif rows:
        return output.save_csv(rows, path)
    else:
        write_csv(path, [heads])
    return output.note(f"Wrote {path}.")
