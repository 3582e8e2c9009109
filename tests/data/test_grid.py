import json

import numpy as np
import pandas as pd
import pytest

from ssm_zoo.data import TimeGrid, as_series
from ssm_zoo.errors import DataError, DataNotice

pytestmark = pytest.mark.filterwarnings("error")
N = 40


def on(index, **options):
    return as_series(pd.Series(np.arange(len(index), dtype=float), index=index), **options)


def dates(start, freq, periods=N, **options):
    """An index that does not know its own frequency."""
    return pd.DatetimeIndex(pd.date_range(start, periods=periods, freq=freq, **options), freq=None)


GRIDS = {
    "rows": (pd.RangeIndex(N), None, "0"),
    "years": (pd.Index(np.arange(1871, 1871 + N)), None, "1871"),
    "every fifth year": (pd.Index(np.arange(1800, 1800 + 5 * N, 5)), None, "1800"),
    "tenths": (pd.Index(np.arange(N) / 10), None, "0.0"),
    "durations": (pd.timedelta_range(0, periods=N, freq="15min"), None, "0 days 00:00:00"),
    "yearly periods": (pd.period_range("1960", periods=N, freq="Y"), None, "1960"),
    "quarterly periods": (pd.period_range("1970Q3", periods=N, freq="Q"), 4, "1970Q3"),
    "fiscal quarters": (pd.period_range("1970Q3", periods=N, freq="Q-MAR"), 4, "1970Q3"),
    "monthly periods": (pd.period_range("1983-02", periods=N, freq="M"), 12, "1983-02"),
    "weekly periods": (pd.period_range("2024", periods=N, freq="W"), 52, "2024-01-01/2024-01-07"),
    "hourly periods": (pd.period_range("2024", periods=N, freq="h"), 24, "2024-01-01 00:00"),
    "year starts": (dates("1960", "YS"), None, "1960"),
    "year ends": (dates("1960", "YE"), None, "1960"),
    "quarter starts": (dates("1970-07", "QS"), 4, "1970Q3"),
    "quarter ends": (dates("1970-07", "QE"), 4, "1970Q3"),
    "month starts": (dates("1983-02", "MS"), 12, "1983-02"),
    "month ends": (dates("1983-02", "ME"), 12, "1983-02"),
    "mid-month": (dates("1983-02", "MS") + pd.Timedelta(days=14), 12, "1983-02-15"),
    "last working days": (dates("2020-01", "BME"), 12, "2020-01-31"),
    "third Fridays": (dates("2020-01", "WOM-3FRI"), 12, "2020-01-17"),
    "half months": (dates("2020-01", "SMS"), 24, "2020-01-01"),
    "four weeks": (dates("2024-01-01", "28D"), 13, "2024-01-01"),
    "weeks": (dates("2024-01-01", "W-MON"), 52, "2024-01-01"),
    "days": (dates("2024-02-01", "D"), 7, "2024-02-01"),
    "working days": (dates("2024-02-01", "B"), 5, "2024-02-01"),
    "six-day week": (dates("2024-02-01", pd.offsets.CDay(weekmask="1111110")), 6, "2024-02-01"),
    "hours": (dates("2024-02-01", "h"), 24, "2024-02-01 00:00"),
    "working hours": (pd.date_range("2024-02-01", periods=N, freq="bh"), 8, "2024-02-01 09:00"),
    "quarter hours": (dates("2024-02-01", "15min"), 96, "2024-02-01 00:00"),
    "seconds": (dates("2024-02-01", "s"), None, "2024-02-01 00:00:00"),
    "days as clocks change": (dates("2024-03-10", "D", tz="Europe/Paris"), 7, "2024-03-10"),
    "months in a zone": (dates("2020-01", "MS", tz="Asia/Tokyo"), 12, "2020-01"),
    "fixed offset": (dates("2024-01-01T00:00+05:30", "h"), 24, "2024-01-01 00:00+05:30"),
    "hours as clocks go back": (
        dates("2024-10-26", "h", tz="Europe/Paris"),
        24,
        "2024-10-26 00:00+02:00",
    ),
}


@pytest.mark.parametrize(("index", "period", "label"), GRIDS.values(), ids=GRIDS)
def test_a_grid_keeps_continues_names_and_saves_its_times(index, period, label):
    grid = on(index[:-8]).grid
    assert list(grid.index) == list(index[:-8])
    assert list(grid.future(5).future(3).index) == list(index[-3:])
    assert (grid.period, grid.label(0)) == (period, label)
    for row in (0, 1, 26, 27, len(grid) - 1):
        assert grid.locate(grid.label(row)) == grid.locate(grid.index[row]) == row
    assert grid.coordinate().dtype in (np.int64, np.float64, np.dtype("M8[ns]"))
    assert (np.diff(grid.coordinate()).astype(float) > 0).all()

    restored = TimeGrid.from_dict(json.loads(json.dumps(grid.to_dict())))
    assert restored == grid
    pd.testing.assert_index_equal(restored.future(200).index, grid.future(200).index)


@pytest.mark.usefixtures("without_notices")
@pytest.mark.parametrize("name", [name for name in GRIDS if name != "working hours"])
def test_absent_rows_become_missing_values(name):
    index = GRIDS[name][0]
    series = on(index.delete([1, 7, 8, 20]))
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [1, 7, 8, 20]
    assert series.grid.period == GRIDS[name][1]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_dates_keep_their_resolution_and_name(unit, zone):
    index = pd.date_range("2024", periods=9, unit=unit, tz=zone, name="day")
    restored = TimeGrid.from_dict(on(index).grid.to_dict())
    pd.testing.assert_index_equal(restored.index, index)


