"""From a chart's signals to incidents, each of which is one event however many rows it has.

An incident is active until the values have been calm for a while. If they are then back, it closes.
Otherwise it lasts, the chart takes the new level as its reference, and a later return closes it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ssm_zoo.detection.monitor.calibrated import sizes
from ssm_zoo.detection.monitor.calibrated.chart import SPREAD_SPAN, Chart, Column, Signal
from ssm_zoo.detection.monitor.ledger import Entry, Ledger, News
from ssm_zoo.statespace.shocks import LEVEL, OUTLIER, SLOPE, TEMPORARY, VARIANCE

Explanations = Callable[[], list[Entry]]
"""The events that the model's shocks now make up, however improbable."""

_MARGINAL = 1.1
_LONGEST_QUIET, _VALUES_A_QUIET_ROW, _LONGEST_UNREST = 24, 30, 8
_NOISIER, _GROWTH, _FAR_BEYOND = 2.0, 2.0, 3.0
_SHORTEST_WAIT, _LONGEST_WAIT = 100, 1000


@dataclass
class Incident:
    entry: Entry
    signal: Signal
    """The first, with the largest excess so far."""
    since: int
    """The row of the signal that last made it active."""
    told: float = 0.0
    """The largest departure in the data's units when an alarm last went out."""
    stuck_until: int | None = None


