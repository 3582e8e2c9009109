"""A program may read past values of `data.y`. Simulation then feeds it its own draws."""

from functools import partial

import arviz as az
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from monte_carlo import assert_mean
from scipy import stats
from scipy.signal import lfilter

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo._runtime.devices import on_host
from ssm_zoo.errors import InferenceWarning, ModelError
from ssm_zoo.experiments import loading, runner
from ssm_zoo.statespace.programs.binding import bind

Y = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=60))
REFUSAL = "uses lagged values of data.y"


def lag(data):
    return jnp.nan_to_num(jnp.append(0.0, data.y[:-1]))


def arx(data):
    phi = numpyro.sample("phi", dist.Normal(0, 1))
    model = ss.StateSpace(ss.Offset(phi * lag(data)), ss.Gaussian(1.0), data.steps)
    numpyro.sample("y", model, obs=data.y)


def chain(data):
    states = ss.Markov(dist.Normal(), lambda x, t: dist.Normal(0.5 * jnp.asarray(data.y)[t - 1]))
    numpyro.sample("y", ss.StateSpace(states, ss.Gaussian(1.0), data.steps), obs=data.y)


def arch(data):
    family = ss.Family(lambda signal, last: dist.Normal(signal, 1 + jnp.abs(last)), lag(data))
    numpyro.sample("y", ss.StateSpace(ss.Level(0.1), family, data.steps), obs=data.y)


@ss.reusable()
def threshold(data):
    noise = ss.Gaussian(jnp.where(lag(data) > 0, 1.0, 2.0))
    numpyro.sample("y", ss.StateSpace(ss.Level(0.1), noise, data.steps), obs=data.y)


def summaries(data):
    sigma = numpyro.sample("sigma", dist.HalfNormal(jnp.nanstd(jnp.diff(data.y))))
    states = ss.Level(sigma, start=data.y[0]) + ss.Offset(jnp.full(data.steps, jnp.nanmean(data.y)))
    noise = ss.Gaussian(jnp.where(jnp.isnan(data.y), 1.0, sigma))
    numpyro.sample("y", ss.StateSpace(states, noise, data.steps), obs=data.y)


@pytest.mark.parametrize("model", [arx, chain, arch, threshold, summaries])
def test_lags_are_told_from_summaries(model):
    with on_host():
        assert bind(model, sz.as_data(Y)).layout.lagged == (model is not summaries)


def test_a_lag_takes_the_last_observed_value_or_the_one_given():
    data = sz.as_data([np.nan, 1, 2, np.nan, np.nan, 6, 3])
    np.testing.assert_array_equal(data.lag(), [3, 3, 1, 2, 2, 2, 6])
    np.testing.assert_array_equal(data.lag(2, missing=0), [0, 0, 0, 1, 2, 0, 0])
    with pytest.raises(ModelError, match="predictive"):
        data.unobserved().lag()
    with pytest.warns(InferenceWarning, match="lacks 2.*not integrated out"):
        sz.fit(arx, np.where(np.isin(np.arange(60), [7, 9]), np.nan, Y), method="mle")


def test_the_fit_and_its_forecasts_are_those_of_an_autoregression():
    def model(data):
        """Its lags are NaN beyond the series."""
        past = ss.Regression(jnp.append(0.0, data.y[:-1]), numpyro.sample("phi", dist.Normal()))
        numpyro.sample("y", ss.StateSpace(past, ss.Gaussian(1.0), data.steps), obs=data.y)

    fit = sz.fit(model, Y, method="mle")
    phi = Y[1:] @ Y[:-1] / (Y[:-1] @ Y[:-1])
    assert fit.params["phi"] == pytest.approx(phi, abs=1e-5)
    assert fit.forecast(1)["mean"].item() == pytest.approx(phi * Y[-1], abs=1e-4)
    powers = phi ** np.arange(5)
    mean, variance = phi * powers * Y[-1], np.cumsum(powers**2)
    table, paths = fit.forecast(5), fit.forecast_draws(5, draws=4000).to_numpy().T[None]
    np.testing.assert_allclose(table["mean"], mean, atol=4.5 * (variance[-1] / 4000) ** 0.5)
    np.testing.assert_allclose(table["sd"] ** 2, variance, rtol=4.5 * (2 / 4000) ** 0.5)
    assert_mean(paths, mean)
    assert_mean((paths - mean) ** 2, variance)


