"""The arguments that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from ssm_zoo.data import Reading

Seed = Annotated[int, Option(min=0, help="One seed gives one answer.")]
Period = Annotated[
    float | None, Option(help="Rows in a seasonal cycle; 1 for no season. [default: inferred]")
]
Periods = Annotated[
    str | None,
    Option(help="Rows in a season, several as in 7,365.25, or 1 for none. [default: inferred]"),
]
Holidays = Annotated[
    str | None,
    Option(help="A country such as US or AU-VIC, dates with commas, or a file of dates and names."),
]
InferredLog = Annotated[
    bool | None,
    Option("--log/--no-log", help="Model the logarithm of the values. [default: inferred]"),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Share the work among N processes on this machine.")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Send the work to a Dask scheduler on a trusted network."),
]
_Device = StrEnum("_Device", "cpu gpu tpu")
_Precision = StrEnum("_Precision", "float64 float32")
Device = Annotated[
    _Device | None, Option(help="Where to compute. [default: cpu, but for long series or many]")
]
Precision = Annotated[
    _Precision | None,
    Option(help="float32 suits most GPUs. [default: float64; TPU: float32]"),
]


@dataclass(frozen=True)
class Input:
    """A series to read, and the options that settle how."""

    source: Annotated[
        str,
        Argument(
            metavar="FILE_OR_DATASET",
            help="A CSV, xlsx, Parquet, JSON or zip file, - for standard input, or a bundled "
            "series such as nile.",
        ),
    ]
    column: Annotated[str | None, Option(help="The values' column, by name or number.")] = None
    time: Annotated[
        str | None, Option(help="The times' column; several, as in year,month; or none.")
    ] = None
    regressors: Annotated[
        list[str] | None, Option("--regressor", help="A column to regress on. Repeatable.")
    ] = None
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=NAME", help="Which of a file's series, as geo=France. Repeatable."),
    ] = None
    frequency: Annotated[
        str | None,
        Option(help="If several are stacked: year, quarter, ... [default: finest]"),
    ] = None
    fiscal_year: Annotated[
        str | None, Option(metavar="start|end", help="Which end of a July-to-June year names it.")
    ] = None
    resample: Annotated[
        str | None, Option(help="Merge repeated or irregular times: day, mean, day:sum, ...")
    ] = None
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None
    timezone: Annotated[str | None, Option(help="The times' zone, such as Europe/Paris.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: point or comma.")] = None
    missing: Annotated[
        list[str] | None, Option(help="A cell that means missing, such as -999. Repeatable.")
    ] = None
    zero: Annotated[
        list[str] | None, Option(help="A cell that means 0, such as - or trace. Repeatable.")
    ] = None
    delimiter: Annotated[str | None, Option(help="The character between cells, or tab.")] = None
    sheet: Annotated[str | None, Option(help="The workbook's sheet, by name or number.")] = None
    encoding: Annotated[str | None, Option(help="The text's encoding, such as cp1252.")] = None

    def read(self) -> "Reading":
        """Read the series, and say on standard error which columns were taken."""
        from ssm_zoo.cli.output import note
        from ssm_zoo.data import read_series

        given = {name: value for name, value in asdict(self).items() if value is not None}
        reading = read_series(**given)
        note(reading.description)
        return reading


def periods_named(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(each) for each in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"--period takes numbers, such as 12 or 7,365.25, not {text!r}.") from None


def holidays_named(text: str | None) -> Any:
    if text is None:
        return None
    if Path(text).is_file() or Path(text).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
        from ssm_zoo.data.io.holiday_file import read_holidays

        return read_holidays(Path(text))
    return text if text[:1].isalpha() else [each.strip() for each in text.split(",")]


def takes_input(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's first parameter, an `Input`, into its argument and options."""
    names = [field.name for field in fields(Input)]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        command(Input(**{name: values.pop(name) for name in names}), **values)

    source, *shared = inspect.signature(Input).parameters.values()
    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (source, *own, *shared)]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread
