"""`sz.backtest`: forecasts from rolling origins, scored against what then happened."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.progress import progress_bar
from ssm_zoo.analysis.outlook import Outlook, known_before
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.errors import DataError, InferenceWarning, recorded_warnings
from ssm_zoo.inference.fitting import fit
from ssm_zoo.results.draws.mixture import tail_area
from ssm_zoo.results.wording import printable
from ssm_zoo.selection.choices import listed_periods, series_and_wishes, with_inferred_period

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORIGINS, _FEWEST_ROWS, _DRAWS = 5, 8, 1000
SCORES = ["mase", "crps", "coverage", "naive_mase", "naive_crps", "naive_coverage"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How a model's forecasts would have fared."""

    forecasts: pd.DataFrame
    """One row for each (origin, horizon): `time`, `actual`, `mean`, `median`, `low`, `high`, the
    seasonal `naive` forecast, and that row's part in each score."""
    series: TimeSeries
    level: float

    @property
    def scores(self) -> pd.DataFrame:
        """By horizon: `mase`, `crps` and `coverage`, and the same with `naive_` before them."""
        return self.forecasts[SCORES].groupby("horizon").mean()

    @property
    def description(self) -> str:
        """The scores over all horizons, in a sentence."""
        overall, origins = self.forecasts[SCORES].mean(), self.forecasts.index.unique("origin")
        verdict = "better" if overall["mase"] < overall["naive_mase"] else "no better"
        return (
            f"From {len(origins)} origin{'s' * (len(origins) > 1)}, the forecasts have a MASE of "
            f"{overall['mase']:.2f}, {verdict} than the naive forecast's "
            f"{overall['naive_mase']:.2f}. Their {100 * self.level:g}% band covers "
            f"{overall['coverage']:.0%} of the values."
        )

    def plot(self) -> "Figure":
        """Each forecast over the actual values, above the error by horizon.

        Returns:
            A matplotlib figure.
        """
        from ssm_zoo.analysis.plots import plot_backtest

        return plot_backtest(self.series, self.forecasts, self.scores, self.level)

    def __repr__(self) -> str:
        table = self.scores.to_string(float_format="{:.3g}".format, max_rows=24)
        return printable(f"{self.description}\n{table}")


