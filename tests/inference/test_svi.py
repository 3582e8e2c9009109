"""Variational inference, against posteriors that are known in closed form."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from every_method import use_every_method
from scipy.stats import multivariate_normal

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning
from ssm_zoo.statespace import AR, Family, Gaussian, Regression, StateSpace, reusable

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2)) @ [[1.0, 1.0], [0.0, 0.1]]
Y = X @ [300.0, -200.0] + RNG.normal(size=60)
PRIOR_SD, LAGS = 1000.0, np.arange(60)
NOISE = np.eye(60) + 0.5 ** abs(LAGS[:, None] - LAGS) / 0.75
PRECISION = X.T @ np.linalg.solve(NOISE, X) + np.eye(2) / PRIOR_SD**2
MEAN = np.linalg.solve(PRECISION, X.T @ np.linalg.solve(NOISE, Y))


@reusable()
def conjugate(data, *, family=False):
    beta = numpyro.sample("beta", dist.Normal(0.0, PRIOR_SD).expand([2]))
    seen = Family(dist.Normal, 1.0) if family else Gaussian(1.0)
    model = StateSpace(Regression(data.x, beta) + AR(0.5, 1.0), seen, data.steps)
    numpyro.sample("y", model, obs=data.y)


def as_family(data):
    conjugate(data, family=True)


@pytest.mark.parametrize("model", [conjugate, pytest.param(as_family, marks=pytest.mark.slow)])
def test_a_narrow_correlated_normal_posterior_is_found(model):
    fit = sz.fit(model, Y, X, method="svi")
    assert (fit.method, fit.exact, fit.warnings) == ("svi", False, ())
    white = (fit.posterior.params["beta"][0] - MEAN) @ np.linalg.cholesky(PRECISION)
    error = 4.5 / len(white) ** 0.5
    np.testing.assert_allclose(white.mean(axis=0), 0, atol=error)
    np.testing.assert_allclose(np.cov(white.T), np.eye(2), atol=2**0.5 * error)
    evidence = multivariate_normal(cov=NOISE + PRIOR_SD**2 * X @ X.T).logpdf(Y)
    assert fit.figures["elbo"] == pytest.approx(evidence, abs=1e-3)


def test_a_mean_field_guide_is_too_narrow_and_the_pareto_k_says_so():
    with pytest.warns(InferenceWarning, match="Pareto k .* variational approximation is unreli"):
        fit = sz.fit(conjugate, Y, X, method="svi", full_rank=False)
    # Its optimum has the conditional variances. The tolerance allows for the optimiser's noise.
    sd = fit.posterior.params["beta"][0].std(axis=0)
    np.testing.assert_allclose(sd, np.diag(PRECISION) ** -0.5, rtol=0.1)
    assert f"(approximate), 1 x 4000 draws, Pareto k {fit.figures['pareto_k']:.2f}" in repr(fit)


@pytest.mark.slow
@pytest.mark.ci
def test_impossible_draws_are_replaced_and_reported():
    def loose(data):
        phi = numpyro.sample("phi", dist.Normal())
        numpyro.sample("y", StateSpace(AR(phi, 1.0), Gaussian(0.1), data.steps), obs=data.y)

    walk = np.random.default_rng(1).normal(size=60).cumsum() + 20
    with pytest.warns(InferenceWarning) as caught:
        fit = sz.fit(loose, walk, method="svi")
    assert any("density is zero at" in str(each.message) for each in caught)
    assert fit.posterior.params["phi"].max() < 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
def test_every_method_works_on_counts(tmp_path):
    counts = np.random.default_rng(0).poisson(9, 40)
    use_every_method(sz.fit(sz.models.poisson_ar, counts, method="svi"), None, tmp_path / "fit.nc")


@pytest.mark.parametrize("option", ["iterations", "learning_rate", "draws"])
def test_bad_options_are_refused(option):
    with pytest.raises(ValueError, match=option):
        sz.fit(conjugate, Y, X, method="svi", **{option: 0})
