"""Direct multi-step forecasts of what the model's calendar and events leave of a series.

A model that is fitted one step ahead takes this hour's anomaly for a level that will last, and its
seasons are fixed. A regression for each horizon learns from the series' own past how
long such anomalies last, and how far yesterday's shape carries over.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_SHORTEST_CYCLE, _CYCLES, _LONGEST_SPAN = 5, 4, 14
_MOST_ORIGINS, _ROUNDS, _RIDGE = 3000, 4, 0.02


def cycles_of(periods: Sequence[float], rows: int) -> tuple[int, int] | None:
    """The shortest season and a span of several, if the series has enough of them."""
    if not periods or periods[0] % 1 or periods[0] < _SHORTEST_CYCLE:
        return None
    short = int(periods[0])
    multiples = [int(p) for p in periods[1:] if not p % short and p <= _LONGEST_SPAN * short]
    long = max(multiples, default=_CYCLES * short)
    return (short, long) if rows >= _CYCLES * long else None


def direct_forecast(rest: np.ndarray, steps: int, short: int, long: int) -> np.ndarray:
    """For the first steps, as far as two spans of origins remain to learn from."""
    filled = pd.Series(rest).interpolate(limit_direction="both")
    cycle, span, wide = (
        filled.rolling(rows, min_periods=1).mean().to_numpy()
        for rows in (short, long, _CYCLES * long)
    )
    values, count, found = filled.to_numpy(), len(rest), []
    phase = sum(filled.shift(lag).bfill() for lag in range(0, long, short)) * short / long
    for ahead in range(1, min(steps, count - 3 * long) + 1):
        past = np.arange(long, count - ahead)[-_MOST_ORIGINS:]
        now = np.r_[past[~np.isnan(rest[past + ahead])], count - 1]
        if len(now) < long:
            break
        last_cycle, last_span = now - -ahead % short, now - -ahead % long
        recent = (
            values[now],
            cycle[now],
            wide[now],
            np.asarray(phase)[last_cycle],
            values[last_span],
        )
        x = np.column_stack([np.array(recent).T - span[now, None], values[last_cycle] - cycle[now]])
        y = rest[now[:-1] + ahead] - span[now[:-1]]
        found.append(span[-1] + x[-1] @ _huber_ridge(x[:-1], y))
    return np.array(found)


def _huber_ridge(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    weights = np.ones(len(y))
    for _ in range(_ROUNDS):
        gram = x.T @ (x * weights[:, None])
        beta = np.linalg.lstsq(gram + _RIDGE * np.diag(np.diag(gram)), x.T @ (weights * y))[0]
        errors = np.abs(y - x @ beta)
        weights = 1 / np.maximum(errors / (np.median(errors) or 1), 1)
    return np.asarray(beta)
