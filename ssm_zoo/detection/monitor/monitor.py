"""`sz.Monitor`: observations in as they arrive; predictions, surprises and alarms out."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from datetime import timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ssm_zoo._runtime.checks import checked_seed, whole
from ssm_zoo.data._inputs import to_frame
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.detection.monitor import feeding, saving
from ssm_zoo.detection.monitor.bins import Bins, snapped
from ssm_zoo.detection.monitor.calibrated.plan import Plan
from ssm_zoo.detection.monitor.calibrated.watch import CalibratedWatch
from ssm_zoo.detection.monitor.clock import Clock
from ssm_zoo.detection.monitor.ledger import News
from ssm_zoo.detection.monitor.opening import Settings, program_watch
from ssm_zoo.detection.monitor.recent_rows import RecentRows
from ssm_zoo.detection.monitor.reports import Alarm, Update
from ssm_zoo.detection.monitor.watch import Watch, tail_of
from ssm_zoo.detection.table import events_table
from ssm_zoo.errors import DataError, DataNotice
from ssm_zoo.selection.choices import listed_periods
from ssm_zoo.statespace.shocks import OUTLIER

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_MEMORY = 20
_PLOTTED = 2000


class Monitor:
    """Watch a series as it grows, at a cost in time and memory that does not.

    Args:
        history: The series so far: a Series, one-column frame, array or list.
        model: A program for one series, whose own shocks are then the events. By default the model
            is that of `sz.detect`, chosen again as the stream grows, and alarms are calibrated on
            the stream itself.
        seed: One seed gives one answer, however the values are split among updates.
        x: The history's regressors. Updates then need theirs.
        period: The rows in a season, several such as (24, 168), or 1 for none. None infers them.
        log: Whether to model logarithms. None decides from the history, or is False with `model`.
        priors: NumPyro distributions to use in place of the program's, by site.
        fixed: Values at which to hold sites.
        lag: How many values must follow an event before it is confirmed or withdrawn.
        memory: About how many recent values the parameters are learnt from. With `math.inf`
            they are taken to be constant.
        particles: By default from 64 to 384: fewer for a model with more states.
        max_events: How many confirmed events `events` keeps.
        progress: Whether to show a bar while the history is fitted.
        false_alarm_every: The mean wait for a false alarm that you will bear: a number of values,
            or a time such as "week" or "30 days". By default 1,000 values. Not with `model`.
        holidays: As in `sz.detect`. Not with `model`.
        resample: How to merge repeated or irregular times, such as "5min" or "hour:sum". A row is
            then judged once a value has arrived for a later one.

    Raises:
        DataError: The history cannot be used.
        ModelError: The program cannot be filtered one value at a time.

    Examples:
        >>> import ssm_zoo as sz
        >>> monitor = sz.Monitor(sz.datasets.load("nile"))
        >>> update = monitor.update(2000)
        >>> [(alarm.status, int(alarm.time)) for alarm in update.alarms]
        [('provisional', 1971)]
    """

    def __init__(
        self,
        history: Any,
        model: Callable[..., None] | None = None,
        seed: int = 0,
        *,
        x: Any = None,
        period: float | Sequence[float] | None = None,
        log: bool | None = None,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        lag: int = 4,
        memory: float = 1000,
        particles: int | None = None,
        max_events: int = 10_000,
        progress: bool | None = None,
        false_alarm_every: float | str | timedelta | None = None,
        holidays: Any = None,
        resample: str | None = None,
    ) -> None:
        seed, lag, most = checked_seed(seed), whole("lag", lag), whole("max_events", max_events)
        particles = None if particles is None else whole("particles", particles)
        if not isinstance(memory, Real) or not float(memory) >= _LEAST_MEMORY:
            raise ValueError(f"memory must be at least {_LEAST_MEMORY} values, not {memory!r}.")
        if log not in (None, True, False):
            raise ValueError(f"log takes True, False or None, not {log!r}.")
        if model is not None and not callable(model):
            raise ValueError(f"model must be a program, such as sz.models.local_level: {model!r}.")
        several = len(listed_periods(period) or ()) > 1
        if model is not None and (several or holidays is not None or false_alarm_every is not None):
            raise ValueError(
                "false_alarm_every, holidays and several periods are options of the default "
                "monitor. With a model, the rates of its own shocks decide what is an event."
            )
        settings = Settings(seed, priors, fixed, particles, lag, float(memory), most, progress)
        own_period = 1 if model is None else next(iter(listed_periods(period) or ()), None)
        series, bins = _on_a_grid(history, x, own_period, resample)
        watch: Watch
        if model is None:
            sites = {*(priors or ()), *(fixed or ())}
            plan = Plan.checked(series.grid, false_alarm_every, period, holidays, log, sites)
            watch, rows = CalibratedWatch.opened(series, plan, settings)
        else:
            watch = program_watch(series, model, bool(log), settings)
            rows = len(watch.head.grid)
        known = np.flatnonzero(~np.isnan(series.values[:rows]))
        trail = np.column_stack([known, series.values[known], np.full((len(known), 3), np.nan)])
        gap = int(np.diff(known).max(initial=1)) - 1
        self._assemble(saving.Parts(watch, rows, trail[-_PLOTTED:], gap, bins))
        for row in range(rows, len(series.grid)):
            self._take(row, series.values[row], None if series.x is None else series.x[row])

    def _assemble(self, parts: saving.Parts) -> None:
        self._watch, self._rows, trail, self._longest_gap, self._bins = parts
        self._trail, self._clock = RecentRows(trail, _PLOTTED), Clock(self._watch.grid)
        self._watch.tracker.compile()

    def update(self, value: Any, time: Any = None, x: Any = None) -> Update | pd.DataFrame:
        """Take the next value, or several.

        Args:
            value: A number, or a Series, array or list of them. NaN is a missing value.
            time: Its time, or theirs. By default a Series' own, or else the next rows'. Skipped
                times are missing values.
            x: The regressors, by name or in order, with a row for each value.

        Returns:
            An `Update` for one value. For many, a frame with its fields and a row for each. With
            `resample`, always a frame, of the rows that are now complete.

        Raises:
            DataError: A time is late, repeated or off the grid, or a value or a regressor cannot
                be used. The monitor is then as it was before the call.
        """
        updates = self._updates(value, time, x)
        if feeding.is_single(value) and self._bins is None:
            return updates[0]
        names = [field.name for field in fields(Update)]
        frame = pd.DataFrame(map(vars, updates), columns=names).drop(columns="time")
        return frame.set_axis(self._clock.times(frame["row"]).rename(self._clock.grid.name))

    @property
    def events(self) -> pd.DataFrame:
        """The columns of `sz.detect`'s events, and `provisional`. The history's are included.

        An event has an end and a total once it has passed.
        """
        ledger = self._watch.ledger
        entries = [*ledger.confirmed, *ledger.provisional]
        entries.sort(key=lambda entry: entry.rows[0])
        rows, first, last = np.array([entry.rows for entry in entries], int).reshape(-1, 3).T
        shocks = [entry.shock for entry in entries]
        sizes = np.reshape([entry.sizes for entry in entries], (-1, 3)).T
        entries = [
            replace(entry, end=entry.rows[0], total=entry.sizes[0])
            if entry.kind == OUTLIER.name
            else entry
            for entry in entries
        ]
        return events_table(
            self._clock.times,
            rows,
            [entry.kind for entry in entries],
            sizes,
            [entry.note for entry in entries],
            probability=np.array([entry.probability for entry in entries], float),
            percent=100 * np.expm1(shocks) if ledger.scale.floor else None,
            span=(first, last),
            extent=([e.end for e in entries], np.array([e.total for e in entries], float)),
        ).assign(name="", provisional=np.array([entry.provisional for entry in entries], bool))

    @property
    def dropped_events(self) -> int:
        """How many of the oldest confirmed events `events` no longer holds."""
        return self._watch.ledger.dropped

    @property
    def params(self) -> dict[str, Any]:
        """The parameters' present posterior means, on the model's scale."""
        return self._watch.tracker.params()

    @property
    def rows(self) -> int:
        """The rows so far, the history's and the missing ones included."""
        return self._rows

    @property
    def time(self) -> Any:
        """That of the last row."""
        return self._clock.time(self._rows - 1)

    def plot(self, last: int = 1000) -> "Figure":
        """Draw the latest values with their predictions, the 95% band and the events.

        Args:
            last: How many values to show. A monitor keeps 2,000.

        Returns:
            A matplotlib figure.

        Raises:
            DataError: The monitor was saved by release 1, and has had no value since.
        """
        from ssm_zoo.detection.monitor.plot import plot_monitor

        trail, watch = self._trail.table[-whole("last", last) :], self._watch
        if not len(trail):
            raise DataError("This monitor's file kept no values to draw. Update it first.")
        grid = self._clock.grid.part(int(trail[0, 0]), self._rows - int(trail[0, 0]))
        return plot_monitor(grid, trail, self.events, watch.head.names[0], watch.ledger.records)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state. If that fails, an earlier file at `path` stays whole.

        Args:
            path: The file, for `sz.load`.
        """
        saving.write(path, self._parts())

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        model: Callable[..., None] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> Self:
        """Open a saved monitor, as `sz.load` does.

        Args:
            path: The file.
            model: Your own program, if it is not one from `sz.models`.
            priors: Those of the `priors=` that a file cannot hold.

        Returns:
            The monitor as it was saved.

        Raises:
            DataError: The file is damaged, is of another kind, or has a newer format.
            ModelError: The program is missing, or is not the one that was saved.
        """
        parts = saving.read(path, model, priors)[0]
        if not isinstance(parts, saving.Parts):
            raise DataError(f"{str(path)!r} holds many monitors. Open it with sz.load.")
        return cls._of(parts)

    @classmethod
    def _of(cls, parts: saving.Parts) -> Self:
        monitor = cls.__new__(cls)
        monitor._assemble(parts)
        return monitor

    def __repr__(self) -> str:
        watch, ledger = self._watch, self._watch.ledger
        model = watch.tracker.target.program.source.name
        model += f" on {ledger.scale.name}" if ledger.scale.name else ""
        if periods := " and ".join(f"{period:g}" for period in watch.periods):
            model += f" with {'periods' if len(watch.periods) > 1 else 'a period'} of {periods}"
        events = len(ledger.confirmed) + self.dropped_events
        return (
            f"Monitor({model}, {self._rows:,} rows to {self._clock.label(self._rows - 1)}; events: "
            f"{events:,} confirmed, {len(ledger.provisional)} provisional)"
        )

    def _parts(self) -> saving.Parts:
        return saving.Parts(
            self._watch, self._rows, self._trail.table, self._longest_gap, self._bins
        )

    def _feed(self) -> feeding.Feed:
        return feeding.Feed(self._clock, self._rows - 1, self._watch.head.x_names, self._bins)

    def _updates(self, value: Any, time: Any, x: Any) -> list[Update]:
        watch, dropped = self._watch, self.dropped_events
        feed, single = self._feed(), feeding.is_single(value)
        observations = [feed.one(value, time, x)] if single else feed.many(value, time, x)
        for row, number, regressors in observations:
            if not watch.tracker.supports(watch.ledger.scale.forward(number), regressors):
                raise DataError(
                    f"The model's family cannot have the value {number:g}, at "
                    f"{self._clock.label(row)}. A count is a whole number from 0."
                )
        if (bins := self._bins) is not None:
            observations = [done for each in observations for done in bins.add(*each)]
        updates = [self._take(*each) for each in observations]
        if self.dropped_events and not dropped:
            warnings.warn(
                f"The monitor keeps its latest {watch.ledger.most:,} confirmed events, and has "
                "begun to drop older ones. Collect the alarms, or raise max_events.",
                DataNotice,
                stacklevel=3,
            )
        return updates

    def _take(self, row: int, value: float, x: np.ndarray | None) -> Update:
        while self._rows < row:
            self._watch.skip(self._rows)
            self._rows += 1
        interval, score, news = self._watch.take(row, value, x)
        self._rows, (middle, low, high) = row + 1, interval.tolist()
        if not math.isnan(value):
            self._trail.append((row, value, middle, low, high))
        time, alarms = self._clock.time(row), tuple(self._alarms(news))
        return Update(time, row, float(value), middle, low, high, score, tail_of(score), alarms)

    def _alarms(self, news: News) -> Iterable[Alarm]:
        for status, entry in news:
            where = self._clock.time(entry.rows[0]), entry.rows[0]
            end = None if entry.end is None else self._clock.time(entry.end)
            rest: list[Any] = [*entry.sizes, end, entry.end, entry.total, entry.note]
            yield Alarm(status, entry.number, *where, entry.kind, entry.probability, *rest)


def _on_a_grid(
    history: Any, x: Any, period: Any, resample: str | None
) -> tuple[TimeSeries, Bins | None]:
    """With `resample`, more values may come for the last row, which is left open."""
    if resample is None:
        history, x, step = snapped(history, x)
        return as_series(history, x, period, resample=step), None
    series, bins = as_series(history, x, period, resample=resample), Bins(resample)
    last, raw = len(series.grid) - 1, to_frame(history, "y").iloc[:, 0].sort_index(kind="stable")
    feed = feeding.Feed(Clock(series.grid), last - 1, series.x_names, bins)
    for time, value in raw[[not feed.has_passed(time) for time in raw.index]].items():
        bins.add(*feed.one(value, time, None if series.x is None else series.x[last]))
    return series.part(0, last), bins
