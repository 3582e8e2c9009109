"""`sz.segment`: a series in; the breaks that describe it most briefly out."""

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo._runtime.checks import check_options, checked_seed, whole
from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.process import keep_compiled_code
from ssm_zoo.data.program_input import exposure_column
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.detection.bayesian.programs import _check_values
from ssm_zoo.detection.segmentation import dynamic, genetic
from ssm_zoo.detection.segmentation.criterion import (
    PENALTIES,
    Criterion,
    Path,
    Segments,
    needed_length,
)
from ssm_zoo.detection.segmentation.latent import LATENTS, LatentSegments
from ssm_zoo.detection.segmentation.observed import ObservedSegments
from ssm_zoo.detection.segmentation.result import Segmentation
from ssm_zoo.errors import DataError, DataNotice
from ssm_zoo.selection.screening.screen import screened

# By family: what it is, and the usual and the greatest `max_order`, and the usual `min_length`.
_FAMILIES = {
    "ar": ("autoregressions", 10, 100, 10),
    "poisson": ("Poisson counts with an autoregressive log rate", 2, 6, 30),
    "volatility": ("returns with an autoregressive log variance", 2, 6, 50),
}
_OPTIONS = {
    "dynamic": ("spacing", "candidates"),
    "genetic": tuple(field.name for field in fields(genetic.Settings)),
}
_LEAST_LENGTH = 4
# Each new segment of a latent family is a numerical fit.
_LATENT_ISLANDS = 4