def test_only_calendar_times_are_dated():
    undated = {name for name, (index, *_) in GRIDS.items() if not on(index).grid.dated}
    assert undated == {"rows", "tenths", "durations"}


def test_holidays_are_missing_working_days():
    index = dates("2023-12-01", "B", 60).drop(pd.to_datetime(["2023-12-25", "2024-01-01"]))
    series = on(index)
    assert (len(series.grid), series.period) == (60, 5)
    assert np.isnan(series.values[series.grid.locate("2023-12-25")])


def test_locate_takes_other_spellings_and_refuses_what_is_off_the_grid():
    months, years = on(GRIDS["month ends"][0]).grid, on(GRIDS["years"][0]).grid
    assert months.locate("Mar 1983") == months.locate(np.datetime64("1983-03-31")) == 1
    assert years.locate(1899) == years.locate("1899-01-01") == years.locate(1899.0) == 28
    assert on(GRIDS["year ends"][0]).grid.locate(1962) == 2
    assert on(GRIDS["monthly periods"][0]).grid.locate("1983-03-01") == 1
    for grid, time in [(months, "1983-03-15"), (months, "soon"), (years, 1700), (years, None)]:
        with pytest.raises(DataError, match="is not a time of"):
            grid.locate(time)
    with pytest.raises(DataError, match="several rows"):
        months.locate(1984)


def test_dates_beyond_nanoseconds_have_decimal_years_as_coordinate():
    index = pd.DatetimeIndex(np.array(["1600", "1604", "1608"], dtype="M8[s]"))
    assert on(index).grid.coordinate().tolist() == [1600, 1604, 1608]


@pytest.mark.parametrize("steps", [0, -1, 2.5, True, "3"])
def test_future_needs_a_positive_whole_number(steps):
    with pytest.raises(DataError, match="whole number"):
        on(pd.RangeIndex(5)).grid.future(steps)


def test_newest_first_is_reversed_and_other_disorder_is_reported():
    index = dates("2024-01-01", "D", 5)
    assert on(index[::-1]).values.tolist() == [4, 3, 2, 1, 0]
    with pytest.warns(DataNotice, match="2024-01-02 came after 2024-01-03"):
        assert on(index[[0, 2, 1, 3, 4]]).values.tolist() == [0, 2, 1, 3, 4]


@pytest.mark.parametrize(("freq", "seconds"), [("min", 3), ("h", 200), ("D", 5000), ("MS", 90_000)])
def test_jitter_snaps_to_the_grid(freq, seconds):
    index = dates("2024-01-01", freq)
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-seconds, seconds, N), unit="s")
    with pytest.warns(DataNotice, match="Moved"):
        series = on(index + jitter)
    assert series.values.tolist() == list(range(N))
    assert series.grid.step == on(index).grid.step
    assert abs(series.grid.index - index).max() <= pd.Timedelta(seconds=seconds)


def test_a_weekly_date_may_move_for_a_holiday():
    index = dates("2024-01-05", "W-FRI")
    with pytest.warns(DataNotice, match="2024-03-28, now 2024-03-29"):
        series = on(index.where(index != "2024-03-29", pd.Timestamp("2024-03-28")))
    assert series.grid.index.equals(index)


def test_a_repeated_time_is_refused_by_name_and_resample_settles_it():
    index = dates("2024-01-01", "D", 4)[[0, 1, 1, 2, 3]]
    with pytest.raises(DataError, match=r"2024-01-02 occurs more than once.*--resample"):
        on(index)
    assert on(index, resample="mean").values.tolist() == [0, 1.5, 3, 4]
    assert on(index, resample="last").values.tolist() == [0, 2, 3, 4]


def test_a_stray_time_is_refused_by_name():
    index = dates("2024-01-01", "h").insert(11, pd.Timestamp("2024-01-01 10:30"))
    with pytest.raises(DataError, match=r"10:30:00 follows.*--resample 1h"):
        on(index)


def test_irregular_times_are_refused_and_resample_settles_them():
    index = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 3, 20, 31, 37, 95, 100, 118], "D")
    with pytest.raises(DataError, match="not evenly spaced"):
        on(index)
    with pytest.warns(DataNotice, match="between 2024-02 and 2024-04"):
        series = on(index, resample="month:sum")
    np.testing.assert_array_equal(series.values, [3, 7, np.nan, 18])
    with pytest.warns(DataNotice):
        assert on(index, resample="mean").grid.period == 52


@pytest.mark.parametrize(
    ("step", "rule"),
    [("2h", "2h"), ("day", "D"), ("B", "B"), ("W", "W"), ("M", "MS"), ("quarterly", "QS")],
)
def test_resampling_agrees_with_pandas(step, rule):
    index = dates("2024-01-03", "50min", 8000)
    expected = pd.Series(np.arange(8000.0), index=index).resample(rule).mean()
    np.testing.assert_allclose(on(index, resample=step).values, expected)


@pytest.mark.parametrize("resample", ["", "fortnightly", "day:mode", "5m", "0h", 5])
def test_nonsense_resampling_is_refused(resample):
    with pytest.raises(DataError, match="--resample"):
        on(dates("2024", "D"), resample=resample)


def test_a_huge_grid_is_refused_before_it_is_made(monkeypatch):
    index = pd.to_datetime(["2000-01-01 00:00:00", "2000-01-01 00:00:01", "2100-01-01 00:00:00"])
    with pytest.raises(DataError, match=r"GB.*SSM_ZOO_MAX_ROWS"):
        on(index)
    monkeypatch.setenv("SSM_ZOO_MAX_ROWS", "10")
    with pytest.raises(DataError, match="limit is 10 rows"):
        on(pd.RangeIndex(11))
