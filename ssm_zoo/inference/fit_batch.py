"""`sz.fit` by an optimiser for many series at once, with one binding for all that are alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ssm_zoo._runtime.devices import computing, current
from ssm_zoo._runtime.limits import check_states
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo.data.program_input import summaries, summarised
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.errors import InferenceWarning, ModelError, recorded_warnings
from ssm_zoo.inference.engines import choose
from ssm_zoo.inference.mle.batch import optimised_together
from ssm_zoo.inference.mle.estimate import ITERATIONS, check_options
from ssm_zoo.results.diagnostics import gross_outliers
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.gaussian.likelihood import in_data_units
from ssm_zoo.results.transform import Transform
from ssm_zoo.statespace.data import Data
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.binding import laid_out, usual_length
from ssm_zoo.statespace.programs.identity import split
from ssm_zoo.statespace.programs.program import Program
from ssm_zoo.statespace.programs.start import check_start

METHODS = ("mle", "map")
_WIDE = 64
"""An estimate of the fewest series that an accelerator fits sooner than a CPU."""


def fitted_together(
    model: Callable[..., None],
    series: Sequence[TimeSeries],
    method: str,
    priors: Mapping[str, Any] | None,
    fixed: Mapping[str, Any] | None,
    seed: int,
    transform: Transform,
    options: Mapping[str, Any],
) -> list[Fit | None]:
    """Call it under `computing`. It raises for no series and warns of none.

    None is a series to give to `sz.fit`, which either fits it or says what is wrong.
    """
    found: list[Fit | None] = [None] * len(series)
    if method not in METHODS or "init" in options or current().precision != "float64":
        return found
    for steps, group in _alike(series, transform, split(model)[0].is_reusable):
        seen = list(group.values())
        data = _stacked(seen, steps)
        each = list(map(_unstacked(data), range(len(seen))))
        try:
            first, delicate = laid_out(model, each[0], priors, fixed)
            if not _suits(first, method, options):
                continue
        except (ValueError, MemoryError):
            continue
        programs = [first.with_data(own) for own in each]
        with computing(wide=len(programs) >= _WIDE):
            posteriors = optimised_together(programs, data, method == "map", seed, **options)
        for row, own, program, posterior in zip(group, seen, programs, posteriors, strict=True):
            if posterior is not None and (not delicate or _starts_well(program)):
                rest = posterior.problems, transform, series[row].values
                fit = in_data_units(Fit(program, own, posterior, method, True, seed, *rest))
                found[row] = replace(fit, warnings=(*fit.warnings, *gross_outliers(fit)))
    return found


def _alike(
    series: Sequence[TimeSeries], transform: Transform, padded: bool
) -> list[tuple[int, dict[int, TimeSeries]]]:
    """The series that vary, transformed, in groups that share compiled code; with its length."""
    groups: dict[Any, dict[int, TimeSeries]] = {}
    for row, each in enumerate(series):
        try:
            each = transform.apply(each)
        except ValueError:
            continue
        if np.fmin.reduce(each.values) < np.fmax.reduce(each.values):
            steps = usual_length(len(each.values)) if padded else len(each.values)
            groups.setdefault((steps, each.period, each.x_names), {})[row] = each
    return [(key[0], group) for key, group in groups.items()]


def _stacked(series: list[TimeSeries], steps: int) -> Data:
    """`Data` with a first axis of series."""
    period = series[0].period
    if series[0].x is not None:
        each = [summarised(s.values, s.x, period, s.x_names).extended(steps) for s in series]
        return stacked(each)
    y = np.full((len(series), steps), np.nan)
    for row, own in zip(y, series, strict=True):
        row[: len(own.values)] = own.values
    fields: dict[str, Any] = dict.fromkeys(("x", "x_scale", "x_mean")) | summaries(y, period)
    return Data(y=y, **fields, steps=steps, period=period)


def _unstacked(data: Data) -> Callable[[int], Data]:
    leaves, structure = jax.tree.flatten(data)
    return lambda row: jax.tree.unflatten(structure, [leaf[row, ...] for leaf in leaves])


def _suits(program: Program, method: str, options: Mapping[str, Any]) -> bool:
    layout, restarts = program.layout, options.get("restarts")
    check_states(layout.states, program.data.y.size)
    choose(method, layout).load(options)
    check_options(restarts, options.get("iterations", ITERATIONS))
    return layout.structure is Structure.GAUSSIAN and layout.dimension > 0


def _starts_well(program: Program) -> bool:
    with recorded_warnings() as caught:
        try:
            check_start(program)
        except ModelError:
            return False
    return not any(isinstance(each, InferenceWarning) for each in caught)
