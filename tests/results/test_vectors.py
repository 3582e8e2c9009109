from functools import partial

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from scipy import stats

import ssm_zoo as sz
from ssm_zoo.errors import ModelError


@pytest.fixture(scope="module")
def pair():
    rng = np.random.default_rng(1)
    y = pd.DataFrame(np.cumsum(rng.normal(size=(20, 2)), axis=0), columns=["north", "south"])
    y.iloc[0, 0] = y.iloc[7, 1] = y.iloc[12] = np.nan
    return y


@pytest.fixture(scope="module")
def fit(pair):
    matrices = {
        "design": np.array([[1.0, 0.0], [0.5, 1.0]]),
        "transition": np.array([[1.0, 0.2], [0.0, 0.9]]),
    }
    fixed = {"sigma_obs": [0.5, 0.8], "sigma_state": [1.0, 0.4]}
    return sz.fit(partial(sz.models.linear_gaussian, **matrices), pair, fixed=fixed)


def test_each_series_has_its_forecast(fit, system_of, float64):
    mean, variance = (v.reshape(-1, 2)[20:] for v in Dense(*system_of(fit, steps=3)).observations())
    found = fit.forecast(3)
    np.testing.assert_allclose(found.xs("mean", axis=1, level=1), mean)
    np.testing.assert_allclose(found["south"]["sd"] ** 2, variance[:, 1])


def test_a_filtered_row_has_seen_all_its_values(fit, system_of, float64):
    system, y = system_of(fit)
    for kind, seen in (("smoothed", y), ("filtered", np.where(np.arange(40) < 12, y, np.nan))):
        mean, cov = (each[10] for each in Dense(system, seen).states())
        found = fit.components(kind).iloc[5]
        for name, weights in {"signal[north]": [1, 0], "signal[south]": [0.5, 1]}.items():
            expected = mean @ weights, np.sqrt(weights @ cov @ weights)
            np.testing.assert_allclose(found[name][["mean", "sd"]], expected)
        assert found["state_1", "mean"] == pytest.approx(mean[1])


def test_each_value_is_left_out_alone(fit, pair, system_of, float64):
    system, y = system_of(fit)
    terms = fit.to_arviz(states=False, predictive=False)["log_likelihood"]["y"][0, 0]
    assert terms.size == pair.count().sum()
    mean, variance = Dense(system, np.where(np.arange(40) == 9, np.nan, y)).observations()
    (found,) = terms.values[(terms["time"] == 4) & (terms["series"] == "south")]
    assert found == pytest.approx(stats.norm.logpdf(y[9], mean[9], np.sqrt(variance[9])))


def test_a_model_of_one_series_refuses_several(pair):
    with pytest.raises(ModelError, match="2 columns"):
        sz.fit(sz.models.local_level, pair)
