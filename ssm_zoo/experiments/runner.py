"""Run a config: every method on every replicate, and then the figures."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from ssm_zoo._runtime import keep_compiled_code
from ssm_zoo.data.interventions import interventions
from ssm_zoo.data.program_input import summarised
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import InferenceWarning
from ssm_zoo.experiments import figures, procedures
from ssm_zoo.experiments.building import Built, at, built, check_names, method_options
from ssm_zoo.experiments.config import Config, Figure, Method, Model
from ssm_zoo.experiments.loading import ConfigError, unknown
from ssm_zoo.experiments.sources import Source, data_source, simulated_source
from ssm_zoo.experiments.values import Named
from ssm_zoo.inference.chains import progress_bar
from ssm_zoo.inference.engines import ENGINES, choose
from ssm_zoo.inference.fitting import fit
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.transform import Transform
from ssm_zoo.statespace.binding import bind


@dataclass(frozen=True)
class MethodReport:
    label: str
    method: str
    """The engine or procedure that ran."""
    exact: bool | None
    """None for a procedure."""
    replicates: int
    warned: int
    """How many of its fits gave a warning."""
    warning: str | None
    """An example of the commonest one."""


@dataclass(frozen=True)
class Report:
    title: str
    source: str | None
    seed: int
    quick: bool
    """A quick run shows that a config works, and is too short to be judged."""
    methods: list[MethodReport]
    figures: list[figures.Comparison]


@dataclass(frozen=True)
class _Job:
    """A method that is checked and ready."""

    method: Method
    source: Source
    model: Model | None
    made: Built | None
    procedure: procedures.Procedure | None
    options: dict[str, Any]
    period: float | None
    replicates: int
    figures: list[Figure]


def run(
    config: Config,
    folder: str | os.PathLike[str] = ".",
    *,
    quick: bool = False,
    progress: bool | None = None,
) -> Report:
    """Check all that can be checked, and then fit. `folder` is where the config's files are.

    A replicate's series and draws depend on the seed and its number alone, so a longer run
    extends a shorter one, and all methods see the same series.
    """
    keep_compiled_code()
    with jax.enable_x64(True):
        if config.model:
            with at("model"):
                built(config.model)
        jobs = [_checked(config, n, Path(folder), quick) for n in range(len(config.methods))]
        reports, found = [], {}
        with progress_bar(sum(job.replicates for job in jobs), progress) as bar:
            bar.set_description("Fitting")
            for job in jobs:
                report, values = _replicated(job, config.seed, bar)
                reports.append(report)
                found[job.method.key] = values
    comparisons = []
    for figure in config.figures:
        key = config.method_of(figure)
        values = found[key][figure.label]
        values = values.where(found[key][figure.given] == 1) if figure.given else values
        comparisons.append(figures.compared(figure, key, values.to_numpy(), judged=not quick))
    return Report(config.title, config.source, config.seed, quick, reports, comparisons)


def _checked(config: Config, index: int, folder: Path, quick: bool) -> _Job:
    method, place = config.methods[index], f"methods[{index + 1}]"
    model = method.model or config.model
    source, period = _source(config, method, place, folder)
    made = program = procedure = None
    with at(f"{place}.model" if method.model else "model"):
        made = built(model) if model else None
        series = _series(source, model, period, _seeds(config.seed, 0)[0])
        if made:
            data = summarised(series.values, series.x, series.period, series.x_names)
            program = bind(made.program, data, made.priors, made.fixed)
    with at(place):
        name, engines = method.name, ["auto", *dict.fromkeys(engine.name for engine in ENGINES)]
        options = method_options(method.options | (method.quick if quick else {}))
        if name in engines:
            if program is None:
                raise ConfigError(f"the method {name} needs a [model] table.")
            engine = choose(name, program.layout)
            name = engine.name
            check_names("option", method.options | method.quick, engine.load({}))
        elif name in procedures.names():
            procedure, program = procedures.find(name), None
            for given in (method.options, method.options | method.quick):
                procedure.check(method_options(given))
        else:
            raise ConfigError(unknown("method", name, engines + procedures.names()))
    own = []
    for number, figure in enumerate(config.figures, 1):
        if config.method_of(figure) == method.key:
            with at(f"figures[{number}]"):
                figures.check(figure, program, series, name)
            own.append(figure)
    replicates = method.replicates or config.replicates
    replicates = min(replicates, config.quick_replicates) if quick else replicates
    return _Job(method, source, model, made, procedure, options, period, replicates, own)


def _source(
    config: Config, method: Method, place: str, folder: Path
) -> tuple[Source, float | None]:
    """Where a method's series come from, and their period."""
    owner, prefix = (method, f"{place}.") if method.data or method.simulation else (config, "")
    if owner.simulation:
        with at(f"{prefix}simulation"):
            process = method.model or config.model if owner is method else config.model
            return simulated_source(owner.simulation, process), owner.simulation.period
    assert owner.data is not None
    with at(f"{prefix}data"):
        return data_source(owner.data, folder), owner.data.period


