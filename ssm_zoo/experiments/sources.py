"""Where a replicate's series comes from: a data set, or a simulation design."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from scipy.signal import lfilter

from ssm_zoo import kalman
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.data import datasets, read_series
from ssm_zoo.data.program_input import summarised
from ssm_zoo.data.series import as_series
from ssm_zoo.experiments.building import Built, at, built, distribution_of
from ssm_zoo.experiments.config import Addition, DataSet, Model, Regressor, Simulation
from ssm_zoo.experiments.continuation import continued
from ssm_zoo.experiments.loading import ConfigError, unknown
from ssm_zoo.experiments.user_code import Code
from ssm_zoo.statespace.data import Data
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.feedback import fed_back
from ssm_zoo.statespace.programs.binding import bind
from ssm_zoo.statespace.programs.handlers import undrawable
from ssm_zoo.statespace.programs.lags import require_feedback
from ssm_zoo.statespace.programs.program import Program

Inputs = tuple[pd.Series | pd.DataFrame, pd.DataFrame | None]
Source = Callable[[int], Inputs]
"""From a replicate's seed to its series and regressors."""

_MOST_BURN_IN, _VALUES_HELD = 10**6, 4


def data_source(data: DataSet, folder: Path) -> Source:
    """`folder` is that of the config file."""
    if data.file is None:
        datasets.describe(str(data.name))
    where = str(data.name) if data.file is None else found_file(data.file, folder)
    options = data.model_dump(include={"column", "time", "regressors"}) | data.reading.model_dump()
    reading = read_series(where, **options)
    series = as_series(reading.y, period=1)
    y, grid = reading.y, series.grid
    if data.log:
        y = pd.Series(series.log().values, y.index, name=y.name)
    for lag in data.differences:
        y = y.diff(lag)
    first = max(0 if data.first is None else grid.locate(data.first), sum(data.differences))
    rows = slice(first, None if data.last is None else grid.locate(data.last) + 1)
    y = -y.iloc[rows] if data.negate else y.iloc[rows]
    chosen = y - y.mean() if data.centre else y, None if reading.x is None else reading.x.iloc[rows]
    return lambda _seed: chosen


def simulated_source(design: Simulation, fitted: Model | None, code: Code | None = None) -> Source:
    """The model's own program at the true values, with just the listed shocks.

    A model's rare shocks are never drawn from their prior.
    """
    model, values = design.model or fitted, design.values
    if model is None:
        raise ConfigError("give a [model] table, or one under [simulation].")
    width = design.series + len(design.regressors)
    check_memory(_VALUES_HELD * design.steps * width, "The simulation", "Ask for fewer series.")
    noises = {name: _noise(name, each) for name, each in design.regressors.items()}
    first = _blank(design, _regressors(design, noises, 0))
    segments = [(0, *_process(design, first, built(model, code), values))]
    for each in design.breaks:
        model, values = each.model or model, ({} if each.model else values) | each.values
        segments.append((each.time - 1, *_process(design, first, built(model, code), values)))
    index = pd.RangeIndex(1, design.steps + 1, name="time")

    def source(seed: int) -> Inputs:
        (seeds, added), x = _chosen(design, seed), _regressors(design, noises, seed)
        y, blank = (
            np.zeros((design.steps, design.series)),
            first if x is None else _blank(design, x),
        )
        signal = np.full(first.steps, np.nan)
        for (row, program, sizes), own in zip(segments, seeds, strict=True):
            if x is not None:
                given = {name: getattr(blank, name) for name in ("x_mean", "x_scale")}
                padded = blank.extended(program.data.steps).x
                program = program.with_data(replace(program.data, x=padded, **given))
            if design.continuous:
                path, signal = continued(program, own, signal, row)
            else:
                path = np.asarray(compiled_quickly(_simulate)(program, sizes, own))
            y[row:] = path.reshape(len(path), -1)[row : design.steps]
        if not np.isfinite(y).all():
            raise ConfigError("The simulation's values give no finite series.")
        for addition, rows in zip(design.additions, added, strict=True):
            where = rows, slice(None) if addition.column is None else addition.column
            y[where] += addition.size * (np.sign(y[where]) if addition.outward else 1)
        frame = pd.DataFrame(y, index, [f"y{column}" for column in range(design.series)])
        return (
            frame if design.series > 1 else frame["y0"].rename("y"),
            None if x is None else pd.DataFrame(x, index, list(noises)),
        )

    return source


