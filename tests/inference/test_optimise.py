"""Maximum likelihood and posterior modes, through `sz.fit`."""

from functools import partial

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.optimize import minimize
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning, ModelError

AIRLINE = np.log(sz.datasets.load("airline"))
NILE = sz.datasets.load("nile")


@pytest.fixture(scope="module")
def airline():
    return sz.fit(sz.models.sarima, AIRLINE, method="mle")


def test_airline_model_has_box_and_jenkins_estimates(airline):
    # With factors (1 + theta B), so minus their .4018 and .5569.
    assert airline.params["theta"] == pytest.approx([-0.4018], abs=5e-5)
    assert airline.params["seasonal_theta"] == pytest.approx([-0.5569], abs=5e-5)
    assert airline.params["sigma"] ** 2 == pytest.approx(0.001348, abs=5e-7)
    assert airline.log_likelihood + 6.5 * np.log(2 * np.pi) == pytest.approx(244.696, abs=1e-3)
    assert not airline.warnings


def test_errors_and_criteria_agree_with_statsmodels(airline):
    peer = SARIMAX(
        AIRLINE.to_numpy(), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True
    )
    theta, seasonal, sigma = airline.params.values()
    result = peer.smooth(np.r_[theta, seasonal, sigma**2], cov_type="approx")
    optimum = airline.posterior.optimum
    errors = np.hstack([optimum.standard_errors[name] for name in airline.params])
    np.testing.assert_allclose(errors * [1, 1, 2 * sigma], result.bse, rtol=1e-3)
    assert (optimum.aic, optimum.bic) == pytest.approx((result.aic, result.bic))
    assert optimum.aicc - optimum.aic == pytest.approx(2 * 3 * 4 / (131 - 3 - 1))


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0.0), (1e9, 0.0), (1.0, 1e6)])
def test_estimates_follow_the_units(airline, factor, shift):
    fit = sz.fit(sz.models.sarima, AIRLINE * factor + shift, method="mle")
    assert not fit.warnings
    assert fit.params["theta"] == pytest.approx(airline.params["theta"], abs=1e-4)
    assert fit.params["sigma"] == pytest.approx(factor * airline.params["sigma"], rel=1e-4)


def test_too_few_iterations_are_warned_of(airline):
    with pytest.warns(InferenceWarning, match="did not converge"):
        fit = sz.fit(sz.models.sarima, AIRLINE, method="mle", iterations=1, restarts=0)
    assert fit.log_likelihood < airline.log_likelihood


def test_a_unit_root_of_the_moving_average_has_no_standard_error():
    # A fixed season plus noise: one seasonal difference too many.
    rng = np.random.default_rng(0)
    y = np.tile(rng.normal(size=12), 12) + rng.normal(size=144).cumsum()
    with pytest.warns(InferenceWarning, match="flat in seasonal_theta"):
        fit = sz.fit(sz.models.sarima, y, period=12, method="mle")
    errors = fit.posterior.optimum.standard_errors
    assert fit.params["seasonal_theta"] == pytest.approx([-1], abs=1e-3)
    assert np.isnan(errors["seasonal_theta"]).all()
    assert np.isfinite(errors["theta"]).all()


def test_a_scale_that_ends_on_the_boundary_is_exactly_zero():
    with pytest.warns(InferenceWarning, match="at zero in sigma_slope"):
        fit = sz.fit(sz.models.local_linear_trend, NILE, method="mle")
    peer = UnobservedComponents(NILE.to_numpy(), "lldtrend", use_exact_diffuse=True)
    result = peer.fit(method="nm", maxiter=2000, xtol=1e-6, ftol=1e-12, cov_type="approx", disp=0)
    errors, scales = fit.posterior.optimum.standard_errors, np.sqrt(result.params)
    assert fit.params["sigma_slope"] == 0
    assert np.isnan(errors["sigma_slope"])
    assert fit.log_likelihood == pytest.approx(result.llf, abs=1e-6)
    assert [fit.params["sigma_obs"], fit.params["sigma_level"]] == pytest.approx(scales, rel=1e-4)
    expected = result.bse / (2 * scales)
    assert [errors["sigma_obs"], errors["sigma_level"]] == pytest.approx(expected, rel=1e-3)


def test_map_is_the_mode_of_the_parameters_as_stated():
    priors = {"sigma_obs": dist.HalfNormal(50.0), "sigma_level": dist.Exponential(0.1)}
    fit = sz.fit(sz.models.local_level, NILE, method="map", priors=priors)
    peer = UnobservedComponents(NILE.to_numpy(), "llevel", use_exact_diffuse=True)

    def loss(sigma):
        return (sigma[0] / 50) ** 2 / 2 + 0.1 * sigma[1] - peer.loglike(sigma**2)

    mode = minimize(loss, [100, 30], method="Nelder-Mead", tol=1e-8).x
    assert list(fit.params.values()) == pytest.approx(mode, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(peer.loglike(mode**2), abs=1e-4)


@pytest.mark.slow
def test_a_model_too_large_for_its_series_gets_a_result_or_a_message():
    large = partial(sz.models.sarima, order=(2, 1, 2), seasonal_order=(2, 1, 2))
    with pytest.warns(InferenceWarning):
        fit = sz.fit(large, AIRLINE[:40], method="mle", restarts=0, iterations=50)
    assert np.isfinite(np.hstack([fit.log_likelihood, *fit.params.values()])).all()
    with pytest.raises(ModelError, match="9 parameters, but only 7 observations"):
        sz.fit(large, AIRLINE[:20], period=12, method="mle")


def test_bad_options_are_refused(airline):
    with pytest.raises(ValueError, match="restarts must be a whole number"):
        sz.fit(sz.models.sarima, AIRLINE, method="mle", restarts=-1)
