"""A monitor's events, in the user's dates and units."""

import numpy as np
import pandas as pd

from ssm_zoo.detection.monitor.clock import Clock
from ssm_zoo.detection.monitor.ledger import Entry
from ssm_zoo.detection.monitor.scale import Scale


def events_table(entries: list[Entry], clock: Clock, scale: Scale) -> pd.DataFrame:
    """The columns of `detect`'s table, at a cost that depends on the events and not the rows."""
    entries = sorted(entries, key=lambda entry: entry.rows[0])
    rows, first, last = np.array([entry.rows for entry in entries], int).reshape(-1, 3).T
    sizes = np.reshape([entry.sizes for entry in entries], (-1, 3)).T

    def column(name: str, dtype: type) -> pd.Series:
        return pd.Series([getattr(entry, name) for entry in entries], dtype=dtype)

    return pd.DataFrame(
        {
            "time": clock.times(rows),
            "row": rows,
            "kind": column("kind", str),
            "probability": column("probability", float),
            "size": sizes[0],
            "size_low": sizes[1],
            "size_high": sizes[2],
            **({"percent": 100 * np.expm1(column("shock", float))} if scale.floor else {}),
            "time_low": clock.times(first),
            "time_high": clock.times(last),
            "note": column("note", str),
            "provisional": column("provisional", bool),
        }
    )
