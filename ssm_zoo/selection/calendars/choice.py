"""The one choice of a series' seasons, calendar and noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssm_zoo.data.calendars.calendar import Calendar, Wave, wave_columns
from ssm_zoo.data.calendars.days import days_of, is_daily, rows_a_day
from ssm_zoo.data.calendars.holidays import resolved
from ssm_zoo.data.calendars.terms import Almanac, Term
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.errors import DataError
from ssm_zoo.selection.calendars import dates, noise, waves
from ssm_zoo.selection.calendars.pilot import Pilot, robust_sd

# A season of quarters or months is a state, which may change. That costs little, and a pattern has
# years in which to do so.
_STATE_PERIODS = 2, 3, 4, 6, 12
_FEWEST_VALUES, _ROWS_A_TERM, _LEARNING_ROUNDS = 30, 4, 3


class Wishes(NamedTuple):
    """What the user said. None leaves a choice to the series."""

    periods: tuple[float, ...] | None = None
    holidays: Any = None
    calendar: bool = True
    seasonal_noise: bool = True
    heavy_tails: bool | None = None
    changing_season: bool = False
    state_season: bool = True
    """Whether a season of months or quarters may be left to a state."""


def chosen(series: TimeSeries, wishes: Wishes) -> tuple[TimeSeries, str | None]:
    """The series with its period and calendar, and which part, if any, has heavy tails.

    `series` is on the modelled scale, and has the period that was given or inferred.
    """
    grid, observed = series.grid, int(np.sum(~np.isnan(series.values)))
    periods, in_state = _periods(series, wishes)
    almanac = _almanac(series, wishes)
    if observed < _FEWEST_VALUES and (in_state or not periods) and wishes.holidays is None:
        return series, "noise" if wishes.heavy_tails else None
    offered = waves.candidate_waves(periods, len(grid), observed)
    design = _Design(series, almanac, offered)
    pilot, terms = design.fitted(Pilot.of(series.values), []), list[Term]()
    if almanac is not None:
        pilot, terms = _with_dates(design, almanac, pilot, observed)

    sure = (
        periods
        if wishes.periods
        else [p for p in periods if abs(p / (series.period or -1) - 1) < 0.02]
    )
    seasonal, errors = pilot.beta[: len(offered)], pilot.errors[: len(offered)]
    kept = waves.borne_out(offered, seasonal, errors, sure)
    weights = np.zeros(len(offered))
    if wishes.seasonal_noise and kept and not in_state:
        real = np.array([wave.period in {each.period for each in kept} for wave in offered])
        own = [wave for wave, is_real in zip(offered, real, strict=True) if is_real]
        weights[real] = noise.profile_weights(pilot, own, design.seasons[:, real], seasonal[real])[
            0
        ]
    if weights.any():
        profile = np.exp(design.seasons[pilot.rows] @ weights)
        pilot = design.fitted(replace(pilot, profile=profile), terms, 1)
        kept = waves.borne_out(
            offered, pilot.beta[: len(offered)], pilot.errors[: len(offered)], sure
        )
    own_dates = slice(len(offered), len(offered) + len(terms))
    recurring = dates.borne_out(terms, pilot.beta[own_dates], pilot.errors[own_dates])
    if in_state:
        kept = {wave: scale for wave, scale in kept.items() if wave.period != series.period}
    heavy = wishes.heavy_tails
    if heavy is None:
        heavy = observed >= _FEWEST_VALUES and noise.has_heavy_tails(pilot)
    tails = ("level" if pilot.wanders else "noise") if heavy else None
    if not kept and not recurring:
        return series, tails
    changes = np.diff(pilot.adjusted) / pilot.profile[1:]
    calendar = Calendar(
        tuple(kept),
        tuple(map(float, kept.values())),
        tuple(recurring),
        tuple(recurring.values()),
        almanac.holidays if almanac else {},
        tuple(offered[j] for j in np.flatnonzero(weights)),
        tuple(weights[weights != 0].tolist()),
        0.0 if in_state else robust_sd(changes - np.median(changes)),
    )
    period = series.period or next(iter(calendar.periods), None)
    return replace(series, period=period, calendar=calendar), tails


def fixed_periods(series: TimeSeries, wishes: Wishes) -> list[float]:
    """Those that may be fixed effects, if the series is long enough to choose among them."""
    periods, in_state = _periods(series, wishes)
    return [] if in_state or np.sum(~np.isnan(series.values)) < 2 * _FEWEST_VALUES else periods


def season_is_state(series: TimeSeries, wishes: Wishes) -> bool:
    """Whether `chosen` leaves the series' own period to a state of the program."""
    periods, in_state = _periods(series, wishes)
    return in_state and bool(periods)


