"""`sz.impact` on effects that were planted."""

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.errors import DataError, InferenceWarning

pytestmark = pytest.mark.filterwarnings("error::ssm_zoo.errors.InferenceWarning")

RNG = np.random.default_rng(0)
ROWS, CONTROL = np.arange(120), RNG.normal(size=120).cumsum() * 3
USUAL = 100 + 2 * CONTROL + RNG.normal(size=120)


@pytest.fixture(scope="module")
def found():
    y = USUAL + 5 * (ROWS >= 100)
    y[105] = np.nan
    return sz.impact(y, 100, CONTROL, log=False)


def test_a_control_gives_the_interval_of_a_regression(found):
    design = np.column_stack([np.ones(120), CONTROL])
    beta, (squares,) = np.linalg.lstsq(design[:100], USUAL[:100])[:2]
    rows = np.setdiff1d(ROWS[100:], 105)
    mean = design[rows].mean(axis=0)
    leverage = mean @ np.linalg.solve(design[:100].T @ design[:100], mean)
    error = np.sqrt(squares / 98 * (1 / 19 + leverage))
    effect, low, high = found.table.loc["average", ["effect", "low", "high"]]
    assert effect == pytest.approx(USUAL[rows].mean() + 5 - mean @ beta, abs=error)
    assert 0.8 < (high - low) / (3.92 * error) < 1.5  # It also allows for a level that wanders.
    assert found.probability > 0.99
    assert "probability of a rise is >0.99" in found.description


def test_the_tables_agree(found):
    table, pointwise = found.table, found.pointwise
    np.testing.assert_allclose(table.loc["total"], 19 * table.loc["average"])
    last = pointwise.iloc[-1][["cumulative", "cumulative_low", "cumulative_high"]]
    np.testing.assert_allclose(last, table.loc["total", ["effect", "low", "high"]])
    np.testing.assert_allclose(pointwise["effect"], pointwise["actual"] - pointwise["expected"])
    percent = 100 * table.loc["total", "effect"] / table.loc["total", "expected"]
    assert table.loc["percent", "effect"] == pytest.approx(percent)
    assert found.placebos.reset_index()[["start", "end"]].values.tolist() == [
        [52, 67],
        [68, 83],
        [84, 99],
    ]
    assert len(found.plot().axes) == 3


def test_values_after_the_start_do_not_move_the_counterfactual(found):
    other = sz.impact(USUAL * (1 + 9 * (ROWS >= 100)), 100, CONTROL, log=False, placebos=0)
    np.testing.assert_array_equal(other.pointwise["expected"], found.pointwise["expected"])


def test_a_useless_control_gets_a_warning():
    with pytest.warns(InferenceWarning, match="controls predict badly"):
        sz.impact(USUAL, 100, np.random.default_rng(1).normal(size=120), log=False, placebos=0)


def test_placebos_show_a_series_that_breaks_by_itself():
    y = USUAL - 2 * CONTROL + 8 * (ROWS >= 52) + 80 * (ROWS >= 68) + 800 * (ROWS >= 84)
    with pytest.warns(InferenceWarning, match="earlier dates, when nothing was done"):
        assert sz.impact(y, 100, log=False).placebos["significant"].all()


@pytest.mark.slow
@pytest.mark.ci
def test_deaths_after_hurricane_maria():
    y = sz.datasets.load("puerto_rico_deaths")
    total = sz.impact(y, "2017-09-20", end="2017-10-31", placebos=0).table.loc["total"]
    earlier = np.mean([y[f"{year}-09-20" : f"{year}-10-31"].sum() for year in (2015, 2016)])
    assert 0 < total["low"] < total["actual"] - earlier < total["high"]


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (5, {}, "5 values before"),
        (500, {}, "not a time"),
        (100, {"end": 90}, "before the start"),
        (100, {"x": pd.DataFrame({"law": 1.0 * (ROWS >= 100)})}, "'law' is constant before"),
    ],
)
def test_refusals(start, options, message):
    with pytest.raises(DataError, match=message):
        sz.impact(USUAL, start, **options)
