"""Warm time of `sz.detect` with no options, and its growth with length."""

import warnings
from functools import partial

import numpy as np
from timing import best_times

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning


def planted(rows: int) -> np.ndarray:
    """A local level series with one outlier and one level shift."""
    rng = np.random.default_rng(0)
    y = 0.2 * rng.normal(size=rows).cumsum() + rng.normal(size=rows)
    y[rows // 4] += 8
    y[rows // 2 :] += 8
    return y


if __name__ == "__main__":
    warnings.simplefilter("ignore", InferenceWarning)
    real = {
        "Nile": sz.datasets.load("nile"),
        "log driver deaths, last 170 months": np.log(sz.datasets.load("uk_driver_deaths"))[-170:],
    }
    calls = {name: partial(sz.detect, y) for name, y in real.items()}
    for name, seconds in best_times(calls, rounds=2, repeats=3).items():
        print(f"{name}: {seconds:.2f} s")
    calls = {str(rows): partial(sz.detect, planted(rows)) for rows in (100, 1000, 10_000)}
    for rows, seconds in best_times(calls, rounds=1, repeats=1).items():
        print(f"{rows} points: {seconds:.2f} s, {1e3 * seconds / int(rows):.1f} ms a point")
