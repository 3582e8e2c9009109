"""The table of events, in the user's dates and units."""

import numpy as np
import pandas as pd

from ssm_zoo.detection.events import Event
from ssm_zoo.detection.sample import Sample
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.wording import kind_name

_END_ROWS = 3


def events_table(fit: Fit, sample: Sample, events: list[Event]) -> pd.DataFrame:
    """After logs a size is what the event adds at its own date, and `percent` stands beside it."""
    index, observed = fit.series.grid.index, np.flatnonzero(~np.isnan(fit.observed))
    rows, first, last = np.array([[e.row, e.first, e.last] for e in events], int).reshape(-1, 3).T
    quantiles = [np.quantile(own_sizes(sample, event), [0.5, 0.025, 0.975]) for event in events]
    sizes, percent = np.reshape(quantiles, (-1, 3)).T, {}
    if fit.transform:
        percent = {"percent": 100 * np.expm1(sizes[0])}
        sizes = -fit.observed[rows] * np.expm1(-sizes)
    return pd.DataFrame(
        {
            "time": index[rows],
            "row": rows,
            "kind": pd.Series([event.kind for event in events], dtype=str),
            "probability": np.array([len(event.members) for event in events]) / sample.total,
            "size": sizes[0],
            "size_low": sizes[1],
            "size_high": sizes[2],
            **percent,
            "time_low": index[first],
            "time_high": index[last],
            "note": pd.Series([_note(event, observed) for event in events], dtype=str),
        }
    )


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
        return "too near the end to tell an outlier from a shift"
    if event.rivals:
        return "or " + " or ".join(map(kind_name, event.rivals))
    return ""
