"""Simulated regressors and several series, and the scores of forecasts and detections."""

import re
import tomllib
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean

import ssm_zoo as sz
from ssm_zoo.experiments import runner
from ssm_zoo.experiments.config import Simulation
from ssm_zoo.experiments.loading import ConfigError, validated
from ssm_zoo.experiments.procedures.detect import scores
from ssm_zoo.experiments.sources import simulated_source, true_events
from ssm_zoo.statespace import Gaussian, Level, Regression, StateSpace

NORMAL = {"noise": {"Normal": [0, 1]}}
STILL = {"model": {"name": "local_level"}, "values": {"sigma_obs": 0.0, "sigma_level": 0.0}}
POOLED = {
    "model": {"name": "pooled_local_level"},
    "series": 2,
    "values": {"log_ratio_mean": -30, "log_ratio_spread": 0, "deviation": 0, "sigma_obs": [1, 3]},
}


def arx(data):
    beta = numpyro.sample("beta", dist.Normal().expand([2]))
    x = jnp.column_stack([data.lag(), data.x])
    numpyro.sample("y", StateSpace(Regression(x, beta), Gaussian(1.0), data.steps), obs=data.y)


def volatile(data):
    logs = numpyro.sample("logs", dist.Normal(0.0, 0.5).expand([data.steps]))
    numpyro.sample("y", StateSpace(Level(0.0), Gaussian(jnp.exp(logs)), data.steps), obs=data.y)


def simulated(seed=0, **design):
    code = {__file__: Path(__file__).read_bytes()}
    return simulated_source(Simulation.model_validate(design), None, code)(seed)


def study(method, *names, **config):
    figures = [{"label": name, "quantity": "value", "name": name} for name in names]
    config = {"title": "A study", "methods": [method], "figures": figures} | config
    return runner.run(validated(config, "study")).figures


def test_regressors_have_their_distribution_and_their_effect(float64):
    regressors = {"price": NORMAL | {"ar": 0.8}, "sale": {"noise": {"Bernoulli": 0.25}}}
    design = STILL | {"steps": 4000, "start": 7.0, "regressors": regressors}
    design["values"] = design["values"] | {"beta": [2, -3]}
    (y, x), (_, other) = simulated(1, **design), simulated(2, **design)
    effect = x @ [2, -3]
    np.testing.assert_allclose(y - y.mean(), effect - effect.mean(), atol=1e-9)
    price = x["price"].to_numpy().reshape(4, -1)
    noise = price[:, 1:] - 0.8 * price[:, :-1]
    assert_mean(np.dstack([noise**2, noise * price[:, :-1]]), [1, 0])
    assert_mean(x["sale"].to_numpy().reshape(4, -1), 0.25)
    assert x.equals(simulated(1, **design)[1])
    assert not np.isin(x["price"], other["price"]).any()


def test_lags_feed_back_and_sites_of_each_step_are_drawn(float64):
    design = {"steps": 2000, "regressors": {"x": NORMAL}, "values": {"beta": [0.8, 2]}}
    y, x = simulated(model={"name": f"{__file__}:arx"}, **design)
    noise = (y - 0.8 * y.shift(fill_value=0) - 2 * x["x"]).to_numpy().reshape(4, -1)
    assert_mean(np.dstack([noise, noise**2]), [0, 1])
    y, _ = simulated(model={"name": f"{__file__}:volatile"}, steps=4000)
    assert_mean(y.to_numpy().reshape(4, -1) ** 2, np.exp(0.5))


def test_several_series_with_a_break_and_an_addition_to_one(float64):
    step = {"kind": "step", "time": 1, "size": 50, "column": 1}
    change = {"time": 1001, "values": {"sigma_obs": [2, 1]}}
    y, _ = simulated(steps=2000, additions=[step], breaks=[change], **POOLED)
    assert list(y) == ["y0", "y1"]
    squares = (y.to_numpy() - [0, 50]).reshape(2, 4, -1, 2) ** 2
    assert_mean(squares[0], [1, 9])
    assert_mean(squares[1], [4, 1])


@pytest.mark.slow
@pytest.mark.ci
def test_forecasts_of_known_noise_have_its_scores():
    """The level is all but known, so each forecast is normal with its series' own SD."""
    method = {"name": "backtest", "options": {"steps": 20, "level": 0.8}}
    method["options"]["settings"] = {"draws": 10}
    fixed = POOLED["values"] | {"log_ratio_spread": 0.1}
    design = POOLED | {"steps": 520}
    model = {"name": "pooled_local_level", "fixed": fixed}
    names, inflation = ("crps", "mse", "coverage", "mase"), 1 + 1 / 500
    found = study(method, *names, simulation=design, model=model, replicates=20)
    expected = 2 * (inflation / np.pi) ** 0.5, 5 * inflation, 0.8, (inflation / 2) ** 0.5
    for figure, value in zip(found, expected, strict=True):
        assert abs(figure.ours - value) < 4.5 * figure.error, figure.label


