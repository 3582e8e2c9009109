"""Whether a series has a season, and of what period.

The evidence is a periodogram of the changes' normal scores, which outliers and breaks hardly move.
A season shows as lines at its harmonics that stand above the spectrum around them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from ssm_zoo.models.anomalies import LONGEST_DUMMY_SEASON, harmonics
from ssm_zoo.results.convergence import normal_scores

_FEWEST_CYCLES = 4
_LONGEST_PERIOD = 400
_SHORTEST_WAVES = 12  # A shorter period that is not whole is left to a whole multiple of it.
# The chance of taking a season that is not there, when the dates suggest it and when they do not.
_DATED_LEVEL, _UNDATED_LEVEL = 0.02, 0.002
_CUSTOMARY = (4, 7, 12, 24)
_UNUSUAL_LEVEL = 0.3  # Little evidence is needed to read a period of 2 or 6 as one of 4 or 12.
_SURE_FIT = 25.0  # Enough for a customary period whose lines a drifting season has blurred.


class _Evidence(NamedTuple):
    period: float
    p_value: float
    fit: float
    """The gain in the Bayesian information criterion."""


def infer_period(y: np.ndarray, dated: float | None) -> float | None:
    """The period of the season in `y`, if it has one. `dated` is what its dates suggest."""
    scores = _centred_scores(np.diff(y))
    count = np.count_nonzero(~np.isnan(np.diff(y)))
    if count < 12 or not scores.any():
        return dated
    background = _background(scores)

    def weigh(period: float, beyond: int | None = None) -> _Evidence:
        """The evidence in a period's harmonics; if asked, only those that period / beyond lacks."""
        orders = np.arange(1, harmonics(period) + 1)
        frequencies = (orders if beyond is None else orders[orders % beyond > 0]) / period
        waves = np.exp(-2j * np.pi * frequencies[:, None] * np.arange(len(scores)))
        power = np.abs(waves @ scores) ** 2 / count
        freedom = np.where(frequencies == 0.5, 1, 2)
        ratios = power / np.interp(frequencies, *background)
        explained = min(freedom @ power / (scores @ scores), 0.999)
        fit = -count * np.log1p(-explained) - freedom.sum() * np.log(count)
        return _Evidence(period, gammaincc(freedom.sum() / 2, freedom @ ratios / 2), fit)

    if dated is not None:
        evidence = weigh(dated)
        # Few cycles leave too little of the spectrum between the lines to judge them against.
        if evidence.p_value < _DATED_LEVEL or evidence.fit > 0 or _echoes(scores, dated):
            return dated
    longest = min(len(scores) // _FEWEST_CYCLES, _LONGEST_PERIOD)
    real = [
        evidence
        for evidence in map(weigh, _candidates(scores, background, longest))
        if evidence.p_value * (len(_CUSTOMARY) if evidence.period in _CUSTOMARY else len(scores))
        < _UNDATED_LEVEL
        or (evidence.period in _CUSTOMARY and evidence.fit > _SURE_FIT)
    ]
    if not real:
        return None
    best = max(real, key=lambda evidence: evidence.fit).period
    for part in (4, 3, 2):
        if best > LONGEST_DUMMY_SEASON and weigh(best, beyond=part).p_value > _UNDATED_LEVEL:
            best = _tidied(best / part, len(scores))
    for period in _CUSTOMARY:
        if best < period <= longest and period % best == 0:
            level = _DATED_LEVEL if best in _CUSTOMARY else _UNUSUAL_LEVEL
            best = period if weigh(period, round(period / best)).p_value < level else best
    return best


def _candidates(
    scores: np.ndarray, background: tuple[np.ndarray, np.ndarray], longest: int
) -> list[float]:
    """Every short whole period, and the long ones of which the strongest line is a harmonic."""
    periods: list[float] = list(range(2, min(longest, LONGEST_DUMMY_SEASON) + 1))
    fine = 16 * len(scores)
    frequencies, power = np.fft.rfftfreq(fine), np.abs(np.fft.rfft(scores, fine)) ** 2
    ratios = np.where(frequencies * longest >= 1, power / np.interp(frequencies, *background), 0)
    line = 1 / frequencies[max(int(ratios.argmax()), 1)]
    multiples = [each for each in line * np.arange(1, 5) if _SHORTEST_WAVES < each <= longest]
    return periods + [_tidied(period, len(scores)) for period in multiples]


def _tidied(period: float, rows: int) -> float:
    """A period counts as whole if rounding it slips by a small part of a cycle over all rows."""
    slip = abs(period - round(period)) * rows / period**2
    return round(period) if slip < 0.1 else round(float(period), 2)


def _centred_scores(values: np.ndarray) -> np.ndarray:
    """Normal scores about their mean, and zero in the gaps."""
    seen, scores = ~np.isnan(values), np.zeros(len(values))
    if seen.any():
        # Rounding keeps changes that differ only by floating-point error tied.
        rounded = np.round(values[seen] / (np.abs(values[seen]).max() or 1), 9)
        normal = normal_scores(rounded)
        scores[seen] = normal - normal.mean()
    return scores


def _background(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum without its lines: a running mean of the periodogram, with the peaks capped."""
    count = np.count_nonzero(scores)
    power = np.abs(np.fft.rfft(scores))[1:] ** 2 / count
    half = min(max(len(power) // 10, 12), len(power) - 1, 200)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(power, half, "reflect"), 2 * half + 1)
    cap = 6 * np.median(windows, axis=1, keepdims=True)
    smooth = np.minimum(windows, cap).mean(axis=1)
    return np.fft.rfftfreq(len(scores))[1:], np.maximum(smooth, 1e-6)


def _echoes(scores: np.ndarray, period: float) -> bool:
    """A season that drifts blurs its lines, but still repeats from one cycle to the next."""
    lag = round(period)
    return bool(scores[lag:] @ scores[:-lag] / (scores @ scores) > 3.5 / np.sqrt(len(scores)))