def true_events(design: Simulation, seed: int) -> list[range]:
    """The rows of each shock, break and addition of a replicate: one, but for a patch."""
    first = [each.time - 1 for each in design.shocks if each.size]
    first += [each.time - 1 for each in design.breaks]
    patches = []
    for addition, rows in zip(design.additions, _chosen(design, seed)[1], strict=True):
        if addition.size and addition.kind == "patch":
            patches.append(range(rows[0], rows[-1] + 1))
        elif addition.size:
            first += rows[: 1 if addition.kind == "step" else None].tolist()
    return [*(range(row, row + 1) for row in first), *patches]


def _chosen(design: Simulation, seed: int) -> tuple[list[int], list[np.ndarray]]:
    """A replicate's seed for each segment, and the rows of each addition."""
    rng = np.random.default_rng(seed)
    seeds = [seed, *rng.integers(2**63, size=len(design.breaks)).tolist()]
    return seeds, [_rows(addition, design.steps, rng) for addition in design.additions]


def _noise(name: str, regressor: Regressor) -> dist.Distribution:
    with at(f"regressors.{name}"):
        noise = distribution_of(regressor.noise)
        if noise.shape():
            raise ConfigError(
                f"a draw of its noise must be one number, not of shape {noise.shape()}."
            )
    return noise


def _regressors(
    design: Simulation, noises: dict[str, dist.Distribution], seed: int
) -> np.ndarray | None:
    """A stationary one starts long enough before the series to forget its start."""
    columns, rng = [], np.random.default_rng([seed, 1])
    for name, noise in noises.items():
        ar = design.regressors[name].ar
        burn_in = min(math.ceil(20 / (1 - abs(ar))), _MOST_BURN_IN) if ar < 1 else 0
        drawn = noise.sample(jax.random.key(rng.integers(2**63)), (burn_in + design.steps,))
        columns.append(lfilter([1], [1, -ar], np.asarray(drawn, float))[burn_in:])
    return np.column_stack(columns) if columns else None


def _blank(design: Simulation, x: np.ndarray | None) -> Data:
    """No prior is used, so the summaries of the series need only give the first level."""
    period = as_series(np.arange(design.steps), period=design.period).period
    y = design.start + np.arange(design.steps) % 2.0
    y = y if design.series == 1 else np.tile(y[:, None], design.series)
    return summarised(y, x, period, tuple(design.regressors))


def _process(
    design: Simulation, blank: Data, made: Built, values: dict[str, Any]
) -> tuple[Program, Any]:
    """The program with every site fixed but those of one value a step, and its shocks' sizes."""
    program = bind(made.program, blank, None, {**made.fixed, **values})
    require_feedback(program, "simulate its series")
    layout = program.layout
    if layout.lagged:
        # The mean stands for the values before the first.
        program = program.with_data(replace(program.data, mean=blank.start))
    if free := [site.name for site in layout.sites if site.name not in layout.free_per_step]:
        raise ConfigError(f"values must give {', '.join(free)}.")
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
    return program, sizes


def _simulate(program: Program, sizes: Array, seed: Array) -> Any:
    key = jax.random.key(seed)
    trace = program.prior_trace(jax.random.fold_in(key, 5))
    paths = {site.name: trace[site.name] for site in program.layout.sites}
    for name, site in paths.items():
        if fault := undrawable(site):
            raise ConfigError(f"values must give {name}, since its prior is {fault}.")
    model = program.at({name: site["value"] for name, site in paths.items()}).model
    if not len(sizes):
        return model.sample(key)

    def drawn(model: StateSpace) -> Array:
        linear = model.linear()
        if linear.weighted:
            linear = linear.with_weights(linear.sample_weights(jax.random.fold_in(key, 3)))
        y = kalman.simulate(key, linear.with_shocks(sizes), program.data.steps).y
        if program.layout.structure.is_linear:
            return y
        return jnp.asarray(model.observation.given(y).sample(jax.random.fold_in(key, 4)))

    return drawn(fed_back(model, drawn))


def _rows(addition: Addition, steps: int, rng: np.random.Generator) -> np.ndarray:
    if addition.share is not None:
        return rng.choice(steps, round(addition.share * steps), replace=False)
    first = (addition.time or 1) - 1
    return np.arange(first, steps if addition.kind == "step" else first + (addition.length or 1))


def found_file(name: str, folder: Path) -> Path:
    shared = os.environ.get("SSM_ZOO_DATA")
    for place in (folder, *([Path(shared)] if shared else [])):
        if (path := place / Path(name).expanduser()).is_file():
            return path
    raise ConfigError(
        f"the file {name!r} is neither beside the config nor in the folder that SSM_ZOO_DATA names "
        f"({shared or 'it is not set'})."
    )