def reach_of(grid: TimeGrid) -> int:
    """The most rows between two shocks of one episode: half a day, and at least 3."""
    return int(np.clip((rows_a_day(grid) or 0) / 2, 3, 24))


def _periods(series: TimeSeries, wishes: Wishes) -> tuple[list[float], bool]:
    """Those to try, and whether the series' own is to be a state."""
    periods = waves.candidate_periods(series) if wishes.periods is None else sorted(wishes.periods)
    if wishes.changing_season:
        return [series.period] if series.period else [], True
    slow = series.period in _STATE_PERIODS and not is_daily(rows_a_day(series.grid))
    return periods, slow and wishes.state_season and periods == [series.period]


class _Design:
    """The pilot's columns: waves, then dates, then the user's regressors."""

    def __init__(
        self, series: TimeSeries, almanac: Almanac | None, offered: Sequence[Wave]
    ) -> None:
        self.grid, self.almanac = series.grid, almanac
        self.seasons = wave_columns(series.grid, tuple(offered))
        x = (
            np.zeros((len(series.grid), 0))
            if series.x is None
            else series.x - series.x.mean(axis=0)
        )
        self.x = x / np.maximum(np.abs(x).max(axis=0), 1e-300)

    def fitted(self, pilot: Pilot, terms: list[Term], rounds: int = 3) -> Pilot:
        dated = [self.almanac.columns(terms)] if self.almanac else []
        return pilot.fitted(np.hstack([self.seasons, *dated, self.x]), rounds)


def _almanac(series: TimeSeries, wishes: Wishes) -> Almanac | None:
    days = days_of(series.grid)
    if wishes.holidays is None:
        return Almanac(days, {}) if days is not None and wishes.calendar else None
    if days is None:
        raise DataError("Holidays need a series with dates, in steps of at most a quarter.")
    if not wishes.calendar:
        raise ValueError("calendar=False leaves out the holidays too; give one of the two.")
    first, last = (int(day.astype("M8[Y]").astype(int)) + 1970 for day in days.first[[0, -1]])
    return Almanac(days, resolved(wishes.holidays, first, last))


def _with_dates(
    design: _Design, almanac: Almanac, pilot: Pilot, observed: int
) -> tuple[Pilot, list[Term]]:
    """The fit with the listed dates that the values bear out, and then with learnt ones."""
    rate, first = rows_a_day(design.grid) or 0.0, design.seasons.shape[1]
    daily, months = is_daily(rate), design.grid.step.months

    def tried(pilot: Pilot, terms: list[Term]) -> tuple[Pilot, list[Term]]:
        terms = dates.distinct(almanac, terms, pilot.rows, daily)[
            : (observed - first) // _ROWS_A_TERM
        ]
        if not terms:
            return pilot, terms
        # The values that a term is to explain have so far been discounted as outliers.
        own = almanac.columns(terms)[pilot.rows].any(axis=1) & daily
        own |= np.roll(own, 1)
        weights = np.where(own, 1, pilot.weights), np.where(own[1:], 1, pilot.level_weights)
        return design.fitted(
            replace(pilot, weights=weights[0], level_weights=weights[1]), terms, 2
        ), terms

    def pruned(pilot: Pilot, terms: list[Term]) -> list[Term]:
        own = slice(first, first + len(terms))
        return list(dates.borne_out(terms, pilot.beta[own], pilot.errors[own]))

    listed = dates.listed_terms(almanac, rate, months)
    if months:
        # Working days are nearly a sum of the days of the week, which must add more to come in.
        pilot, terms = tried(pilot, [term for term in listed if term.rule != "weekday"])
        plain = pruned(pilot, terms)
        others = [term for term in listed if term.rule != "working_days"]
        fuller, more = tried(pilot, others)
        gain = 2 * observed * np.log(pilot.sigma / fuller.sigma)
        return tried(pilot, pruned(fuller, more) if gain > dates.TRADING_DAYS else plain)
    pilot, terms = tried(pilot, listed)
    for _ in range(_LEARNING_ROUNDS if daily else 0):
        if not (learnt := dates.learnt_terms(almanac, pilot, terms)):
            break
        pilot, terms = tried(pilot, [term for term in terms if not term.weekend] + learnt)
    if len(kept := pruned(pilot, terms)) < len(terms):
        pilot, terms = design.fitted(pilot, kept, 1), kept
    return pilot, terms
