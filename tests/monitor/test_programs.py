"""`sz.Monitor` with other programs than its default."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import ssm_zoo as sz
from ssm_zoo.errors import DataError, InferenceWarning, ModelError
from ssm_zoo.statespace import Gaussian, Level, Offset, StateSpace


def test_fixed_parameters_give_the_kalman_filter_with_regressors(tmp_path):
    """The history is longer than the batch fit takes, and the dummy is constant in the updates."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"price": rng.normal(size=1100), "sale": np.arange(1100) < 20}).astype(float)
    y = np.cumsum(0.3 * rng.normal(size=1100)) + rng.normal(size=1100) + x @ [3.0, 1.0]
    y[[1005, 1060]] = np.nan
    fixed = {"sigma_obs": 1.0, "sigma_level": 0.3, "beta": [3.0, 1.0]}
    monitor = sz.Monitor(y[:1050], sz.models.local_level, x=x[:1050], fixed=fixed, particles=8)
    with pytest.raises(DataError, match="needs the regressors 'price', 'sale'"):
        monitor.update(1.0)
    found = monitor.update(y[1050:1090], x=x[1050:1090][["sale", "price"]])
    monitor.save(tmp_path / "state")
    monitor = sz.Monitor.load(tmp_path / "state")
    forms = (dict, list, pd.Series)
    rest = [monitor.update(y[t], x=forms[t % 3](x.iloc[t])) for t in range(1090, 1100)]
    found = pd.concat([found, pd.DataFrame(map(vars, rest))], ignore_index=True)

    peer = UnobservedComponents(y, "llevel", exog=x).filter([1.0, 0.09, 3.0, 1.0])
    mean, sd = peer.forecasts[0, 1050:], np.sqrt(peer.forecasts_error_cov[0, 0, 1050:])
    np.testing.assert_allclose(found["prediction"], mean, atol=1e-6)
    np.testing.assert_allclose(found["high"], stats.norm.ppf(0.975, mean, sd), atol=1e-6)
    np.testing.assert_allclose(found["surprise"], (y[1050:] - mean) / sd, atol=1e-6)
    np.testing.assert_allclose(found["tail"], 2 * stats.norm.sf(abs(y[1050:] - mean) / sd), 1e-5)
    (alarm,) = monitor.update(found["prediction"].iloc[-1] + 50, x=x.iloc[-1]).alarms
    assert (alarm.status, alarm.kind, alarm.row) == ("confirmed", "outlier", 1100)


def test_a_program_that_counts_its_rows_is_refused():
    def ramp(data):
        states = Level(0.1) + Offset(jnp.arange(data.steps) / 10)
        numpyro.sample("y", StateSpace(states, Gaussian(1.0), data.steps), obs=data.y)

    with pytest.raises(ModelError, match="row's number"):
        sz.Monitor(np.arange(20.0), ramp)


@pytest.mark.slow
def test_tail_probabilities_of_counts_are_those_of_a_grid_filter():
    rng, grid = np.random.default_rng(0), np.linspace(-3, 3, 601)
    y = rng.poisson(np.exp(1.5 + 0.4 * np.sin(np.arange(70) / 3))).astype(float)
    y[[55, 62]] = np.nan, 21
    fixed = {"intercept": 1.5, "phi": 0.7, "sigma": 0.3}
    monitor = sz.Monitor(y[:40], sz.models.poisson_ar, fixed=fixed)
    for wrong in (-1, 2.5):
        with pytest.raises(DataError, match="whole number"):
            monitor.update([3, wrong])
    found = monitor.update(y[40:])

    law, moves = stats.poisson(np.exp(1.5 + grid)), stats.norm.pdf(grid[:, None], 0.7 * grid, 0.3)
    belief, tails, medians = stats.norm.pdf(grid, 0, 0.3 / np.sqrt(0.51)), [], []
    for value in y:
        belief /= belief.sum()
        tails.append(np.minimum(2 * min(belief @ law.cdf(value), belief @ law.sf(value - 1)), 1))
        medians.append(np.sum(law.cdf(np.arange(30)[:, None]) @ belief < 0.5))
        belief = moves @ (belief * (1 if np.isnan(value) else law.pmf(value)))
    # With some 200 effective particles, a normal score errs by about 0.04.
    scores = stats.norm.isf(np.array(tails[40:]) / 2)
    np.testing.assert_allclose(found["surprise"].abs(), scores, atol=0.18)
    np.testing.assert_allclose(found["prediction"], medians[40:], atol=1)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"dynamic_scale": True}], ids=["components", "free-form"])
def test_extremes(options, tmp_path):
    y = stats.genextreme(-0.1).rvs(360, random_state=np.random.default_rng(0))
    monitor = sz.Monitor(y[:60], partial(sz.models.dynamic_gev, **options))
    found = monitor.update(y[60:])
    assert found["surprise"].std() == pytest.approx(1, abs=0.15)
    assert len(monitor.events) <= 2
    monitor.save(tmp_path / "state")
    assert sz.Monitor.load(tmp_path / "state").update(1.0) == monitor.update(1.0)
    with pytest.warns(InferenceWarning, match="cannot explain"):
        (alarm,) = monitor.update(-1e4).alarms
    assert alarm.row == 361
    assert np.isfinite(monitor.update(0.5).surprise)


@pytest.mark.slow
def test_student_noises_type_their_events():
    rng = np.random.default_rng(0)
    y = rng.normal(size=400) + np.cumsum(0.1 * rng.normal(size=400))
    y[200:] += 10
    y[300] += 12
    monitor = sz.Monitor(y[:100], sz.models.student_t)
    monitor.update(y[100:])
    events = monitor.events[monitor.events["probability"] > 0.8]
    assert events[["row", "kind"]].values.tolist() == [[200, "level"], [300, "outlier"]]
    assert len(monitor.events) <= 4


@pytest.mark.slow
def test_a_linear_model_survives_a_point_far_out():
    y = np.random.default_rng(0).normal(size=400)
    monitor = sz.Monitor(y[:60], sz.models.local_level, priors={"sigma_obs": dist.HalfNormal(2.0)})
    with pytest.warns(InferenceWarning, match="effective sample size"):
        assert monitor.update(50.0).surprise > 20
    assert np.isfinite(monitor.update(y[60:]).drop(columns="alarms").to_numpy()).all()
    assert monitor.params["sigma_obs"] == pytest.approx(1, rel=0.2)


@pytest.mark.slow
def test_the_default_finds_the_season_and_the_logs():
    y = sz.datasets.load("airline").astype(float)
    y.iloc[120] *= 1.3
    monitor = sz.Monitor(y[:96])
    found = monitor.update(y[96:])
    assert "on logs with a period of 12" in repr(monitor)
    assert (found["prediction"] / found["value"]).sub(1).abs().median() < 0.04
    event = monitor.events.set_index("row").loc[120]
    assert (event["kind"], event["percent"]) == ("outlier", pytest.approx(30, abs=6))


@pytest.mark.slow
def test_an_effect_that_lingers_needs_the_longer_window():
    x = np.zeros(80)
    x[65] = 1

    def lingering(data):
        effect = sz.statespace.Transfer(data.x, jnp.array([20.0]), 0.8)
        numpyro.sample("y", StateSpace(Level() + effect, Gaussian(1.0), data.steps), obs=data.y)

    y = np.random.default_rng(0).normal(size=80) + np.r_[np.zeros(65), 20 * 0.8 ** np.arange(15)]
    found = sz.Monitor(y[:60], lingering, x=x[:60], particles=4).update(y[60:], x=x[60:])
    assert found["surprise"].abs().max() < 3.5
