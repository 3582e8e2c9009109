"""What a filter learns from its history, in one batch fit, before it takes rows one by one."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.monitor.ledger import Ledger
from ssm_zoo.detection.monitor.scale import Scale
from ssm_zoo.detection.monitor.tracking.families import first_free_cloud
from ssm_zoo.detection.monitor.tracking.tracker import Tracker, first_window
from ssm_zoo.detection.monitor.watch import Watch
from ssm_zoo.errors import DataError, InferenceWarning, ModelError
from ssm_zoo.inference import fitting
from ssm_zoo.inference.smc.mixture_kalman.start import first_cloud, recent_of
from ssm_zoo.inference.target import standardised
from ssm_zoo.results.fit import Fit
from ssm_zoo.selection.screening.screen import Screened, screened
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.lags import refuse_lags

_MOST_VALUES, _LEAST_CYCLES = 1000, 4


@dataclass(frozen=True)
class Settings:
    """Those arguments of `Monitor` that every filter has."""

    seed: int
    priors: Mapping[str, Any] | None
    fixed: Mapping[str, Any] | None
    particles: int | None
    lag: int
    memory: float
    max_events: int
    progress: bool | None = False


def program_watch(
    series: TimeSeries, model: Callable[..., None], log: bool, settings: Settings
) -> Watch:
    """At the last row of its head, which may be short of the series' last."""
    scale = Scale.logarithmic(series) if log else Scale()
    observed = np.flatnonzero(~np.isnan(series.values))
    first = observed[: max(_MOST_VALUES, round(_LEAST_CYCLES * (series.period or 0)))]
    varies = series.values[first].min() < series.values[first].max()
    part = series.part(0, int((first if varies else observed)[-1]) + 1)
    values = scale.forward(part.values)
    head, screen = head_of(replace(part, values=values), levels=False)
    for problem in screen.problems():
        warnings.warn(problem, InferenceWarning, stacklevel=3)
    check_particles(settings.particles or 1, 1, head)  # Before the wait for the fit.
    overrides = settings.priors, settings.fixed
    with on_host():
        program = fitting.bound(model, head, *overrides)
    if sites := program.layout.free_per_step:
        raise ModelError(
            f"A monitor cannot follow {sites[0]!r}, which has a value a step. Make it a state."
        )
    if program.layout.structure.is_chain:
        refuse_lags(program, "monitor it")
    fit = fitting.run(model, head, "auto", *overrides, settings.seed, settings.progress, {})
    # An update costs about particles * (states^2 + 200).
    count = int(np.clip(32 * round(2700 / (fit.program.layout.states**2 + 200)), 64, 384))
    tracker, ledger = started(
        fit, head, scale, replace(settings, particles=settings.particles or count)
    )
    ledger.restore(screen, values[: len(head.grid)])
    return Watch(head, tracker, ledger)


def head_of(series: TimeSeries, levels: bool) -> tuple[TimeSeries, Screened]:
    """The rows to fit, screened, from some on the model's scale. The last is observed."""
    screen = screened(series, levels)
    if screen.offset[-1]:
        raise DataError(
            f"After its shift at {series.grid.label(max(screen.shifts))} the history is too large "
            "for its digits to hold the noise. Make those values missing if they are wrong, or "
            "else start the history there."
        )
    last = int(np.flatnonzero(~np.isnan(screen.series.values))[-1])
    return screen.series.part(0, last + 1), screen


def started(fit: Fit, head: TimeSeries, scale: Scale, settings: Settings) -> tuple[Tracker, Ledger]:
    """A tracker at the last row of `head`, and a ledger of the shocks that it sees there."""
    layout, count = fit.program.layout, settings.particles or 1
    check_particles(count, layout.states, head)
    with on_host():
        target = standardised(fit.program, settings.seed)
        window = first_window(target, len(head.grid))
        if layout.structure.is_chain:
            cloud = first_free_cloud(target, fit.posterior, count)
        else:
            cloud, past = first_cloud(target, fit.posterior, count, min(settings.lag, 12) + 4)
    ledger = Ledger((), scale, settings.lag, settings.max_events, records=layout.kinds)
    if layout.structure in (Structure.CONDITIONALLY_GAUSSIAN, Structure.SCALE_MIXTURE):
        kinds = layout.shock_kinds + layout.weight_kinds
        ledger.open(kinds, head.values, recent_of(past, target.program))
    return Tracker(target, cloud, window, settings.seed, settings.memory), ledger


def check_particles(count: int, states: int, head: TimeSeries) -> None:
    held = count * (8 * states**2 + 16 * len(head.grid))
    check_memory(held, f"A monitor with {count:,} particles", "Ask for fewer particles.")
