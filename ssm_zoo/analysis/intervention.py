"""`sz.impact`: what happened after a date, less what would have happened.

The counterfactual is a forecast from the detector's model of the earlier rows.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssm_zoo._runtime.checks import checked_seed, whole
from ssm_zoo.analysis.outlook import Outlook, known_before
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import DataError, InferenceWarning, recorded_warnings
from ssm_zoo.results.draws.mixture import tail_area
from ssm_zoo.results.wording import amount, printable, probability_text
from ssm_zoo.selection.calendars.choice import Wishes
from ssm_zoo.selection.choices import series_and_wishes, takes_logs, with_inferred_period
from ssm_zoo.selection.counts import are_counts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_VALUES, _FEWEST_FOR_PLACEBO = 8, 24
_LEAST_EXPLAINED = 0.2
_PLACEBO = ["end", "effect", "low", "high", "significant"]


@dataclass(frozen=True, eq=False, repr=False)
class Impact:
    """The effect of an intervention, in the data's units."""

    table: pd.DataFrame
    """The rows "average", "total" and "percent": the `effect` with its `low` and `high`, what was
    `actual` and what was `expected`."""
    pointwise: pd.DataFrame
    """By time: `actual`; and `expected`, `effect` and `cumulative`, with `_low` and `_high`."""
    probability: float
    """That the total effect has the sign of its estimate. It is 0.5 where nothing shows."""
    placebos: pd.DataFrame
    """By each earlier `start` at which nothing was done: the `end`, the average `effect` with its
    `low` and `high`, and whether it is `significant`."""
    description: str
    warnings: tuple[str, ...]
    series: TimeSeries
    level: float

    def plot(self) -> "Figure":
        """The series with its counterfactual, the effect at each time, and its running total.

        Returns:
            A matplotlib figure.
        """
        from ssm_zoo.analysis.plots import plot_impact

        return plot_impact(self.series, self.pointwise, self.level)

    def __repr__(self) -> str:
        table = self.table.to_string(
            float_format=lambda value: amount(value).lstrip("+"), na_rep=""
        )
        return printable(f"{self.description}\n{table}")


def impact(
    y: Any,
    start: Any,
    x: Any = None,
    *,
    end: Any = None,
    period: float | Sequence[float] | None = None,
    holidays: Any = None,
    log: bool | None = None,
    level: float = 0.95,
    placebos: int = 3,
    seed: int = 0,
    resample: str | None = None,
    progress: bool | None = None,
) -> Impact:
    """Estimate the effect of something that was done at a known date.

    It assumes that nothing else changed then, and that the intervention did not touch the controls.

    Args:
        y: (n,) A Series, one-column frame, array or list. NaN is a missing value.
        start: The time of the first value that it could affect; for an array, its row from 0.
        x: (n, k) Control series, which may be many: their coefficients are shrunk. If `y` is
            modelled in logs, so is each control that is always positive.
        end: The time of the last value to count. By default the series' last.
        period: The rows in a season, several such as (7, 365.25), or 1 for none. None infers them.
        holidays: As in `sz.detect`: a country such as "US", dates, or a mapping of names to dates.
        log: Whether to model logarithms. None decides from the values before `start`.
        level: The probability inside each central interval.
        placebos: At how many earlier dates to try the same analysis. Each costs a fit.
        seed: One seed gives one answer.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        progress: Whether to show a bar; by default, on a terminal or in a notebook.

    Returns:
        An `Impact`, with `table`, `pointwise`, `probability`, `placebos`, `description` and
        `plot()`.

    Raises:
        DataError: `start` or `end` is not a time of the series, or leaves too few values.

    Warns:
        InferenceWarning: The controls predict badly, placebos show effects, or the last values
            before `start` are unusual.

    Examples:
        >>> import ssm_zoo as sz
        >>> effect = sz.impact(sz.datasets.load("nile"), 1899, end=1910, placebos=0)
        >>> bool(effect.table.loc["average", "high"] < 0)
        True
    """
    tail, seed, placebos = tail_area(level), checked_seed(seed), whole("placebos", placebos, 0)
    series, wishes = series_and_wishes(y, x, period, resample, holidays=holidays)
    first, steps = _window(series, start, end)
    options = {"period": period, "holidays": holidays, "log": log, "seed": seed}

    def counterfactual(first: int, steps: int) -> tuple[Outlook, np.ndarray, np.ndarray]:
        past, future = known_before(series, first, steps)
        outlook = _outlook(past, future, wishes, options | {"progress": progress})
        return outlook, future.values, outlook.paths()

    outlook, actual, paths = counterfactual(first, steps)
    table, probability = _summary(actual, paths, tail)
    tried = {}
    for at, rows in _placebo_windows(series, first, steps, placebos):
        with recorded_warnings():
            own = _summary(*counterfactual(at, rows)[1:], tail)[0].loc["average"]
        last, significant = series.grid.index[at + rows - 1], own["low"] * own["high"] > 0
        tried[series.grid.index[at]] = [last, *own[["effect", "low", "high"]], significant]
    checks = pd.DataFrame.from_dict(tried, "index", columns=_PLACEBO).rename_axis("start")
    problems = (*outlook.found.warnings, *outlook.caveats(), *_doubts(outlook, checks))
    for problem in problems:
        warnings.warn(problem, InferenceWarning, stacklevel=2)
    window = series.grid.part(first, steps)
    description = (
        f"From {window.label(0)} to {window.label(-1)}, {_verdict(table, probability, level)} "
        f"{_placebo_sentence(checks) if placebos else ''}{outlook.found.description}"
    )
    pointwise = pd.DataFrame(_pointwise(actual, paths, tail), window.index)
    return Impact(table, pointwise, probability, checks, description, problems, series, level)


