"""Do one job to each series of a collection, in chunks, keeping failures and warnings apart."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.devices import Setting, computing
from ssm_zoo._runtime.limits import check_memory, most_values
from ssm_zoo._runtime.process import keep_compiled_code
from ssm_zoo._runtime.progress import progress_bar
from ssm_zoo.batch.workers import run_chunks
from ssm_zoo.data._messages import counted, quoted
from ssm_zoo.data.collection import Collection, Member
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.errors import DataError, DataNotice, InferenceWarning, recorded_warnings

# A chunk's working memory is counted as this many copies of each series, its regressors and some
# rows more, which stand for the draws from its prior.
_COPIES, _MORE_ROWS = 128, 128


class Outcome(NamedTuple):
    name: Hashable
    series: TimeSeries | None
    result: Any
    """What `Job.kept` left of it; None after a failure."""
    error: str | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Job:
    """What to do with each series. It travels to the workers, so it must pickle."""

    function: Callable[[TimeSeries], Any]
    setting: Setting

    @property
    def chunk_size(self) -> int:
        return 4

    def together(self, series: Sequence[TimeSeries]) -> Sequence[Any]:
        """The results that can be had at once, and None for the series that go one by one."""
        return [None] * len(series)

    def kept(self, result: Any) -> Any:
        """The result without what is bulky and can be made again."""
        return result

    def draws_in(self, kept: Any) -> int:
        """How many numbers it holds whatever the length of its series."""
        return 0

    def again(self, series: TimeSeries) -> Any:
        """A series' whole result, whose warnings the batch has already."""
        with computing(*self.setting), recorded_warnings():
            return self.function(series)


def run_batch(
    job: Job,
    collection: Collection,
    period: float | None,
    resample: str | None,
    *,
    chunk_size: int | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool | None,
) -> list[Outcome]:
    """The outcomes in the collection's order. It is an error if every series fails."""
    total, done = len(collection.y), dict[int, list[Outcome]]()
    if chunk_size is None:
        chunk_size = min(job.chunk_size, -(-total // whole("workers", workers or 1)))
    chunks = _chunks(collection.members(period, resample), whole("chunk_size", chunk_size))
    finished = run_chunks(partial(_run_chunk, job), chunks, workers=workers, scheduler=scheduler)
    with closing(finished), progress_bar(total, progress) as bar:
        bar.set_description("Series")
        for index, outcomes in finished:
            if not done:
                draws = max(0 if each.error else job.draws_in(each.result) for each in outcomes)
                advice = "Ask for fewer draws, or split the batch."
                check_memory(draws * total, f"The draws of {total:,} series", advice)
            done[index] = outcomes
            bar.update(len(outcomes))
    outcomes = [each for index in sorted(done) for each in done[index]]
    _report(outcomes)
    return outcomes


def attempted(function: Callable[..., Any], *args: Any) -> tuple[Any, str | None, tuple[str, ...]]:
    """The result or the error, and the warnings."""
    result = error = None
    with recorded_warnings() as caught:
        try:
            result = function(*args)
        except Exception as failure:  # Whatever one series provokes, the others go on.
            plain = isinstance(failure, ValueError) and str(failure)
            error = plain or f"{type(failure).__name__}: {failure}"
    ours = (each for each in caught if isinstance(each, UserWarning | RuntimeWarning))
    return result, error, tuple(dict.fromkeys(str(each) for each in ours))


def _chunks(members: Iterable[Member], size: int) -> Iterator[list[Member]]:
    chunk, held, room = list[Member](), 0, most_values()
    for member in members:
        series, needs = member.series, 0
        if isinstance(series, TimeSeries):
            needs = _COPIES * (len(series.values) * (1 + len(series.x_names)) + _MORE_ROWS)
        if chunk and (len(chunk) == size or held + needs > room):
            yield chunk
            chunk, held = [], 0
        chunk.append(member)
        held += needs
    yield chunk


def _run_chunk(job: Job, members: list[Member]) -> list[Outcome]:
    keep_compiled_code()
    usable = [each.series for each in members if isinstance(each.series, TimeSeries)]
    outcomes = []
    with computing(*job.setting):
        # If the joint pass breaks, going one by one finds the series that broke it.
        ready = iter(attempted(job.together, usable)[0] or [None] * len(usable))
        for name, series, notices in members:
            if isinstance(series, str):
                outcomes.append(Outcome(name, None, None, series, notices))
                continue
            if (result := next(ready)) is None:
                result, error, doubts = attempted(job.function, series)
            else:
                error, doubts = None, result.warnings
            kept = None if error else job.kept(result)
            outcomes.append(Outcome(name, series, kept, error, (*notices, *doubts)))
    return outcomes


@contextmanager
def without_totals() -> Iterator[None]:
    """A batch's counts point to its attributes, which is no use where the messages are shown."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*; see `(failures|warnings)`")
        yield


def _report(outcomes: list[Outcome]) -> None:
    failed, total = [each for each in outcomes if each.error], len(outcomes)
    if failed:
        first = f"{quoted(failed[0].name)}: {failed[0].error}"
        if len(failed) == total:
            raise DataError(f"Every series failed. The first is {first}")
        message = (
            f"{len(failed):,} of {total:,} series failed; see `failures`. The first is {first}"
        )
        warnings.warn(message, DataNotice, stacklevel=4)
    if doubts := sum(len(each.warnings) for each in outcomes):
        message = f"The series gave {counted(doubts, 'warning')}; see `warnings`."
        warnings.warn(message, InferenceWarning, stacklevel=4)
