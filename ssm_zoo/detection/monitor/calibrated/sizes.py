"""The kind, size and extent of an incident: from the model's shocks, or else from the chart's rows.

Departures are on the modelled scale, from what the chart expected of the incident's first row.
"""

from dataclasses import replace

import numpy as np

from ssm_zoo.detection.monitor.calibrated.chart import SPREAD_SPAN, Chart, Column, Signal
from ssm_zoo.detection.monitor.ledger import Entry, Ledger
from ssm_zoo.detection.monitor.scale import Scale
from ssm_zoo.statespace.shocks import LEVEL, OUTLIER, SLOPE, TEMPORARY, VARIANCE

_INTERVAL = np.array([0, -1.959964, 1.959964])
_NEAR = 4  # So many values before its signal, a shock may still be the cause.
_LEFT, _CLEAR = 0.35, 2.5


def departures(chart: Chart, entry: Entry) -> np.ndarray:
    return chart.since(entry.rows[0])[:, Column.ADJUSTED] - _base(chart, entry)


def peak(chart: Chart, scale: Scale, entry: Entry) -> float:
    """The largest departure, in the data's units."""
    effects = _effects(chart, scale, entry)
    return float(effects[np.abs(effects).argmax()])


def explained(
    chart: Chart, ledger: Ledger, signal: Signal, start: int, candidates: list[Entry]
) -> Entry | None:
    """The largest probable shock that lies about the signal's start, and goes its way."""
    if signal.column == Column.SPREAD:
        return None
    rows = chart.past.table[:, Column.ROW]
    at, near = int(np.searchsorted(rows, start)), max(signal.span, _NEAR)
    first = max(rows[max(at - near, 0)], chart.fresh)
    last = rows[min(at + signal.span - 1, len(rows) - 1)]
    fitting = [
        each
        for each in candidates
        if each.probability > 0.5
        and first <= each.rows[0] <= last
        and each.shock * signal.sign > 0
        and (each.kind != OUTLIER.name or (each.rows[0] >= start and signal.span <= _NEAR))
    ]
    if not fitting:
        return None
    return _with_percent(chart, ledger.scale, max(fitting, key=lambda each: abs(each.shock)))


