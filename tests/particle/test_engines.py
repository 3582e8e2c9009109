"""The particle engines through `sz.fit`, against quadrature on the Kalman likelihood."""

import warnings
from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean
from scipy.special import logsumexp

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning
from ssm_zoo.statespace import Family, Gaussian, Level, Markov, Shocks, StateSpace, sizes

NILE = sz.datasets.load("nile")[:60].astype(float)
NILE.iloc[[0, 1, 2, 3, 4, 30]] = np.nan
PRIORS = {"sigma_obs": dist.HalfNormal(200.0), "sigma_level": dist.HalfNormal(200.0)}
FIXED = {"sigma_obs": 120.0, "sigma_level": 40.0}


def fitted(*args, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The (effective sample|chains disagree)")
        return sz.fit(*args, **options)


@pytest.fixture(scope="module")
def exact():
    """The posterior's first two moments and the evidence, by the midpoint rule."""
    grid = np.stack(np.meshgrid(*[np.arange(1.5, 450, 3.0)] * 2), axis=-1).reshape(-1, 2)

    def density(scales):
        model = StateSpace(Level(scales[1]), Gaussian(scales[0]), len(NILE))
        return model.log_prob(NILE.to_numpy()) + dist.HalfNormal(200.0).log_prob(scales).sum()

    with jax.enable_x64(True):
        logs = np.asarray(jax.jit(jax.vmap(density))(grid))
    weights = np.exp(logs - logsumexp(logs))
    return weights @ grid, weights @ grid**2, logsumexp(logs) + np.log(9)


@pytest.mark.parametrize(
    ("method", "options"),
    [("pmmh", {"draws": 1000}), ("particle_gibbs", {"draws": 1000, "particles": 8})],
)
def test_chains_match_quadrature(exact, method, options):
    fit = fitted(sz.models.local_level, NILE, method=method, priors=PRIORS, **options)
    draws = np.stack([fit.posterior.params[name] for name in PRIORS], axis=-1)
    assert_mean(draws, exact[0])
    assert_mean(draws**2, exact[1])
    assert fit.exact


def test_smc2_matches_quadrature_with_its_evidence(exact, tmp_path):
    fit = fitted(sz.models.local_level, NILE, method="smc2", priors=PRIORS, chains=12, draws=150)
    means = np.stack([fit.posterior.params[name] for name in PRIORS], axis=-1).mean(axis=1)
    assert np.all(np.abs(means.mean(0) - exact[0]) < 4.5 * means.std(0, ddof=1) / np.sqrt(12))
    assert abs(fit.figures["log_evidence"] - exact[2]) < 4.5 * fit.figures["log_evidence_error"]
    learnt = fit.learning()
    assert learnt.index.equals(NILE.index)
    widths = learnt["sigma_obs_high"] - learnt["sigma_obs_low"]
    assert widths.iloc[0] == pytest.approx(442, rel=0.1)  # The prior's.
    assert widths.iloc[-1] < widths.iloc[0] / 3
    assert len(fit.plot_learning().axes) == 3
    fit.save(tmp_path / "fit.nc")
    again = sz.load(tmp_path / "fit.nc")
    assert again.learning().equals(learnt)
    assert again.figures == fit.figures
    exported = fit.to_arviz(False, False, False)
    np.testing.assert_array_equal(exported["learning"]["ess"], learnt["ess"])


def test_a_filter_at_fixed_parameters_gives_the_kalman_answers():
    kalman = sz.fit(sz.models.local_level, NILE, fixed=FIXED)
    fit = sz.fit(sz.models.local_level, NILE, None, None, "particle_filter", None, FIXED,
                 particles=5000, smoother="fixed_lag")  # fmt: skip
    assert not fit.exact
    # The variance of the estimate is about the sum of 1/ESS - 1/N over the steps.
    table = fit.learning().dropna()
    error = np.sqrt((1 / table["ess"]).sum())
    assert abs(fit.log_likelihood - kalman.log_likelihood) < 4.5 * error
    for kind, name in (("filtered", "signal_mean"), ("smoothed", "smoothed_signal_mean")):
        exact = kalman.components(kind)["level"].loc[table.index]
        assert np.all(np.abs(table[name] - exact["mean"]) < 4.5 * error * exact["sd"])


def test_a_wild_value_warns_by_date_and_an_impossible_one_is_refused_by_date():
    def bounded(data):
        states = Markov(dist.Normal(1000, 100), lambda x, t: dist.Normal(x, 40.0))
        law = Family(lambda x: dist.Uniform(x - 900, x + 900))
        numpyro.sample("y", StateSpace(states, law, data.steps), obs=data.y)

    wild = NILE.copy()
    wild.iloc[40] += 50 * 120
    with pytest.warns(InferenceWarning, match="effective size fell to .* at 1911"):
        fit = sz.fit(sz.models.local_level, wild, None, None, "particle_filter", None, FIXED,
                     particles=5000, smoother="fixed_lag")  # fmt: skip
    assert np.isfinite(fit.log_likelihood)
    with pytest.raises(ValueError, match="no particle could explain the value at 1911"):
        sz.fit(bounded, wild, method="particle_filter")


@pytest.mark.slow
def test_pmmh_finds_the_shocks_that_the_collapsed_sampler_finds():
    def spiked(data):
        noise = Gaussian(1.0, Shocks(sizes.normal(3.0), dist.Beta(2.0, 20.0)))
        level = Level(Gaussian(0.2, Shocks(sizes.normal(3.0), 0.05)))
        numpyro.sample("y", StateSpace(level, noise, data.steps), obs=data.y)

    y = np.array([0.1, -0.4, 0.3, 3.9, 0.2, np.nan, -0.1, 3.2, 2.8, 3.5, 3.1, 2.6])
    found = [fitted(spiked, y, method=method, draws=500) for method in ("pmmh", "collapsed_gibbs")]
    sizes_by = [f.posterior.shocks.dense(np.arange(2000), 12).reshape(4, 500, 2, 12) for f in found]
    assert_mean(sizes_by[0] - sizes_by[1], 0)
    assert np.mean(sizes_by[0][..., 1, 6] != 0) > 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "particle_filter"}, "Give sigma_obs, sigma_level in fixed="),
        ({"method": "pmmh", "proposal": "best"}, "proposal must be one of"),
        ({"method": "pmmh", "resampling": "best"}, "resampling must be one of"),
        ({"method": "smc2", "threshold": 2}, "threshold must lie"),
        ({"method": "pmmh", "particles": 0}, "particles must be"),
        ({"method": "pmmh", "particles": 10**9}, "MB of memory"),
        ({"method": "particle_gibbs", "particles": 1}, "at least 2"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sz.fit(sz.models.local_level, NILE, **options)


def test_particle_gibbs_refuses_shocks():
    with pytest.raises(ValueError, match="These can: collapsed_gibbs, gibbs, pmmh"):
        sz.fit(partial(sz.models.local_level, shocks=True), NILE, method="particle_gibbs")
