"""The default monitor: its filter predicts and explains, and its chart says what is news."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ssm_zoo._runtime.process import one_blas_thread
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.monitor.calibrated.chart import Chart, Column, Signal, first_table
from ssm_zoo.detection.monitor.calibrated.course import Course, scale_of
from ssm_zoo.detection.monitor.calibrated.incidents import Incident, Incidents
from ssm_zoo.detection.monitor.calibrated.limits import Limit, bulk_sd
from ssm_zoo.detection.monitor.calibrated.plan import Plan
from ssm_zoo.detection.monitor.calibrated.start import Start, fresh_start
from ssm_zoo.detection.monitor.ledger import Entry, Ledger, News
from ssm_zoo.detection.monitor.opening import Settings
from ssm_zoo.detection.monitor.recent_rows import RecentRows
from ssm_zoo.detection.monitor.watch import Verdict, Watch
from ssm_zoo.errors import DataError
from ssm_zoo.selection.calendars.choice import reach_of

_FEWEST_VALUES, _FEWEST_IF_CONSTANT = 8, 30
_SOONEST_LIMITS, _LATEST_LIMITS = 8, 192
_OTHER_NOISE, _NOISIER, _LATELY = 5.0, 1.5, 128
_SPARSEST = 4
# Shares and percentages.
_CEILINGS = 1.0, 100.0


@dataclass
class Progress:
    """JSON can hold it."""

    next_fit: int
    next_limits: int
    """Both are rows."""
    longest_period: float
    """Of all that have been found."""
    first_noise: float
    """The size of the innovations when the filter was started."""
    least: float
    most: float
    """Of all the values."""


@dataclass
class CalibratedWatch(Watch):
    plan: Plan
    course: Course
    incidents: Incidents
    progress: Progress

    @classmethod
    def opened(cls, series: TimeSeries, plan: Plan, settings: Settings) -> tuple[Self, int]:
        """With the incidents of the history, and how many of its rows have been taken."""
        rows = np.flatnonzero(~np.isnan(series.values))
        values = series.values[rows]
        _check_history(values, len(series.x_names))
        x = np.zeros((len(rows), 0)) if series.x is None else series.x[rows]
        past = RecentRows(first_table(rows, values, x), plan.kept(series.grid))
        chart, known = Chart(past, plan.every), series.part(0, int(rows[-1]) + 1)
        with one_blas_thread:
            fitted = plan.fitted(series.grid, ())
            latest, wishes = plan.seasons(known.part(int(rows[-fitted:][0]), len(known.grid)))
            course = Course.learnt(latest, series.grid, scale_of(latest, wishes, plan.log), wishes)
            chart.rebuild(course)
            chart.calibrate(course)
            start = fresh_start(latest, course, settings)
        ledger = Ledger((), course.scale, settings.lag, settings.max_events)
        incidents = Incidents(chart, ledger, reach_of(series.grid))
        progress = Progress(0, 0, 0.0, 0.0, float(values.min()), float(values.max()))
        watch = cls(start.head, start.tracker, ledger, plan, course, incidents, progress)
        watch._adopt(start)
        shocks = [
            watch._in_the_stream(each, start.first)
            for each in (*start.ledger.confirmed, *start.ledger.provisional)
        ]
        for _ in chart.replayed(course):
            incidents.review(lambda: [s for s in shocks if s.rows[0] <= chart.row])
        watch._plan_ahead()
        return watch, len(known.grid)

    @classmethod
    def restored(cls, plain: Watch, stored: dict[str, Any], table: np.ndarray) -> Self:
        """The inverse of `stored`."""

        def incident(each: dict[str, Any]) -> Incident:
            parts: Any = {"entry": Entry(**each["entry"]), "signal": Signal(*each["signal"])}
            return Incident(**each | parts)

        grid, own = TimeGrid.from_dict(stored["grid"]), stored["incidents"]
        plan, limits = Plan(**stored["plan"]), [Limit(*each) for each in stored["chart"]["limits"]]
        chart = Chart(RecentRows(table, plan.kept(grid)), **stored["chart"] | {"limits": limits})
        active, lasting = own["active"] and incident(own["active"]), map(incident, own["lasting"])
        incidents = Incidents(chart, plain.ledger, reach_of(grid), active, list(lasting))
        course, progress = Course.from_dict(stored["course"], grid), Progress(**stored["progress"])
        return cls(plain.head, plain.tracker, plain.ledger, plan, course, incidents, progress)

    def stored(self) -> tuple[dict[str, Any], np.ndarray]:
        """What a `Watch` lacks: records for JSON, and the chart's table."""
        chart, incidents = self.incidents.chart, self.incidents
        return {
            "grid": self.grid.to_dict(),
            "plan": self.plan,
            "course": self.course.to_dict(),
            "chart": {name: value for name, value in vars(chart).items() if name != "past"},
            "incidents": {"active": incidents.active, "lasting": incidents.lasting},
            "progress": self.progress,
        }, chart.past.table

    @property
    def grid(self) -> TimeGrid:
        return self.course.grid

    @property
    def periods(self) -> tuple[float, ...]:
        return self.course.periods

    def skip(self, row: int) -> None:
        self.tracker.step(row, math.nan, self._inputs(row, None))

    def take(self, row: int, value: float, x: np.ndarray | None) -> Verdict:
        chart, ledger, offset = self.incidents.chart, self.ledger, self.course.at(row).offset
        modelled, seen = float(ledger.scale.forward(value)), not math.isnan(value)
        if seen:
            chart.append(self.course, row, value, np.zeros(0) if x is None else x)
        stuck = seen and chart.is_stuck
        interval, score, ess = self._step(row, modelled - offset, self._inputs(row, x), stuck)
        interval, news = np.clip(ledger.scale.inverse(interval + offset), *self._bounds), News()
        if seen:
            if ess and not stuck:
                ledger.observe(row, modelled)
            news = self.incidents.review(lambda: ledger.candidates(*self._shocks()))
            self._learn(row, value, any(status == "closed" for status, _ in news))
        return Verdict(interval, score, news)

    def _inputs(self, row: int, x: np.ndarray | None) -> np.ndarray:
        return np.append(
            self.tracker.window[-1, 1:-1] if x is None else x, self.course.at(row).noise
        )

    @property
    def _bounds(self) -> tuple[float, float]:
        """The natural ends of the range that no value has left."""
        if self.progress.least < 0:
            return -math.inf, math.inf
        most = self.progress.most
        counts = self.course.scale.root
        return 0.0, next((c for c in _CEILINGS if 0.9 * c < most <= c and not counts), math.inf)

    def _learn(self, row: int, value: float, closed: bool) -> None:
        """Nothing is learnt in the midst of an incident."""
        progress = self.progress
        progress.least, progress.most = min(progress.least, value), max(progress.most, value)
        if self.incidents.active is not None:
            progress.next_limits = row
        elif row >= progress.next_fit:
            with one_blas_thread:
                self._refit()
        elif closed or row >= progress.next_limits:
            self._calibrate()

    def _calibrate(self) -> None:
        chart = self.incidents.chart
        chart.calibrate(self.course)
        wait = np.clip(len(chart.past) // 16, _SOONEST_LIMITS, _LATEST_LIMITS)
        self.progress.next_limits = chart.row + int(wait)

    def _plan_ahead(self) -> None:
        row = self.incidents.chart.row
        self.progress.next_fit = row + self.plan.until_next_fit(self.grid, self.periods, row + 1)
        self._calibrate()

    def _refit(self) -> None:
        """The filter starts afresh only if what it has learnt no longer applies."""
        chart, old, progress = self.incidents.chart, self.course, self.progress
        latest, wishes = self.plan.seasons(self._latest())
        if np.sum(~np.isnan(latest.values)) < _FEWEST_IF_CONSTANT:
            return self._plan_ahead()
        course = Course.learnt(latest, self.grid, old.scale, wishes)
        longer = max(course.periods, default=0) > 1.1 * progress.longest_period
        outside = np.nanquantile(latest.values, 0.01) < (old.scale.floor or 0) and old.scale.name
        program = self.tracker.target.program
        # Priors and fixed values are in the units of the first scale, and name its sites.
        free = not (program.priors or program.fixed)
        if (longer or outside) and free and self.plan.log is None:
            scale = scale_of(latest, wishes, None)
            if scale.name != old.scale.name or outside:
                course = Course.learnt(latest, self.grid, scale, wishes)
        if old.state_period != course.state_period and not (longer and free):
            held = wishes._replace(changing_season=bool(old.state_period), state_season=False)
            series = replace(latest, period=old.state_period or latest.period)
            course = Course.learnt(series, self.grid, course.scale, held)
        self.course, self.ledger.scale = course, course.scale
        chart.rebuild(course)
        noise = self._noise()
        other = max(noise, progress.first_noise) > _OTHER_NOISE * min(noise, progress.first_noise)
        if longer or course.scale != old.scale or (other and noise):
            tracker, ledger = self.tracker, self.ledger
            filters = len(tracker.cloud.weights), ledger.lag, tracker.memory, ledger.most
            settings = Settings(tracker.seed, program.priors, program.fixed, *filters)
            # After a change of variance, earlier rows would teach it the noise that was.
            if (
                other
                or not 1 / _NOISIER < chart.spread_ratio(chart.past.table[-_LATELY:]) < _NOISIER
            ):
                first = chart.past.table[-_LATELY:][0, Column.ROW] + self.grid.first
                latest = latest.part(max(int(first) - latest.grid.first, 0), len(latest.grid))
            self._adopt(fresh_start(latest, course, settings))
        return self._plan_ahead()

    def _latest(self) -> TimeSeries:
        """The rows to fit, without those of a stuck sensor."""
        chart, count = self.incidents.chart, self.plan.fitted(self.grid, self.periods)
        table = chart.since(chart.row - _SPARSEST * count)
        table = table[table[:, Column.RUN] < chart.longest_run][-count:]
        rows = table[:, Column.ROW].astype(int)
        grid = self.grid.part(int(rows[0]), int(rows[-1] - rows[0]) + 1)
        values, x = np.full(len(grid), np.nan), None
        values[rows - rows[0]] = table[:, Column.VALUE]
        if self.head.x_names:
            x = table[np.searchsorted(rows - rows[0], np.arange(len(grid))), len(Column) :]
        return replace(self.head, values=values, grid=grid, x=x)

    def _noise(self) -> float:
        return bulk_sd(self.incidents.chart.past.table[-_LATELY:, Column.INNOVATION])

    def _adopt(self, start: Start) -> None:
        self.head, self.tracker, ledger = start.head, start.tracker, self.ledger
        ledger.kinds, ledger.records = start.ledger.kinds, start.ledger.records
        ledger.stamp = start.ledger.stamp
        ledger.seen.clear()
        for row, value in start.ledger.seen:
            ledger.seen.append(
                (start.first + row, value + self.course.at(start.first + row).offset)
            )
        for row in range(start.first + len(start.head.grid), self.incidents.chart.row + 1):
            self.skip(row)
        self.progress.first_noise = self._noise()
        self.progress.longest_period = max([self.progress.longest_period, *self.periods])

    def _in_the_stream(self, entry: Entry, first: int) -> Entry:
        """An event of a `Start`, with the stream's rows and units."""
        rows, scale = [first + row for row in entry.rows], self.course.scale
        modelled = scale.forward(self.incidents.chart.since(rows[0])[0, Column.VALUE])
        sizes = scale.effect(modelled, np.array(entry.sizes)).tolist()
        return replace(entry, rows=rows, sizes=sizes, provisional=True)


def _check_history(values: np.ndarray, regressors: int) -> None:
    if len(values) < (needed := _FEWEST_VALUES + regressors):
        raise DataError(
            f"The history is too short: it has {len(values)} values, and needs {needed}."
        )
    if len(values) < _FEWEST_IF_CONSTANT and values.min() == values.max():
        raise DataError(
            f"The history is constant, and needs {_FEWEST_IF_CONSTANT} values to show that this is "
            "usual."
        )
