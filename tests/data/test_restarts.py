"""Calendars that start afresh each month or year, and records of one dated peak a year."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from downloads import counting, listing

from ssm_zoo.data import TimeGrid, as_series
from ssm_zoo.data.calendars.days import cycles
from ssm_zoo.detection.monitor.clock import Clock
from ssm_zoo.errors import DataError

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2010-01-01", "2025-12-31")


def retail(pattern, month=1, weekday=5, variation="nearest", shift=0):
    """The ends of periods of whole weeks, in years whose ends pandas knows."""
    year = pd.offsets.FY5253(weekday=weekday, startingMonth=month, variation=variation)
    weeks = np.cumsum([0, *pattern[:-1]]) * 7 + shift
    ends = pd.date_range("2010", "2025", freq=year)
    return pd.DatetimeIndex([end + pd.Timedelta(days=int(days)) for end in ends for days in weeks])


COMMON_DAY = DAYS.day_of_year - (DAYS.is_leap_year & (DAYS.month > 2))
CALENDARS = {
    "the 1st and 16th": (DAYS[DAYS.day.isin([1, 16])], 24),
    "thirds of months": (DAYS[DAYS.day.isin([1, 11, 21])], 36),
    "ends of thirds": (DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end], 36),
    "sixths of months": (DAYS[DAYS.day.isin([1, 6, 11, 16, 21, 26])], 72),
    "every 8 days": (DAYS[DAYS.day_of_year % 8 == 1], 46),
    "every 16 days from the 9th": (DAYS[DAYS.day_of_year % 16 == 9], 23),
    "52 weeks from 1 January": (DAYS[(DAYS.day_of_year % 7 == 1) & (DAYS.day_of_year < 360)], 52),
    "pentads": (DAYS[COMMON_DAY % 5 == 1], 73),
    "4-4-5": (retail([4, 4, 5] * 4, 12, variation="last"), 12),
    "4-5-4": (retail([4, 5, 4] * 4), 12),
    "5-4-4 by their starts": (retail([5, 4, 4] * 4, 9, variation="last", shift=1), 12),
    "4-4-5 with no 53rd week": (
        pd.Timestamp("2010-01-02") + pd.to_timedelta(np.cumsum([28, 28, 35] * 60), "D"),
        12,
    ),
    "13 periods": (retail([4] * 13, 12, 6), 13),
}


@pytest.mark.parametrize(("days", "period"), CALENDARS.values(), ids=CALENDARS)
def test_a_calendar_that_restarts_is_a_grid_with_its_season(read, days, period):
    past, future = days[5 : -2 * period], days[-2 * period :]
    series = as_series(read(listing("date,v", past.strftime("%Y-%m-%d"))).y)
    assert series.values.tolist() == counting(len(past))
    assert (list(series.grid.index), series.period) == (list(past), period)
    assert cycles(series.grid) == {"year": period}
    restored = TimeGrid.from_dict(json.loads(json.dumps(series.grid.to_dict())))
    assert list(restored.future(len(future)).index) == list(future)
    assert restored.locate(restored.label(40)) == 40
    assert list(restored.part(-5, 5).index) == list(days[:5])


@pytest.mark.usefixtures("without_notices")
@pytest.mark.parametrize(("days", "period"), CALENDARS.values(), ids=CALENDARS)
def test_absent_rows_of_such_a_calendar_are_missing(days, period):
    series = as_series(pd.Series(1.0, days[: 3 * period].delete([1, 7, 8, 20])))
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [1, 7, 8, 20]
    assert series.period == period


def test_a_monitor_follows_a_calendar_whose_53rd_week_it_could_not_foresee():
    days = CALENDARS["4-4-5 with no 53rd week"][0]
    clock = Clock(as_series(pd.Series(1.0, days[:30])).grid)
    assert clock.time(80) != days[80]
    assert [clock.row_after(row - 1, days[row]) for row in range(30, 100)] == list(range(30, 100))


@pytest.mark.usefixtures("without_notices")
@pytest.mark.parametrize(
    ("heading", "labels", "period"),
    [
        ("period,v", [f"FY{y} P{p}" for y in range(2019, 2022) for p in range(1, 14)], 13),
        ("year,period,v", [f"{y},{p}" for y in range(2019, 2022) for p in range(1, 14)], 13),
        ("year,dekad,v", [f"{y},{p}" for y in range(2019, 2022) for p in range(1, 37)], 36),
        (
            "year,month,dekad,v",
            [f"{y},{m},{d}" for y in range(2019, 2022) for m in range(1, 13) for d in (1, 2, 3)],
            36,
        ),
    ],
)
def test_numbered_periods(read, heading, labels, period):
    series = as_series(read(listing(heading, labels)).y)
    assert (series.values.tolist(), series.period) == (counting(3 * period), period)
    assert series.grid.future(1).label(0) == "2022-01-01"


@pytest.mark.usefixtures("without_notices")
@pytest.mark.parametrize("start", ["2020-01-01", "2020-01-15", "2020-01-30", "2020-01-31"])
@pytest.mark.parametrize(("months", "period"), [(1, 12), (3, 4)])
def test_an_index_whose_frequency_is_a_date_offset(start, months, period):
    index = pd.date_range(start, periods=30, freq=pd.DateOffset(months=months))
    series = as_series(pd.Series(counting(30), index))
    assert (series.values.tolist(), series.period) == (counting(30), period)


@pytest.mark.usefixtures("without_notices")
@pytest.mark.parametrize("first_month", [1, 10, 7])
def test_the_advice_for_yearly_peaks_loses_no_value(read, first_month):
    days = np.random.default_rng(0).permutation(np.linspace(0, 364, 60).astype(int))
    peaks = [
        pd.Timestamp(1950 + n, first_month, 1) + pd.Timedelta(days=d) for n, d in enumerate(days)
    ]
    content = listing("date,peak", [peak.date() for peak in peaks])
    with pytest.raises(DataError, match="keeps every value") as caught:
        read(content)
    step = re.search(r"--resample (\S+)", str(caught.value))[1]
    assert read(content, resample=step).y.tolist() == counting(60)
    assert read(content, resample="max").y.tolist() == counting(60)


def test_peaks_that_share_years_are_not_advised_to_be_averaged(read):
    days = ["1950-03-01", "1951-01-05", "1951-01-20", "1952-06-01", "1953-11-01", "1955-02-01"]
    with pytest.raises(DataError, match="--time none") as caught:
        read(listing("date,peak", days))
    assert "--resample" not in str(caught.value)
    assert read(listing("date,peak", days), time="none").y.tolist() == counting(6)
