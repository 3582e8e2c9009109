"""What the detector's posterior expects of the rows after its series."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.limits import check_draws
from ssm_zoo._runtime.process import one_blas_thread
from ssm_zoo.analysis.direct import cycles_of, direct_forecast
from ssm_zoo.data.series import TimeSeries, checked_period
from ssm_zoo.detection.bayesian.monte_carlo_error import DISAGREEMENT
from ssm_zoo.detection.bayesian.padding import Padded
from ssm_zoo.detection.detect import detect
from ssm_zoo.detection.result import Detection
from ssm_zoo.detection.sample import Sample, shocks_of
from ssm_zoo.errors import InferenceWarning, recorded_warnings
from ssm_zoo.kalman.system import over_time
from ssm_zoo.models.everyday import KINDS
from ssm_zoo.results.closed import closed_steps, open_forecast
from ssm_zoo.results.draws.extension import extended
from ssm_zoo.results.draws.future_shocks import LASTING, with_replayed
from ssm_zoo.results.draws.mixture import Normals, tail_area
from ssm_zoo.results.draws.per_draw import per_draw
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.gaussian.forecast import given_shocks, path_given_shocks
from ssm_zoo.results.gaussian.likelihood import signature
from ssm_zoo.results.sampled import forecast as sampled
from ssm_zoo.results.sampled.paths import spaced
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.shocks import LEVEL, SLOPE, TEMPORARY

_DRAWS, _MOST_VALUES = (400, 200, 100, 50), 4e6
_SAMPLE, _PATHS, _COUNT_PATHS = 4000, 1000, 2000
_DRAWS_A_CHAIN, _DIRECT_SHARE = 80, 0.75
# One odd value at the very end is an error more often than the start of something, and the more so
# the farther it is beyond so many ordinary changes.
_UNCONFIRMED, _LARGE = 0.25, 5.0
# A turn, drift or momentum that most draws do without would still widen a forecast without end.
_TRENDS, _NOT_BORNE_OUT = ("drift_scale", "sigma_slope"), 0.05
# The prior's lasting shocks are vast, so that the detector can find any. This much of them is kept.
_IN_A_BAND = {LEVEL.name: 0.25, SLOPE.name: 0.0}
_IN_A_PATH = dict.fromkeys(KINDS, 0.0)
_RECENT, _CARRIED = 3, (*LASTING, TEMPORARY.name)


@dataclass(frozen=True)
class Outlook:
    """Arrays are (draws, steps) in the data's units, and NaN at times that are never observed."""

    found: Detection
    steps: int
    x: Any

    @classmethod
    def after(cls, series: TimeSeries, steps: int, x: Any, **options: Any) -> Self:
        """From a short run of the detector, which need not settle each event's probability."""
        series.future_x(x, whole("steps", steps))  # Before the wait.
        with recorded_warnings() as caught:
            found = detect(series, draws=_DRAWS_A_CHAIN, **options)
        for warning in caught:
            if not isinstance(warning, InferenceWarning):
                warnings.warn(warning, stacklevel=3)
        kept = tuple(each for each in found.warnings if not each.startswith(DISAGREEMENT))
        return cls(replace(found, warnings=kept), steps, x)

    @cached_property
    def fit(self) -> Fit:
        """As it was sampled. That of `found` would be compiled for its own length."""
        fitted = self.found.fitted
        return fitted.fit if isinstance(fitted, Padded) else self.found.fit

    @cached_property
    def marginals(self) -> np.ndarray:
        """A sample of each step's value, stratified so that its quantiles are smooth in time."""
        if not self.fit.program.layout.structure.is_linear:
            return self.paths(_COUNT_PATHS)
        check_draws(_SAMPLE, 3 * self.steps)
        length, order = len(self.fit.series.grid), np.arange(_SAMPLE)
        count = next((each for each in _DRAWS if each * length <= _MOST_VALUES), _DRAWS[-1])
        (mean, variance), explained = self._per_draw(_normals, count, slice(length + self.steps))
        mean, sd = mean[:, length:], np.sqrt(variance[:, length:].clip(0))
        mean = mean + self._correction(mean - explained[:, length:], explained[:, :length])
        draw = np.random.default_rng(0).permuted(order.reshape(-1, count) % count, axis=1).ravel()
        return self._as_data(mean[draw] + ndtri((order + 0.5) / _SAMPLE)[:, None] * sd[draw])

    def paths(self, count: int = _PATHS) -> np.ndarray:
        """Whole futures, for totals. They have no events but such as the past has had."""
        fit = self.fit
        if fit.program.layout.structure.is_linear:
            check_draws(count, 3 * self.steps)
            rows = slice(len(fit.series.grid), len(fit.series.grid) + self.steps)
            return self._as_data(self._per_draw(_path, count, rows))
        paths = sampled.forecast_draws(fit, self.steps, self.x, count, fit.seed).to_numpy(float).T
        assert fit.posterior.latents is not None
        draws = fit.posterior.latents.draw[spaced(fit, count) % len(fit.posterior.latents.draw)]
        return np.where(closed_steps(fit, self.steps), np.nan, paths[self._resampled(draws, count)])

    def table(self, level: float) -> pd.DataFrame:
        """Future shocks have tails without a mean, so the sample is winsorized for its moments."""
        sample, past, tail = self.marginals, self.found.series.values, tail_area(level)
        shares = [tail, 1 - tail, 0.5, 0.05, 0.95]
        low, high, median, least, most = np.quantile(sample, shares, axis=0, method="inverted_cdf")
        reach = np.where(most > least, most - least, np.ptp(past[~np.isnan(past)]))
        tamed = sample.clip(least - reach, most + reach)
        columns = {"mean": tamed.mean(axis=0), "low": low, "high": high, "median": median}
        index = self.found.series.grid.future(self.steps).index
        return open_forecast(self.fit, pd.DataFrame(columns | {"sd": tamed.std(axis=0)}, index))

    def caveats(self) -> list[str]:
        """Whether the forecast hangs on what the last values were."""
        series, events = self.found.series, self.found.events
        observed = np.flatnonzero(~np.isnan(series.values))
        going_on = (events["kind"] == TEMPORARY.name) & (events["row_end"] >= observed[-1])
        doubtful = events[(events["row"] >= observed[-_RECENT]) | going_on.fillna(False)]
        doubtful = doubtful[doubtful["row_end"].fillna(observed[-1]) >= observed[-1]]
        if doubtful.empty:
            return []
        row = int(doubtful["row"].iloc[0])
        which = "The last value, at {}, is" if row == observed[-1] else "The values from {} on are"
        lasts = np.mean(self._lasting(row)[self._draws(_PATHS) % self.fit.posterior.total] > 0)
        return [
            f"{which.format(series.grid.label(row))} unusual, and may be an outlier or the start "
            f"of a shift. The forecast gives a lasting change a probability of {lasts:.0%}. "
            "Forecast again when more values have come."
        ]

    def _correction(self, rest: np.ndarray, explained: np.ndarray) -> np.ndarray:
        """(steps,) From the draws' forecasts of the rest, part of the way to a direct one."""
        series = self.fit.series
        cycles = cycles_of(series.calendar.periods if series.calendar else (), len(series.grid))
        if cycles is None:
            return np.zeros(self.steps)
        with one_blas_thread:
            direct = direct_forecast(series.values - explained.mean(axis=0), self.steps, *cycles)
        gaps = np.r_[0, direct - rest.mean(axis=0)[: len(direct)]]
        return _DIRECT_SHARE * np.pad(gaps, (0, self.steps - len(direct)), "edge")[1:]

    @cached_property
    def _shocks(self) -> Sample:
        return shocks_of(self.fit)

    def _lasting(self, row: int, kinds: tuple[str, ...] = LASTING) -> np.ndarray:
        """For each draw, the size of such shocks from that row on."""
        shocks = self._shocks
        late = (shocks.row >= row) & np.isin(shocks.kind, kinds)
        return np.bincount(shocks.draw[late], np.abs(shocks.size[late]), shocks.total)

    def _draws(self, count: int) -> np.ndarray:
        """Indices for `per_draw`. One that is repeated gets another future."""
        total = self.fit.posterior.total
        draws = self._resampled(np.arange(total), count)
        return draws + total * (np.arange(count) - np.searchsorted(draws, draws))

    def _resampled(self, draws: np.ndarray, count: int) -> np.ndarray:
        """Places among some draws, systematically, with fewer for those that extrapolate boldly."""
        last = int(np.flatnonzero(~np.isnan(self.fit.series.values))[-1])
        program, sizes = self.fit.program, self._lasting(last, _CARRIED)[draws]
        unit = program.data.robust_scale if program.layout.structure.is_linear else 1 / _LARGE
        doubt = _UNCONFIRMED / np.maximum(sizes / (_LARGE * float(unit)), 1) ** 2
        weights = np.where(sizes > 0, doubt, 1)
        params, turns = self.fit.posterior.params, self._lasting(0, (SLOPE.name,))
        for trend in (turns, *(params[name].ravel() for name in _TRENDS if name in params)):
            if np.mean(trend > 0) < 0.5:
                weights = np.where(trend[draws] > 0, _NOT_BORNE_OUT * weights, weights)
        weights = np.cumsum(weights)
        return np.searchsorted(weights, (np.arange(count) + 0.5) / count * weights[-1])

    def _per_draw(self, function: Callable[..., Any], count: int, rows: slice) -> Any:
        fit, fitted = self.fit, self.found.fitted
        if isinstance(fitted, Padded):
            program = fitted.extended(self.steps, self.x)
        else:
            program = extended(fit, self.steps, self.x, signature)[0]
        return per_draw(function, program, fit.posterior, self._draws(count), fit.seed, rows)

    def _as_data(self, modelled: np.ndarray) -> np.ndarray:
        series = self.found.series
        with np.errstate(over="ignore"):
            values = self.fit.transform.inverse(modelled)
        if np.nanmin(series.values) >= 0:
            values = np.maximum(values, 0)
            values = values if np.any(series.values % 1 > 0) else values.round()
        return np.where(closed_steps(self.fit, self.steps), np.nan, values)


def _normals(linear: Linear, y: Array, sizes: Array, key: Array) -> tuple[Normals, Array]:
    """The prediction of each row, and what the fixed effects and the events add to it."""
    sizes = with_replayed(linear, y, sizes, key, _IN_A_BAND)
    events = sizes * np.array([not each.routine for each in linear.shocked])[:, None]
    fixed = over_time(linear.system.obs_offset, len(y))
    return given_shocks(linear, y, sizes), fixed + linear.impulse_response(events)


def _path(linear: Linear, y: Array, sizes: Array, key: Array) -> Array:
    shock_key, *keys = jax.random.split(key, 3)
    sizes = with_replayed(linear, y, sizes, shock_key, _IN_A_PATH)
    return path_given_shocks(linear, y, sizes, *keys)


def known_before(series: TimeSeries, stop: int, steps: int) -> tuple[TimeSeries, TimeSeries]:
    """The first rows, with the period that their own dates would give; and those that follow."""
    past = series.part(0, stop)
    future = series.part(stop, min(stop + steps, len(series.grid)))
    return replace(past, period=checked_period(None, past.grid)), future
