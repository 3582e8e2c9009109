"""The loop of `ssm-zoo monitor` for one stream."""

from itertools import chain
from typing import Any

from ssm_zoo.cli.monitoring import inputs
from ssm_zoo.cli.monitoring.feeder import Feeder, lone_leap
from ssm_zoo.cli.monitoring.history import START, announced, as_history, history_length
from ssm_zoo.cli.monitoring.inputs import Batches
from ssm_zoo.cli.monitoring.outbox import Outbox, finishing
from ssm_zoo.cli.monitoring.session import Job, Place, Receipt, Resumable
from ssm_zoo.cli.output import note
from ssm_zoo.data._messages import counted
from ssm_zoo.data.io.reading import read_series
from ssm_zoo.data.io.stream import Record
from ssm_zoo.detection.monitor import saving
from ssm_zoo.errors import DataError


def watch(job: Job, receipt: Receipt | None) -> None:
    reading, state, monitor, place = job.reading, job.state, None, Place()
    if state is not None and state.exists():
        parts, stored = saving.read(state)
        if not isinstance(parts, saving.Parts):
            raise DataError(f"{state} holds many streams, and needs --by.")
        monitor, place = Resumable._of(parts), Place.restored(stored)
        note(f"Resuming {monitor}, with its own settings.")

    def save() -> None:
        assert state is not None
        assert monitor is not None
        saving.write(state, monitor._parts(), place)

    outbox = Outbox(place, receipt, save, lambda: monitor.rows if monitor else 0, job.alarms_only)
    outbox.repeat()
    if monitor is None and job.history is not None:
        past = read_series(**{**reading, "source": job.history})
        monitor = announced(Resumable(past.y, x=past.x, **job.settings))
        outbox.publish([])
    if monitor is not None and monitor.x_names:
        reading = {"regressors": monitor.x_names, **reading}
    growing, resample = job.follow or state is not None, None
    if inputs.is_by_lines(reading, job.follow, bool(monitor and monitor.resamples)):
        wanted, resample = 1 if monitor else job.start or START, reading.get("resample")
        opened = inputs.by_lines(reading, place, wanted, job.follow, growing)
    else:
        opened = inputs.whole(reading, job.follow, growing)
    if opened is None:
        if monitor is None:
            raise job.no_data()
        return
    timed = opened[1]
    batches, known = inputs.bookmarked(opened[0], place, reading["source"], timed)
    records = None
    if monitor is None:
        records, batches = _first_rows(batches, job.start, resample)
        if leap := lone_leap(records):
            records, batches = [r for r in records if r is not leap], chain([[leap]], batches)
        y, x = as_history(records, reading.get("regressors"))
        monitor = announced(Resumable(y, x=x, resample=resample, **job.settings))
    monitor.resample_by(resample)
    feeder = Feeder(monitor, place, timed, known)
    if records is not None:
        feeder.start_after(records)
        outbox.publish([])
    for batch in filter(None, batches):
        with finishing():
            if (reports := feeder.take(batch)) or feeder.has_news:
                outbox.publish(reports)
    if state is None:
        outbox.publish(feeder.take_rest())
    elif place.unsent:
        outbox.publish([])
    conclude([feeder])


def conclude(feeders: list[Feeder], refused: int = 0) -> None:
    if passed := sum(feeder.passed for feeder in feeders):
        note(f"Passed over {counted(passed, 'line')} that the monitor was already beyond.")
    if refused := refused + sum(feeder.refused for feeder in feeders):
        raise DataError(f"Refused {counted(refused, 'line')}, and took the others.")


def _first_rows(batches: Batches, rows: int | None, resample: Any) -> tuple[list[Record], Batches]:
    records: list[Record] = []
    for batch in batches:
        records += batch
        if (count := history_length(records, rows, resample)) is not None:
            return records[:count], chain([records[count:]], batches)
    note(f"The input ended after {counted(len(records), 'row')}, all of them taken as history.")
    return records, batches
