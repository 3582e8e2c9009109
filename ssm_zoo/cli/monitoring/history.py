"""Starting a monitor from a stream's first lines."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.cli.monitoring.session import Resumable
from ssm_zoo.cli.output import note
from ssm_zoo.data._resample import Resampling, bins
from ssm_zoo.data.io.stream import Record
from ssm_zoo.data.series import as_series
from ssm_zoo.detection.monitor.bins import snapped
from ssm_zoo.errors import DataError, DataNotice
from ssm_zoo.statespace.shocks import kind_named

START, _SEASONS = 30, 3


def history_length(records: list[Record], rows: int | None, resample: str | None) -> int | None:
    """How many of the first records make that many rows; None if they all make fewer.

    By default those are three of the dates' own seasons, if that is more than the usual start.
    """
    if len(records) < (rows or START):
        return None
    ends = _row_ends(records, resample)
    if rows is None and len(ends) >= START:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataNotice)
            y, step = as_history(records[: ends[START - 1]], None)[0], resample
            if resample is None:
                y, _, step = snapped(y, None)
            rows = max(START, _SEASONS * ((as_series(y, resample=step).grid.period or 0) + 1))
    return int(ends[rows - 1]) if rows is not None and len(ends) >= rows else None


def _row_ends(records: list[Record], resample: str | None) -> np.ndarray:
    """For each row, the count of records by which it is known to be complete."""
    timed = [(n, r.time) for n, r in enumerate(records, 1) if r.time is not None]
    if resample is None or not timed:
        return np.arange(len(records)) + 1
    counts, times = np.array([n for n, _ in timed]), pd.Index([time for _, time in timed])
    step = Resampling.parse(resample).step
    keys = np.maximum.accumulate(bins(times, step).rows if step else times.factorize(sort=True)[0])
    return np.asarray(counts[1:][np.diff(keys) > 0])


def as_history(records: list[Record], names: Any) -> tuple[pd.Series, pd.DataFrame | None]:
    sound = [record for record in records if not record.problem]
    if not sound:
        raise DataError(records[0].problem if records else "The input has no data.")
    if sound[0].time is None:
        blank = np.full_like(sound[0].values, np.nan)
        frame = pd.DataFrame([blank if each.problem else each.values for each in records])
    else:
        frame = pd.DataFrame([each.values for each in sound], [each.time for each in sound])
    x = frame.iloc[:, 1:].set_axis(list(names), axis=1) if names else None
    return frame[0].rename(sound[0].name or "y"), x


def announced(monitor: Resumable, prefix: str = "") -> Resumable:
    note(f"{prefix}Started {monitor}.")
    for event in monitor.events.to_dict("records"):
        status = "provisional" if event["provisional"] else "confirmed"
        note(
            f"{prefix}In the history: a {status} {kind_named(event['kind']).label} of "
            f"{event['size']:.3g} at {monitor.label(event['row'])}."
        )
    return monitor
