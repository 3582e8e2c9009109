"""The input of `ssm-zoo monitor` as batches of records, and which of them an earlier run took."""

import os
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ssm_zoo.cli.monitoring.bookmarks import Bookmark, unread
from ssm_zoo.cli.monitoring.feeder import lone_leap
from ssm_zoo.cli.monitoring.session import Place
from ssm_zoo.cli.output import note
from ssm_zoo.data._messages import counted
from ssm_zoo.data._resample import Resampling
from ssm_zoo.data.io import stream
from ssm_zoo.data.io.files import naming
from ssm_zoo.data.io.lines import Line, has_lines, read_lines
from ssm_zoo.data.io.reading import Reading, read_series
from ssm_zoo.data.io.reading_many import read_collection
from ssm_zoo.data.io.stream import Record
from ssm_zoo.errors import DataError, DataNotice

Batches = Iterator[list[Record]]

# Each batch is followed by a save, which costs more with many streams.
_BATCH, _BATCH_OF_MANY = 200, 20_000
_BYTES, _BYTES_OF_MANY = 4096, 2**19
_BYTES_OF_START = 2**16


def is_by_lines(reading: dict[str, Any], follow: bool, has_bins: bool) -> bool:
    """A file that is to be resampled, and that will not be followed, is better read whole.

    So is one whose lines are not each an observation, such as a cross-table.
    """
    source = reading["source"]
    if not has_lines(source) or reading.keys() & {"sheet", "where", "frequency", "fiscal_year"}:
        return False
    if os.path.isfile(source) and not follow and stream.needs_whole(_start_of(reading), reading):
        return False
    live = follow or has_bins or "by" in reading or not os.path.isfile(source)
    return live or "resample" not in reading


def _start_of(reading: dict[str, Any]) -> list[Line]:
    lines = read_lines(reading["source"], reading.get("encoding"), _BYTES_OF_START)
    with naming(reading["source"]), warnings.catch_warnings(), closing(lines):
        warnings.simplefilter("ignore", DataNotice)
        return next(lines, [])


def by_lines(
    reading: dict[str, Any], place: Place, wanted: int, follow: bool, growing: bool
) -> tuple[Batches, bool] | None:
    """The records, and whether they have times. None if there are none."""
    source, size = reading["source"], _BYTES_OF_MANY if "by" in reading else _BYTES
    with naming(source):
        lines = read_lines(source, reading.get("encoding"), size, follow=follow, growing=growing)
        found = stream.opened(lines, wanted, place.columns, reading)
    if found is None:
        return None
    place.columns, batches = found
    if "resample" in reading and place.columns.times and not follow and "by" not in reading:
        batches = _in_order(batches)
    return batches, bool(place.columns.times)


def whole(reading: dict[str, Any], follow: bool, growing: bool) -> tuple[Batches, bool]:
    if follow:
        raise ValueError(
            "--follow needs a text file with one observation a line, and takes no "
            "--where, --frequency or --fiscal-year."
        )
    if "by" in reading:
        records, size = _of_many(reading), _BATCH_OF_MANY
    else:
        records, size = _of_one(reading, growing), _BATCH
    batches = (records[first : first + size] for first in range(0, len(records), size))
    return batches, any(record.time is not None for record in records)


def bookmarked(batches: Batches, place: Place, source: str, timed: bool) -> tuple[Batches, int]:
    """The lines to feed, and how many of them an earlier run has already judged."""
    name = source if source == "-" else os.path.realpath(source)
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


def _of_one(reading: dict[str, Any], growing: bool) -> list[Record]:
    records = stream.whole_records(read_series(**reading))
    if growing and (leap := lone_leap(records)):  # The grid's empty rows would lead up to it.
        taken = max(r.line for r in records[: leap.line - 1] if not np.isnan(r.values[0]))
        return [*records[:taken], leap]
    if growing and Resampling.parse(reading.get("resample", "mean")).step and len(records) > 1:
        note("The last row of --resample may get more values, and waits for the next run.")
        return records[:-1]
    return records


def _of_many(reading: dict[str, Any]) -> list[Record]:
    found, records = read_collection(**{k: v for k, v in reading.items() if k != "resample"})[0], []
    for name, column in found.y.items():
        if isinstance(column, DataError):
            records.append(Record(0, "", problem=str(column), name=str(name)))
            continue
        own = Reading(column.series(), found.x.get(name), "")
        rows = stream.whole_records(own)
        records += [each._replace(name=str(name), text=f"{name} {each.text}") for each in rows]
    return records


def _in_order(batches: Batches) -> Batches:
    """Lines that are far from time order are no live stream, and are read to their end."""
    first = next(batches)
    times = [record.time for record in first if not record.problem]
    if sum(later < earlier for earlier, later in pairwise(times)) > len(times) / 10:
        first += chain.from_iterable(batches)
        first.sort(key=lambda record: (bool(record.problem), record.time or 0))
    return chain([first], batches)