def segment(
    y: Any,
    family: str = "ar",
    method: str = "dynamic",
    *,
    x: Any = None,
    max_order: int | None = None,
    min_order: int = 0,
    min_length: int | None = None,
    penalty: str = "plain",
    seed: int = 0,
    resample: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Segmentation:
    """Cut a series into autoregressive segments, by minimum description length.

    Args:
        y: A Series, one-column frame, array or list. NaN is a missing value.
        family: "ar" if the values are the autoregression, "poisson" if it is the log rate of
            counts, or "volatility" if it is the log variance of returns.
        method: "dynamic" programming, or the "genetic" algorithm.
        x: Regressors, whose coefficients differ by segment. For counts, a column named "exposure"
            is that.
        max_order: Each segment takes the best order up to this: 10 for "ar", and else 2.
        min_order: The least order that a segment may take.
        min_length: The fewest values in a segment: 10, 30 and 50 for the three families, and one
            more for each regressor.
        penalty: "plain", or "auto_parm", which counts breaks and also charges for stating orders.
        seed: For the genetic algorithm.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        progress: Whether the genetic algorithm shows a bar; by default, on a terminal.
        **options: For "dynamic", the `spacing` of its grid (1 is exact), or `candidates`, the only
            times at which a segment may start. For "genetic", `islands`, `population`, `elite`,
            `migrations`, `patience` and `nudges`.

    Returns:
        A `Segmentation`, with `breaks`, `segments`, `description` and `plot()`.

    Raises:
        DataError: The series is too short, constant, or not of the family's kind.
        ValueError: A choice or an option is unknown or out of range.

    Examples:
        >>> import ssm_zoo as sz
        >>> list(sz.segment(sz.datasets.load("nile")).breaks["time"])
        [1899]
    """
    _check_choices(family, method, penalty, options)
    seed, (_, usual_order, most_order, usual_length) = checked_seed(seed), _FAMILIES[family]
    order = usual_order if max_order is None else max_order
    if (order != 0 and whole("max_order, unless it is 0,", order) > most_order) or order is False:
        raise ValueError(f"max_order must be from 0 to {most_order} for {family!r}, not {order}.")
    if whole("min_order", min_order, least=0) > order:
        raise ValueError(f"min_order must not exceed max_order, {order}, but is {min_order}.")
    given = as_series(y, x, period=1, resample=resample)
    names = _regressor_names(given, family)
    length = usual_length + len(names) if min_length is None else whole("min_length", min_length)
    if length < (least := _LEAST_LENGTH + len(names)):
        raise ValueError(f"min_length must be at least {least}, not {length}.")
    length = max(length, int(needed_length(min_order, len(names))))
    screen = screened(given, levels=False)
    series = screen.series
    _check_series(series, family, length)
    if screen.is_changed:
        warnings.warn(screen.notes().strip(), DataNotice, stacklevel=2)
    keep_compiled_code()
    with on_host():
        segments: Segments
        if family in LATENTS:
            segments = LatentSegments(series, int(order), LATENTS[family])
        else:
            segments = ObservedSegments(series, int(order))
        criterion = Criterion(segments, penalty, length, int(min_order))
        if method == "genetic":
            usual = {"islands": _LATENT_ISLANDS} if family in LATENTS else {}
            path = genetic.search(criterion, genetic.Settings(**usual | options), seed, progress)
            doubt: str | None = "the best that a genetic search found"
        else:
            path, doubt = _programmed(criterion, series, **options)
        found = _result(series, family, method, criterion, path, doubt)
    return replace(found, series=given, description=found.description + screen.notes())


def _check_choices(family: Any, method: Any, penalty: Any, options: dict[str, Any]) -> None:
    choices = ("family", family, _FAMILIES), ("method", method, _OPTIONS)
    for name, value, known in (*choices, ("penalty", penalty, PENALTIES)):
        if not isinstance(value, str) or value not in known:
            raise ValueError(f"There is no {name} {value!r}. Choose from {', '.join(known)}.")
    check_options(method, options, _OPTIONS[method])


def _regressor_names(series: TimeSeries, family: str) -> list[str]:
    """Those that get a coefficient."""
    column = exposure_column(series.x_names) if family in LATENTS else None
    if column is not None and series.x is not None:
        name = series.x_names[column]
        if family != "poisson":
            raise DataError(f"Returns take no exposure. To regress on {name!r}, rename it.")
        if np.any(bad := (series.x[:, column] <= 0) & ~np.isnan(series.values)):
            when = series.grid.label(int(bad.argmax()))
            raise DataError(
                f"The {name} of a count must be positive, and is not at {when}. Make the counts "
                "that have none missing."
            )
    return [name for j, name in enumerate(series.x_names) if j != column]


def _check_series(series: TimeSeries, family: str, length: int) -> None:
    if family in LATENTS:
        _check_values(series, family)
    if (count := int(np.sum(~np.isnan(series.values)))) < 2 * length:
        raise DataError(
            f"The series is too short to have a break: it has {count} values, and two segments "
            f"need {2 * length}. A smaller min_length (--min-length) needs fewer."
        )
    if np.nanmin(series.values) == np.nanmax(series.values):
        raise DataError("The series is constant, so there is no variation to model.")


def _programmed(
    criterion: Criterion,
    series: TimeSeries,
    spacing: int | None = None,
    candidates: Sequence[Any] | None = None,
) -> tuple[Path, str | None]:
    """The path, and what it is if it may not be the optimum."""
    if candidates is None:
        path, step = dynamic.search(
            criterion, None if spacing is None else whole("spacing", spacing)
        )
        return path, None if step == 1 else f"the best found from a grid of spacing {step}"
    if spacing is not None:
        raise ValueError("Give spacing or candidates, not both.")
    times = candidates if pd.api.types.is_list_like(candidates) else [candidates]
    rows = [series.grid.locate(time) for time in times]
    cuts = np.searchsorted(np.flatnonzero(~np.isnan(series.values)), rows)
    return dynamic.best_paths(criterion, cuts)[0], "the best among the candidates"


def _result(
    series: TimeSeries,
    family: str,
    method: str,
    criterion: Criterion,
    path: Path,
    doubt: str | None,
) -> Segmentation:
    observed, index = np.flatnonzero(~np.isnan(series.values)), series.grid.index
    orders = [int(criterion.by_order(*span).argmin()) for span in pairwise(path)]
    names = [f"beta_{name}" for name in _regressor_names(series, family)]
    records, band = [], np.full((3, len(index)), np.nan)
    for (start, end), order in zip(pairwise(path), orders, strict=True):
        found = criterion.segments.estimate(start, end, order)
        first, last = observed[start], observed[end - 1]
        band[:, first : last + 1] = found.band
        phi = np.pad(found.phi, (0, max(orders) - order))
        records.append(
            {"start": index[first], "end": index[last], "first_row": first, "last_row": last}
            | {"count": end - start, "order": order, **found.level}
            | dict(zip(names, found.beta, strict=True))
            | {f"phi_{lag}": value for lag, value in enumerate(phi, 1)}
            | {"sigma": found.sigma, "log_likelihood": found.log_likelihood}
        )
    mdl, unbroken = criterion.total(path), criterion.total((0, criterion.count))
    rows = observed[list(path[1:-1])]
    without = [criterion.total(path[:k] + path[k + 1 :]) for k in range(1, len(path) - 1)]
    breaks = pd.DataFrame({"time": index[rows], "row": rows, "saving": np.array(without) - mdl})
    text = f"Modelled the segments as {_FAMILIES[family][0]}"
    text += ", each with its own regression" if names else ""
    text += f". The description length is {mdl:.2f}"
    text += f", against {unbroken:.2f} with no break" if len(rows) else ""
    text += f": {doubt}, which may not be the optimum." if doubt else ": the exact optimum."
    if family not in LATENTS and observed[-1] - observed[0] >= len(observed):
        text += " Gaps were closed up, so a lag counts observed values."
    return Segmentation(
        breaks=breaks,
        segments=pd.DataFrame(records),
        mdl=mdl,
        mdl_unbroken=unbroken,
        exact=doubt is None,
        description=text,
        series=series,
        family=family,
        method=method,
        penalty=criterion.penalty,
        band=band,
    )
