"""What is usual at each row of a stream: `detect`'s choice of model, fitted by its pilot."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ssm_zoo.data.calendars.calendar import Calendar, Wave, wave_columns
from ssm_zoo.data.calendars.days import cycles, positions
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.monitor.scale import Scale
from ssm_zoo.selection.calendars.choice import Wishes, chosen, season_is_state
from ssm_zoo.selection.calendars.pilot import Pilot, robust_sd
from ssm_zoo.selection.calendars.waves import candidate_waves
from ssm_zoo.selection.choices import ordinary, takes_logs
from ssm_zoo.selection.counts import are_counts
from ssm_zoo.selection.screening.screen import cut_down

_BLOCK = 256
_JOB_CYCLES, _JOB_SIZE = 3, 4.0
_STEADY = 0.85  # The share of changes with one sign that makes a drift.


class Usual(NamedTuple):
    """On the modelled scale, for some rows or for one."""

    offset: Any
    """The seasons and the calendar that the filter does not hold itself."""
    effect: Any
    """The same with all else but the level and the regressors."""
    noise: Any
    """The logarithm of the noise's relative size."""


@dataclass(frozen=True)
class Course:
    grid: TimeGrid
    """The stream's, from its first row."""
    scale: Scale
    calendar: Calendar
    state_period: float | None = None
    """That of a season which the filter holds as a state."""
    beta: tuple[float, ...] = ()
    """For the calendar's waves and terms, and then for the waves of `state_period`."""
    x_beta: tuple[float, ...] = ()
    drift: float = 0.0
    jobs: tuple[float, ...] = ()
    """For each row of a day, a recurring spike that is too sharp for the waves."""
    heavy_tails: bool = False
    optimism: float = 1.0
    """How much larger the errors are on new rows than on those that were fitted."""

    @classmethod
    def learnt(cls, series: TimeSeries, grid: TimeGrid, scale: Scale, wishes: Wishes) -> Self:
        """`series` is in the data's units, and on a part of `grid`."""
        modelled = replace(series, values=scale.forward(series.values))
        modelled = cut_down(replace(modelled, values=ordinary(modelled).values), 0.0)[0]
        if not varies(modelled.values):
            return cls(grid, scale, Calendar(), x_beta=(0.0,) * len(series.x_names))
        found, tails = chosen(modelled, wishes)
        period = series.period if season_is_state(modelled, wishes) else None
        course = cls(grid, scale, found.calendar or Calendar(), period, heavy_tails=bool(tails))
        return course._fitted(modelled)

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(sorted({*self.calendar.periods, *filter(None, [self.state_period])}))

    def at(self, row: int) -> Usual:
        block, within = divmod(row, _BLOCK)
        if block not in self._at_hand:
            self._at_hand.clear()
            self._at_hand[block] = self._block(block)
        return Usual(*self._at_hand[block][within])

    def over(self, rows: np.ndarray) -> Usual:
        blocks, which = np.unique(rows // _BLOCK, return_inverse=True)
        return Usual(*np.array(list(map(self._block, blocks)))[which, rows % _BLOCK].T)

    def to_dict(self) -> dict[str, Any]:
        """A description that JSON can hold, without the grid."""
        plain = {k: v for k, v in vars(self).items() if k not in ("grid", "_at_hand")}
        return plain | {"calendar": self.calendar.to_dict()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], grid: TimeGrid) -> Self:
        parts: dict[str, Any] = {name: tuple(stored[name]) for name in ("beta", "x_beta", "jobs")}
        parts["scale"] = Scale(**stored["scale"])
        parts["calendar"] = Calendar.from_dict(stored["calendar"])
        return cls(grid, **stored | parts)

    @cached_property
    def _at_hand(self) -> dict[int, np.ndarray]:
        return {}

    def _block(self, block: int) -> np.ndarray:
        """Whole blocks give a row the same digits, whichever others are asked for."""
        start = int(block) * _BLOCK
        grid = self.grid.part(start, _BLOCK)
        own, seasonal, noise = self._columns(grid)
        offset = own @ self.beta[: own.shape[1]]
        if self.jobs:
            offset += np.take(self.jobs, positions(grid).astype(int), mode="wrap")
        rest = seasonal @ self.beta[own.shape[1] :] + self.drift * (start + np.arange(_BLOCK))
        return np.column_stack([offset, offset + rest, noise])

    def _columns(self, grid: TimeGrid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        calendar, waves = self.calendar, list[Wave]()
        if self.state_period:
            waves = candidate_waves([self.state_period], 10**6, 10**6)
        return (
            np.hstack([wave_columns(grid, calendar.waves), calendar.term_columns(grid)]),
            wave_columns(grid, waves),
            wave_columns(grid, calendar.noise_waves) @ np.array(calendar.noise_weights),
        )

    def _fitted(self, series: TimeSeries) -> Self:
        own, seasonal, noise = self._columns(series.grid)
        x = np.zeros((len(own), 0)) if series.x is None else series.x - series.x.mean(axis=0)
        units = np.maximum(np.abs(x).max(axis=0), 1e-300)
        columns, pilot = np.hstack([own, seasonal, x / units]), Pilot.of(series.values)
        pilot = replace(pilot, profile=np.exp(noise[pilot.rows])).fitted(columns, 2)
        scales = np.r_[self.calendar.wave_scales, self.calendar.term_scales]
        kept = np.ones(columns.shape[1])
        kept[: len(scales)] = (scales / np.hypot(scales, pilot.errors[: len(scales)])) ** 2
        beta, x_beta = np.split(pilot.beta * kept, [len(kept) - len(units)])
        spent = min(kept.sum() / len(pilot.rows), 0.5)
        return replace(
            self,
            beta=tuple(beta.tolist()),
            x_beta=tuple((x_beta / units).tolist()),
            drift=_drift(series.values - columns @ pilot.beta),
            jobs=_jobs(series.grid, pilot),
            optimism=float(np.sqrt((1 + spent) / (1 - spent))),
        )


def varies(values: np.ndarray) -> bool:
    """Whether there is anything to choose a model by."""
    seen = values[~np.isnan(values)]
    return bool(np.count_nonzero(np.diff(seen)) > 2)


def scale_of(series: TimeSeries, wishes: Wishes, log: bool | None) -> Scale:
    """As `detect` chooses it. Sparse counts get square roots too."""
    if log is None and varies(ordinary(series).values):
        log = takes_logs(series, wishes)
        if not log and are_counts(series.values, series.period):
            return Scale(root=True)
    return Scale.logarithmic(series) if log else Scale()


def _drift(adjusted: np.ndarray) -> float:
    """The median slope over a quarter of the rows, if nearly all such slopes agree."""
    lag = max(len(adjusted) // 4, 1)
    slopes = (adjusted[lag:] - adjusted[:-lag]) / lag
    slopes = slopes[~np.isnan(slopes)]
    steady = len(slopes) and abs(np.sign(slopes).mean()) > 2 * _STEADY - 1
    return float(np.median(slopes)) if steady else 0.0


def _jobs(grid: TimeGrid, pilot: Pilot) -> tuple[float, ...]:
    day = cycles(grid).get("day", 0)
    if not day or day % 1:
        return ()
    slots = pd.Series(pilot.noise).groupby(positions(grid)[pilot.rows].astype(int) % int(day))
    low, middle, high = (slots.quantile(q) for q in (0.25, 0.5, 0.75))
    sure = (np.maximum(low, -high) > _JOB_SIZE * robust_sd(pilot.noise)) & (
        slots.size() >= _JOB_CYCLES
    )
    return tuple(middle[sure].reindex(range(int(day)), fill_value=0.0)) if sure.any() else ()
