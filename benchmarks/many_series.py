"""`fit_many` beside a statsmodels loop, `detect_many`, and how both grow with the batch."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from peers import installed
from timing import Row, alone, first_call, timed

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
    return sz.fit_many(sz.models.local_level, frame, method="mle").criteria


def statsmodels_loop(frame: pd.DataFrame) -> float:
    """Its seconds, with its default start, which is the quicker of its two."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    columns = frame.to_numpy().T
    start = time.perf_counter()
    estimates = [UnobservedComponents(y, "llevel").fit(disp=False).params for y in columns]
    seconds = time.perf_counter() - start
    heights = [
        UnobservedComponents(y, "llevel", use_exact_diffuse=True).loglike(v)
        for y, v in zip(columns, estimates, strict=True)
    ]
    assert (fitted(frame)["log_likelihood"] - heights).min() > -1e-3
    return seconds


def optima() -> Iterator[Row]:
    frame, more = local_levels(1000, 200), local_levels(10_000, 200)
    row = alone("`fit_many` by ML, 1,000 local levels of 200 points", partial(fitted, frame), 3)
    larger = alone("The same, 10,000 series", partial(fitted, more))._replace(first=None)
    if installed("statsmodels"):
        row = row._replace(peer="statsmodels", theirs=statsmodels_loop(frame))
    yield from (row, larger)


def detections() -> Iterator[Row]:
    sz.detect_many(with_events(1, 150))
    for count in (100, 1000):
        found, seconds = timed(partial(sz.detect_many, with_events(count, 150)))
        assert found.failures.empty
        peak = first_call(lambda: None)[1]
        yield Row(f"`detect_many`, {count:,} series of 150 points", seconds, None, peak)


CASES = optima, detections
