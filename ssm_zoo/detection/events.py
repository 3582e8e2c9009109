"""From draws of shocks to events.

A sure shift with an unsure date has no single date of high probability. So an event is a window
of rows, and its probability is the share of draws that have a shock of its kind in the window.
"""

from dataclasses import dataclass

import numpy as np

# A row joins a window only if it adds this much probability; the prior alone adds less.
_GAIN_PER_ROW = 0.01
_LEAST_PEAK = 0.02


@dataclass(frozen=True)
class Event:
    kind: str
    row: int
    """The most probable row."""
    first: int
    last: int
    """With `first`, the rows that hold 90% of the event's probability."""
    members: np.ndarray
    """The shocks that make it up, at most one from each draw, as indices into the sample."""


def reach(kind: str, rows: int) -> int:
    """How far from its peak an event may spread."""
    if kind == "outlier":
        return 0
    return max(5, rows // (10 if kind == "slope" else 20))


def gather(kind: str, draw: np.ndarray, row: np.ndarray, total: int, rows: int) -> list[Event]:
    """Group the shocks of one kind from `total` draws, starting with the most probable row."""
    events, left, widest = [], np.ones(len(row), bool), reach(kind, rows)
    counts = np.bincount(row, minlength=rows)
    while counts.max() >= _LEAST_PEAK * total:
        peak = int(counts.argmax())
        near = np.flatnonzero(left & (np.abs(row - peak) <= widest))
        near = near[np.argsort(np.abs(row[near] - peak), kind="stable")]
        nearest = near[np.unique(draw[near], return_index=True)[1]]
        offsets = row[nearest] - peak
        gain = np.bincount(offsets + widest, minlength=2 * widest + 1) / total - _GAIN_PER_ROW
        before, after = (
            int(np.cumsum(side).argmax()) for side in (gain[widest::-1], gain[widest:])
        )
        members = nearest[(-before <= offsets) & (offsets <= after)]
        first, last = np.quantile(row[members], [0.05, 0.95], method="inverted_cdf")
        events.append(Event(kind, peak, min(int(first), peak), max(int(last), peak), members))
        left[members] = False
        counts -= np.bincount(row[members], minlength=rows)
    return events
