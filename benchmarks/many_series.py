"""`fit_many` beside a statsmodels loop, `detect_many`, and how both grow with the batch.

    python benchmarks/many_series.py [fit|detect] [--size 1000] [--tenfold]

Each batch runs in a process of its own with nothing compiled, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import os
import pickle
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import ssm_zoo as sz


def local_levels(count: int, rows: int) -> pd.DataFrame:
    """The steps of the level are from a tenth of the noise to as large as it."""
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(rows, count)) * rng.uniform(0.1, 1, count)
    return pd.DataFrame(steps.cumsum(axis=0) + rng.normal(size=(rows, count)))


def with_events(count: int, rows: int) -> pd.DataFrame:
    """Of each three series one has an outlier, one a level shift, and one neither."""
    frame, rng = local_levels(count, rows), np.random.default_rng(1)
    for column, row in enumerate(rng.integers(10, rows - 10, count)):
        frame.iloc[row : (row + 1, rows, row)[column % 3], column] += 8
    return frame


def fitted(frame: pd.DataFrame) -> Any:
    fits = sz.fit_many(sz.models.local_level, frame, method="mle")
    assert fits.params.shape == (frame.shape[1], 2)
    return fits


def detected(frame: pd.DataFrame) -> Any:
    found = sz.detect_many(frame)
    assert found.failures.empty
    assert "series" in found.events
    return found


def beside_statsmodels(frame: pd.DataFrame, fits: Any) -> float:
    """The seconds of its loop, with its default start, which is the quicker of its two."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    columns = frame.to_numpy().T
    start = time.perf_counter()
    estimates = [UnobservedComponents(y, "llevel").fit(disp=False).params for y in columns]
    seconds = time.perf_counter() - start
    pairs = zip(columns, estimates, strict=True)
    heights = [
        UnobservedComponents(y, "llevel", use_exact_diffuse=True).loglike(v) for y, v in pairs
    ]
    gain = fits.criteria.log_likelihood.to_numpy() - heights
    print(f"  our log-likelihood less theirs: {gain.min():.1e} to {gain.max():.1e}")
    assert gain.min() > -1e-3
    return seconds


def timed(call: Any, frame: pd.DataFrame) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call(frame)
    return time.perf_counter() - start, result


def peak_mb() -> float:
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure(task: str, count: int, compare: bool) -> float:
    warnings.simplefilter("ignore")
    call, frame = (
        (fitted, local_levels(count, 200)) if task == "fit" else (detected, with_events(count, 150))
    )
    compiling = timed(call, frame.iloc[:, :1])[0] - timed(call, frame.iloc[:, :1])[0]
    before = peak_mb()
    seconds, result = timed(call, frame)
    print(f"{task}_many, {count:,} series of {len(frame)} points")
    size = len(pickle.dumps(result)) / 1e6
    print(
        f"  peak memory {before:.0f} MB, then {peak_mb():.0f} MB; results pickle to {size:.1f} MB"
    )
    if task == "fit":
        seconds = min(seconds, *(timed(call, frame)[0] for _ in range(2)))
    print(
        f"  {seconds:.2f} s, {1e3 * seconds / count:.2f} ms a series; compiling {compiling:.1f} s"
    )
    if task == "fit" and compare:
        theirs = beside_statsmodels(frame, result)
        print(f"  statsmodels {theirs:.1f} s, ratio {theirs / seconds:.1f}")
    sys.stdout.flush()
    return seconds


def apart(*arguments: Any) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, *arguments).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", nargs="?", choices=("fit", "detect"))
    parser.add_argument("--size", type=int, default=1000, help="the number of series")
    parser.add_argument("--tenfold", action="store_true", help="also run ten times as many")
    given = parser.parse_args()
    os.environ["SSM_ZOO_CACHE"] = "off"
    for task in [given.task] if given.task else ["fit", "detect"]:
        seconds = apart(task, given.size, True)
        if given.tenfold:
            print(f"  growth in time: {apart(task, 10 * given.size, False) / seconds:.1f}")