def test_a_backtest_of_data_is_in_their_units_whatever_the_transform():
    options = {"steps": 3, "origins": [1950, 1960], "settings": {"method": "mle"}}
    model = {"name": "local_level", "transform": "log"}
    method = {"name": "backtest", "options": options}
    (found,) = study(method, "mse", data={"name": "nile"}, model=model)
    nile, errors = sz.datasets.load("nile"), []
    for last in (1950, 1960):
        fit = sz.fit(sz.models.local_level, nile.loc[:last], method="mle", transform="log")
        errors += list(fit.forecast(3)["mean"] - nile.loc[last + 1 : last + 3])
    assert found.ours == pytest.approx(np.mean(np.square(errors)), rel=1e-4)


def test_the_true_events_are_where_the_series_moves(float64):
    additions = [
        {"kind": "scatter", "share": 0.1, "size": 1},
        {"kind": "patch", "time": 11, "length": 3, "size": 2},
        {"kind": "spike", "time": 30, "size": 0},
    ]
    design = STILL | {"steps": 40, "additions": additions}
    *scattered, patch = true_events(Simulation.model_validate(design), 5)
    y = simulated(5, **design)[0].to_numpy()
    assert sorted(each.start for each in scattered) == np.flatnonzero(y % 2).tolist()
    assert list(patch) == np.flatnonzero(y >= 2).tolist()


def test_scores_of_detections():
    true = [range(5, 6), range(20, 25), range(40, 41)]
    found = scores(true, [4, 6, 20, 22, 25, 43], 1)
    assert list(found.values()) == pytest.approx([2, 1, 2, 1 / 2, 2 / 3, 4 / 7])
    assert np.isnan([scores(true, [], 1)["precision"], scores([], [3], 1)["recall"]]).all()


def test_a_data_set_is_scored_against_listed_times():
    options = {"method": "chen_liu", "truth": [1899, 1950], "margin": 0}
    found = study({"name": "detect", "options": options}, "hits", "misses", data={"name": "nile"})
    assert [figure.ours for figure in found] == [1, 1]


@pytest.mark.slow
@pytest.mark.ci
def test_the_manuals_example_runs():
    page = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text("utf-8")
    (text,) = [each for each in re.findall("```toml\n(.*?)```", page, re.S) if "backtest" in each]
    report = runner.run(validated(tomllib.loads(text), "example"), quick=True)
    assert np.isfinite([figure.ours for figure in report.figures]).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "chart takes one series"),
        ({"series": 1}, "pooled_local_level"),
        ({"regressors": {"x": NORMAL}}, "values must give beta"),
        ({"regressors": {"x": {"noise": {"Norml": 1}}}}, r"regressors\.x.*Normal"),
        ({"regressors": {"x": {"noise": {"Normal": [[0, 1], 1]}}}}, "must be one number"),
        ({"regressors": {"x": NORMAL | {"ar": 1.5}}}, r"regressors\.x\.ar"),
        ({"additions": [{"kind": "spike", "time": 1, "size": 1, "column": 2}]}, "from 0 to 1"),
        ({"series": 10**9}, "The simulation"),
    ],
)
def test_a_bad_design_is_refused(changes, words):
    method = {"name": "chart", "options": {"kind": "shewhart"}}
    with pytest.raises(ConfigError, match=words):
        study(method, "signal", simulation=POOLED | {"steps": 30} | changes)


def test_a_continuous_break_runs_the_recursion_on_with_new_coefficients(float64):
    before = {"intercept": 5.0, "phi": 0.9, "sigma_ar": 1.0, "sigma_obs": 0.0}
    after = {"time": 21, "values": {"intercept": -3.0, "phi": 0.5, "sigma_ar": 0.1}}
    design = {"steps": 23, "model": {"name": "ar_noise"}, "values": before, "breaks": [after]}
    source = simulated_source(Simulation.model_validate(design | {"continuous": True}), None)
    y = np.array([source(seed)[0] for seed in range(400)])
    errors = (y[:, 20:] + 3 - 0.5 * (y[:, 19:-1] + 3)) / 0.1
    assert_mean(errors[None], 0)
    assert_mean(errors[None] ** 2, 1)
    assert_mean((y[None, :, 19] - 5) ** 2, 1 / (1 - 0.9**2))
    with pytest.raises(ConfigError, match="continuous needs one series"):
        simulated(steps=9, continuous=True, **POOLED)
    after["values"]["sigma_ar"] = 0.0
    with pytest.raises(ConfigError, match="needs noise in the states from time 21"):
        simulated(continuous=True, **design)
