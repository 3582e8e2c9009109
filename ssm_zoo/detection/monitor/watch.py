"""The filter and the events of one stream, where the events are a program's own shocks."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.monitor.ledger import Ledger, News
from ssm_zoo.detection.monitor.tracking.tracker import Tracker
from ssm_zoo.errors import DataNotice, InferenceWarning
from ssm_zoo.inference.smc.mixture_kalman.particle import Recent
from ssm_zoo.selection.screening.stretches import shortest_stretch
from ssm_zoo.statespace.seasons import has_value, unseen_seasons

# Under a model without shocks, a value with a smaller tail probability is an outlier.
_RARE = 1e-3
_WIDTH = 3.919928  # Of a normal 95% interval, in standard deviations.
_LEAST_ESS = 3


class Verdict(NamedTuple):
    interval: np.ndarray
    """The median and the ends of the 95% interval, in the data's units."""
    score: float
    news: News


@dataclass
class Watch:
    head: TimeSeries
    """The rows of the batch fit, from which the program's priors take their scale."""
    tracker: Tracker
    ledger: Ledger

    @property
    def grid(self) -> TimeGrid:
        """From the stream's first row."""
        return self.head.grid

    @property
    def periods(self) -> tuple[float, ...]:
        return (self.head.period,) if self.head.period else ()

    def skip(self, row: int) -> None:
        self.tracker.step(row, math.nan, None)

    def take(self, row: int, value: float, x: np.ndarray | None) -> Verdict:
        tracker, ledger = self.tracker, self.ledger
        if self._unknown[row % len(self._unknown)]:
            return self._pass_over(row, value, x)
        modelled, news = float(ledger.scale.forward(value)), News()
        stuck = ledger.repeats(modelled) >= self._stretch
        interval, score, ess = self._step(row, modelled, x, stuck)
        if not (math.isnan(value) or stuck):
            if ess:
                ledger.observe(row, modelled)
            if ess and ledger.kinds:
                news = ledger.review(*self._shocks())
            elif (tail := tail_of(score)) < _RARE or not ess:
                news = ledger.report_tail(row, modelled, tail, interval)
        if ess < min(_LEAST_ESS, len(tracker.cloud.weights)):
            self._warn(row, ess)
        return Verdict(ledger.scale.inverse(interval), score, news)

    def _step(
        self, row: int, modelled: float, x: np.ndarray | None, stuck: bool
    ) -> tuple[np.ndarray, float, float]:
        """More exact ties would teach the filter that there is no noise."""
        interval, score, ess = self.tracker.step(row, math.nan if stuck else modelled, x)
        if stuck:
            score = float(_WIDTH * (modelled - interval[0]) / (interval[2] - interval[1]))
        return interval, score, ess

    def _shocks(self) -> tuple[Recent, np.ndarray]:
        cloud = self.tracker.cloud
        return jax.tree.map(np.asarray, cloud.particles.recent), np.asarray(cloud.weights)

    @cached_property
    def _stretch(self) -> float:
        if not self.tracker.target.program.layout.structure.is_linear:
            return math.inf
        return max(shortest_stretch(self.head.values), self.ledger.lag + 2)

    @cached_property
    def _unknown(self) -> np.ndarray:
        """For each row of one cycle, whether its signal rests on an aliased state."""
        if not self.tracker.target.program.layout.aliased:
            return np.zeros(1, bool)
        period = self.head.period
        return unseen_seasons(has_value(self.head.values), period)[: int(period or 1)]

    def _pass_over(self, row: int, value: float, x: np.ndarray | None) -> Verdict:
        """The model has no start for this season, so it can neither judge a value nor use it."""
        self.tracker.step(row, math.nan, x)
        if not math.isnan(value):
            warnings.warn(
                f"The value at {self.grid.part(row, 1).label(0)} was treated as missing: the start "
                "of the history has none in that season. To watch such times, start a monitor on "
                "a history that has them.",
                DataNotice,
                stacklevel=5,
            )
        return Verdict(np.full(3, np.nan), math.nan, [])

    def _warn(self, row: int, ess: float) -> None:
        effect = "so it was reported, and then treated as missing"
        if ess:
            effect = f"and the effective sample size fell to {ess:.1f}: predictions will be rough"
        when = self.grid.part(row, 1).label(0)
        message = f"The model cannot explain the value at {when}, {effect}."
        warnings.warn(message, InferenceWarning, stacklevel=5)


def tail_of(score: float) -> float:
    return math.erfc(abs(score) / math.sqrt(2))