def _replicated(job: _Job, seed: int, bar: Any) -> tuple[MethodReport, Any]:
    """The method's report, and a frame of its figures by replicate."""
    rows, name, exact = [], job.method.name, None
    warned: list[str] = []
    seeds = [_seeds(seed, replicate) for replicate in range(job.replicates)]
    results = _performed(job, seeds) if job.procedure else _fitted(job, seeds)
    for replicate in range(job.replicates):
        place = f"{job.method.key}, replicate {replicate + 1}"
        with warnings.catch_warnings(record=True) as caught, at(place):
            warnings.simplefilter("always", InferenceWarning)
            result, series = next(results)
            rows.append({one.label: figures.measured(one, result, series) for one in job.figures})
        if isinstance(result, Fit):
            name, exact = result.method, result.exact
        warned += [str(each.message) for each in caught[:1]]
        bar.update()
    openings = Counter(text[:20] for text in warned)
    example = max(warned, key=lambda text: openings[text[:20]], default=None)
    about = job.method.key, name, exact, job.replicates, len(warned), example
    return MethodReport(*about), pd.DataFrame(rows)


def _fitted(job: _Job, seeds: list[list[int]]) -> Iterator[tuple[Fit | Named, TimeSeries]]:
    assert job.made is not None
    assert job.model is not None
    for for_data, for_fit in seeds:
        result = fit(
            job.made.program,
            *_inputs(job.source, job.model, for_data),
            period=job.period,
            method=job.method.name,
            priors=job.made.priors,
            fixed=job.made.fixed,
            seed=for_fit,
            transform=job.model.transform,
            progress=False,
            **job.options,
        )
        yield result, result.series


def _performed(job: _Job, seeds: list[list[int]]) -> Iterator[tuple[Fit | Named, TimeSeries]]:
    assert job.procedure is not None
    cases = [
        procedures.Case(_series(job.source, job.model, job.period, for_data), job.made, own)
        for for_data, own in seeds
    ]
    results = job.procedure.apply(cases, job.options)
    yield from zip(results, (case.series for case in cases), strict=True)


def _series(source: Source, model: Model | None, period: float | None, seed: int) -> TimeSeries:
    series = as_series(*_inputs(source, model, seed), period)
    return Transform.named(model.transform if model else None).apply(series)


def _inputs(
    source: Source, model: Model | None, seed: int
) -> tuple[pd.Series, pd.DataFrame | None]:
    y, x = source(seed)
    if model and model.interventions:
        events: dict[str, Any] = {str(kind): at for kind, at in model.interventions.items()}
        x = pd.concat([x, interventions(y, **events).set_axis(y.index)], axis=1)
    return y, x


def _seeds(seed: int, replicate: int) -> list[int]:
    """One for the series and one for the fit."""
    return (np.random.SeedSequence([seed, replicate]).generate_state(2, np.uint64) >> 1).tolist()
