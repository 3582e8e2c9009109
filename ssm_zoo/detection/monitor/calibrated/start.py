"""A filter of `everyday` for what a course leaves, from a batch fit to the latest rows.

Every such fit has one shape, so that all streams share their compiled code.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.monitor import opening
from ssm_zoo.detection.monitor.calibrated.course import Course, varies
from ssm_zoo.detection.monitor.ledger import Ledger
from ssm_zoo.detection.monitor.scale import Scale
from ssm_zoo.detection.monitor.tracking.tracker import Tracker
from ssm_zoo.inference import fitting
from ssm_zoo.models.anomalies import DEFAULT_KINDS
from ssm_zoo.models.everyday import everyday
from ssm_zoo.selection.choices import anomalies_options
from ssm_zoo.statespace.data import Data, Known

_ROWS, _FEWEST_VALUES = 512, 32
_EVENTS_PER_ROW = 0.01
_SAMPLER = {"chains": 4, "warmup": 60, "draws": 64}
_PARTICLES, _WITH_SEASON = 192, 128
_DITHER = 1e-3


class Start(NamedTuple):
    head: TimeSeries
    first: int
    """The head's first row in the stream."""
    tracker: Tracker
    ledger: Ledger
    """Its rows count from the head's first, and its sizes are on the modelled scale."""


def fresh_start(series: TimeSeries, course: Course, settings: opening.Settings) -> Start:
    """`series` is the stream's latest rows, in the data's units. The last is observed."""
    observed = np.flatnonzero(~np.isnan(series.values))
    needed = len(series.grid) - int(observed[-_FEWEST_VALUES:][0])
    begin = observed[observed >= len(series.grid) - _padded(needed)][0]
    part = series.part(int(begin), len(series.grid))
    first = part.grid.first - course.grid.first
    usual = course.over(first + np.arange(len(part.grid)))
    values = course.scale.forward(part.values) - usual.offset
    if not varies(values):
        unit = _DITHER * (abs(np.nanmedian(values)) or 1)
        values = values + unit * np.random.default_rng(0).normal(size=len(values))
    head, screen = opening.head_of(replace(part, values=values, period=course.state_period), True)
    opening.check_particles(settings.particles or 1, 1, head)
    options = anomalies_options(replace(head, values=part.values), bool(course.scale.name))
    model = partial(
        everyday,
        shocks=DEFAULT_KINDS,
        # A stream has no length, so its events have a rate.
        expected_events=float(_EVENTS_PER_ROW * np.sum(~np.isnan(head.values))),
        heavy_tails={"noise": float(course.heavy_tails)},
        **options,
    )
    given = settings.priors, settings.fixed, settings.seed, settings.progress, _SAMPLER
    fit = fitting.run(model, head, "auto", *given, padded=partial(with_noise, noise=usual.noise))
    count = settings.particles or (_WITH_SEASON if course.state_period else _PARTICLES)
    tracker, ledger = opening.started(fit, head, Scale(), replace(settings, particles=count))
    ledger.restore(screen, values[: len(head.grid)])
    return Start(head, first, tracker, ledger)


def with_noise(data: Data, noise: np.ndarray | None = None) -> Data:
    """Padded, and with the noise's profile as all that is known of its dates."""
    rows = _padded(data.steps)
    none, profile = np.zeros((rows, 0)), np.zeros(rows)
    if noise is not None:
        profile[: data.steps] = noise[: data.steps]
    return replace(data.extended(rows), known=Known(none, np.zeros(0), none, np.zeros(0), profile))


def _padded(rows: int) -> int:
    return int(_ROWS * 4 ** np.ceil(max(np.log2(rows / _ROWS) / 2, 0)))
