"""Where a replicate's series comes from: a data set, or a simulation design."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from ssm_zoo import kalman
from ssm_zoo.data import datasets, read_series
from ssm_zoo.data.program_input import summarised
from ssm_zoo.data.series import as_series
from ssm_zoo.experiments.building import built
from ssm_zoo.experiments.config import DataSet, Model, Simulation
from ssm_zoo.experiments.loading import ConfigError, unknown
from ssm_zoo.inference.compiling import compiled_quickly
from ssm_zoo.statespace.binding import bind
from ssm_zoo.statespace.program import Program

Source = Callable[[int], tuple[pd.Series, pd.DataFrame | None]]
"""From a replicate's seed to its series and regressors."""


def data_source(data: DataSet, folder: Path) -> Source:
    """`folder` is that of the config file."""
    if data.file is None:
        datasets.describe(str(data.name))
    where = str(data.name) if data.file is None else _found(data.file, folder)
    reading = read_series(where, column=data.column, time=data.time, regressors=data.regressors)
    grid = as_series(reading.y, period=1).grid
    first = 0 if data.first is None else grid.locate(data.first)
    rows = slice(first, None if data.last is None else grid.locate(data.last) + 1)
    chosen = reading.y.iloc[rows], None if reading.x is None else reading.x.iloc[rows]
    return lambda _seed: chosen


def simulated_source(design: Simulation, fitted: Model) -> Source:
    """The model's own program at the true values, with just the listed shocks.

    A diffuse state starts at zero. A model's rare shocks are never drawn from their prior.
    """
    model = design.model or fitted
    made, index = built(model), pd.RangeIndex(1, design.steps + 1, name="time")
    period = as_series(np.arange(design.steps), period=design.period).period
    # No prior is used, so the summaries need only give the first level: zero.
    blank = summarised(np.arange(design.steps) % 2.0, None, period)
    program = bind(made.program, blank, None, {**made.fixed, **design.values})
    layout = program.layout
    if layout.sites:
        raise ConfigError(f"values must give {', '.join(site.name for site in layout.sites)}.")
    sizes = np.zeros((len(layout.shock_kinds), program.data.steps))
    for shock in design.shocks:
        if shock.kind not in layout.shock_kinds:
            raise ConfigError(unknown("kind of shock", shock.kind, layout.shock_kinds))
        kind = layout.shock_kinds.index(shock.kind)
        delay = layout.shock_delays[kind]
        if not delay < shock.time <= design.steps:
            raise ConfigError(
                f"the time of a {shock.kind} shock lies from {delay + 1} to {design.steps}, not "
                f"at {shock.time}."
            )
        sizes[kind, shock.time - 1 - delay] += shock.size

    def source(seed: int) -> tuple[pd.Series, None]:
        values = np.asarray(compiled_quickly(_simulate)(program, sizes, seed))[: design.steps]
        if not np.isfinite(values).all():
            raise ConfigError("The simulation's values give no finite series.")
        return pd.Series(values, index, name="y"), None

    return source


def _simulate(program: Program, sizes: Array, seed: Array) -> Any:
    model, key = program.at({}).model, jax.random.key(seed)
    if not len(sizes):
        return model.sample(key)
    return kalman.simulate(key, model.linear().with_shocks(sizes), program.data.steps).y


def _found(name: str, folder: Path) -> Path:
    shared = os.environ.get("SSM_ZOO_DATA")
    for place in (folder, *([Path(shared)] if shared else [])):
        if (path := place / Path(name).expanduser()).is_file():
            return path
    raise ConfigError(
        f"the file {name!r} is neither beside the config nor in the folder that SSM_ZOO_DATA names "
        f"({shared or 'it is not set'})."
    )
