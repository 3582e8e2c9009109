"""`sz.forecast`: what comes next, from the model that `sz.detect` chooses."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo._runtime.checks import checked_seed, whole
from ssm_zoo._runtime.devices import chosen
from ssm_zoo.analysis.outlook import Outlook
from ssm_zoo.batch.fits import stacked
from ssm_zoo.batch.result import Batch
from ssm_zoo.batch.running import Job, Outcome, run_batch, without_totals
from ssm_zoo.data._inputs import is_unlabelled, on_times, to_frame
from ssm_zoo.data._messages import listed
from ssm_zoo.data.collection import Collection, Column, as_collection
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.errors import DataError, DataNotice, InferenceWarning
from ssm_zoo.results.draws.mixture import tail_area
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.selection.choices import listed_periods, series_and_wishes


def forecast(
    y: Any,
    steps: int,
    x: Any = None,
    *,
    period: float | Sequence[float] | None = None,
    holidays: Any = None,
    level: float = 0.95,
    seed: int = 0,
    log: bool | None = None,
    resample: str | None = None,
    id: Any = None,
    time: Any = None,
    value: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Forecast a series, or many, without being fooled by outliers, episodes or shifts.

    Args:
        y: (n,) A Series, array or list. For many: a frame with one a column, a dict, or with `id`
            a long frame.
        steps: How many rows ahead.
        x: (n + steps, k) Regressors, for the series and for the forecast. For many series they are
            shared, or a dict by name.
        period: The rows in a season, several such as (7, 365.25), or 1 for none. None infers them.
        holidays: As in `sz.detect`: a country such as "US", dates, or a mapping of names to dates.
        level: The probability inside each central interval.
        seed: One seed gives one answer.
        log: Whether to model logarithms. None decides from the series.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        id: The column of a long frame that names each row's series.
        time: A frame's column of times. By default its one column of dates, or else its index.
        value: The column of a long frame's values. By default the only one left.
        workers: For many series, how many processes to start.
        progress: Whether to show a bar; by default, on a terminal or in a notebook.

    Returns:
        One row a time, or a (series, time): `mean`, `low`, `high`, `median` and `sd`, in the data's
            units. For one series `attrs["description"]` says what was chosen.

    Raises:
        DataError: The series is unusable, constant or too short, or `x` does not cover the
            forecast. Of many series, one that fails is left out with a warning.

    Warns:
        InferenceWarning: The last values may be an outlier or a shift.

    Examples:
        >>> import ssm_zoo as sz
        >>> ahead = sz.forecast(sz.datasets.load("nile"), 3)
        >>> ahead["median"].between(800, 900).tolist()
        [True, True, True]
    """
    options = {"period": period, "holidays": holidays, "seed": seed, "log": log}
    if id is None and time is None and value is None and not _are_many(y):
        past, future = _split(x, y, steps)
        series = series_and_wishes(y, past, period, resample)[0]
        return forecast_of(series, steps, future, level, progress=progress, **options).table
    many, past, future = as_collection(y, x, id, time, value), {}, {}
    for name, own in many.x.items():
        past[name], future[name] = _split(own, many.y[name], steps)
    run = partial(forecast_many, workers=workers, progress=progress, resample=resample)
    with without_totals():
        batch = run(Collection(many.y, past), steps, future, level, **options)
    for table, category in ((batch.warnings, InferenceWarning), (batch.failures, DataNotice)):
        for text, rows in table.groupby(table.columns[1], sort=False):
            left_out = "No forecast for " * (category is DataNotice)
            warnings.warn(f"{left_out}{listed(rows['series'])}: {text}", category, stacklevel=2)
    return stacked({name: each.table for name, each in batch.items()}, "time")


class Forecast(NamedTuple):
    table: pd.DataFrame
    fit: Fitted
    """With the values as given, and without the draws and the calendar that would fill a batch."""


def forecast_of(series: TimeSeries, steps: int, x: Any, level: float, **options: Any) -> Forecast:
    """`x` is for the forecast's rows, and `options` are those of `sz.detect`."""
    tail_area(level)
    outlook = Outlook.after(series, steps, x, **options)
    table, problems = outlook.table(level), (*outlook.found.warnings, *outlook.caveats())
    for problem in problems:
        warnings.warn(problem, InferenceWarning, stacklevel=3)
    table.attrs["description"] = outlook.found.description
    bare: dict[str, Any] = {"posterior": Posterior((0, 0), {}), "_untransformed": series.values}
    program = outlook.fit.program
    bare["program"] = program.with_data(replace(program.data, known=None))
    return Forecast(table, replace(outlook.fit, warnings=problems, **bare))


class Forecasts(Batch[Forecast]):
    def _whole(self, outcome: Outcome) -> Forecast:
        return outcome.result


def forecast_many(
    many: Collection,
    steps: int,
    x: Mapping[Hashable, Any],
    level: float,
    *,
    resample: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    device: str | None = None,
    precision: str | None = None,
    **options: Any,
) -> Forecasts:
    """Each series gets the forecast that it would get alone. `x` has the future regressors."""
    tail_area(level)
    checked_seed(options["seed"])
    by_name = {str(name): own for name, own in x.items()}
    job = Job(_Alone(whole("steps", steps), by_name, level, options), chosen(device, precision))
    first = next(iter(listed_periods(options["period"]) or ()), None)
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    return Forecasts(job, run_batch(job, many, first, resample, chunk_size=None, **where))


@dataclass(frozen=True)
class _Alone:
    steps: int
    x: dict[str, Any]
    level: float
    options: dict[str, Any]

    def __call__(self, series: TimeSeries) -> Forecast:
        x = self.x.get(series.names[0])
        return forecast_of(series, self.steps, x, self.level, progress=False, **self.options)


def _are_many(y: Any) -> bool:
    if isinstance(y, Mapping):
        return any(np.ndim(each) for each in y.values())
    return not isinstance(y, TimeSeries) and on_times(y, "y").shape[1] > 1


def _split(x: Any, y: Any, steps: int) -> tuple[Any, Any]:
    """The regressors of the past and of the future. Those with times are matched later."""
    if x is None:
        return None, None
    frame = to_frame(x, "x")
    if not is_unlabelled(frame.index):
        return frame, frame
    rows = len(y.values if isinstance(y, Column | TimeSeries) else y)
    if len(frame) != rows + whole("steps", steps):
        raise DataError(
            f"x has no times, so it needs a row for each of the {rows:,} values and the "
            f"{steps:,} steps, but has {len(frame):,}."
        )
    return frame[:rows], frame[rows:].reset_index(drop=True)
