"""Series with known events, from processes inside and outside the detector's model."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

_BURN_IN = 60


class Case(NamedTuple):
    process: str
    y: np.ndarray
    events: list[tuple[str, int]]


def _seasonal_ma(period: int, regular: float, seasonal: float) -> np.ndarray:
    return np.convolve([1, -regular], np.r_[1, np.zeros(period - 1), -seasonal])


def _airline(rng: np.random.Generator, errors: np.ndarray, period: int) -> np.ndarray:
    ma = _seasonal_ma(period, rng.uniform(0.2, 0.7), rng.uniform(0.4, 0.8))
    pattern = np.resize(rng.normal(0, rng.uniform(1, 4), period), len(errors))
    return lfilter(ma, _seasonal_ma(period, 1, 1), errors) + pattern


def _drift(rng: np.random.Generator, errors: np.ndarray) -> np.ndarray:
    changes = lfilter([1, rng.uniform(-0.3, 0.3)], [1, -rng.uniform(0, 0.5)], errors)
    return np.cumsum(changes + rng.uniform(-0.5, 0.5))


# Each turns unit innovations into a series, so its one-step prediction has unit variance.
PROCESSES: dict[str, Callable[[np.random.Generator, np.ndarray], np.ndarray]] = {
    "noise": lambda rng, errors: errors,
    "local level": lambda rng, errors: lfilter([1, -rng.uniform(0.2, 0.9)], [1, -1], errors),
    "AR(1)": lambda rng, errors: lfilter([1], [1, -rng.uniform(0.3, 0.9)], errors),
    "drifting ARIMA": _drift,
    "airline SARIMA": lambda rng, errors: _airline(rng, errors, 12),
    "quarterly": lambda rng, errors: _airline(rng, errors, 4),
}


def cases(count: int, seed: int) -> Iterator[Case]:
    """Undated series of 100 to 200 points in any units; every other round of them is clean."""
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        name, rows = list(PROCESSES)[index % len(PROCESSES)], int(rng.integers(100, 201))
        y, events = PROCESSES[name](rng, rng.normal(size=rows + _BURN_IN))[_BURN_IN:], []
        if index // len(PROCESSES) % 2:
            spike = shift = 0
            while abs(spike - shift) < 5:
                spike, shift = map(int, rng.integers(10, rows - 10, 2))
            sizes = rng.uniform(4, 7, 2) * rng.choice([-1, 1], 2)
            y[spike] += sizes[0]
            y[shift:] += sizes[1]
            events = [("outlier", spike), ("level", shift)]
        yield Case(name, (y + rng.normal(0, 100)) * 10 ** rng.uniform(-4, 4), events)
