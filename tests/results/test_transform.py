import numpy as np
import pytest
from scipy import integrate, special, stats

import ssm_zoo as sz
from ssm_zoo.errors import DataError, InferenceWarning
from ssm_zoo.results.transform import Transform


def level_fit(y, power, scale=1.0, **options):
    """The Nile's usual scales, carried to the transformed series."""
    slope = scale * (900.0 * scale) ** ((1 if power is None else power) - 1)
    fixed = {"sigma_obs": 120 * slope, "sigma_level": 40 * slope}
    return sz.fit(sz.models.local_level, y * scale, fixed=fixed, transform=power, **options)


@pytest.mark.parametrize(
    ("power", "mean", "sd"), [(0, 1, 0.8), (0.5, 3, 0.4), (0.5, -1, 1), (2, 1, 2), (-0.5, 0, 0.1)]
)
def test_moments_in_the_original_units(power, mean, sd):
    def moment(order):
        low = max(-1 / power, mean - 12 * sd) if power > 0 else mean - 12 * sd
        term = lambda z: special.inv_boxcox(z, power) ** order * stats.norm.pdf(z, mean, sd)  # noqa: E731
        return integrate.quad(term, low, mean + 12 * sd)[0]

    found = Transform(power).moments(np.array([mean], float), np.array([sd], float))
    expected = [moment(1), moment(2) - moment(1) ** 2]
    np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-4)


def test_a_log_forecast_is_log_normal(nile):
    fit = level_fit(nile, 0)
    logs = sz.fit(sz.models.local_level, np.log(nile), fixed=fit.params).forecast(4)
    law, found = stats.lognorm(logs["sd"], scale=np.exp(logs["mean"])), fit.forecast(4)
    expected = [law.mean(), law.ppf(0.025), law.ppf(0.975), law.median(), law.std()]
    np.testing.assert_allclose(found.T, expected)
    paths = fit.forecast_draws(4, draws=2000)
    assert (abs(paths.mean(axis=1) - found["mean"]) < 4 * found["sd"] / np.sqrt(2000)).all()
    np.testing.assert_allclose(fit.series.values, np.log(nile))
    np.testing.assert_array_equal(fit.observed, nile)


def test_a_power_of_one_changes_nothing(nile):
    plain, shifted = level_fit(nile, None), level_fit(nile, 1)
    assert shifted.log_likelihood == pytest.approx(plain.log_likelihood)
    np.testing.assert_allclose(shifted.forecast(3), plain.forecast(3), rtol=1e-5)
    np.testing.assert_allclose(shifted.components(), plain.components(), rtol=1e-6)
    np.testing.assert_allclose(shifted.residuals(), plain.residuals(), rtol=1e-6)


def test_a_score_is_a_density_in_the_original_units(nile):
    law = level_fit(nile[:-1], 0).forecast(1).iloc[0]
    sd = np.log(law["high"] / law["median"]) / stats.norm.ppf(0.975)
    expected = stats.lognorm.logpdf(nile.iloc[-1], sd, scale=law["median"])
    assert level_fit(nile, 0).residuals()["log_score"].iloc[-1] == pytest.approx(expected)
    gain = level_fit(nile, 0).log_likelihood - level_fit(nile[:-1], 0).log_likelihood
    assert gain == pytest.approx(expected)


def test_the_ranking_of_transforms_does_not_depend_on_the_units(nile):
    def advantage(scale):
        return (
            level_fit(nile, 0, scale).log_likelihood - level_fit(nile, None, scale).log_likelihood
        )

    assert advantage(1000.0) == pytest.approx(advantage(1.0))


def test_a_mean_that_does_not_exist_is_said_not_to(nile):
    with pytest.warns(InferenceWarning, match="Use the column `median`"):
        found = level_fit(nile, -1).forecast(3)
    assert np.isinf(found["mean"]).all()
    assert found["median"].between(600, 1000).all()


def test_bad_transforms_are_refused(nile):
    with pytest.raises(DataError, match=r"positive values.* at 1913"):
        sz.fit(sz.models.local_level, nile - 500, transform="log")
    with pytest.raises(DataError, match="loses the digits"):
        sz.fit(sz.models.local_level, nile * 1e9, transform=-2)
    for wrong in ("sqrt", True, np.nan, np.log):
        with pytest.raises(ValueError, match="Box-Cox power"):
            sz.fit(sz.models.local_level, nile, transform=wrong)


def test_a_filter_s_likelihood_is_in_the_data_s_units(nile):
    fit = level_fit(nile, 0, method="particle_filter", particles=5000, smoother="fixed_lag")
    error = np.sqrt((1 / fit.learning()["ess"]).sum())
    assert abs(fit.log_likelihood - level_fit(nile, 0).log_likelihood) < 4.5 * error