@pytest.fixture(scope="module")
def held():
    return sz.fit(arx, Y, fixed={"phi": 0.8}, chains=1, draws=4)


@pytest.mark.parametrize("kind", ["prior", "replicate"])
def test_simulated_series_follow_their_own_past(held, kind):
    paths = held.predictive(kind, draws=300).to_numpy().T
    errors = (paths[:, 1:] - 0.8 * paths[:, :-1])[None]
    assert_mean(np.mean(errors**2, axis=2), 1)
    assert_mean(np.mean(errors * paths[:, :-1], axis=2), 0)


def test_each_value_given_the_others_is_that_of_the_dense_normal(held):
    root = np.eye(60) - 0.8 * np.eye(60, k=-1)
    precision = root.T @ root
    sd = np.diag(precision) ** -0.5
    mean = Y - precision @ Y * sd**2
    tree = held.to_arviz()
    np.testing.assert_allclose(tree["log_likelihood"]["y"][0, 0], stats.norm.logpdf(Y, mean, sd))
    terms = tree["log_likelihood_one_step"]["y"][0, 0]
    np.testing.assert_allclose(terms, stats.norm.logpdf(root @ Y))
    scores = (held.predictive("posterior").to_numpy().T[None] - mean) / sd
    assert_mean(scores.mean(axis=2), 0)
    # Draws are even within cells of 0.4, which adds 0.4^2 / 12 to their variance.
    assert_mean((scores**2).mean(axis=2), 1, slack=0.4**2 / 12 / sd.min() ** 2)


def test_leaving_out_allows_for_states_gaps_and_a_scale_that_has_lags():
    def model(data):
        noise = ss.Gaussian(jnp.sqrt(0.5 + 0.3 * data.lag(2) ** 2))
        states = ss.AR(0.6, 0.4) + ss.Regression(data.lag(), 0.5)
        numpyro.sample("y", ss.StateSpace(states, noise, data.steps), obs=data.y)

    y = np.where(np.isin(np.arange(60), [20, 21, 22]), np.nan, Y)
    with pytest.warns(InferenceWarning, match="not integrated out"):
        fit = sz.fit(model, y, chains=1, draws=1)
    terms = fit.to_arviz(False, False)["log_likelihood"]["y"][0, 0]
    seen, mean = ~np.isnan(y), np.nanmean(y)
    states = 0.25 * 0.6 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))

    def density(y):
        past = pd.Series(y).ffill()
        first, second = (past.shift(k, fill_value=mean).to_numpy() for k in (1, 2))
        cov = (states + np.diag(0.5 + 0.3 * second**2))[np.ix_(seen, seen)]
        return stats.multivariate_normal.pdf((y - 0.5 * first)[seen], cov=cov)

    grid = np.linspace(-9, 9, 121)
    for row in (0, 19, 40, 59):
        total = np.trapezoid([density(np.where(np.arange(60) == row, v, y)) for v in grid], grid)
        assert terms[seen[:row].sum()] == pytest.approx(np.log(density(y) / total), abs=1e-4)


def counts(data, in_a_chain):
    rate = 1 + 0.6 * data.lag(missing=2.0)
    states, family = ss.Offset(jnp.log(rate)), ss.families.poisson()
    if in_a_chain:
        states = ss.Markov(rate[0], lambda _, t: rate[t])
        family = ss.Family(dist.Poisson)
    numpyro.sample("y", ss.StateSpace(states, family, data.steps), obs=data.y)


@pytest.mark.parametrize("in_a_chain", [False, True])
def test_a_poisson_autoregression(in_a_chain):
    y = sz.datasets.load("discoveries").to_numpy()[:28]
    fit = sz.fit(partial(counts, in_a_chain=in_a_chain), np.append(y, np.nan), draws=200)
    paths = fit.forecast_draws(3, draws=2000).to_numpy().T[None]
    assert_mean(paths, 2.5 + (y[-1] - 2.5) * 0.6 ** np.arange(2, 5))
    paths = fit.predictive("replicate", draws=300).to_numpy().T
    assert_mean(np.mean((paths[:, 1:] - 1 - 0.6 * paths[:, :-1]) * paths[:, :-1], axis=1)[None], 0)

    def joint(values):
        own = stats.poisson.pmf(values, 1 + 0.6 * y[:-2])
        return own * stats.poisson.pmf(y[2:], 1 + 0.6 * values)

    inverse = joint(np.arange(60)[:, None]).sum(axis=0) / joint(y[1:-1])
    terms = fit.to_arviz(False, False)["log_likelihood"]["y"].to_numpy()
    assert_mean(np.mean(np.exp(-terms[..., 1:-1]) / inverse, axis=2), 1)


