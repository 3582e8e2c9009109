"""`sz.forecast` on series whose future is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import ssm_zoo as sz
from ssm_zoo.analysis.direct import direct_forecast
from ssm_zoo.errors import DataError, DataNotice, InferenceWarning

pytestmark = pytest.mark.filterwarnings("error::ssm_zoo.errors.InferenceWarning")

ROWS = np.arange(100)
NOISE = np.random.default_rng(0).normal(0, 1, 100)


def test_noise_gets_about_the_normal_interval_and_the_frame_of_a_fit():
    table = sz.forecast(pd.Series(NOISE, 1901 + ROWS), 3, level=0.8)
    assert list(table) == ["mean", "low", "high", "median", "sd"]
    assert table.index.tolist() == [2001, 2002, 2003]
    expected = stats.norm.ppf([0.1, 0.5, 0.9], NOISE.mean(), NOISE.std())
    np.testing.assert_allclose(table[["low", "median", "high"]].mean(), expected, atol=0.25)
    assert "Modelled" in table.attrs["description"]


@pytest.mark.parametrize(
    ("effect", "level"),
    [(30 * (ROWS == 90), 0), (12 * (abs(ROWS - 90) < 3), 0), (8 * (ROWS >= 90), 8)],
    ids=["outlier", "episode", "shift"],
)
def test_it_discounts_what_passed_and_follows_what_lasts(effect, level):
    table = sz.forecast(NOISE + effect, 12)
    np.testing.assert_allclose(table["median"], level, atol=1.2)


def test_a_typo_in_the_last_value_is_discounted_and_named():
    y = pd.Series(100 + 5 * NOISE, 1901 + ROWS)
    y[2000] *= 10
    with pytest.warns(InferenceWarning, match="last value, at 2000, is unusual"):
        table = sz.forecast(y, 6)
    np.testing.assert_allclose(table[["median", "mean"]], 100, rtol=0.15)


def test_a_trend_goes_on_only_if_it_is_borne_out():
    assert sz.forecast(NOISE + 0.3 * ROWS, 50)["median"].iloc[-1] == pytest.approx(45, abs=2)
    flat = sz.forecast(NOISE, 200)
    assert flat["median"].abs().max() < 0.5
    assert (flat["high"] - flat["low"]).iloc[50] < 2 * 3.92


def test_the_band_allows_for_shifts_where_the_past_had_many():
    steps = 10 * np.repeat([0, 1, -1, 0, 2, 1, -1, 0, 1, 0], 10)
    assert sz.forecast(NOISE + steps, 20)["high"].iloc[-1] > 8


def test_a_series_that_falls_towards_zero_gets_no_negative_bound():
    table = sz.forecast(np.maximum(25 - 0.25 * ROWS + NOISE, 0), 40, log=False)
    assert table.min(axis=None) == 0


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("rate", [0.4, 6.0])
def test_counts_get_counts(rate):
    y = np.random.default_rng(1).poisson(rate, 100)
    table = sz.forecast(y, 6)
    assert (table[["low", "median", "high"]] % 1 == 0).all(axis=None)
    assert table["mean"].mean() == pytest.approx(y.mean(), abs=3 * np.sqrt(rate / 100))
    assert 0.95 < stats.poisson.cdf(table["high"], rate).mean() < 0.9995


def test_the_last_working_day_of_the_month_is_forecast():
    days = pd.bdate_range("2024-01-01", periods=185)
    usual = np.where(days == days + pd.offsets.BMonthEnd(0), 200, 100)
    y = pd.Series(np.random.default_rng(2).normal(usual, 5), days)
    np.testing.assert_allclose(sz.forecast(y[:160], 25)["median"], usual[160:], atol=10)


def test_regressors_cover_the_past_and_the_future():
    x = np.random.default_rng(3).normal(size=105)
    y, years = NOISE + 20 * x[:100], 1901 + np.arange(105)
    table = sz.forecast(y, 5, x)
    np.testing.assert_allclose(table["median"], 20 * x[100:], atol=1)
    dated = sz.forecast(pd.Series(y, years[:100]), 5, pd.Series(x, years))
    np.testing.assert_allclose(dated, table)
    with pytest.raises(DataError, match="a row for each of the 100 values and the 5 steps"):
        sz.forecast(y, 5, x[:100])


def test_many_series_get_what_they_get_alone_and_a_bad_one_stops_no_other():
    frame = pd.DataFrame({"a": NOISE, "flat": 1.0, "b": NOISE + 8 * (ROWS >= 90)})
    with pytest.warns(DataNotice, match="No forecast for 'flat'.*constant"):
        table = sz.forecast(frame, 2)
    assert table.index.tolist() == [("a", 100), ("a", 101), ("b", 100), ("b", 101)]
    np.testing.assert_array_equal(table.loc["b"], sz.forecast(frame["b"], 2))


@pytest.mark.parametrize(
    ("options", "message"), [({"steps": 0}, "steps"), ({"level": 95}, "level")]
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sz.forecast(NOISE, **{"steps": 2} | options)


def test_a_direct_forecast_learns_how_an_autoregression_decays():
    y = lfilter([1], [1, -0.8], np.random.default_rng(4).normal(size=3000))
    y[-1] = 6
    # Each coefficient has an error of about 0.03, and the ridge shrinks it by as much.
    np.testing.assert_allclose(direct_forecast(y, 6, 7, 28), 6 * 0.8 ** np.arange(1, 7), atol=0.7)


def test_a_fit_without_shocks_names_a_gross_outlier():
    y = sz.datasets.load("nile")
    assert not sz.fit(sz.models.local_level, y, method="mle").warnings
    y[1960] *= 10
    with pytest.warns(InferenceWarning):
        alone = sz.fit(sz.models.local_level, y, method="mle")
    with pytest.warns(InferenceWarning):
        batch = sz.fit_many(sz.models.local_level, {"y": y}, method="mle")
    assert "value at 1960 is" in alone.warnings[-1]
    assert batch["y"].warnings == alone.warnings


@pytest.mark.slow
@pytest.mark.ci
def test_births_of_2014(data_folder):
    y = pd.read_csv(data_folder / "everyday/us_births.csv", index_col=0, parse_dates=True)["value"]
    table = sz.forecast(y[:"2013"], 365, holidays="US")
    assert table[["median", "mean"]].sub(y["2014":], axis=0).abs().mean().max() < 280
