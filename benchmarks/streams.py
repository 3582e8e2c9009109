"""One update of `sz.Monitor`, and the filter of Wanjohi (2014) on the thesis's run."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from timing import Row, alone, first_call

import ssm_zoo as sz

HISTORY, STREAMS = 504, 200


def hours(rows: int, seed: int = 2) -> pd.Series:
    """With a day and a week of seasons."""
    times = pd.date_range("2000-01-01", periods=rows, freq="h")
    usual = 3 * np.sin(2 * np.pi * times.hour / 24) - 4 * (times.day_of_week > 4)
    return pd.Series(np.random.default_rng(seed).normal(usual), times)


def long_stream() -> Iterator[Row]:
    """The means include the fits that choose the model again."""
    y, monitors, spent = hours(HISTORY + 100_000), [], []
    cold = first_call(lambda: monitors.append(sz.Monitor(y[:HISTORY])))
    for stamp, value in y[HISTORY:].items():
        before = time.perf_counter()
        monitors[0].update(value, stamp)
        spent.append(time.perf_counter() - before)
    assert "24 and 168" in repr(monitors[0])
    work = "`Monitor.update` with a day and a week, mean of the first 10,000"
    yield Row(work, np.mean(spent[:10_000]), *cold)
    peak = first_call(lambda: None)[1]
    yield Row("The same, the last 10,000 of 100,000", np.mean(spent[-10_000:]), None, peak)


def many_streams() -> Iterator[Row]:
    frame, monitors = pd.DataFrame({n: hours(HISTORY + 200, n) for n in range(STREAMS)}), []
    start = first_call(lambda: monitors.append(sz.Monitors(frame[:HISTORY])))[0]
    later = frame[HISTORY:]
    spent, peak = first_call(lambda: [monitors[0].update(y, t) for t, y in later.iterrows()] and 0)
    work = f"`Monitors.update`, a value for each of {STREAMS} such streams"
    yield Row(work, spent / len(later), start, peak)


def thesis() -> Iterator[Row]:
    y = np.random.default_rng(0).normal(20, 2, 200)
    y[99] += 12
    y[154:] += 10
    fit = partial(sz.fit, sz.models.student_t, y, method="hybrid_filter")
    yield alone("Wanjohi's filter, 180 points, 20,000 particles", fit)


CASES = long_stream, many_streams, thesis
