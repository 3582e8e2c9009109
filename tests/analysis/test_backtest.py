"""`sz.backtest`: its origins, its scores against formulas, and its blindness to the future."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_zoo as sz
from ssm_zoo.analysis.backtesting import crps
from ssm_zoo.errors import DataError

NILE = sz.datasets.load("nile")
WALK = {"model": sz.models.local_level, "fixed": {"sigma_obs": 1e-3, "sigma_level": 150.0}}


def test_the_crps_of_a_normal():
    sample, z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None], np.array([0, 0.7, -3.0])
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    np.testing.assert_allclose(crps(np.tile(2 * sample, 3), 2 * z), 2 * exact, rtol=0.01)


def test_a_random_walk_scores_as_the_naive_forecast():
    found = sz.backtest(NILE, 4, origins=3, **WALK)
    origins = [1958, 1962, 1966]
    assert found.forecasts.index.unique("origin").tolist() == origins
    errors = [
        (NILE.loc[t + 1 : t + 4] - NILE[t]).abs().to_numpy() / NILE.loc[:t].diff().abs().mean()
        for t in origins
    ]
    for head in ("mase", "naive_mase"):
        np.testing.assert_allclose(found.scores[head], np.mean(errors, axis=0), 1e-5)
    assert len(found.plot().axes[0].collections) == 3


def test_the_naive_forecast_repeats_the_last_observed_season():
    y = pd.Series(
        np.arange(40.0) % 4 + 0.01 * np.arange(40), pd.period_range("2000Q1", periods=40, freq="Q")
    )
    y.iloc[[33, 37]] = np.nan
    table = sz.backtest(y, 6, origins=["2008Q2"], **WALK).forecasts
    np.testing.assert_array_equal(table["naive"], y.iloc[[30, 31, 32, 29, 30, 31]])
    assert table["mase"].isna().tolist() == [False, False, False, True, False, False]


def test_nothing_comes_from_the_future():
    """Later values that would call for logs change neither the model nor the forecast."""
    grown = NILE.where(NILE.index <= 1940, NILE * 1.1 ** (NILE.index - 1940.0))
    alone = sz.forecast(NILE.loc[:1940], 5)
    for y in (NILE, grown):
        table = sz.backtest(y, 5, origins=[1940]).forecasts
        np.testing.assert_array_equal(table[["low", "median"]], alone[["low", "median"]])


@pytest.mark.parametrize(
    ("steps", "origins", "message"),
    [
        (95, None, "too few"),
        (2, 1950, "put it in a list"),
        (2, [1970], "a value after it"),
        (2, [1800], "not a time"),
        (2, [1873], "origin 1873: The series is too short"),
    ],
)
def test_refusals(steps, origins, message):
    with pytest.raises(DataError, match=message):
        sz.backtest(NILE, steps, origins=origins)
