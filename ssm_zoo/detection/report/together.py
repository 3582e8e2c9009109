"""Dates on which many series broke together, by a scan statistic."""

from itertools import combinations

import numpy as np
from scipy.stats import binom

_WIDTHS = (1, 2, 3, 6, 12, 24)
_WIDEST = 0.05  # As a share of the rows.
_ALPHA = 0.01
_MOST = 10


def coincidences(
    times: np.ndarray, owners: np.ndarray, spans: np.ndarray, step: float
) -> list[np.ndarray]:
    """Windows in which more series have an event than independent ones would.

    The count in a window is referred to a binomial with the series' mean chance of an event there,
    with Bonferroni's bound over dates and widths. The least likely window is taken first, and its
    events are then left out.

    Args:
        times: Each event's time, as a number.
        owners: Each event's series, from 0.
        spans: (series, 2) The first and last time of each series.
        step: The usual time between rows.

    Returns:
        The positions in `times` of each window's events, the least likely window first.
    """
    rows = (spans.max() - spans.min()) / step + 1
    widths = [width for width in _WIDTHS if width <= max(_WIDEST * rows, 1)]
    rates = np.bincount(owners, minlength=len(spans)) / (np.ptp(spans, axis=1) / step + 1)
    order, starts = np.argsort(times, kind="stable"), np.unique(times)
    windows = []
    for width in widths:
        stops = starts + (width - 0.5) * step
        chance = -np.expm1(-width * rates)
        bounds = np.searchsorted(times[order], [starts, stops])
        for start, stop, first, last in zip(starts, stops, *bounds, strict=True):
            if last - first > 1:
                running = (spans[:, 0] < stop) & (spans[:, 1] >= start)
                windows.append((order[first:last], running.sum(), chance[running].mean()))
    found: list[np.ndarray] = []
    free = np.ones(len(times), bool)
    while windows and len(found) < _MOST:
        members, trials, chances = zip(*windows, strict=True)
        counts = np.array([len(set(owners[each[free[each]]])) for each in members])
        tails = np.where(counts > 1, binom.sf(counts - 1, trials, chances), 1)
        best = np.lexsort((-counts, tails))[0]  # Tails tie when they underflow.
        unlikely = tails * rows * len(widths) < _ALPHA
        if not unlikely[best]:
            break
        found.append(members[best][free[members[best]]])
        free[found[-1]] = False
        windows = [each for each, kept in zip(windows, unlikely, strict=True) if kept]
    return found


def joined(
    groups: list[np.ndarray], times: np.ndarray, rises: np.ndarray, step: float
) -> list[np.ndarray]:
    """Windows that touch, and mostly move the same way, as one; in the place of the first."""

    def continues(a: np.ndarray, b: np.ndarray) -> bool:
        gap = max(times[a].min() - times[b].max(), times[b].min() - times[a].max())
        return gap < 1.5 * step and (rises[a].mean() > 0.5) == (rises[b].mean() > 0.5)

    for i, j in combinations(range(len(groups)), 2):
        if continues(groups[i], groups[j]):
            fewer = [*groups[:j], *groups[j + 1 :]]
            fewer[i] = np.concatenate([groups[i], groups[j]])
            return joined(fewer, times, rises, step)
    return groups