def backtest(
    y: Any,
    steps: int,
    *,
    model: Callable[..., None] | None = None,
    origins: int | Sequence[Any] | None = None,
    x: Any = None,
    period: float | Sequence[float] | None = None,
    level: float = 0.95,
    seed: int = 0,
    resample: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Forecast from earlier dates, choosing and fitting the model from what was then known.

    Args:
        y: (n,) A Series, one-column frame, array or list. NaN is a missing value.
        steps: How many rows ahead each forecast goes.
        model: A program. By default the forecasts are those of `sz.forecast`.
        origins: How many, 5 by default: they are `steps` apart at the end of the series, or closer
            if that would leave under half of it. Or a list of times, each the last that is seen.
        x: (n, k) Regressors. Their values are taken to be known in advance.
        period: The rows in a season, several, or 1 for none. None infers them at each origin.
        level: The probability inside each central interval.
        seed: One seed gives one answer.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        **options: Those of `sz.detect`, such as `holidays` and `log`; or with `model` those of
            `sz.fit`, such as `method` and `transform`.

    Returns:
        A `Backtest`, with `scores`, `forecasts`, `description` and `plot()`.

    Raises:
        DataError: The series is too short for those origins, or an origin is not one of its times.
        ValueError: A forecast failed. The message names its origin.

    Examples:
        >>> import ssm_zoo as sz
        >>> tried = sz.backtest(sz.datasets.load("nile"), 2, origins=[1950, 1960])
        >>> tried.forecasts["time"].tolist()
        [1951, 1952, 1961, 1962]
    """
    series, periods = series_and_wishes(y, x, period, resample)[0], listed_periods(period)
    if model is not None and len(periods or ()) > 1:
        raise ValueError("A model takes one period. Give it sz.calendar_columns(y) as x.")
    options["seed"] = seed
    table = scored_forecasts(series, steps, origins, model, periods, level, progress, options)
    return Backtest(table, series, level)


def scored_forecasts(
    series: TimeSeries,
    steps: int,
    origins: Any,
    model: Callable[..., None] | None,
    periods: Any,
    level: float,
    progress: bool | None,
    options: dict[str, Any],
) -> pd.DataFrame:
    """`Backtest.forecasts`. A model may have several series, which add a level to the index."""
    tail_area(level)
    stops, tables = _stops(series, whole("steps", steps), origins), {}
    options = options | {"progress": False}
    with progress_bar(len(stops), progress) as bar:
        for stop in stops:
            (past, future), origin = known_before(series, stop, steps), series.grid.label(stop - 1)
            try:
                with recorded_warnings() as caught:
                    table, sample = _forecast(past, future, model, periods, level, options)
            except ValueError as error:
                raise type(error)(f"From the origin {origin}: {error}") from error
            for text in dict.fromkeys(map(str, caught)):
                warnings.warn(f"From the origin {origin}: {text}", InferenceWarning, stacklevel=3)
            season = periods[0] if periods else past.period or with_inferred_period(past).period
            scored = _by_series(past, future, table, sample, round(season or 1), level)
            tables[series.grid.index[stop - 1]] = scored
            bar.update(1)
    return pd.concat(tables, names=["origin"])


def _stops(series: TimeSeries, steps: int, origins: Any) -> list[int]:
    """How many rows each forecast sees."""
    rows = int(np.nonzero(~np.isnan(series.values))[0][-1]) + 1
    if origins is None or isinstance(origins, Integral):
        count, last = whole("origins", _ORIGINS if origins is None else origins), rows - steps
        if count > last - _FEWEST_ROWS + 1 and (origins is not None or last < _FEWEST_ROWS):
            raise DataError(
                f"The series' {rows:,} rows are too few for {count} origins and {steps} steps. To "
                "name one origin by its time, put it in a list."
            )
        earliest = min(max(rows // 2, _FEWEST_ROWS), last - (count - 1) * (origins is not None))
        first = max(last - (count - 1) * steps, earliest)
        return np.unique(np.linspace(first, last, count).round().astype(int)).tolist()
    stops = sorted(
        {series.grid.locate(t) + 1 for t in (origins if np.ndim(origins) else [origins])}
    )
    if not stops or stops[-1] >= rows:
        raise DataError("origins takes at least one time, and each must have a value after it.")
    return stops


def _forecast(
    past: TimeSeries,
    future: TimeSeries,
    model: Callable[..., None] | None,
    periods: Any,
    level: float,
    options: dict[str, Any],
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and (draws, steps) a sample. Those of several series follow one another."""
    steps = len(future.grid)
    if model is None:
        outlook = Outlook.after(past, steps, future.x, period=periods, **options)
        return outlook.table(level), outlook.marginals
    fitted = fit(model, past, period=periods and periods[0], **options)
    sample = fitted.forecast_draws(steps, future.x, draws=_DRAWS).to_numpy(float).T
    return fitted.forecast(steps, future.x, level=level), sample


def _by_series(
    past: TimeSeries, future: TimeSeries, table: pd.DataFrame, sample: np.ndarray, *rest: Any
) -> pd.DataFrame:
    if past.values.ndim == 1:
        return _scored(past.values, future.values, table, sample, *rest)
    scored, samples = [], np.split(sample, len(past.names))
    for column, (name, own) in enumerate(zip(past.names, samples, strict=True)):
        values = past.values[:, column], future.values[:, column]
        scored.append(_scored(*values, pd.DataFrame(table[name]), own, *rest))
    return pd.concat(scored, keys=past.names, names=["series"])


def _scored(
    past: np.ndarray,
    actual: np.ndarray,
    table: pd.DataFrame,
    sample: np.ndarray,
    season: int,
    level: float,
) -> pd.DataFrame:
    """The naive forecast is a seasonal random walk with normal steps."""
    changes, ahead = past[season:] - past[:-season], np.arange(len(actual))
    scale = np.nanmean(np.abs(changes)) if np.any(np.abs(changes) > 0) else np.nan
    latest = pd.Series(past).groupby(np.arange(len(past)) % season).last().to_numpy()
    naive = latest[(len(past) + ahead) % season]
    sd = np.sqrt(np.nanmean(changes**2) * (ahead // season + 1))
    normals = naive + sd * ndtri((np.arange(_DRAWS)[:, None] + 0.5) / _DRAWS)
    reach = -sd * ndtri(tail_area(level))
    columns: dict[str, Any] = {"time": table.index, "actual": actual}
    columns |= {head: table[head].to_numpy() for head in ("mean", "median", "low", "high")}
    columns["naive"], scored = naive, ~np.isnan(actual + naive + columns["median"])
    for name, middle, draws, low, high in (
        ("", columns["median"], sample, columns["low"], columns["high"]),
        ("naive_", naive, normals, naive - reach, naive + reach),
    ):
        scores = (
            np.abs(actual - middle) / scale,
            crps(draws, actual),
            (low <= actual) & (actual <= high),
        )
        for head, score in zip(SCORES, scores, strict=False):
            columns[name + head] = np.where(scored, score, np.nan)
    return pd.DataFrame(columns, pd.Index(ahead + 1, name="horizon"))


def crps(sample: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of each column, as twice its mean quantile loss.

    The outermost quantiles are left out, so that one wild draw does not decide it.
    """
    shares = (np.arange(200)[:, None] + 0.5) / 200
    errors = actual - np.quantile(sample, shares[:, 0], axis=0, method="inverted_cdf")
    return np.asarray(2 * np.mean(errors * (shares - (errors < 0)), axis=0))
