"""A chunk is the unit of work and of saving: one replicate, or a batch for a `run_all`."""

from collections.abc import Iterator
from dataclasses import dataclass

from ssm_zoo._runtime.devices import computing
from ssm_zoo._runtime.process import keep_compiled_code
from ssm_zoo.batch.workers import ClusterError
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.errors import recorded_warnings
from ssm_zoo.experiments import figures, procedures
from ssm_zoo.experiments.building import Built, at, method_options
from ssm_zoo.experiments.config import Figure
from ssm_zoo.experiments.jobs import Job, libraries, seeds
from ssm_zoo.experiments.sources import true_events
from ssm_zoo.experiments.user_code import blamed
from ssm_zoo.experiments.values import Named
from ssm_zoo.inference.fitting import fit
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.io.saving import serialised


@dataclass(frozen=True)
class Chunk:
    job: Job
    replicates: range
    figures: tuple[Figure, ...]
    keep: bool
    """Whether the fit itself is wanted."""
    name: str
    """For messages."""

    @property
    def key(self) -> str:
        return f"{self.job.key}/{self.replicates.start + 1}-{self.replicates.stop}"


@dataclass(frozen=True)
class Outcome:
    method: str
    exact: bool | None
    values: dict[str, list[float]]
    """By `figures.measure`, one for each replicate."""
    warnings: list[str]
    """The first of each replicate that gave any."""
    fit: bytes | None = None
    """As `Fit.save` writes it."""


def perform(chunk: Chunk) -> Outcome:
    """The same here and on any worker."""
    job, own = chunk.job, libraries()
    for name, release in job.versions.items():
        if own[name] != release:
            raise ClusterError(f"A worker has {name} {own[name]}, and this run has {release}.")
    keep_compiled_code()
    wanted = {figures.measure(figure): figure for figure in chunk.figures}
    values: dict[str, list[float]] = {measure: [] for measure in wanted}
    warned, results = [], _results(chunk)
    with computing(*job.setting):
        for replicate in chunk.replicates:
            place = f"{chunk.name}, replicate {replicate + 1}"
            with recorded_warnings() as caught, at(place), blamed(job.code):
                result, series = next(results)
                for measure, figure in wanted.items():
                    values[measure].append(figures.measured(figure, result, series))
            warned += [str(each) for each in caught[:1]]
        if not isinstance(result, Fit):
            return Outcome(job.method, None, values, warned)
        saved = serialised(result, False, {}) if chunk.keep else None
    return Outcome(result.method, result.exact, values, warned, saved)


def _results(chunk: Chunk) -> Iterator[tuple[Fit | Named, TimeSeries]]:
    job = chunk.job
    made, options = job.built(), method_options(job.options)
    pairs = [seeds(job.seed, replicate) for replicate in chunk.replicates]
    if job.method in procedures.names():
        cases = [_case(job, made, *pair) for pair in pairs]
        results = procedures.find(job.method).apply(cases, options)
        yield from zip(results, (case.series for case in cases), strict=True)
        return
    assert made is not None
    assert job.model is not None
    for for_data, for_fit in pairs:
        result = fit(
            made.program,
            *job.inputs(for_data),
            period=job.period,
            method=job.method,
            priors=made.priors,
            fixed=made.fixed,
            seed=for_fit,
            transform=job.model.transform,
            progress=False,
            **options,
        )
        yield result, result.series


def _case(job: Job, made: Built | None, for_data: int, seed: int) -> procedures.Case:
    observed = job.observed(for_data)
    events = true_events(job.design, for_data) if job.design else None
    return procedures.Case(job.transformed(observed), made, seed, events, observed)
