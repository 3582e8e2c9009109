"""Run a config: every method on every replicate, and then the figures."""

import os
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from ssm_zoo._runtime import keep_compiled_code
from ssm_zoo.data.interventions import interventions
from ssm_zoo.data.program_input import summarised
from ssm_zoo.data.series import as_series
from ssm_zoo.errors import InferenceWarning
from ssm_zoo.experiments import figures
from ssm_zoo.experiments.building import Built, at, built, check_names, method_options
from ssm_zoo.experiments.config import Config, Figure, Method, Model
from ssm_zoo.experiments.loading import ConfigError, unknown
from ssm_zoo.experiments.sources import Source, data_source, simulated_source
from ssm_zoo.inference.chains import progress_bar
from ssm_zoo.inference.engines import ENGINES, choose
from ssm_zoo.inference.fitting import fit
from ssm_zoo.results.transform import Transform
from ssm_zoo.statespace.binding import bind


@dataclass(frozen=True)
class MethodReport:
    label: str
    method: str
    """The engine that ran."""
    exact: bool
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
    model: Model
    made: Built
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
        with at("model"):
            built(config.model)
        if config.simulation:
            with at("simulation"):
                source = simulated_source(config.simulation, config.model)
        elif config.data:
            with at("data"):
                source = data_source(config.data, Path(folder))
        jobs = [_checked(config, index, source, quick) for index in range(len(config.methods))]
        reports, found = [], {}
        with progress_bar(sum(job.replicates for job in jobs), progress) as bar:
            bar.set_description("Fitting")
            for job in jobs:
                report, values = _replicated(job, source, config.seed, bar)
                reports.append(report)
                found[job.method.key] = values
    comparisons = []
    for figure in config.figures:
        key = config.method_of(figure)
        values = found[key][figure.label]
        values = values.where(found[key][figure.given] == 1) if figure.given else values
        comparisons.append(figures.compared(figure, key, values.to_numpy(), judged=not quick))
    return Report(config.title, config.source, config.seed, quick, reports, comparisons)


def _checked(config: Config, index: int, source: Source, quick: bool) -> _Job:
    method, place = config.methods[index], f"methods[{index + 1}]"
    model, design = method.model or config.model, config.data or config.simulation
    assert design is not None
    with at(f"{place}.model" if method.model else "model"):
        made = built(model)
        series = as_series(*_inputs(source, model, _seeds(config.seed, 0)[0]), design.period)
        series = Transform.named(model.transform).apply(series)
        data = summarised(series.values, series.x, series.period)
        program = bind(made.program, data, made.priors, made.fixed)
    with at(place):
        names = ["auto", *(engine.name for engine in ENGINES)]
        if method.name not in names:
            raise ConfigError(unknown("method", method.name, names))
        engine = choose(method.name, program.layout)
        check_names("option", method.options | method.quick, engine.load({}))
        options = method_options(method.options | (method.quick if quick else {}))
    own = []
    for number, figure in enumerate(config.figures, 1):
        if config.method_of(figure) == method.key:
            with at(f"figures[{number}]"):
                figures.check(figure, program, series, engine.name)
            own.append(figure)
    replicates = method.replicates or config.replicates
    replicates = min(replicates, config.quick_replicates) if quick else replicates
    return _Job(method, model, made, options, design.period, replicates, own)


def _replicated(job: _Job, source: Source, seed: int, bar: Any) -> tuple[MethodReport, Any]:
    """The method's report, and a frame of its figures by replicate."""
    rows, made = [], job.made
    warned: list[str] = []
    for replicate in range(job.replicates):
        for_data, for_fit = _seeds(seed, replicate)
        with warnings.catch_warnings(), at(f"{job.method.key}, replicate {replicate + 1}"):
            warnings.simplefilter("ignore", InferenceWarning)  # They are kept with the fit.
            result = fit(
                made.program,
                *_inputs(source, job.model, for_data),
                period=job.period,
                method=job.method.name,
                priors=made.priors,
                fixed=made.fixed,
                seed=for_fit,
                transform=job.model.transform,
                progress=False,
                **job.options,
            )
            rows.append({each.label: figures.measured(each, result) for each in job.figures})
        warned += result.warnings[:1]
        bar.update()
    openings = Counter(text[:20] for text in warned)
    example = max(warned, key=lambda text: openings[text[:20]], default=None)
    about = job.method.key, result.method, result.exact, job.replicates, len(warned), example
    return MethodReport(*about), pd.DataFrame(rows)


def _inputs(source: Source, model: Model, seed: int) -> tuple[pd.Series, pd.DataFrame | None]:
    y, x = source(seed)
    if model.interventions:
        events: dict[str, Any] = {str(kind): at for kind, at in model.interventions.items()}
        x = pd.concat([x, interventions(y, **events).set_axis(y.index)], axis=1)
    return y, x


def _seeds(seed: int, replicate: int) -> list[int]:
    """One for the series and one for the fit."""
    return (np.random.SeedSequence([seed, replicate]).generate_state(2, np.uint64) >> 1).tolist()
