"""Events in order of importance, with sizes that compare across series."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.program_input import summaries
from ssm_zoo.statespace.shocks import LEVEL, SLOPE, VARIANCE, Kind, kind_named

if TYPE_CHECKING:
    from ssm_zoo.detection.result import Detection

_LASTING = (LEVEL.name, SLOPE.name, VARIANCE.name, "seasonal")
# A lasting event counts for this share of the series at most, or any shift would beat any episode.
_LONGEST = 0.1
_ROWS_BEFORE = 12


@dataclass(frozen=True)
class RankedEvent:
    """A row of `events`, with what a report adds to it."""

    cells: dict[Any, Any]
    kind: Kind
    grid: TimeGrid
    series: str
    column: int
    peak: int
    """The row that an episode moves most; for any other event, its first."""
    percent: float
    """NaN where the series has no positive level to compare with."""
    standardised: float
    """The size in ordinary changes of the series; NaN for a change of variance."""
    importance: float

    @property
    def row(self) -> int:
        return int(self.cells["row"])

    @property
    def last_row(self) -> int | None:
        """None if the event lasts, or the method does not say."""
        end = self.cells.get("row_end")
        return None if end is None or pd.isna(end) else int(end)

    @property
    def lasts(self) -> bool:
        return _lasts(self.cells)

    @property
    def date_range(self) -> tuple[int, int]:
        """The first and last row at which it may have begun."""
        low, high = self.cells["time_low"], self.cells["time_high"]
        if low == high:
            return self.row, self.row
        return self.grid.locate(low), self.grid.locate(high)

    @property
    def is_of_volatility(self) -> bool:
        """Under the family of returns a shift moves the standard deviation, and has no total."""
        return "factor" in self.cells and pd.isna(self.cells["total"])

    @property
    def is_ratio(self) -> bool:
        return self.kind.name == VARIANCE.name

    @property
    def rises(self) -> bool:
        return bool(self.cells["size"] > self.is_ratio)


def ranked_events(found: "Detection", name: str | None = None) -> list[RankedEvent]:
    """The most important first: size in ordinary changes, by root duration, by probability."""
    series, rows = found.series, len(found.series.grid)
    values = series.values.reshape(rows, -1).T
    cleaned = np.asarray(found.cleaned, float).reshape(rows, -1).T
    with np.errstate(invalid="ignore", divide="ignore"):
        modelled, without = np.log([values, cleaned]) if found.log else (values, cleaned)
    units, effects = summaries(modelled, series.period)["robust_scale"], modelled - without
    ranked = []
    for cells in found.events.to_dict("records"):
        column = series.names.index(cells["series"]) if "series" in cells else 0
        kind = kind_named(cells["kind"], found._kinds)
        peak, duration = _extent(cells, effects[column])
        if kind.name == VARIANCE.name:
            percent, standardised = 100 * (cells["size"] - 1), np.nan
            weight = abs(np.log(cells["size"]))
        else:
            percent = _percent(cells, peak, values[column], cleaned[column], series.period)
            size = np.log1p(max(percent / 100, -1 + 1e-12)) if found.log else cells["size"]
            standardised = size / units[column]
            weight = abs(standardised) * (duration / 2 if kind.name == SLOPE.name else 1)
        probability = np.nan_to_num(cells["probability"], nan=1.0)
        importance = float(np.nan_to_num(weight * np.sqrt(duration) * probability))
        own = series.names[column] if name is None else name
        sizes = percent, standardised, importance
        ranked.append(RankedEvent(cells, kind, series.grid, own, column, peak, *sizes))
    return sorted(ranked, key=lambda event: -event.importance)


def _lasts(cells: dict[Any, Any]) -> bool:
    return pd.isna(cells["row_end"]) if "row_end" in cells else cells["kind"] in _LASTING


def _extent(cells: dict[Any, Any], effect: np.ndarray) -> tuple[int, float]:
    """The row of an event's peak, and the rows at that height which have its sum of squares."""
    row = cells["row"]
    if _lasts(cells):
        return row, min(len(effect) - row, max(_LONGEST * len(effect), 1))
    earlier = effect[:row][np.isfinite(effect[:row])]
    own = effect[row : cells.get("row_end", row) + 1] - (earlier[-1] if len(earlier) else 0)
    own = np.where(np.isfinite(own), own, 0)
    duration = np.sum((own / np.abs(own).max()) ** 2) if own.any() else 1
    return row + int(np.argmax(own * np.sign(cells["size"]))), duration


def _percent(
    cells: dict[Any, Any], peak: int, values: np.ndarray, cleaned: np.ndarray, period: float | None
) -> float:
    """The model's own; or else of the value without the event, or of the level before it."""
    if "percent" in cells:
        return cells["percent"]
    if np.nanmin(values) < 0 and np.nanmin(cleaned) < 0:
        return np.nan
    base = values[peak] - cells["size"]
    if _lasts(cells):
        before = values[:peak][~np.isnan(values[:peak])][-max(round(period or 0), _ROWS_BEFORE) :]
        base = np.median(before) if len(before) else np.nan
    return 100 * cells["size"] / base if base > 0 else np.nan