def _window(series: TimeSeries, start: Any, end: Any) -> tuple[int, int]:
    grid, seen = series.grid, ~np.isnan(series.values)
    first, last = grid.locate(start), len(grid) - 1 if end is None else grid.locate(end)
    if last < first:
        raise DataError(f"The end, {grid.label(last)}, is before the start, {grid.label(first)}.")
    if seen[:first].sum() < (needed := _FEWEST_VALUES + len(series.x_names)):
        raise DataError(
            f"There are {seen[:first].sum()} values before {grid.label(first)}, and the "
            f"counterfactual needs {needed} to learn from."
        )
    if not seen[first : last + 1].any():
        raise DataError(f"There is no value from {grid.label(first)} to {grid.label(last)}.")
    return first, last + 1 - first


def _outlook(
    past: TimeSeries, future: TimeSeries, wishes: Wishes, options: dict[str, Any]
) -> Outlook:
    steps, x = len(future.grid), future.x
    if past.x is None or x is None:
        return Outlook.after(past, steps, None, **options)
    if still := [name for name, c in zip(past.x_names, past.x.T, strict=True) if not np.ptp(c)]:
        raise DataError(
            f"The control {still[0]!r} is constant before {future.grid.label(0)}, so its effect "
            "cannot be learnt. Leave it out."
        )
    log = options["log"]
    if log is None:
        given = as_series(past, period=min(wishes.periods or (1,)))
        log = takes_logs(with_inferred_period(past) if wishes.periods is None else given, wishes)
    both = np.vstack([past.x, x])
    positive = (both > 0).all(axis=0) & log
    both[:, positive] = np.log(both[:, positive])
    # Together the controls are expected to vary about as much as the series does.
    own = {"log": log, "shrinkage": len(past.x_names) ** -0.5}
    own["square_root"] = are_counts(past.values, past.period)
    return Outlook.after(replace(past, x=both[:-steps]), steps, both[-steps:], **options | own)


