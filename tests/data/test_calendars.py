"""Calendars' columns against pandas and NumPy, and the forms that holidays come in."""

import json
from datetime import date

import holidays
import numpy as np
import pandas as pd
import pytest

from ssm_zoo.data import as_series
from ssm_zoo.data.calendars.calendar import Calendar, Wave, wave_columns
from ssm_zoo.data.calendars.days import cycles
from ssm_zoo.data.calendars.holidays import resolved
from ssm_zoo.data.calendars.terms import Term
from ssm_zoo.data.io.holiday_file import read_holidays
from ssm_zoo.errors import DataError

DAYS = pd.date_range("2019-01-01", "2021-12-31")


def grid(index):
    return as_series(pd.Series(np.arange(len(index)) * 1.0, index)).grid


def column(index, term, listed=None):
    return Calendar(terms=(term,), holidays=listed or {}).term_columns(grid(index))[:, 0]


@pytest.mark.parametrize(
    ("term", "rule", "name"),
    [
        (Term("day_of_month", (-1,)), pd.offsets.MonthEnd(), "last day of the month"),
        (Term("working_day_of_month", (-1,)), "BME", "last working day of the month"),
        (Term("working_day_of_month", (1,)), "BMS", "first working day of the month"),
        (Term("easter"), pd.offsets.Easter(), "Easter Sunday"),
        (Term("date", (1, 1)), "YS", "1 January"),
        (Term("date", (1, 1), -1), "YE", "day before 1 January"),
    ],
)
def test_a_rule_marks_the_days_that_pandas_does(term, rule, name):
    expected = pd.date_range(DAYS[0], DAYS[-1], freq=rule)
    assert DAYS[column(DAYS, term) == 1].tolist() == expected.tolist()
    assert term.name == name


def test_thanksgiving_by_rule_and_by_name():
    by_name = column(DAYS, Term("holiday", ("Thanksgiving Day",)), resolved("US", 2019, 2021))
    assert DAYS[by_name == 1].day.tolist() == [28, 26, 25]
    np.testing.assert_array_equal(column(DAYS, Term("nth_weekday", (11, 3, 4))), by_name)


@pytest.mark.parametrize("freq", ["MS", "ME", "period"])
def test_a_month_has_its_working_days_however_it_is_dated(freq):
    months = pd.period_range("2019-01", periods=36, freq="M")
    index = months if freq == "period" else pd.date_range("2019-01-01", periods=36, freq=freq)
    edges, listed = np.arange("2019-01", "2022-02", dtype="M8[M]"), resolved("GB-ENG", 2019, 2021)
    free = [day for days in listed.values() for day in days]
    expected = np.busday_count(edges[:-1], edges[1:], holidays=free) - months.days_in_month * 5 / 7
    np.testing.assert_allclose(column(index, Term("working_days"), listed), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("freq", "expected"),
    [
        ("30min", {"day": 48, "week": 336, "year": 17532}),
        ("D", {"week": 7, "year": 365.25}),
        ("B", {"week": 5, "year": 260.89}),
        ("W", {"year": 52.18}),
    ],
)
def test_the_cycles_that_dates_suggest(freq, expected):
    assert cycles(grid(pd.date_range("2020-01-06", periods=60, freq=freq))) == expected


def test_a_daily_wave_follows_the_clock_when_it_goes_forward():
    hours = pd.date_range("2021-03-26", periods=120, freq="h", tz="Europe/Berlin")
    found = wave_columns(grid(hours), (Wave(24, 1), Wave(24, -1)))
    phases = found @ [1, 1j] / np.exp(2j * np.pi * hours.hour.to_numpy() / 24)
    np.testing.assert_allclose(phases, phases[0])


def test_a_calendar_survives_json():
    calendar = Calendar(
        (Wave(7, -1),), (1.0,), (Term("holiday", ("fair",), 1),), (2.0,), {"fair": ("2020-05-01",)}
    )
    assert Calendar.from_dict(json.loads(json.dumps(calendar.to_dict()))) == calendar


@pytest.mark.parametrize(
    "given",
    [
        {"fair": ["2020-05-01", date(2021, 5, 2)]},
        {"2020-05-01": "fair", "2021-05-02": "fair"},
        pd.DataFrame({"holiday": "fair", "ds": pd.to_datetime(["2020-05-01", "2021-05-02"])}),
        pd.Series("fair", pd.to_datetime(["2021-05-02", "2020-05-01"])),
    ],
)
def test_forms_of_named_dates(given):
    assert resolved(given, 2020, 2021) == {"fair": ("2020-05-01", "2021-05-02")}


def test_plain_dates_and_the_package_s_own_objects():
    assert resolved(["2020-05-01"], 2020, 2020) == {"holiday": ("2020-05-01",)}
    assert "2020-11-26" in resolved(holidays.US(), 2020, 2020)["Thanksgiving Day"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Narnia", "no holidays for"),
        ("US-XX", "no holidays"),
        ([], "no date"),
        ([3], "not a day"),
        (["2020-02-30"], "not a day"),
    ],
)
def test_bad_holidays(given, message):
    with pytest.raises(DataError, match=message):
        resolved(given, 2020, 2021)


def test_a_file_of_holidays(tmp_path):
    path = tmp_path / "days.csv"
    path.write_text("name;day\nFair;01.05.2020\n\nFAIR.;24.05.2021\n;25.12.2020\n")
    assert resolved(read_holidays(path), 2020, 2021) == {
        "Fair": ("2020-05-01", "2021-05-24"),
        "holiday": ("2020-12-25",),
    }
    for text, message in [("2020-05-01\n2020-13-45\n", "Line 2"), ("day\n", "no date")]:
        path.write_text(text)
        with pytest.raises(DataError, match=message):
            read_holidays(path)


def test_a_region_may_be_spelt_in_any_case():
    assert resolved("de-augsburg", 2020, 2020).keys() > resolved("DE", 2020, 2020).keys()
