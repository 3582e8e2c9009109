"""Checks whose tolerance is the Monte Carlo error of the draws."""

import numpy as np


def standard_error(draws, batches=10):
    """Of the mean of (chain, draw, ...), from the means of batches."""
    chains, count = draws.shape[:2]
    kept = draws[:, : count // batches * batches]
    means = kept.reshape(chains * batches, -1, *draws.shape[2:]).mean(axis=1)
    return means.std(axis=0, ddof=1) / np.sqrt(len(means))


def assert_mean(draws, expected, slack=0.0):
    """`slack` is the expected value's own error, such as the rounding of a published figure."""
    draws = np.asarray(draws, float)
    found, allowed = draws.mean(axis=(0, 1)), 4.5 * standard_error(draws) + slack
    assert np.all(np.abs(found - expected) <= allowed), f"{found} != {expected} +- {allowed}"