def test_a_program_that_reads_later_values_forecasts_only_from_observed_lags():
    def centred(data):
        past = jnp.nan_to_num(jnp.append(0.0, data.y[:-1]) - jnp.nanmean(data.y))
        model = ss.StateSpace(ss.Offset(0.8 * past), ss.Gaussian(1.0), data.steps)
        numpyro.sample("y", model, obs=data.y)

    fit = sz.fit(centred, Y, chains=1, draws=4)
    for call in (partial(fit.forecast, 3), partial(fit.predictive, "prior")):
        with pytest.raises(ModelError, match=f"{REFUSAL} and some that are not past ones"):
            call()
    with pytest.warns(InferenceWarning, match=REFUSAL):
        tree = fit.to_arviz()
    assert not any(hasattr(tree, group) for group in ("log_likelihood", "posterior_predictive"))


def test_a_lag_in_a_sites_prior_forecasts_one_step():
    def model(data):
        mean = numpyro.sample("mean", dist.Normal(0.9 * data.lag(), 0.1))
        numpyro.sample(
            "y", ss.StateSpace(ss.Offset(mean), ss.Gaussian(1.0), data.steps), obs=data.y
        )

    with pytest.warns(InferenceWarning, match="a value a step"):
        fit = sz.fit(model, Y[:12], method="map", restarts=0)
    assert fit.forecast(1)["mean"].item() == pytest.approx(0.9 * Y[11], abs=4.5 * 0.1 / 4000**0.5)
    with pytest.raises(ModelError, match=f"{REFUSAL} in another site"):
        fit.forecast(2)


def test_leaving_out_a_value_that_the_next_step_all_but_reveals():
    scales = np.resize([1.0, 0.01], 60)

    def model(data):
        past = ss.Offset(data.lag() * (scales < 1))
        numpyro.sample("y", ss.StateSpace(past, ss.Gaussian(scales), data.steps), obs=data.y)

    y = np.repeat(Y[:30], 2) + 0.01 * Y
    terms = sz.fit(model, y, chains=1, draws=1).to_arviz(False, False)["log_likelihood"]["y"]
    expected = stats.norm.logpdf(y[::2], y[1::2] / 1.0001, 10001**-0.5)
    np.testing.assert_allclose(terms[0, 0, ::2], expected, atol=1e-5)


def autoregression(data, with_lags=True):
    phi = numpyro.sample("phi", dist.Uniform(-1, 1))
    sigma = numpyro.sample("sigma", dist.HalfNormal(2.0))
    parts = (ss.Regression(data.lag(), phi), sigma) if with_lags else (ss.AR(phi, sigma), 0.0)
    numpyro.sample("y", ss.StateSpace(parts[0], ss.Gaussian(parts[1]), data.steps), obs=data.y)


@pytest.mark.slow
@pytest.mark.ci
def test_arviz_ties_lags_with_the_same_model_written_with_ar():
    y = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=200))
    fits = {str(lags): sz.fit(partial(autoregression, with_lags=lags), y) for lags in (True, False)}
    table = az.compare({name: fit.to_arviz() for name, fit in fits.items()})
    # They differ in the first value's distribution alone.
    assert table["elpd_diff"].abs().max() < 1


def test_a_study_recovers_the_coefficient(tmp_path):
    config = {"title": "ARX", "model": {"name": f"{__file__}:arx"}, "methods": [{"name": "mle"}]}
    config |= {"replicates": 20, "simulation": {"steps": 400, "values": {"phi": 0.8}}}
    config["figures"] = [{"label": "phi", "quantity": "mean", "site": "phi"}]
    (found,) = runner.run(loading.validated(config, "study"), output=tmp_path).figures
    # Least squares has a bias of -2 phi / n, and a variance of (1 - phi^2) / n.
    assert abs(found.ours - (0.8 - 1.6 / 400)) < 4.5 * (0.36 / 400 / 20) ** 0.5


def test_detectors_that_would_change_the_series_refuse():
    with pytest.raises(ModelError, match=REFUSAL):
        sz.detect(Y, method="chen_liu", model=arx)
    with pytest.raises(ModelError, match=REFUSAL):
        sz.Monitor(Y, chain)
