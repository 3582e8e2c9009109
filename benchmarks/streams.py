"""One update of `sz.Monitor`, and the filter of Wanjohi (2014) on the thesis's run."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from timing import Row, alone, first_call

import ssm_zoo as sz

HISTORY = 200


def update_times(period: int, updates: int) -> tuple[np.ndarray, tuple[float, float]]:
    """Each update's seconds on dated noise, and the cost of the start with the first update."""
    rows = np.arange(HISTORY + updates + 1)
    y = np.random.default_rng(2).normal(size=len(rows)) + 3 * np.sin(2 * np.pi * rows / period)
    times, monitors = pd.date_range("2000-01-01", periods=len(rows), freq="h"), []

    def start() -> None:
        monitors.append(sz.Monitor(pd.Series(y, times)[:HISTORY], period=period))
        monitors[0].update(y[HISTORY], times[HISTORY])

    cold, spent = first_call(start), []
    for value, stamp in zip(y[HISTORY + 1 :], times[HISTORY + 1 :], strict=True):
        before = time.perf_counter()
        monitors[0].update(value, stamp)
        spent.append(time.perf_counter() - before)
    return np.array(spent), cold


def long_stream() -> Iterator[Row]:
    spent, cold = update_times(1, 100_000)
    yield Row("`Monitor.update`, mean of the first 10,000", spent[:10_000].mean(), *cold)
    peak = first_call(lambda: None)[1]
    yield Row("The same, the last 10,000 of 100,000", spent[-10_000:].mean(), None, peak)


def seasonal_stream() -> Iterator[Row]:
    spent, cold = update_times(12, 3000)
    yield Row("`Monitor.update` with a season of 12", spent.mean(), *cold)


def thesis() -> Iterator[Row]:
    y = np.random.default_rng(0).normal(20, 2, 200)
    y[99] += 12
    y[154:] += 10
    fit = partial(sz.fit, sz.models.student_t, y, method="hybrid_filter")
    yield alone("Wanjohi's filter, 180 points, 20,000 particles", fit)


CASES = long_stream, seasonal_stream, thesis
