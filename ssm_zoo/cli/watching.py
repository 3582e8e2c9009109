"""The loop of `ssm-zoo monitor`: take the lines that are ready, save, and only then report."""

import json
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.cli.feeder import Feeder, lone_leap
from ssm_zoo.cli.output import note
from ssm_zoo.data._messages import counted
from ssm_zoo.data.io import stream
from ssm_zoo.data.io.lines import has_lines, read_lines
from ssm_zoo.data.io.parsing import naming
from ssm_zoo.data.io.reading import read_series
from ssm_zoo.data.io.stream import Record
from ssm_zoo.data.series import as_series
from ssm_zoo.detection.monitor.bookmarks import Bookmark, unread
from ssm_zoo.detection.monitor.session import Place, Resumable, claimed
from ssm_zoo.errors import DataError, DataNotice
from ssm_zoo.statespace.shocks import kind_named

Batches = Iterator[list[Record]]

_START, _SEASONS, _BATCH = 30, 3, 200
# The output is the record of events, and a state that holds many is slow to write.
_MOST_EVENTS = 1000


def watch(
    reading: dict[str, Any],
    settings: dict[str, Any],
    state: Path | None,
    history: str | int | None,
    *,
    follow: bool,
    alarms_only: bool,
) -> None:
    """`history` is a source to learn from, or a count of first rows."""
    warnings.filterwarnings("ignore", "The monitor keeps its latest", DataNotice)
    source, settings = reading["source"], {**settings, "max_events": _MOST_EVENTS}
    with nullcontext() if state is None else claimed(state) as receipt:
        monitor, place = None, Place()

        def publish(reports: list[dict[str, Any]]) -> None:
            assert monitor is not None
            place.unsent = [each for each in reports if each["alarms"] or not alarms_only]
            if state is not None:
                monitor.save_at(state, place)
            print("".join(json.dumps(each) + "\n" for each in place.unsent), end="", flush=True)
            if receipt is not None:
                receipt.sign(monitor.rows)

        if state is not None and receipt is not None and state.exists():
            monitor, place = Resumable.resumed(state)
            note(f"Resuming {monitor}, with its own settings.")
            if place.unsent and not receipt.covers(monitor.rows):
                publish([{**each, "repeated": True} for each in place.unsent])
        elif isinstance(history, str):
            past = read_series(**{**reading, "source": history})
            monitor = _announced(Resumable(past.y, x=past.x, **settings))
            publish([])
        if monitor is not None and monitor.x_names:
            reading = {"regressors": monitor.x_names, **reading}
        wanted = 1 if monitor else history if isinstance(history, int) else _START
        opened = _opened(reading, place, wanted, follow, growing=follow or state is not None)
        if opened is None:
            if monitor is None:
                raise DataError(f"{'Standard input' if source == '-' else source} has no data.")
            return
        batches, timed = opened
        name = source if source == "-" else os.path.realpath(source)
        batches, known = _bookmarked(batches, place, name, timed)
        records = None
        if monitor is None:
            records, batches = _first_rows(batches, history if isinstance(history, int) else None)
            if leap := lone_leap(records):
                records, batches = [r for r in records if r is not leap], chain([[leap]], batches)
            y, x = _as_history(records, reading.get("regressors"))
            monitor = _announced(Resumable(y, x=x, **settings))
        feeder = Feeder(monitor, place, timed, known)
        if records is not None:
            feeder.start_after(records)
            publish([])
        for batch in filter(None, batches):
            with _finishing():
                before = place.leap, place.gaps
                if (reports := feeder.take(batch)) or before != (place.leap, place.gaps):
                    publish(reports)
        if state is None:
            publish(feeder.take_leap())
        elif place.unsent:
            publish([])
    feeder.conclude()


def _opened(
    reading: dict[str, Any], place: Place, wanted: int, follow: bool, growing: bool
) -> tuple[Batches, bool] | None:
    """The records, and whether they have times. None if there are none."""
    source = reading["source"]
    if not has_lines(source) or reading.keys() & {"resample", "sheet"}:
        if follow:
            raise ValueError("--follow needs a text file with one observation a line.")
        records = stream.whole_records(read_series(**reading))
        if growing and (leap := lone_leap(records)):  # The grid's empty rows would lead up to it.
            taken = max(r.line for r in records[: leap.line - 1] if not np.isnan(r.values[0]))
            records = [*records[:taken], leap]
        batches = (records[first : first + _BATCH] for first in range(0, len(records), _BATCH))
        return batches, records[0].time is not None
    with naming(source):
        lines = read_lines(source, reading.get("encoding"), follow=follow, growing=growing)
        found = stream.opened(lines, wanted, place.columns, reading)
    if found is None:
        return None
    place.columns = found[0]
    return found[1], bool(found[0].times)


def _bookmarked(batches: Batches, place: Place, name: str, timed: bool) -> tuple[Batches, int]:
    """The lines to feed, and how many of them an earlier run has already judged."""
    if timed:
        first = next(batches)
        known = [mark.count for mark in place.marks if mark.head[:1] == [r.text for r in first[:1]]]
        place.marks = [Bookmark(name)]
        return chain([first], batches), max(known, default=0)
    mark, batches = unread(batches, place.marks, name)
    if mark is not None:
        note(
            f"The input starts with {counted(mark.count, 'line')} already taken; passing over them."
        )
    place.marks = [place.marks[0] if place.marks else Bookmark("-"), mark or Bookmark(name)]
    return batches, 0


def _first_rows(batches: Batches, count: int | None) -> tuple[list[Record], Batches]:
    """By default, three of the dates' own seasons if those are more than the usual start."""
    records: list[Record] = []
    for batch in batches:
        records += batch
        if count is None and len(records) >= _START:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataNotice)
                period = as_series(_as_history(records[:_START], None)[0]).grid.period
            count = max(_START, _SEASONS * ((period or 0) + 1))
        if count is not None and len(records) >= count:
            return records[:count], chain([records[count:]], batches)
    note(f"The input ended after {counted(len(records), 'row')}, all of them taken as history.")
    return records, batches


def _as_history(records: list[Record], names: Any) -> tuple[pd.Series, pd.DataFrame | None]:
    sound = [record for record in records if not record.problem]
    if not sound:
        raise DataError(records[0].problem if records else "The input has no data.")
    if sound[0].time is None:
        blank = np.full_like(sound[0].values, np.nan)
        frame = pd.DataFrame([blank if each.problem else each.values for each in records])
    else:
        frame = pd.DataFrame([each.values for each in sound], [each.time for each in sound])
    return frame[0], frame.iloc[:, 1:].set_axis(list(names), axis=1) if names else None


def _announced(monitor: Resumable) -> Resumable:
    note(f"Started {monitor}.")
    for event in monitor.events.to_dict("records"):
        status = "provisional" if event["provisional"] else "confirmed"
        note(
            f"In the history: a {status} {kind_named(event['kind']).label} of "
            f"{event['size']:.3g} at "
            f"{monitor.label(event['row'])}."
        )
    return monitor


@contextmanager
def _finishing() -> Iterator[None]:
    """Put off a polite request to stop: lines that were read from a pipe cannot be read again."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    stops = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {stop: signal.signal(stop, lambda number, _: caught.append(number)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)
    if caught:
        signal.raise_signal(caught[0])
