"""The factor model against statsmodels, and the volatility and GEV programs against scipy."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpyro import handlers
from numpyro.distributions import biject_to
from scipy import stats
from scipy.signal import lfilter

import ssm_zoo as sz
from ssm_zoo.models._identified import Loadings

MACRO = sm.datasets.macrodata.load_pandas().data
MACRO.index = pd.period_range("1959Q1", periods=len(MACRO), freq="Q")
GROWTH = 100 * np.log(MACRO[["realgdp", "realcons", "realinv", "realdpi"]]).diff()[1:]
GROWTH.iloc[5, 1] = GROWTH.iloc[40] = np.nan
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("factors", "order", "error_order"), [(1, 2, 0), (2, 1, 1)])
def test_the_factor_model_is_that_of_statsmodels(factors, order, error_order):
    fixed = {"loadings": RNG.normal(size=(4, factors)), "sigma_obs": [0.4, 0.5, 2, 0.8]}
    fixed |= {"phi": [0.4, 0.2]} if factors == 1 else {"phi_free": RNG.normal(size=(1, 2, 2))}
    fixed |= {"phi_error": [[0.3], [-0.2], [0.1], [0.5]]} if error_order else {}
    model = partial(sz.models.dynamic_factor, factors=factors, order=order, error_order=error_order)
    fit = sz.fit(model, GROWTH, fixed=fixed | {"intercept": 0.8}, chains=1, draws=1)
    peer = sm.tsa.DynamicFactor(GROWTH - 0.8, factors, order, error_order=error_order)
    peer.ssm.tolerance = 0
    parts = fixed["loadings"], np.square(fixed["sigma_obs"]), fit.params["phi"]
    theirs = peer.smooth(np.concatenate([*map(np.ravel, (*parts, fixed.get("phi_error", [])))]))
    assert fit.log_likelihood == pytest.approx(theirs.llf, abs=1e-7)
    ours = fit.components().xs("mean", axis=1, level=1).filter(like="factor")
    np.testing.assert_allclose(ours, theirs.factors.smoothed.T, atol=1e-7)


def test_loadings_keep_their_prior_through_the_change_of_sign(float64):
    prior, free = Loadings(np.array([1.0, 2, 3]), 2), RNG.normal(size=5)
    transform = biject_to(prior.support)
    density = prior.log_prob(transform(free)) + transform.log_abs_det_jacobian(free, None)
    assert prior.support(transform(free))
    assert density == pytest.approx(stats.norm.logpdf(free, scale=[1, 2, 2, 3, 3]).sum())


@pytest.mark.parametrize("name", ["leverage_volatility", "jump_volatility"])
def test_the_returns_have_the_stated_density(name, float64):
    y, noise = RNG.normal(size=(2, 20))
    sites = {"phi": 0.8, "sigma": 0.3, "first": 1.0, "noise": noise, "average": -0.5, "rho": -0.6}
    sites |= {"jump_rate": 0.1, "jump_mean": -1.0, "sigma_jump": 2.0}
    program = handlers.substitute(getattr(sz.models, name), sites)
    trace = handlers.trace(program).get_trace(sz.as_data(y))
    ar = lfilter([1], [1, -0.8], np.r_[0.3 / 0.6, 0.3 * noise[:-1]])
    sd = np.exp((ar - ar.mean() - 0.5) / 2)
    densities = 0.9 * stats.norm.pdf(y, 0, sd) + 0.1 * stats.norm.pdf(y, -1, np.hypot(sd, 2))
    if name == "leverage_volatility":
        pairs = np.c_[y / sd, noise]
        densities = stats.multivariate_normal.pdf(pairs, cov=[[1, -0.6], [-0.6, 1]])
        densities /= sd * stats.norm.pdf(noise)
    assert trace["y"]["fn"].log_prob(y) == pytest.approx(np.log(densities).sum())
    prior = stats.norm.logpdf(trace["mu"]["value"], np.log(np.mean(y**2)), 10)
    assert trace["average"]["fn"].log_prob(-0.5) == pytest.approx(prior)


def test_a_gev_with_an_autoregressive_location_simulates_as_stated(float64):
    sites = {"location": 3.0, "sigma": 0.5, "xi": -0.1, "phi": np.array([0.7]), "sigma_ar": 0.4}
    program = handlers.substitute(sz.models.ar_gev, sites)
    model = handlers.trace(program).get_trace(sz.as_data(RNG.normal(size=5)))["y"]["fn"]
    y = np.asarray(model.sample(jax.random.key(0), (20_000,)))
    noise, spread = stats.genextreme(0.1, 3.0, 0.5), 0.16 / 0.51
    apart = y - noise.mean()
    moments = np.c_[apart[:, 0], apart[:, 0] ** 2, apart[:, 3] * apart[:, 4]]
    error = np.abs(moments.mean(axis=0) - [0, spread + noise.var(), 0.7 * spread])
    assert np.all(error < 4.5 * stats.sem(moments))


@pytest.mark.slow
@pytest.mark.ci
def test_ucsv_converges_on_us_inflation_and_finds_the_great_moderation():
    fit = sz.fit(sz.models.ucsv, MACRO["infl"][1:])
    assert fit.summary()["r_hat"].max() < 1.01
    volatility = fit.components()["volatility_level", "median"]
    assert volatility["1974Q1"] > 2 * volatility["1995Q1"]
    table = fit.forecast(8)
    assert np.all(np.diff(table["high"] - table["low"]) > 0)
