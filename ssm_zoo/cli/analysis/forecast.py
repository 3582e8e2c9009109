"""`ssm-zoo forecast`."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.cli import batches, modelling, output
from ssm_zoo.cli.analysis import tables
from ssm_zoo.cli.options import (
    Device,
    Holidays,
    Input,
    Json,
    Periods,
    Precision,
    Scheduler,
    Seed,
    Workers,
    periods_named,
    takes_input,
)

if TYPE_CHECKING:
    import pandas as pd

    from ssm_zoo.batch.fits import Fits
    from ssm_zoo.data.collection import Collection
    from ssm_zoo.results.fit import Fit
    from ssm_zoo.results.fitted import Fitted

_HDF5 = b"\x89HDF\r\n\x1a\n"
# The options of `Input` that say how any file is written, and so apply to --future too.
_FORM = (
    *("time", "day_first", "timezone", "fiscal_year", "decimal", "missing", "zero"),
    *("delimiter", "encoding"),
)
# A row of the output is held as a record and as text, in the room of so many float64 values.
_PER_ROW = 300


@takes_input
def forecast(
    series: Input,
    steps: tables.Steps = 12,
    future: Annotated[Path | None, Option(help="A file of the regressors' future values.")] = None,
    level: tables.Level = 0.95,
    as_json: Json = False,
    out: Annotated[Path | None, Option(help="Write the forecast as CSV.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the forecast in a PNG, SVG or PDF.")] = None,
    model: modelling.ForecastModel = None,
    method: modelling.Method = None,
    option: modelling.Options = None,
    fix: modelling.Fixed = None,
    transform: modelling.Transform = None,
    log: modelling.Log = False,
    period: Periods = None,
    holidays: Holidays = None,
    seed: Seed = 0,
    chains: modelling.Chains = None,
    warmup: modelling.Warmup = None,
    draws: modelling.Draws = None,
    each_column: batches.EachColumn = False,
    by: batches.By = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = None,
    precision: Precision = None,
) -> None:
    """Forecast a series, or a fit that `fit --out` or `detect --out` saved."""
    output.check_outputs([series.source, future], plot=plot, out=out)
    tables.check(level, out)
    _check_steps(steps)
    periods = periods_named(period)
    choices: dict[str, Any] = {
        **{"model": model, "method": method, "option": option, "fix": fix, "log": log},
        **{"transform": transform, "period": periods and periods[0], "seed": seed},
        **{"chains": chains, "warmup": warmup, "draws": draws},
        **{"device": device, "precision": precision},
    }
    many = batches.Many(each_column, by, workers, scheduler)
    saved = _is_saved_fit(Path(series.source).expanduser())
    if many:
        if saved:
            raise ValueError("--each-column and --by read a file of series, not a saved fit.")
        many.refuse(plot=plot)
    options = None if saved else modelling.detector_options(choices, periods, holidays)
    if many:
        x = _future_many(series, future, by)
        if options is None:
            batch, found = _fitted_many(series, many, choices, steps, x, level)
        else:
            batch = found = many.run(partial(_default_many, steps, x, level, options), series)
        rows = batches.joined({name: _records(fit, table) for name, (table, fit) in found.items()})
        if as_json:
            each = [modelling.about(fit) for _, fit in found.values()]
            batches.print_json(batch, forecast=rows, level=level, fits=each)
    else:
        if options is None:
            table, fit = _fitted(series, choices, saved, holidays, steps, future, level)
        else:
            table, fit = _default(series, options, steps, future, level)
        rows = _records(fit, table)
        if as_json:
            output.print_json({"forecast": rows, "level": level} | modelling.about(fit))
    if not as_json:
        _print_rows(rows)
    if out is not None:
        output.save_csv(rows, out)
    if plot is not None:
        from ssm_zoo.results.plots.components import plot_forecast

        output.save_figure(lambda: plot_forecast(fit, table, level), plot)


def _default(
    series: Input, options: dict[str, Any], steps: int, future: Path | None, level: float
) -> "tuple[pd.DataFrame, Fitted]":
    x, reading = _future(series, future, tuple(series.regressors or ())), series.read()

    from ssm_zoo.analysis.forecasting import forecast_of
    from ssm_zoo.selection.choices import series_and_wishes

    past = series_and_wishes(reading.y, reading.x, options["period"], None)[0]
    found = forecast_of(past, steps, _named(x, past.x_names), level, **options)
    output.note(found.table.attrs["description"])
    return found


def _fitted(
    series: Input,
    choices: dict[str, Any],
    saved: bool,
    holidays: str | None,
    steps: int,
    future: Path | None,
    level: float,
) -> "tuple[pd.DataFrame, Fitted]":
    if saved:
        result = _loaded(series, choices | {"holidays": holidays})
        x = _future(series, future, result.series.x_names)
    else:
        x = _future(series, future, tuple(series.regressors or ()))
        result = modelling.fitted(series, **choices)
    return result.forecast(steps, _named(x, result.series.x_names), level=level), result


def _default_many(
    steps: int, x: Any, level: float, options: dict[str, Any], many: "Collection", **where: Any
) -> Any:
    from ssm_zoo.analysis.forecasting import forecast_many

    _check_steps(steps, len(many.y))
    x = _named(x, next((list(each) for each in many.x.values()), []))
    by_name = x if isinstance(x, dict) else dict.fromkeys(many.y, x)
    return forecast_many(many, steps, by_name, level, **options, **where)


def _fitted_many(
    series: Input, many: batches.Many, choices: dict[str, Any], steps: int, x: Any, level: float
) -> "tuple[Fits, dict[Any, tuple[pd.DataFrame, Fitted]]]":
    fits = modelling.fitted_many(series, many, **choices)
    _check_steps(steps, len(fits))
    kept = fits.without_paths
    x = _named(x, next(iter(kept.values())).series.x_names)
    grouped = fits.forecast(steps, x, level=level).groupby("series", sort=False)
    return fits, {name: (table, kept[name]) for name, table in grouped}


def _named(x: Any, names: Sequence[str]) -> Any:
    """The flags may spell the regressors otherwise than the file of the past."""
    if isinstance(x, dict):
        return {name: _named(frame, names) for name, frame in x.items()}
    return None if x is None else x.set_axis(list(names), axis=1)


def _check_steps(steps: int, series: int = 1) -> None:
    what = f"--steps {steps}" + (f" for {series:,} series" if series > 1 else "")
    check_memory(_PER_ROW * steps * series, what, "Ask for fewer.")


def _future_many(series: Input, path: Path | None, by: str | None) -> Any:
    """One frame for a file with a series a column, and one for each name of a long file."""
    names = tuple(series.regressors or ())
    if by is None or path is None or not names:
        return _future(series, path, names)

    from ssm_zoo.data.io.reading_many import read_regressors_by

    form = {name: v for name, v in asdict(series).items() if name in _FORM and v is not None}
    return read_regressors_by(path, by, names, **form)


def _is_saved_fit(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() == ".nc" or file.read(len(_HDF5)) == _HDF5


def _loaded(series: Input, choices: dict[str, Any]) -> "Fit":
    unused = {"column": series.column, "regressor": series.regressors, "resample": series.resample}
    for flag, value in (choices | unused).items():
        if value:
            raise ValueError(f"A saved fit has its model and data, so --{flag} does not apply.")

    from ssm_zoo.results.io.loading import load

    result = load(series.source)
    for warning in result.warnings:
        output.note(f"warning: {warning}")
    return result


def _future(series: Input, path: Path | None, names: tuple[str, ...]) -> "pd.DataFrame | None":
    if path is None and names:
        raise ValueError("The model has regressors, so --future must give their future values.")
    if path is None:
        return None
    if not names:
        raise ValueError("--future gives future regressors, but there is no --regressor.")

    from ssm_zoo.data import read_regressors

    form = {name: v for name, v in asdict(series).items() if name in _FORM and v is not None}
    return read_regressors(path, regressors=names, resample=series.resample, **form)


def _records(result: "Fitted", table: "pd.DataFrame") -> list[dict[str, Any]]:
    grid, names = result.series.grid.future(len(table)), result.series.names
    times = [{"time": output.json_time(grid, row)} for row in range(len(grid))]
    records = []
    for name in names:
        own: Any = table if len(names) == 1 else table[name]
        which = {} if len(names) == 1 else {"series": name}
        records += [which | t | row for t, row in zip(times, own.to_dict("records"), strict=True)]
    return records


def _print_rows(rows: list[dict[str, Any]]) -> None:
    """The median leads, since a long tail can carry the mean far off. Closed times are left out."""
    heads = [head for head in ("series", "time") if head in rows[0]]
    rows = [row for row in rows if not math.isnan(row["median"])]
    form = tables.number_form([row["sd"] for row in rows])
    tables.print_rows(rows, [*heads, "median", "low", "high", "mean", "sd"], form)
