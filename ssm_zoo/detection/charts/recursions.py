"""The charts' statistics on plain arrays of standard scores, with time on the last axis.

A missing score leaves a statistic as it was.
"""

import numpy as np


def cusum_paths(scores: np.ndarray, slack: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
    """S = max(0, S + z - slack) and T = min(0, T + z + slack), both from zero."""
    upper, lower = np.zeros((2, *scores.shape))
    high = low = np.zeros(scores.shape[:-1])
    rises, falls = np.nan_to_num(scores - slack), np.nan_to_num(scores + slack)
    for t in range(scores.shape[-1]):
        upper[..., t] = high = np.maximum(high + rises[..., t], 0)
        lower[..., t] = low = np.minimum(low + falls[..., t], 0)
    return upper, lower


def ewma_paths(scores: np.ndarray, weight: float = 0.1) -> tuple[np.ndarray, np.ndarray]:
    """A = weight z + (1 - weight) A from zero, and its standard deviation in control."""
    seen, averages = ~np.isnan(scores), np.zeros(scores.shape)
    average, filled = np.zeros(scores.shape[:-1]), np.nan_to_num(scores)
    for t in range(scores.shape[-1]):
        averages[..., t] = average = average + weight * seen[..., t] * (filled[..., t] - average)
    settled = 1 - (1 - weight) ** (2 * np.cumsum(seen, axis=-1))
    return averages, np.sqrt(weight / (2 - weight) * settled)
