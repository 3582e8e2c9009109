"""`sz.detect` on series with calendars, episodes, turns, changing noise and counts."""

import json

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.cli import main
from ssm_zoo.errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

ROWS = np.arange(100)
NOISE = np.random.default_rng(0).normal(size=100)
DAYS = pd.date_range("2021-01-01", periods=440)
FAIRS = ["2021-02-10", "2021-06-15", "2021-10-07", "2022-01-20", "2022-03-18"]


def listed(found):
    return list(zip(found.events.kind, found.events.row, strict=True))


def usual(days):
    return 100 - 20.0 * (days.day_of_week > 4) + 15 * days.isin(pd.to_datetime(FAIRS))


@pytest.fixture(scope="module")
def sales():
    y = pd.Series(usual(DAYS) + np.random.default_rng(1).normal(size=440), DAYS, name="sales")
    y.iloc[100] += 12
    y.iloc[200:206] -= 14
    y.iloc[330:] += 8
    return y


@pytest.fixture(scope="module")
def shop(sales):
    return sz.detect(sales, holidays={"fair": FAIRS}, log=False)


def test_events_have_their_ends_and_totals(shop):
    events = shop.events
    assert listed(shop) == [("outlier", 100), ("temporary", 200), ("level", 330)]
    assert events.time_end.tolist() == [DAYS[100], DAYS[205], pd.NaT]
    assert events.row_end.tolist() == [100, 205, pd.NA]
    # Four standard errors of a sum of 1 and of 6 unit noises, and of 110 times a shift's estimate.
    assert np.all(np.abs(events.total - [12, -84, 880]) < [4, 10, 50])


def test_the_calendar_is_no_event(shop):
    assert shop.periods == (7,)
    assert "a fixed season of 7, holidays" in shop.description
    size, low, high = shop.calendar.loc["fair"]
    assert low < size < high
    assert size == pytest.approx(15, abs=4 / np.sqrt(4))


def test_expected_and_cleaned_are_without_the_events(shop):
    truth, expected = usual(DAYS), shop.expected
    assert np.abs(expected["median"] - truth).max() < 2
    assert (expected.high - expected.low).median() == pytest.approx(2 * 1.96, rel=0.15)
    assert np.abs(shop.cleaned - truth).max() < 4.5
    inside = shop.cleaned.between(expected.low, expected.high).mean()
    assert inside == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 440))


def test_the_plot_shades_an_episode_and_keeps_labels_off_the_data(shop, sales):
    figure = shop.plot()
    figure.canvas.draw()
    top = figure.axes[0]
    highest = top.transData.transform((0, sales.max()))[1]
    assert len(top.texts) == 3
    assert all(text.get_window_extent().y0 > highest for text in top.texts)
    assert 7 in [patch.get_width() for patch in top.patches]


@pytest.mark.slow
def test_a_saved_fit_forecasts_the_season_and_the_holiday(shop, tmp_path):
    shop.fit.save(tmp_path / "shop.nc")
    ahead = sz.load(tmp_path / "shop.nc").forecast(7)
    pd.testing.assert_frame_equal(ahead, shop.fit.forecast(7))
    assert np.abs(ahead["median"] - usual(ahead.index) - 8).max() < 2
    assert "calendar" in shop.fit.to_arviz()["posterior"]


def test_the_command_takes_periods_and_a_file_of_holidays(shop, sales, tmp_path, capsys):
    sales.to_csv(tmp_path / "sales.csv")
    (tmp_path / "fairs.csv").write_text("".join(f"{day},fair\n" for day in FAIRS))
    command = ["detect", f"{tmp_path}/sales.csv", "--holidays", f"{tmp_path}/fairs.csv", "--no-log"]
    for more in ([], ["--json", "--period", "7"]):
        with pytest.raises(SystemExit, match="0"):
            main([*command, *more])
    table, document = capsys.readouterr().out.split("{", 1)
    document = json.loads("{" + document)
    assert {"rows", "total"} <= {*table.splitlines()[0].split()}
    assert [event["time_end"] for event in document["events"]] == ["2021-04-11", "2021-07-25", None]
    assert (document["period"], document["periods"]) == (7, [7])
    assert document["calendar"][0]["name"] == "fair"


def test_an_episode_of_any_shape_is_one_event_and_leaves_later_values_alone():
    y = NOISE.copy()
    y[40:45] += [18, 30, 26, 28, 12]
    found = sz.detect(y)
    (event,) = found.events.itertuples()
    assert (event.kind, event.row, event.row_end) == ("temporary", 40, 44)
    assert event.size == pytest.approx(30, abs=4)
    assert event.total == pytest.approx(114, abs=4 * np.sqrt(5))
    np.testing.assert_array_equal(found.cleaned[46:], y[46:])


