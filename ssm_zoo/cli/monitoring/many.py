"""The loop of `ssm-zoo monitor --by`. Each stream has its own monitor, history and place."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ssm_zoo.cli.monitoring import inputs
from ssm_zoo.cli.monitoring.feeder import Feeder, lone_leap
from ssm_zoo.cli.monitoring.history import START, announced, as_history, history_length
from ssm_zoo.cli.monitoring.one import conclude
from ssm_zoo.cli.monitoring.outbox import Outbox, finishing
from ssm_zoo.cli.monitoring.session import Job, Place, Receipt, Resumable
from ssm_zoo.cli.output import note
from ssm_zoo.data._messages import counted, listed, quoted
from ssm_zoo.data.io import stream
from ssm_zoo.data.io.reading_many import read_collection
from ssm_zoo.data.io.stream import Record
from ssm_zoo.detection.monitor import saving
from ssm_zoo.errors import DataError

Report = dict[str, Any]

_MOST_WAITING = 20_000


@dataclass
class Stream:
    name: str
    job: Job
    place: Place = field(default_factory=Place)
    monitor: Resumable | None = None
    waiting: list[Record] = field(default_factory=list)
    """Its history so far."""
    retry: int = 0
    """How many records must wait before another start is tried."""
    feeder: Feeder | None = None
    refused: int = 0
    earlier: set[str] = field(default_factory=set)
    """The lines that waited in an earlier run, and that the input may give again."""

    def take(self, records: list[Record], timed: bool) -> list[Report]:
        if self.monitor is None:
            self.waiting += [r for r in records if not (timed and r.text in self.earlier)]
            records = self._start(timed, at_the_end=False)
        elif self.feeder is None:
            known = 0
            if timed:
                _, known = inputs.bookmarked(iter([records]), self.place, "-", timed)
            self.monitor.resample_by(self.job.reading.get("resample"))
            self.feeder = Feeder(self.monitor, self.place, timed, known, self.prefix)
        return self._named(self.feeder.take(records)) if self.feeder else []

    def take_rest(self, timed: bool) -> list[Report]:
        if self.monitor is None:
            self._start(timed, at_the_end=True)
        return self._named(self.feeder.take_rest()) if self.feeder else []

    @property
    def prefix(self) -> str:
        return f"{quoted(self.name)}: "

    def _start(self, timed: bool, at_the_end: bool) -> list[Record]:
        """The records after the history, if it is complete and can be used."""
        job, waiting = self.job, self.waiting
        resample = job.reading.get("resample")
        while len(waiting) >= self.retry or at_the_end:
            count: int | None = len(waiting) if at_the_end else self.retry
            try:
                if not (count := count or history_length(waiting, job.start, resample)):
                    return []
                leap = lone_leap(waiting[:count])
                history = [record for record in waiting[:count] if record is not leap]
                y, x = as_history(history, job.reading.get("regressors"))
                monitor = Resumable(y, x=x, resample=resample, **job.settings)
            except ValueError as error:
                if not self.refused:
                    note(f"warning: {self.prefix}It cannot be watched yet. {error}")
                self.refused, self.retry = len(waiting), 2 * (count or len(waiting))
                if at_the_end or len(waiting) > _MOST_WAITING:
                    self.waiting, self.retry = [], 0
                    return []
                continue
            self.monitor, self.waiting, self.refused = announced(monitor, self.prefix), [], 0
            if timed:
                inputs.bookmarked(iter([history]), self.place, "-", timed)
            self.feeder = Feeder(monitor, self.place, timed, 0, self.prefix)
            self.feeder.start_after(history)
            return [*filter(None, [leap]), *waiting[count:]]
        return []

    def _named(self, reports: list[Report]) -> list[Report]:
        return [{"series": self.name, **report} for report in reports]


class Fleet:
    """The streams of one input."""

    def __init__(self, job: Job) -> None:
        self.job, self.place, self.nameless = job, Place(), 0
        self.streams: dict[str, Stream] = {}
        self._by_lines = inputs.is_by_lines(job.reading, job.follow, False)

    def resume(self) -> None:
        assert self.job.state is not None
        saved, stored = saving.read(self.job.state)
        if not isinstance(saved, saving.Many):
            raise DataError(f"{self.job.state} holds one stream; leave out --by.")
        stored = stored or {"input": None, "places": {}, "waiting": {}}
        self.place = Place.restored(stored["input"])
        for name, parts in saved.streams.items():
            place, monitor = Place.restored(stored["places"].get(str(name))), Resumable._of(parts)
            self.streams[str(name)] = Stream(str(name), self.job, place, monitor)
            if monitor.x_names:
                self.job.reading.setdefault("regressors", monitor.x_names)
        for name, lines in stored["waiting"].items():
            assert self.place.columns is not None
            own = self._stream(name)
            own.waiting = stream.records_of(self.place.columns, lines, self.job.reading)
            own.earlier = {record.text for record in own.waiting}
        note(f"Resuming {counted(len(saved.streams), 'stream')}, each with its own settings.")

    def learn_from(self, source: str) -> None:
        form = {k: v for k, v in self.job.reading.items() if k not in ("source", "resample")}
        found, resample = read_collection(source, **form)[0], self.job.reading.get("resample")
        for name, column in found.y.items():
            own = self._stream(str(name))
            try:
                if isinstance(column, DataError):
                    raise column
                y, x = column.series(name), found.x.get(name)
                monitor = Resumable(y, x=x, resample=resample, **self.job.settings)
                own.monitor = announced(monitor, own.prefix)
            except ValueError as error:
                note(f"warning: {own.prefix}It will learn from its first lines. {error}")

    def save(self) -> None:
        """A file that is read whole gives its first rows again, so those need not be kept."""
        assert self.job.state is not None
        streams = self.streams.items()
        waiting = {
            n: [r[:2] for r in s.waiting] for n, s in streams if s.waiting and self._by_lines
        }
        stored = {
            "input": self.place,
            "places": {n: s.place for n, s in streams},
            "waiting": waiting,
        }
        parts: dict[Any, saving.Parts] = {n: s.monitor._parts() for n, s in streams if s.monitor}
        saving.write(self.job.state, saving.Many(parts, {}), stored)

    def rows(self) -> int:
        return sum(each.monitor.rows for each in self.streams.values() if each.monitor)

    def opened(self) -> tuple[inputs.Batches, bool] | None:
        job = self.job
        growing, wanted = job.follow or job.state is not None, 1 if self.streams else START
        if self._by_lines:
            found = inputs.by_lines(job.reading, self.place, wanted, job.follow, growing)
        else:
            found = inputs.whole(job.reading, job.follow, growing)
        if found is None or found[1]:
            return found
        if not self._by_lines and growing:
            raise DataError("With --by and --state, a file that is read whole needs times.")
        return inputs.bookmarked(found[0], self.place, job.reading["source"], False)[0], False

    def take(self, batch: list[Record], timed: bool) -> list[Report]:
        groups: dict[str, list[Record]] = defaultdict(list)
        for record in batch:
            for mark in self.place.marks:
                mark.add(record)
            if record.name:
                groups[record.name].append(record)
            else:
                self.nameless += 1
                note(f"warning: {record.problem or f'Line {record.line} names no stream.'}")
        return [r for name, own in groups.items() for r in self._stream(name).take(own, timed)]

    def _stream(self, name: str) -> Stream:
        if name not in self.streams:
            self.streams[name] = Stream(name, self.job)
        return self.streams[name]


def watch(job: Job, receipt: Receipt | None) -> None:
    fleet = Fleet(job)
    if resumes := job.state is not None and job.state.exists():
        fleet.resume()
    outbox = Outbox(fleet.place, receipt, fleet.save, fleet.rows, job.alarms_only)
    outbox.repeat()
    if job.history is not None and not resumes:
        fleet.learn_from(job.history)
        outbox.publish([])
    if (opened := fleet.opened()) is None:
        if not fleet.streams:
            raise job.no_data()
        return
    batches, timed = opened
    for batch in filter(None, batches):
        with finishing():
            outbox.publish(fleet.take(batch, timed))
    streams = fleet.streams.values()
    if job.state is None:
        outbox.publish([report for each in streams for report in each.take_rest(timed)])
    elif fleet.place.unsent:
        outbox.publish([])
    if waiting := [each.name for each in streams if each.waiting]:
        note(f"Still gathering the history of {listed(waiting)}.")
    refused = fleet.nameless + sum(each.refused for each in streams)
    conclude([each.feeder for each in streams if each.feeder], refused)
