"""`sz.detect` with no options, beside Rbeast and R's tsoutliers; and `sz.forecast`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from classical import with_tsoutliers
from peer_detectors import beast
from peers import installed, outside
from timing import Row, alone, best_times, both_times, first_call

import ssm_zoo as sz

_SEEDS = 1, 2, 3, 4, 5
_HORIZONS = {"puerto_rico_deaths": 90, "airline": 24, "nile": 10}


def seasonal(rows: int, step: str, periods: tuple[float, float]) -> pd.Series:
    """Two seasons, AR(1) noise, an outlier and a level shift."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    y = 100 + np.convolve(rng.normal(size=rows), 0.4 ** np.arange(20))[:rows]
    for period in periods:
        for harmonic in (1, 2, 3):
            y += 6 / harmonic * np.sin(2 * np.pi * (harmonic * row / period + rng.random()))
    y += 8 * (row == rows // 4) + 6 * (row >= rows // 2)
    return pd.Series(y, pd.date_range("2021-01-04", periods=rows, freq=step))


def beside_rbeast(work: str, y: pd.Series, period: float | None) -> Row:
    """The median over seeds, since a run's length depends on its draws. The two take turns."""
    ours = partial(_detected, y)
    cold = first_call(partial(ours, 0))
    calls = [ours, *[partial(beast, y, period)] * installed("Rbeast")]
    times = np.median([[both_times(partial(c, seed)) for c in calls] for seed in _SEEDS], axis=0)
    row = Row(f"`detect`, {work}", times[0, 0], *cold)
    if len(calls) == 1:
        return row
    return row._replace(peer="Rbeast", theirs=times[1, 0], by_core=times[1, 1] / times[0, 1])


def _detected(y: pd.Series, seed: int) -> sz.Detection:
    return sz.detect(y, seed=seed)


def nile() -> Iterator[Row]:
    yield (row := beside_rbeast("the Nile", sz.datasets.load("nile"), None))
    if (other := with_tsoutliers(row._replace(peer="", by_core=None), "tso(Nile)")).peer:
        yield other


def months() -> Iterator[Row]:
    yield beside_rbeast("192 months of driver deaths", sz.datasets.load("uk_driver_deaths"), 12)


def days() -> Iterator[Row]:
    yield beside_rbeast("800 days, with week and year", seasonal(800, "D", (7, 365.25)), 7)


def hours() -> Iterator[Row]:
    yield beside_rbeast("840 hours, with day and week", seasonal(840, "h", (24, 168)), 24)


def taxi() -> Iterator[Row]:
    yield alone(
        "`detect`, 10,320 half-hours of taxi rides", partial(sz.detect, outside("everyday/taxi"))
    )


def forecast() -> Iterator[Row]:
    """Only the first series starts with nothing compiled, so the others have no first call."""
    for index, (name, steps) in enumerate(_HORIZONS.items()):
        y = sz.datasets.load(name)
        calls = {"forecast": partial(sz.forecast, y, steps), "detect": partial(sz.detect, y)}
        cold = (None, None) if index else first_call(calls["forecast"])
        times = best_times(calls, 2, 2)
        work = f"`forecast`, {steps} steps of `{name}`"
        yield Row(work, times["forecast"], *cold, "our `detect`", times["detect"])


CASES = nile, months, days, hours, taxi, forecast
