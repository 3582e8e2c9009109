"""Procedure V of Tsay (1988), "Outliers, level shifts, and variance changes in time series"."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssm_zoo._runtime.checks import positive, whole
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.classical.common.baseline import LEAST_SCALE, Baseline, Model
from ssm_zoo.detection.classical.common.joint import Effects
from ssm_zoo.detection.classical.common.report import modelled, reported
from ssm_zoo.detection.classical.common.signatures import Shock
from ssm_zoo.detection.result import Detection
from ssm_zoo.errors import DataError


def variance_changes(
    series: TimeSeries,
    log: bool,
    seed: int,
    progress: bool | None,
    *,
    model: Model | None = None,
    fixed: Mapping[str, Any] | None = None,
    threshold: float = 3.0,
    min_length: int = 30,
) -> Detection:
    """Procedure V: the ratio of the residuals' variance from each date on to that before it.

    Each span between changes has at least `min_length` residuals. The paper rescales the values
    about their mean. Rescaling the prediction errors is the same for a stationary series, and
    leaves no false step in one with a trend or a season.
    """
    data, limit = modelled(series, log), positive("threshold", threshold)
    min_length, baseline = whole("min_length", min_length), Baseline.of(data, model, fixed)
    rows = np.flatnonzero(baseline.errors[1])
    if len(rows) < 2 * min_length:
        raise DataError(
            f"The series is too short: it leaves {len(rows)} residuals, and a change in variance "
            f"needs min_length={min_length} on each side."
        )
    starts, found, by_date = [0], {}, np.full(len(data.values), np.nan)
    by_date[rows] = ratios = _ratios(baseline.residuals(data.values)[rows], starts, min_length)
    variances, counts, total = np.ones(1), np.array([len(rows)]), np.zeros(len(by_date))
    while np.nanmax(ratios, initial=0) >= limit:
        found[int(np.nanargmax(ratios))] = np.nanmax(ratios)
        starts = sorted([0, *found])
        residuals, counts = baseline.residuals(data.values)[rows], np.diff([*starts, len(rows)])
        variances = np.add.reduceat(residuals**2, starts) / counts + LEAST_SCALE**4
        excess = np.zeros((len(by_date), 1))
        shares = 1 - np.repeat(np.sqrt(variances[0] / variances), counts)
        excess[rows, 0] = shares * residuals / np.sqrt(baseline.errors[1][rows])
        total = baseline.coloured(excess)[:, 0]
        baseline = baseline.refitted(data.values - total)
        ratios = _ratios(baseline.residuals(baseline.values)[rows], starts, min_length)
    effects = Effects(
        [Shock(int(rows[start]), "variance") for start in starts[1:]],
        np.diff(np.log(variances)) / 2,
        np.sqrt((1 / counts[1:] + 1 / counts[:-1]) / 2),
        total,
    )
    return reported(
        "tsay_variance",
        series,
        log,
        effects,
        {"variance": by_date},
        limit,
        baseline,
        statistics=np.array([found[start] for start in starts[1:]]),
        notes=["the size multiplies the noise's standard deviation"] * len(found),
    )


def _ratios(residuals: np.ndarray, starts: list[int], min_length: int) -> np.ndarray:
    """The larger variance over the smaller; NaN too near an end, or a change already found."""
    squares, place = residuals**2 + LEAST_SCALE**4, np.arange(len(residuals))
    before = (np.cumsum(squares) - squares)[1:] / place[1:]
    after = (np.cumsum(squares[::-1])[::-1] / (len(place) - place))[1:]
    ratios = np.append([np.nan], np.maximum(after / before, before / after))
    apart = np.abs(place[:, None] - [*starts, len(place)]).min(axis=1) >= min_length
    return np.where(apart, ratios, np.nan)
