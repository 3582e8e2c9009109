"""Fit `everyday` at one of a few shapes, so that most series find their code already compiled.

The rows are padded with missing values and the calendar with columns of zeros, both of which the
sampler skips, and both kinds of heavy tail are there, turned on or off by a number. The posterior
is that of the unpadded program, which is what the user gets.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ssm_zoo._runtime.devices import on_host
from ssm_zoo.data.calendars.calendar import Calendar
from ssm_zoo.data.calendars.known import known
from ssm_zoo.detection.bayesian.programs import Model
from ssm_zoo.inference import fitting
from ssm_zoo.models.everyday import TAILED_PARTS, state_period
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.posterior import ShockDraws
from ssm_zoo.statespace.data import Data, Known
from ssm_zoo.statespace.programs.program import Program

# Rows, waves and dates. A longer series takes longer to sample than to compile for.
_SHAPES = (512, 128, 64), (2560, 256, 128), (12288, 256, 128)
MOST_ROWS, _FEWEST_ROWS = _SHAPES[-1][0], 256


def padded_model(model: Model, heavy_tails: str | None) -> Model:
    parts = {part: float(part in TAILED_PARTS[heavy_tails]) for part in TAILED_PARTS["level"]}
    return partial(model, heavy_tails=parts)


def padded_data(data: Data) -> Data:
    """For at most `MOST_ROWS`."""
    rows, waves, dates = next(shape for shape in _SHAPES if shape[0] >= data.steps)
    period, nothing = state_period(data), np.zeros((data.steps, 0))
    own = data.known or Known(nothing, np.zeros(0), nothing, np.zeros(0), np.zeros(data.steps))
    seasons = _widened(own.seasons, own.season_scales, rows, 0 if period else waves, data)
    dated = _widened(own.dates, own.date_scales, rows, dates, data)
    wide = Known(*seasons, *dated, _filled(own.noise, (rows,)))
    return replace(replace(data, known=None).extended(rows), known=wide, period=period)


@dataclass(frozen=True)
class Padded:
    """A fit to padded data. Called, it gives the fit that the user gets."""

    fit: Fit
    model: Model

    def __call__(self) -> Fit:
        return _unpadded(self.fit, self.model)

    def extended(self, steps: int, x: Any) -> Program:
        """The program with `steps` more rows, padded to a power of two."""
        series, data = self.fit.series, self.fit.program.data
        assert data.known is not None
        length, ahead = len(series.grid), known(series.calendar or Calendar(), series.grid, steps)
        rows = max(_FEWEST_ROWS, 1 << (length + steps - 1).bit_length())
        wide = data.known._replace(
            **{
                name: _filled(getattr(ahead, name), (rows, *getattr(data.known, name).shape[1:]))
                for name in ("seasons", "dates", "noise")
            }
        )
        bare = replace(data, y=series.values, x=series.x, known=None)
        longer = bare.extended(rows, series.future_x(x, steps))
        return self.fit.program.with_data(replace(longer, known=wide))


def _filled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.pad(values, [(0, more) for more in np.subtract(shape, values.shape)])


def _unpadded(fit: Fit, model: Model) -> Fit:
    """The same draws, as a fit of `model` to the series as it is."""
    with on_host():
        program = fitting.bound(model, fit.series, None, None)
    wide, own, posterior = fit.program.layout, program.layout, fit.posterior
    shapes = {site.name: site.shape for site in own.sites}
    params = {
        name: values[..., : shapes[name][0]] if shapes.get(name) else values
        for name, values in posterior.params.items()
        if name in shapes or all(site.name != name for site in wide.sites)
    }
    assert posterior.shocks is not None
    shocks = _renumbered(posterior.shocks, wide.shock_kinds, own.shock_kinds, program.data.steps)
    stats = posterior.stats | {"lp": posterior.stats["lp"] - _spare_density(fit, params)}
    posterior = replace(posterior, params=params, shocks=shocks, stats=stats)
    return replace(fit, program=program, posterior=posterior)


def _widened(
    x: np.ndarray, scales: np.ndarray, rows: int, least: int, data: Data
) -> tuple[np.ndarray, np.ndarray]:
    spare = max(least - len(scales), 0)
    return np.pad(x, ((0, rows - len(x)), (0, spare))), np.r_[
        scales, np.full(spare, data.robust_scale)
    ]


def _renumbered(
    shocks: ShockDraws, kinds: tuple[str, ...], kept: tuple[str, ...], steps: int
) -> ShockDraws:
    columns = np.array([kinds.index(name) for name in kept])
    probability = shocks.probability[:, :steps, columns]
    return replace(shocks, kind=np.searchsorted(columns, shocks.kind), probability=probability)


def _spare_density(fit: Fit, kept: Mapping[str, np.ndarray]) -> Any:
    """What the padding's coefficients add to the log density. Their noise would drown its trace."""
    known, total = fit.program.data.known, 0.0
    assert known is not None
    for name, scales in (
        ("beta_seasonal", known.season_scales),
        ("beta_calendar", known.date_scales),
    ):
        if len(scales):
            spare = slice(kept[name].shape[-1] if name in kept else 0, None)
            squares = (fit.posterior.params[name][..., spare] / scales[spare]) ** 2
            total -= np.sum(squares + np.log(2 * np.pi * scales[spare] ** 2), axis=-1) / 2
    return total
