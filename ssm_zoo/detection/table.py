"""The table of events, in the user's dates and units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.detection.events import Event
from ssm_zoo.detection.sample import Sample
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.wording import kind_name

NEAR_THE_END = "too near the end to tell an outlier from a shift"
_END_ROWS = 3


def events_table(fit: Fit, sample: Sample, events: list[Event]) -> pd.DataFrame:
    observed = np.flatnonzero(~np.isnan(fit.observed))
    rows, first, last = np.array([[e.row, e.first, e.last] for e in events], int).reshape(-1, 3).T
    quantiles = [np.quantile(own_sizes(sample, event), [0.5, 0.025, 0.975]) for event in events]
    sizes, percent = np.reshape(quantiles, (-1, 3)).T, None
    if fit.transform:
        sizes, percent = from_logs(sizes, fit.observed[rows])
    return tabulated(
        fit.series.grid,
        rows,
        [event.kind for event in events],
        sizes,
        [_note(event, observed) for event in events],
        probability=np.array([len(event.members) for event in events]) / sample.total,
        percent=percent,
        span=(first, last),
    )


def tabulated(
    grid: TimeGrid,
    rows: np.ndarray,
    kinds: Sequence[str],
    sizes: np.ndarray,
    notes: Sequence[str],
    *,
    probability: np.ndarray | None = None,
    statistic: np.ndarray | None = None,
    percent: np.ndarray | None = None,
    span: tuple[np.ndarray, np.ndarray] | None = None,
) -> pd.DataFrame:
    """The columns that every method gives. `sizes` is (3, events): size, low and high.

    `span` holds the first and last row that each event may have; without it dates are points.
    """
    first, last = span or (rows, rows)
    columns = {
        "time": grid.index[rows],
        "row": rows,
        "kind": pd.Series(kinds, dtype=str),
        "probability": np.full(len(rows), np.nan) if probability is None else probability,
        "statistic": statistic,
        "size": sizes[0],
        "size_low": sizes[1],
        "size_high": sizes[2],
        "percent": percent,
        "time_low": grid.index[first],
        "time_high": grid.index[last],
        "note": pd.Series(notes, dtype=str),
    }
    return pd.DataFrame({name: column for name, column in columns.items() if column is not None})


def from_logs(sizes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What effects on the logarithm add to the `values` at their dates, and the percentages."""
    return -values * np.expm1(-sizes), 100 * np.expm1(sizes[0])


def own_sizes(sample: Sample, event: Event) -> np.ndarray:
    return sample.size[event.members[sample.kind[event.members] == event.kind]]


def cleaned(fit: Fit, sample: Sample, events: list[Event]) -> pd.Series:
    """The series less each event, taken at its most probable date and its median size."""
    effect = np.zeros(len(fit.observed))
    for event in events:
        since = np.arange(len(effect) - event.row)
        pattern = _signature(event.kind, since, fit.series.period or 1)
        effect[event.row :] += np.median(own_sizes(sample, event)) * pattern
    values = fit.observed * np.exp(-effect) if fit.transform else fit.observed - effect
    return pd.Series(values, fit.series.grid.index, name=fit.series.names[0])


def _signature(kind: str, since: np.ndarray, period: float) -> np.ndarray:
    if kind == "seasonal":
        return (since % period == 0) * 1.0 - (since % period == 1)
    return {"outlier": since == 0, "level": since >= 0, "slope": since + 1}[kind]


def _note(event: Event, observed: np.ndarray) -> str:
    if event.row == observed[-1] or (event.rivals and event.last >= observed[-_END_ROWS]):
        return NEAR_THE_END
    if event.rivals:
        return "or " + " or ".join(map(kind_name, event.rivals))
    return ""
