"""What the user asked of the default monitor, and how much of its past each part needs."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import quoted
from ssm_zoo.data._resample import step_length
from ssm_zoo.data._steps import DAY
from ssm_zoo.data.calendars.days import cycles, rows_a_day
from ssm_zoo.data.calendars.holidays import resolved
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.series import TimeSeries, checked_period
from ssm_zoo.errors import DataError
from ssm_zoo.selection.calendars.choice import Wishes
from ssm_zoo.selection.choices import listed_periods, with_inferred_period

FALSE_ALARM_EVERY = 1000
_SHORTEST_EVERY = 20
_FEWEST_KEPT, _MOST_KEPT = 8192, 100_000
_FEWEST_FITTED, _CYCLES_FITTED, _WEEKS_KEPT = 1000, 8, 3
_SOONEST = 12


@dataclass(frozen=True)
class Plan:
    """JSON can hold it."""

    every: float
    """The values for each false alarm."""
    periods: list[float] | None
    holidays: Any
    log: bool | None
    changing_season: bool
    """Whether `priors` or `fixed` name the sites of a season that is a state."""

    @classmethod
    def checked(
        cls,
        grid: TimeGrid,
        every: Any,
        period: Any,
        holidays: Any,
        log: bool | None,
        sites: set[str],
    ) -> Self:
        periods: Any = listed_periods(period)
        if periods is not None:
            endless = replace(grid, length=_MOST_KEPT // 2)
            periods = [each for each in (checked_period(p, endless) for p in periods) if each]
        if holidays is not None and not (isinstance(holidays, str) and holidays[:1].isalpha()):
            year = getattr(grid.index[-1], "year", 2000)
            holidays = resolved(holidays, getattr(grid.index[0], "year", year), year)
        seasonal = bool(sites & {"sigma_seasonal", "seasonal_switch"})
        return cls(_values_for(every, grid), periods, holidays, log, seasonal)

    def seasons(self, series: TimeSeries) -> tuple[TimeSeries, Wishes]:
        """A period that was given waits until the rows cover it."""
        wishes = Wishes(None, self.holidays, changing_season=self.changing_season)
        if self.periods is None:
            dated = replace(series, period=checked_period(None, series.grid))
            return with_inferred_period(dated), wishes
        shown = tuple(each for each in self.periods if 1.5 * each <= len(series.grid))
        return replace(series, period=next(iter(shown), None)), wishes._replace(periods=shown)

    def kept(self, grid: TimeGrid) -> int:
        """How many values set the limits."""
        longest = max([cycles(grid).get("week", 0), *(self.periods or ())])
        return int(np.clip(max(4 * self.every, _WEEKS_KEPT * longest), _FEWEST_KEPT, _MOST_KEPT))

    def fitted(self, grid: TimeGrid, periods: tuple[float, ...]) -> int:
        """How many rows the course is fitted to: enough for the longest season to be expected."""
        dated = cycles(grid)
        longest = dated.get("week" if "day" in dated else "year") or 7 * min(periods, default=0)
        longest = math.inf if self.holidays else max([longest, *(self.periods or ())])
        return int(np.clip(_CYCLES_FITTED * longest, _FEWEST_FITTED, self.kept(grid)))

    def until_next_fit(self, grid: TimeGrid, periods: tuple[float, ...], rows: int) -> int:
        """A fit's cost follows its rows, so the wait does too."""
        rows = min(rows, self.fitted(grid, periods))
        wait = rows // (4 if rows < _FEWEST_FITTED else 2)
        return int(max(min(wait, cycles(grid).get("year", math.inf)), _SOONEST))


def _values_for(every: Any, grid: TimeGrid) -> float:
    """From a number of values, or a length of time such as "week" or "30 days"."""
    if every is None:
        return FALSE_ALARM_EVERY
    values = every
    if isinstance(every, str) and every.replace(".", "", 1).isdecimal():
        values = float(every)
    elif isinstance(every, str) or hasattr(every, "total_seconds"):
        if (rate := rows_a_day(grid)) is None:
            raise DataError(
                "The series has no dates in steps of at most a quarter, so give the wait for a "
                f"false alarm as a number of values, not as {quoted(every)}."
            )
        length = step_length(every) if isinstance(every, str) else pd.Timedelta(every).value / 1000
        values = length and rate * length / DAY
    if not isinstance(values, Real) or not _SHORTEST_EVERY <= float(values) < math.inf:
        raise ValueError(
            f"false_alarm_every takes at least {_SHORTEST_EVERY} values, as a number or as a time "
            f'such as "week" or "30 days", not {every!r}.'
        )
    return float(values)