def plain(chart: Chart, ledger: Ledger, signal: Signal, start: int | None = None) -> Entry:
    """An event that no one shock explains."""
    start = chart.onset(signal) if start is None else start
    tail = chart.tail(signal)
    note = f"a tail probability of {tail:.2g} in the stream's past; probability is 1 less that"
    entry = Entry(-1, ledger.stamp, LEVEL.name, 1 - tail, [start] * 3, [], 0.0, note)
    if signal.column == Column.SPREAD:
        return as_variance(chart, entry)
    off = departures(chart, entry)
    if signal.span == 1 and not chart.loud(chart.since(start)[1:], 0).any():
        return _sized(chart, ledger.scale, replace(entry, kind=OUTLIER.name), slice(1))
    if signal.sign * np.median(off[len(off) // 2 :]) < _LEFT * signal.sign * off.mean():
        entry = replace(entry, kind=TEMPORARY.name)
    return _sized(chart, ledger.scale, entry, slice(None))


def stuck(chart: Chart) -> Entry:
    run = chart.past.table[-int(chart.past.table[-1, Column.RUN]) :]
    rows, note = [int(run[1, Column.ROW])] * 3, f"stuck at {run[0, Column.VALUE]:.6g}"
    return Entry(-1, 0, VARIANCE.name, 1.0, rows, [0.0] * 3, -np.inf, note)


def ongoing(chart: Chart, ledger: Ledger, entry: Entry) -> Entry:
    """As a shift of the size that the latest values show."""
    latest = slice(-min(2 * _NEAR, max(len(chart.since(entry.rows[0])) // 2, 1)), None)
    return _sized(chart, ledger.scale, replace(entry, kind=LEVEL.name), latest)


def as_variance(chart: Chart, entry: Entry) -> Entry:
    table = chart.past.table[-max(len(chart.since(entry.rows[0])), _NEAR) :]
    ratio = chart.spread_ratio(table)
    sizes = ratio * np.exp(_INTERVAL / np.sqrt(len(table)))
    with np.errstate(divide="ignore"):
        return replace(entry, kind=VARIANCE.name, sizes=sizes.tolist(), shock=float(np.log(ratio)))


def is_back(chart: Chart, entry: Entry, window: int, surely: bool = False) -> bool:
    """Whether little of the departure is left in the last `window` values.

    To be sure, the departure must be more than the series' own wandering would undo.
    """
    off = departures(chart, entry)
    height, left = _height(off, entry), _left(chart, entry, window)
    if surely:
        return bool(height > _CLEAR * chart.noise and left < _LEFT * height / 2)
    if entry.kind == OUTLIER.name and not chart.loud(chart.past.table[-window:], 0).any():
        return bool(left < max(_LEFT * height, _CLEAR * chart.noise))
    return bool(entry.kind != SLOPE.name and left < _LEFT * height)


def is_slight(chart: Chart, entry: Entry) -> bool:
    """Whether a lasting shift has come to nothing, or a later course explains it."""
    half = (len(chart.since(entry.rows[0])) + 1) // 2
    return _left(chart, entry, half) < _LEFT * chart.noise


def is_mere_noise(chart: Chart, entry: Entry, ratio: float) -> bool:
    """Whether the noise has been `ratio` times as large throughout, about the same level."""
    off = departures(chart, entry)
    if len(off) * (1 - _kept(chart)) < SPREAD_SPAN or abs(off.mean()) > _LEFT * off.std():
        return False
    return all(chart.spread_ratio(chart.past.table[-len(off) // k :]) > ratio for k in (1, 3))


def last_row(chart: Chart, entry: Entry) -> int:
    """That of an incident which has passed."""
    table, off = chart.since(entry.rows[0]), departures(chart, replace(entry, end=chart.row))
    if entry.kind == OUTLIER.name and not chart.loud(table[_NEAR:], 0).any():
        echoless = np.sign(table[:_NEAR, Column.STANDARD]) == np.sign(off[0])
        far = np.abs(table[:_NEAR, Column.STANDARD]) > max(chart.limits[1][1:])
        return int(table[np.flatnonzero(far & echoless).max(initial=0), Column.ROW])
    height, noise = _height(off, entry), chart.noise * table[:, Column.PROFILE]
    beyond = np.abs(off) if height > 4 * chart.noise else np.sign(off.sum()) * off
    gains = np.cumsum(beyond - np.minimum(height / 2, np.maximum(2 * noise, height / 10)))
    # The limits may have learnt from the incident itself, so its own record counts too.
    record = (
        np.abs(table[:, Column.DEPARTURE]) == np.abs(chart.past.table[:, Column.DEPARTURE]).max()
    )
    far = np.abs(off) > np.maximum(height, _CLEAR * noise) / 2
    loud = np.flatnonzero((chart.loud(table, 0) | record) & far)
    return int(table[loud.max(initial=gains.argmax()), Column.ROW])


def end_of_variance(chart: Chart, entry: Entry) -> int | None:
    """The last row of a change in the noise, if it is over."""
    table = chart.since(entry.rows[0])
    roots = np.sqrt(np.abs(np.diff(table[:, Column.STANDARD])))
    usual = roots.mean() / np.sqrt(max(chart.spread_ratio(table), 1e-300))
    gains = np.cumsum(np.sign(entry.shock) * (roots - usual * entry.sizes[0] ** 0.25))
    end = int(gains.argmax())
    return int(table[end, Column.ROW]) if end < len(gains) - SPREAD_SPAN else None


def ended(chart: Chart, ledger: Ledger, entry: Entry, end: int) -> Entry:
    """With its total. An episode's size is that of its largest departure."""
    count = len(chart.since(entry.rows[0])) - len(chart.since(end + 1))
    entry = replace(entry, end=end)
    if entry.kind == VARIANCE.name:
        return entry
    if count <= 1 and entry.kind == OUTLIER.name:
        return replace(entry, total=entry.sizes[0])
    effects = _effects(chart, ledger.scale, entry)[: max(count, 1)]
    top = int(np.abs(effects).argmax())
    entry = _sized(chart, ledger.scale, entry, slice(top, top + 1))
    return replace(entry, total=float(effects.sum()))


def _kept(chart: Chart) -> float:
    """How much of a departure the autoregression carries to the next row."""
    return min(max(sum(chart.weights), 0.0), 1.0)


def _left(chart: Chart, entry: Entry, window: int) -> float:
    """The latest values' distance from where the incident began, or from the level of that time."""
    now = np.median(chart.since(entry.rows[0])[-window:, Column.ADJUSTED])
    return float(np.abs(now - _bases(chart, entry.rows[0])).min())


def _base(chart: Chart, entry: Entry) -> float:
    """What an incident departs from. One that has ended shows it, by where it has returned to."""
    bases, now = _bases(chart, entry.rows[0]), chart.past.table[-2 * _NEAR :, Column.ADJUSTED]
    return float(bases[0 if entry.end is None else np.abs(bases - np.median(now)).argmin()])


def _bases(chart: Chart, start: int) -> np.ndarray:
    """The reference level, with what the autoregression keeps of the values before, and without."""
    table = chart.past.table
    at = int(np.searchsorted(table[:, Column.ROW], start))
    lagged = table[max(at - len(chart.weights), 0) : at]
    if not len(lagged):
        return np.full(2, np.median(table[: chart.reach, Column.ADJUSTED]))
    level = lagged[-1, Column.ADJUSTED] - lagged[-1, Column.STANDARD] * lagged[-1, Column.PROFILE]
    carried = np.median(lagged[:, Column.ADJUSTED]) - level
    return np.array([level + _kept(chart) ** 4 * carried, level])


def _height(off: np.ndarray, entry: Entry) -> float:
    """How far an incident goes: at its peak or, for a shift, on the whole."""
    if entry.kind == OUTLIER.name:
        return float(np.abs(off).max())
    return float(np.max(np.abs(np.cumsum(off)) / np.maximum(np.arange(len(off)) + 1, _NEAR)))


def _effects(chart: Chart, scale: Scale, entry: Entry) -> np.ndarray:
    table = chart.since(entry.rows[0])
    expected = scale.inverse(_base(chart, entry) + table[:, Column.EFFECT])
    return np.asarray(table[:, Column.VALUE] - expected)


def _sized(chart: Chart, scale: Scale, entry: Entry, rows: slice) -> Entry:
    """By the mean departure of some of its rows, whose noise may be correlated."""
    table, base = chart.since(entry.rows[0])[rows], _base(chart, entry)
    kept = _kept(chart)
    error = chart.noise * table[:, Column.PROFILE].mean() * np.sqrt(kept + (1 - kept) / len(table))
    expected = scale.inverse(base + table[:, Column.EFFECT, None] - error * _INTERVAL)
    sizes = np.mean(table[:, Column.VALUE, None] - expected, axis=0)
    shock = float(np.mean(table[:, Column.ADJUSTED] - base))
    return _with_percent(chart, scale, replace(entry, sizes=sizes.tolist(), shock=shock))


def _with_percent(chart: Chart, scale: Scale, entry: Entry) -> Entry:
    """The scale may become logarithmic later, so a shock is always kept as a logarithm."""
    if scale.floor:
        return entry
    usual = scale.inverse(_base(chart, entry) + chart.since(entry.rows[0])[0, Column.EFFECT])
    with np.errstate(all="ignore"):
        return replace(entry, shock=float(np.log1p(entry.sizes[0] / np.float64(usual))))