def _summary(actual: np.ndarray, paths: np.ndarray, tail: float) -> tuple[pd.DataFrame, float]:
    """Over the rows that have both a value and a counterfactual."""
    counted = ~np.isnan(actual + paths[0])
    if not counted.any():
        raise DataError("The values after the start are all at times that had none before it.")
    total, totals, rows = actual[counted].sum(), paths[:, counted].sum(axis=1), counted.sum()
    expected = np.quantile(totals, [0.5, 1 - tail, tail])
    sums = np.r_[total - expected, total, expected[0]]
    percent = np.full(5, np.nan)
    if expected.min() > 0:
        percent[:3] = 100 * (total / expected - 1)
    heads = ["effect", "low", "high", "actual", "expected"]
    table = pd.DataFrame([sums / rows, sums, percent], ["average", "total", "percent"], heads)
    above = (np.sum(totals < total) + np.sum(totals == total) / 2 + 0.5) / (len(totals) + 1)
    return table, float(max(above, 1 - above))


def _pointwise(actual: np.ndarray, paths: np.ndarray, tail: float) -> dict[str, np.ndarray]:
    columns, effects = {"actual": actual}, actual - paths
    parts = {"expected": paths, "effect": effects, "cumulative": np.nancumsum(effects, axis=1)}
    for name, sample in parts.items():
        heads = name, f"{name}_low", f"{name}_high"
        columns |= dict(zip(heads, np.quantile(sample, [0.5, tail, 1 - tail], axis=0), strict=True))
    return columns


def _placebo_windows(
    series: TimeSeries, first: int, steps: int, count: int
) -> list[tuple[int, int]]:
    """They lie end to end before the start, and leave half of the earlier rows to learn from."""
    seen = np.cumsum(~np.isnan(series.values))
    rows = min(steps, first // 2 // max(count, 1))
    starts = [first - rows * back for back in range(count, 0, -1) if rows]
    least = max(_FEWEST_FOR_PLACEBO + len(series.x_names), 2 * (series.period or 0))
    return [(at, rows) for at in starts if least <= seen[at - 1] < seen[at + rows - 1]]


def _doubts(outlook: Outlook, placebos: pd.DataFrame) -> list[str]:
    found, series = [], outlook.fit.series
    if series.x is not None:
        # Changes over whole seasons and about the forecast's length are what the controls are for.
        season = round(series.period or 1)
        lag = season * max(min(outlook.steps, len(series.grid) // 8) // season, 1)
        rest = series.values - series.x @ outlook.fit.params["beta"]
        left, whole = (np.nanvar(each[lag:] - each[:-lag]) for each in (rest, series.values))
        count = np.sum(~np.isnan(rest))
        explained = 1 - left / whole * count / (count - len(series.x_names))
        if explained < _LEAST_EXPLAINED:
            found.append(
                f"The controls predict badly: they explain {max(explained, 0):.0%} of the series' "
                "earlier changes. The estimate rests on its own trend and seasons."
            )
    if placebos["significant"].sum() > max(len(placebos) / 3, 1):
        found.append(
            f"At {placebos['significant'].sum()} of {len(placebos)} earlier dates, when nothing "
            "was done, the same analysis finds an effect. The model predicts this series badly, "
            "and the interval is too narrow."
        )
    return found


def _verdict(table: pd.DataFrame, probability: float, level: float) -> str:
    average, total, percent = (dict(zip(table, row, strict=True)) for row in table.to_numpy())
    share = "" if np.isnan(percent["effect"]) else f" ({percent['effect']:+.1f}%)"
    sizes = (
        f"the values differ from what was expected by {amount(average['effect'])} on average"
        f"{share}, and by {amount(total['effect'])} in all, with a {100 * level:g}% interval of "
        f"{amount(total['low'])} to {amount(total['high'])}."
    )
    if total["low"] <= 0 <= total["high"]:
        return f"{sizes} That could be chance."
    way = "a rise" if total["effect"] > 0 else "a fall"
    return f"{sizes} The probability of {way} is {probability_text(probability)}."


def _placebo_sentence(placebos: pd.DataFrame) -> str:
    if placebos.empty:
        return "There are too few earlier values for a placebo check. "
    count = placebos["significant"].sum()
    return (
        f"The same analysis finds an effect at {count or 'none'} of {len(placebos)} earlier dates. "
    )
