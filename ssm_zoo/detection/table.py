"""The table of events, in the user's dates and units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssm_zoo.detection.events import Event, gather
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.shocks import dated_rows


def find_events(fit: Fit) -> list[Event]:
    """Every candidate event in time order, however improbable."""
    shocks = fit.posterior.shocks
    assert shocks is not None
    rows, events = dated_rows(fit, shocks.step, shocks.kind), []
    for index, kind in enumerate(fit.program.layout.shock_kinds):
        own = np.flatnonzero(shocks.kind == index)
        found = gather(kind, shocks.draw[own], rows[own], fit.posterior.total, len(fit.series.grid))
        events += [replace(event, members=own[event.members]) for event in found]
    return sorted(events, key=lambda event: event.row)


def events_table(fit: Fit, events: list[Event], log: bool) -> pd.DataFrame:
    shocks, index = fit.posterior.shocks, fit.series.grid.index
    assert shocks is not None
    rows = np.array([[e.row, e.first, e.last] for e in events], int).reshape(-1, 3).T
    quantiles = [np.quantile(shocks.size[e.members], [0.5, 0.025, 0.975]) for e in events]
    sizes = np.reshape(quantiles, (-1, 3)).T
    percent = {}
    if log:
        percent = {"percent": 100 * np.expm1(sizes[0])}
        sizes = -np.exp(fit.series.values[rows[0]]) * np.expm1(-sizes)
    return pd.DataFrame(
        {
            "time": index[rows[0]],
            "row": rows[0],
            "kind": pd.Series([event.kind for event in events], dtype=str),
            "probability": np.array([len(e.members) for e in events]) / fit.posterior.total,
            "size": sizes[0],
            "size_low": sizes[1],
            "size_high": sizes[2],
            **percent,
            "time_low": index[rows[1]],
            "time_high": index[rows[2]],
        }
    )
