"""Daily and half-hourly series whose events are known."""

import pandas as pd
import pytest

import ssm_zoo as sz

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning"),
    pytest.mark.filterwarnings("ignore::ssm_zoo.errors.DataNotice"),
]


@pytest.fixture
def read(data_folder):
    folder = data_folder / "everyday"
    return lambda name: pd.read_csv(folder / f"{name}.csv", index_col=0, parse_dates=True).value


def during(found, first, last=None):
    """The kinds of the events that touch those days."""
    events, after = found.events, pd.Timestamp(last or first) + pd.Timedelta(days=1)
    return events.kind[(events.time < after) & (events.time_end.fillna(events.time) >= first)]


def test_taxi_rides_have_the_five_marked_events(read):
    found = sz.detect(read("taxi"))
    assert found.periods == (48, 336)
    assert len(found.events) <= 30
    for day in ("2014-11-02", "2014-11-27", "2014-12-25", "2015-01-01"):
        assert len(during(found, day))
    assert during(found, "2015-01-26", "2015-01-27").tolist() == ["temporary"]


@pytest.mark.ci
def test_births_have_their_holidays_in_the_calendar(read):
    found = sz.detect(read("us_births"), holidays="US")
    assert len(found.events) <= 25
    assert during(found, "2012-12-12").tolist() == ["outlier"]
    assert (found.calendar.high[["Thanksgiving Day", "Christmas Day"]] < -2000).all()


def test_births_suggest_their_country(read):
    assert 'holidays="US"' in sz.detect(read("us_births")).description


def test_a_lockdown_is_one_event(read):
    found = sz.detect(read("pedestrians"))
    assert during(found, "2021-02-13", "2021-02-17").tolist() == ["temporary"]
    assert 'holidays="DM"' not in found.description  # Dominica's share some of Melbourne's dates.


@pytest.mark.xfail(strict=True, reason="The recoveries are gradual: 7 of the 61 days end too high.")
def test_cleaned_ends_in_range_after_the_lockdowns(read):
    y = read("pedestrians")
    found = sz.detect(y)
    assert found.cleaned.iloc[-61:].between(y.iloc[-61:], 1.5 * y[:"2019"].mean()).all()


def test_spikes_of_page_views_pass(read):
    found = sz.detect(read("page_views"))
    for day in ("2012-02-06", "2012-03-07", "2014-02-03"):
        assert during(found, day).tolist() == ["temporary"]