def test_a_shift_spread_over_some_rows_is_one_event():
    (event,) = sz.detect(NOISE + np.interp(ROWS, [49, 53], [0, 16])).events.itertuples()
    assert (event.kind, event.size) == ("level", pytest.approx(16, abs=1.5))
    assert 50 <= event.row <= 52


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_only_a_variance_has_its_size_as_a_logarithm():
    y = 1000 * (NOISE * np.where(ROWS < 50, 1, 5) + 15 * (ROWS == 20))
    spike = sz.detect(y).events.iloc[0]
    assert (spike.kind, spike["size"]) == ("outlier", pytest.approx(y[20], abs=1000))


def test_a_change_of_variance_has_the_ratio_as_its_size():
    (event,) = sz.detect(NOISE * np.where(ROWS < 50, 1, 5)).events.itertuples()
    assert event.kind == "variance"
    assert event.time_low - 1 <= 50 <= event.time_high + 1
    assert event.size_low < 5 * NOISE[50:].std() / NOISE[:50].std() < event.size_high


@pytest.mark.slow
def test_changes_of_variance_can_be_sought_alone():
    found = sz.detect(NOISE * np.where(ROWS < 50, 1, 5), kinds=["variance"])
    assert list(found.events.kind) == list(found.probabilities) == ["variance"]
    assert found.fit.forecast(1).sd.item() == pytest.approx(5 * NOISE[50:].std(), rel=0.2)


def test_a_trend_that_climbs_and_falls_back_has_its_turns():
    events = sz.detect(NOISE + np.interp(ROWS, [30, 65, 99], [0, 30, 5])).events
    assert events.kind.tolist() == ["slope", "slope"]
    assert np.abs(events.row - [31, 66]).max() <= 3
    np.testing.assert_allclose(events["size"], [30 / 35, -30 / 35 - 25 / 34], atol=0.2)


@pytest.mark.slow
def test_the_released_kinds_alone_are_reported_if_asked_for():
    kinds = ("outlier", "level", "slope")
    found = sz.detect(NOISE + 20 * ((ROWS >= 40) & (ROWS < 48)), kinds=kinds)
    assert listed(found) == [("level", 40), ("level", 48)]
    assert tuple(found.probabilities) == kinds


@pytest.mark.slow
@pytest.mark.ci
def test_a_month_s_last_working_day_is_calendar_and_is_forecast():
    days = pd.bdate_range("2023-01-02", periods=160)
    y = 100 + 3 * np.random.default_rng(0).normal(size=160) + 100 * days.is_month_end
    found = sz.detect(pd.Series(y, days))
    assert found.events.empty
    assert found.fit.forecast(20)["median"]["2023-08-31"] == pytest.approx(200, abs=8)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.DataNotice")
def test_closed_hours_are_neither_expected_nor_forecast():
    hours = pd.date_range("2023-03-06", periods=21 * 24, freq="h")
    y = pd.Series(5 * np.sin(hours.hour / 2) + np.random.default_rng(0).normal(size=504), hours)
    y["2023-03-15 12:00"] += 12
    found = sz.detect(y.between_time("08:00", "17:00"))
    assert found.events.time.tolist() == [pd.Timestamp("2023-03-15 12:00")]
    for frame in (found.expected, found.fit.forecast(24)):
        assert frame["median"].notna().tolist() == frame.index.hour.isin(range(8, 18)).tolist()


@pytest.mark.slow
def test_small_sales_are_counts_and_no_events(data_folder):
    parts = pd.read_csv(data_folder / "everyday/car_parts.csv", index_col=0, parse_dates=True)
    for name in parts.columns[:4]:
        found = sz.detect(parts[name])
        assert (parts[name].iloc[found.events.row[found.events.kind == "outlier"]] > 2).all()
        assert found.expected.min(axis=None) >= 0
    ahead = found.fit.forecast(6)
    assert ahead.min(axis=None) >= 0
    assert not (ahead[["low", "median", "high"]] % 1).any(axis=None)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"holidays": "US"}, DataError, "need a series with dates"),
        ({"period": (4, 0.5)}, DataError, "period"),
        ({"period": ()}, DataError, "at least one"),
        ({"heavy_tails": "yes"}, ValueError, "True or False"),
        ({"period": (4, 10), "method": "chen_liu"}, ValueError, "calendar_columns"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        sz.detect(NOISE, **options)