@dataclass
class Incidents:
    chart: Chart
    ledger: Ledger
    reach: int
    """The most rows between two parts of one episode."""
    active: Incident | None = None
    lasting: list[Incident] = field(default_factory=list)

    @property
    def quiet(self) -> int:
        """The calm values that end an incident. A stream with a long past can afford more."""
        earned = min(len(self.chart.past) // _VALUES_A_QUIET_ROW, _LONGEST_QUIET)
        return max(2 * self.ledger.lag, self.reach, earned, 4)

    def review(self, explanations: Explanations) -> News:
        """After each observed value."""
        chart, news = self.chart, News()
        signal = None if chart.is_stuck else chart.signal()
        if chart.is_stuck:
            news = self._stuck()
        elif self.active is None and signal:
            self.active = self._resumed(signal)
            if self.active is None:
                entry = replace(sizes.plain(chart, self.ledger, signal), number=-1)
                self.active = Incident(entry, signal, chart.row)
        if self.active is None:
            return self._review_lasting()
        incident = self.active
        if signal:
            excess = max(signal.excess, incident.signal.excess)
            incident.signal = incident.signal._replace(excess=excess)
        if incident.entry.provisional:
            return news + self._judge(incident, signal, explanations())
        return news + (self._settle(incident) or self._grown(incident))

    def _judge(self, incident: Incident, signal: Signal | None, candidates: list[Entry]) -> News:
        chart, ledger, old = self.chart, self.ledger, incident.entry
        explained = sizes.explained(chart, ledger, incident.signal, old.rows[0], candidates)
        entry = explained or sizes.plain(chart, ledger, incident.signal, old.rows[0])
        is_new = old.number < 0
        entry = incident.entry = replace(entry, number=ledger.number() if is_new else old.number)
        news: News = [("retyped", entry)] * (not is_new and entry.kind != old.kind)
        if len(chart.since(entry.rows[0])) <= ledger.lag:
            ledger.provisional = [entry]
            return [("provisional", entry)] if is_new else news
        ledger.provisional = []
        if not (explained or signal or is_new) and incident.signal.excess < _MARGINAL:
            self.active = None
            doubt = max((c.probability for c in candidates if c.rows[0] == old.rows[0]), default=0)
            return [("withdrawn", replace(old, probability=min(doubt, 0.5)))]
        return news + self._confirm(incident)

    def _confirm(self, incident: Incident) -> News:
        self.ledger.provisional = []
        incident.entry = self.ledger.confirm(incident.entry)
        incident.told = abs(sizes.peak(self.chart, self.ledger.scale, incident.entry))
        return [("confirmed", incident.entry)]

    def _resumed(self, signal: Signal) -> Incident | None:
        """The lasting incident that a signal undoes, or carries on without a jump."""
        chart = self.chart
        if signal.column == Column.SPREAD:
            same = [
                each
                for each in self.lasting
                if each.entry.kind == VARIANCE.name and np.sign(each.entry.shock) == signal.sign
            ]
        else:
            same = [each for each in self.lasting if self._continues(each, signal)]
        if not same:
            return None
        self.lasting.remove(same[-1])
        return replace(same[-1], since=chart.row)

    def _continues(self, incident: Incident, signal: Signal) -> bool:
        if incident.entry.kind == VARIANCE.name:
            return False
        off = sizes.departures(self.chart, incident.entry)
        before, now = np.median(off[: -signal.span][-self.quiet :]), off[-signal.span :].mean()
        if signal.sign != np.sign(before):
            return bool(abs(now) < abs(before) * (0.5 if signal.span == 1 else 1))
        if abs(now) > _FAR_BEYOND * abs(before):
            return False
        jump = signal.sign * (off[-1] - np.median(off[-signal.span - 4 : -signal.span]))
        return bool(signal.span > 4 or jump < 3 * self.chart.noise)

    def _stuck(self) -> News:
        """Equal values belong to the incident that led up to them, if there is one."""
        chart, news = self.chart, News()
        run = chart.past.table[-int(chart.past.table[-1, Column.RUN]) - self.quiet :]
        if self.active is None and self.lasting and self.lasting[-1].since >= run[0, Column.ROW]:
            self.active = self.lasting.pop()
        entry = sizes.stuck(chart)
        if self.active is None:
            entry = replace(entry, number=self.ledger.number())
            self.active = Incident(entry, Signal(0, 1, np.inf), chart.row)
        incident = self.active
        if incident.stuck_until is None:
            self._revise(incident, replace(incident.entry, note=entry.note))
        if incident.entry.provisional:
            news = self._confirm(incident)
        incident.since, incident.stuck_until = chart.row + 1, chart.row
        return news

    def _grown(self, incident: Incident) -> News:
        chart, entry = self.chart, incident.entry
        if entry.kind == VARIANCE.name or chart.is_stuck or self.active is None:
            return []
        if sizes.is_mere_noise(chart, entry, _NOISIER):
            return [("grown", self._revise(incident, sizes.as_variance(chart, entry)))]
        peak = abs(sizes.peak(chart, self.ledger.scale, entry))
        if peak <= _GROWTH * incident.told:
            return []
        incident.told = peak
        return [("grown", self._revise(incident, sizes.ongoing(chart, self.ledger, entry)))]

    def _settle(self, incident: Incident) -> News:
        chart, quiet = self.chart, self.quiet
        count, latest = len(chart.since(incident.since)), chart.past.table[-quiet:]
        if count <= quiet:
            return []
        since = chart.past.table[-min(count - 1, 2 * quiet) :]
        calm = not chart.loud(latest).any() and chart.spread_ratio(since) < _NOISIER
        if not calm and count < np.clip(len(chart.past) / 2, 2 * quiet, _LONGEST_UNREST * quiet):
            return []
        self.active, chart.fresh = None, chart.row + 1
        entry, stuck = incident.entry, incident.stuck_until is not None
        if stuck and entry.kind == VARIANCE.name:
            chart.shifts.append([incident.since, chart.row])
            return self._close(incident, incident.stuck_until)
        window = max(quiet, min(incident.signal.span, len(chart.since(entry.rows[0]))))
        back = sizes.is_back(chart, entry, window)
        if stuck or not back or (chart.shifts and chart.shifts[-1][1] >= entry.rows[0]):
            chart.shifts.append([int(chart.past.table[-quiet, Column.ROW]), chart.row])
        if entry.kind == VARIANCE.name or (back and not calm):
            self._revise(incident, sizes.as_variance(chart, entry))
        elif back:
            return self._close(incident, sizes.last_row(chart, entry))
        elif entry.kind not in (LEVEL.name, SLOPE.name):
            self._revise(incident, sizes.ongoing(chart, self.ledger, entry))
        self.lasting.append(replace(incident, since=chart.row))
        return [("grown", incident.entry)] * (incident.entry.kind != entry.kind)

    def _review_lasting(self) -> News:
        chart, news = self.chart, News()
        for incident in list(self.lasting):
            entry, count = incident.entry, len(chart.since(incident.since))
            before = len(chart.past) - len(chart.since(entry.rows[0]))
            if count % 4:
                continue
            if entry.kind == VARIANCE.name:
                end = sizes.end_of_variance(chart, entry) if count >= SPREAD_SPAN else None
            elif sizes.is_back(chart, entry, max(self.quiet, incident.signal.span), surely=True):
                end, chart.fresh = sizes.last_row(chart, entry), chart.row + 1
                chart.shifts.append([int(chart.past.table[-self.quiet, Column.ROW]), chart.row])
            elif count >= self.quiet and sizes.is_slight(chart, entry):
                end = sizes.last_row(chart, entry)
            else:
                end = None
            expired = count >= np.clip(2 * before, _SHORTEST_WAIT, _LONGEST_WAIT) or not before
            if end is not None or expired:
                self.lasting.remove(incident)
                news += self._close(incident, end)
        return news

    def _close(self, incident: Incident, end: int | None) -> News:
        entry = incident.entry
        if end is not None:
            entry = sizes.ended(self.chart, self.ledger, entry, end)
            if entry.kind != VARIANCE.name:
                entry = replace(entry, kind=(TEMPORARY if end > entry.rows[0] else OUTLIER).name)
        return [("closed", self._revise(incident, entry))]

    def _revise(self, incident: Incident, entry: Entry) -> Entry:
        incident.entry = entry
        self.ledger.revise(entry)
        return entry
