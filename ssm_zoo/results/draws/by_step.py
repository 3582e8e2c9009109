"""A program's sites that have a value a step, as components."""

import numpy as np

from ssm_zoo.results.draws.mixture import described, tail_area
from ssm_zoo.results.fitted import Fitted

Summary = dict[str, np.ndarray]


def with_sites(own: dict[str, Summary], fit: Fitted, kind: str, level: float) -> dict[str, Summary]:
    """Add to smoothed components the derived sites with a number a step, and any regimes."""
    layout, rows, found = fit.program.layout, len(fit.series.grid), dict(own)
    for name, _ in layout.per_step if kind == "smoothed" else ():
        draws = fit.posterior.params.get(name, np.zeros(0))
        if layout.regimes and name == layout.regimes[0]:
            found["regime"] = regime_summary(regime_frequencies(fit), level)
        elif draws.shape[2:] == (fit.program.data.steps,) and name not in layout.free_per_step:
            found.setdefault(name, described(np.concatenate(draws)[:, :rows], level))
    return found


def regime_frequencies(fit: Fitted) -> np.ndarray:
    """(rows, k) The share of the draws in each regime."""
    assert fit.program.layout.regimes
    name, count = fit.program.layout.regimes
    paths = fit.posterior.params[name][..., : len(fit.series.grid)]
    return np.stack([np.mean(paths == k, axis=(0, 1)) for k in range(count)], axis=1)


def regime_summary(probabilities: np.ndarray, level: float) -> Summary:
    """Of the regime's number. With two regimes its mean is the probability of the second."""
    numbers, tail = np.arange(probabilities.shape[1]), tail_area(level)
    mean, through = probabilities @ numbers, probabilities.cumsum(axis=1)[:, :-1]
    low, high, median = (1.0 * np.sum(through < share, axis=1) for share in (tail, 1 - tail, 0.5))
    sd = np.sqrt(np.sum(probabilities * (numbers - mean[:, None]) ** 2, axis=1))
    return {"mean": mean, "low": low, "high": high, "median": median, "sd": sd}
