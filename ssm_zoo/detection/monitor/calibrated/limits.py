"""Control limits from the peaks of a stream's own past."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri, stdtrit

_BULK, _GROSS = 0.9, 8.0
_APART = 12  # Nearer peaks are one.
# A record is soon beaten by a little, so a limit clears it by this share of the range.
_MARGIN = 0.05
# Two peaks may be incidents. They raise a limit only so many times as far as the next one would.
_INCIDENTS, _TRUST = 2, 6.0
# Beside the spikes on one side of a skewed stream, far smaller ones on the other are no news.
_OTHER_SIDE, _OTHER_SIDE_OF_MEANS = 0.8, 0.4
_YOUNG, _TAIL_INDEX = 16_000, 4.0
# Peaks this far beyond a normal's show a heavy tail, whose first records are soon beaten by much.
_HEAVY, _INFANT = 0.3, 600


class Limit(NamedTuple):
    centre: float
    above: float
    below: float
    """Both are distances from the centre."""


def bulk_sd(deviations: np.ndarray) -> float:
    """The standard deviation of a normal with the same central 90%, unless that is gross."""
    shares = np.array([0.5, _BULK])
    half, bulk = np.quantile(np.abs(deviations), shares, method="lower") / ndtri((1 + shares) / 2)
    return float(half if bulk > _GROSS * half > 0 else bulk)


def moving_mean(values: np.ndarray, span: int) -> np.ndarray:
    """Summed afresh at each row, since one gross value would spoil a running sum."""
    return np.convolve(values, np.full(span, 1 / span), "valid")


def limit_of(values: np.ndarray, span: int, every: float, widening: float, least: float) -> Limit:
    """What the mean of `span` values passes on either side about once in `every` values.

    It is the highest of three. One is the limit for normal values, with their standard deviation
    multiplied by `widening`. One is the height that the past's peaks reach at that rate. The last
    is `least`, or one standard deviation of single values: no smaller shift is news.
    """
    means = moving_mean(values, span)
    centre, expected = float(np.median(means)), len(means) / every
    means = means - centre
    single = bulk_sd(values - centre)
    score = -stdtrit(2 * len(means) / span, min(span**0.5 / every, 0.1))
    sd = max(bulk_sd(means), single / span**0.5)
    normal = max(widening * score * sd, single, least)
    heights = np.array([_heights(side * means, span, expected) for side in (1, -1)])
    usual, routine = heights.T
    # The past is too short to show so rare a peak. Beyond `_YOUNG`, a Pareto tail stands in for it.
    beyond = max(every / max(len(means), _YOUNG), 1) ** (1 / _TAIL_INDEX)
    if_normal = -ndtri(min(_INCIDENTS * span**0.5 / len(means), 0.25)) * sd
    heavy = np.interp(routine.max(), [if_normal, (1 + _HEAVY) * if_normal], [0, 1])
    beyond *= max(_INFANT / len(values), 1) ** (heavy / 2)
    cleared = beyond * (usual + _MARGIN * usual.sum() / max(expected, 1) ** 2)
    trusted = normal + _TRUST * (beyond * routine - normal)
    sides = np.maximum(np.minimum(cleared, trusted), normal)
    other = _OTHER_SIDE if span == 1 else _OTHER_SIDE_OF_MEANS
    return Limit(centre, *np.maximum(sides, other * sides.max()).tolist())


def _heights(values: np.ndarray, span: int, rank: float) -> np.ndarray:
    """That of the peak of this rank from the top, and of one a few ranks lower."""
    tops = np.flatnonzero(values == maximum_filter1d(values, 2 * max(span, _APART) + 1))
    tops = tops[np.diff(tops, prepend=-2) > 1]
    peaks = np.r_[np.sort(values[tops])[::-1], 0].clip(0)
    ranks = max(rank, 1) - 1 + np.array([0, _INCIDENTS])
    return np.interp(ranks, np.arange(len(peaks)), peaks)
