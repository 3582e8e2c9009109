"""`sz.detect`: a series in; outliers and breaks out."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ssm_zoo._runtime.checks import checked_seed
from ssm_zoo._runtime.devices import computing
from ssm_zoo._runtime.process import keep_compiled_code, one_blas_thread
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection import methods
from ssm_zoo.detection.bayesian.programs import check_family, chosen_program, layout_of
from ssm_zoo.detection.result import Detection
from ssm_zoo.detection.screening.run import unscreened, with_screening
from ssm_zoo.errors import DataError, InferenceWarning
from ssm_zoo.models.family_anomalies import KINDS
from ssm_zoo.selection.calendars.choice import Wishes
from ssm_zoo.selection.choices import (
    needs_logs,
    series_and_wishes,
    takes_logs,
    with_inferred_period,
    with_sarima_period,
)
from ssm_zoo.selection.counts import are_counts, are_sparse
from ssm_zoo.statespace.shocks import TEMPORARY

_FEWEST_VALUES = 8
_NORMAL = "normal"
_COUNT_KINDS = {*KINDS, TEMPORARY.name}


def detect(
    y: Any,
    period: float | Sequence[float] | None = None,
    seed: int = 0,
    *,
    method: str = "auto",
    family: str | None = None,
    x: Any = None,
    kinds: Sequence[str] | None = None,
    expected_events: float | None = None,
    log: bool | None = None,
    draws: int | None = None,
    resample: str | None = None,
    progress: bool | None = None,
    device: str | None = None,
    precision: str | None = None,
    model: Callable[..., None] | None = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    holidays: Any = None,
    calendar: bool = True,
    heavy_tails: bool | None = None,
    seasonal_noise: bool = True,
    **options: Any,
) -> Detection:
    """Find a series' outliers and breaks, each with a date, a probability and a size.

    Args:
        y: (n,) A Series, one-column frame, array or list. NaN is a missing value.
        period: The rows in a season, several such as (7, 365.25), or 1 for none. None infers them
            from the dates and values.
        seed: One seed gives one answer.
        method: "auto" is the Bayesian detector. The classical ones give a test statistic in place
            of a probability: "chen_liu", "forward_search", "tsay", "tsay_variance",
            "abraham_chuang", "indicator_saturation", "robust_filter", "garch", "varma" (for several
            columns), "forward_regression" and "regression_diagnostics".
        family: The observations' distribution: "normal", "poisson", "negative_binomial", or
            "volatility" for returns. None is normal, unless the values are small counts.
        x: (n, k) Regressors, whose effects are then not events.
        kinds: Some of "outlier", "level", "slope", "temporary", "variance" and "seasonal"; by
            default all but the last. A classical method or a `model` has its own.
        expected_events: How many events you would expect in such a series before seeing it; 1 by
            default. Raise it to find more, with more false alarms.
        log: Whether to model logarithms. None decides from the series, or is False with `model`.
        draws: For each of four chains. None runs a short series longer if that is needed.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        device: "cpu", "gpu" or "tpu"; by default the CPU.
        precision: "float64", the default, or "float32", which some methods refuse.
        model: A program to use in place of the detector's own. For "auto" it needs `Shocks`, or an
            option `shocks`, which is then turned on. For a classical method it is linear and
            Gaussian.
        priors: NumPyro distributions to use in place of the program's, by site; for "auto" only.
        fixed: Values at which to hold the program's sites.
        holidays: A country such as "US" or "AU-VIC", a list of dates, or a mapping from names to
            dates. Their effects, and those of the days around them, are then not events.
        calendar: Whether to look for working days, Easter, days of the month and dates that recur.
        heavy_tails: Whether large innovations are routine. None decides from the series.
        seasonal_noise: Whether the noise's size may follow the seasons.
        **options: A classical method's own, such as `threshold` and `alpha`.

    Returns:
        A `Detection`, with `events`, `cleaned`, `expected`, `calendar`, `description`,
        `probabilities`, `plot()` and `fit`.

    Raises:
        DataError: The series is unusable, constant, or has fewer than 8 values.
        ModelError: `model` has no shocks of those kinds, or the method cannot run it.
        ValueError: An option is unknown, out of range, or not one of the method's.

    Warns:
        InferenceWarning: Another seed could give noticeably different probabilities, or a procedure
            stopped before it had settled, or cannot allow for a gross change.

    Examples:
        >>> import ssm_zoo as sz
        >>> found = sz.detect(sz.datasets.load("nile"))
        >>> found.events[["time", "kind"]]
           time   kind
        0  1899  level
    """
    chosen, seed = methods.named(method), checked_seed(seed)
    if family not in (None, _NORMAL) and method != "auto":
        raise ValueError(f"The method {method!r} takes no family; leave out one of the two.")
    if log not in (None, True, False):
        raise ValueError(f"log takes True, False or None, not {log!r}.")
    kinds = (kinds,) if isinstance(kinds, str) else kinds
    asked = {"calendar": calendar, "seasonal_noise": seasonal_noise, "heavy_tails": heavy_tails}
    series, wishes = series_and_wishes(
        y, x, period, resample, chosen.vector, holidays=holidays, **asked
    )
    _check(series)
    infers, own = chosen.infers and model is None, method == "auto" and model is None
    problems: list[str] = []
    if period is None and infers:
        series = with_inferred_period(series)
        if chosen.sarima:
            series, problems = with_sarima_period(series)
    counts = own and family is None and log is None and are_counts(series.values, series.period)
    plain = not (_is_special(wishes) or priors or fixed or precision == "float32")
    if counts and plain and are_sparse(series.values) and {*(kinds or ())} <= _COUNT_KINDS:
        family = "negative_binomial"
    family = None if family == _NORMAL else family
    if _is_special(wishes) and not (own and family is None):
        raise ValueError(
            "Several periods, holidays, calendar, heavy_tails and seasonal_noise are options of "
            "the default detector for normal values. Give another sz.calendar_columns(y) as x."
        )
    named: dict[str, Any] = {
        "kinds": kinds,
        "expected_events": expected_events,
        "draws": draws,
        "family": family,
    }
    named |= {"model": model, "priors": priors, "fixed": fixed}
    options |= {name: value for name, value in named.items() if value is not None}
    function = methods.load(method, options)
    if family is not None:
        check_family(series, family, log, model)
    if log is None:
        may = infers and family is None
        with one_blas_thread:
            log = may and (takes_logs(series, wishes) if own else needs_logs(series))
    log = bool(log)
    if own:
        options = (
            {"square_root": counts and not log and family is None} | options | {"wishes": wishes}
        )
    keep_compiled_code()
    with one_blas_thread, computing(device, precision) as setting:
        if setting.precision == "float32" and method != "auto":
            raise ValueError(
                f'The method {method!r} is not safe in float32. Use precision="float64" '
                "(--precision float64), or the default method."
            )
        run = partial(function, log=log, seed=seed, progress=progress, **options)
        levels = chosen.levels and family is None and (kinds is None or "level" in kinds)
        once = chosen.sarima and infers and not chosen.chooses_again
        screens = True
        if method == "auto" and model is not None:
            program = chosen_program(series, None, model, kinds, expected_events)
            layout = layout_of(program, series, kinds, priors, fixed)
            screens, levels = layout.structure.is_linear, levels and "level" in layout.shock_kinds
        if screens:
            found = with_screening(run, series, log, family, levels=levels, sarima=once)
        else:
            found = unscreened(run, series)
    found = replace(found, warnings=(*problems, *found.warnings))
    for problem in found.warnings:
        warnings.warn(problem, InferenceWarning, stacklevel=2)
    return found


def _is_special(wishes: Wishes) -> bool:
    """Whether anything is asked that only the everyday model can give."""
    several = len(wishes.periods or ()) > 1
    asked = wishes.holidays is not None or wishes.heavy_tails is not None
    return several or asked or not (wishes.calendar and wishes.seasonal_noise)


def _check(series: TimeSeries) -> None:
    columns = series.values.reshape(len(series.grid), -1)
    count, needed = np.sum(~np.isnan(columns), axis=0).min(), _FEWEST_VALUES + len(series.x_names)
    if count < needed:
        raise DataError(f"The series is too short: it has {count} values, and needs {needed}.")
    if np.any(np.nanmin(columns, axis=0) == np.nanmax(columns, axis=0)):
        which = "The series" if columns.shape[1] == 1 else "One of the series"
        raise DataError(f"{which} is constant, so there is no variation to model.")
