"""Block maxima, return levels, exceedances and evidences, against pandas and SciPy."""

from functools import partial

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from gev_grid import posterior_on_grid, simulated
from scipy.special import logsumexp
from scipy.stats import genextreme, norm

import ssm_zoo as sz
from ssm_zoo.errors import DataError, ModelError

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

DAYS = pd.date_range("2000-03-15", "2004-12-31")
DAILY = pd.Series(np.random.default_rng(0).gumbel(size=len(DAYS)), DAYS)


def test_blocks_that_lack_days_are_flagged():
    daily = DAILY.drop(DAYS[DAYS.year == 2002]).mask(lambda y: y.index.strftime("%Y%m") == "200306")
    found = sz.extremes.block_maxima(daily)
    assert found.index.equals(pd.date_range("2000", "2004", freq="YS"))
    np.testing.assert_allclose(found["coverage"], [292 / 366, 1, 0, 335 / 365, 1])
    np.testing.assert_array_equal(found["seen"], daily.resample("YS").max())
    np.testing.assert_array_equal(found["value"].notna(), [False, True, False, True, True])
    assert found["complete"].equals(found["value"].notna())
    assert found["date"].isna().tolist() == [False, False, True, False, False]
    np.testing.assert_array_equal(daily[found["date"].dropna()], found["seen"].dropna())


def test_water_years_trading_days_and_hours():
    found = sz.extremes.block_minima(DAILY.to_period(), first_month=10)
    np.testing.assert_array_equal(found["seen"], DAILY.resample("YS-OCT").min())
    assert found["complete"].tolist() == [False, True, True, True, True, False]
    trading = sz.extremes.block_maxima(DAILY[DAYS.day_of_week < 5], "month")
    assert trading["coverage"].tolist() == [13 / 23] + 57 * [1]
    hours = pd.date_range("2021-03-02", periods=len(DAYS), freq="h", tz="Europe/Paris")
    weeks = sz.extremes.block_maxima(DAILY.set_axis(hours), "week")
    assert weeks["coverage"].tolist()[:5] == [6 / 7, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (DAILY.to_numpy(), {}, "dates"),
        (DAILY, {"block": "decade"}, "one of year"),
        (DAILY, {"first_month": 0}, "1 to 12"),
        (DAILY, {"least_coverage": 80}, "0 to 1"),
        (DAILY.resample("MS").max(), {"block": "month"}, "too few values"),
    ],
)
def test_block_refusals(y, options, message):
    with pytest.raises(DataError, match=message):
        sz.extremes.block_maxima(y, **options)


@pytest.fixture(scope="module")
def minima():
    """Log minima with a regressor, at known parameters."""
    x = np.linspace(-1, 1, 60)
    y = np.exp(2 + 0.5 * x - genextreme.rvs(0.2, 0, 0.3, 60, random_state=0))
    fixed = {"location": 2.0, "sigma": 0.3, "xi": -0.2, "beta": [0.5]}
    model = partial(sz.models.static_gev, minima=True)
    return sz.fit(model, y, x, method="particle_filter", fixed=fixed, transform="log", draws=5)


def test_levels_and_chances_of_minima_are_scipys(minima):
    x = np.array([1.0, 2.0, -3.0])
    law = genextreme(0.2, -2 - 0.5 * x, 0.3)
    levels = sz.extremes.return_levels(minima, [50, np.inf], steps=3, x=x, draws=5)
    assert levels.index.tolist() == [60, 61, 62]
    for period in (50, np.inf):
        np.testing.assert_allclose(levels[period].T, 4 * [np.exp(-law.isf(1 / period))])
    chances = sz.extremes.exceedance(minima, 9.0, steps=3, x=x, draws=5)
    np.testing.assert_allclose(chances["probability"], law.sf(-np.log(9)))
    np.testing.assert_allclose(chances["cumulative"], 1 - law.cdf(-np.log(9)).cumprod())


@pytest.mark.slow
def test_dynamic_levels_are_those_of_the_drawn_locations(dynamic):
    signals = dynamic.posterior.latents.paths["signal"]
    found = sz.extremes.return_levels(dynamic, 20)[20]
    each = genextreme.isf(1 / 20, -0.35, signals, 1.1)
    for name, share in (("low", 0.025), ("median", 0.5), ("high", 0.975)):
        np.testing.assert_allclose(
            np.mean(each <= found[name].to_numpy(), axis=0), share, atol=5e-3
        )
    beyond = genextreme.sf(found["predictive"], -0.35, signals, 1.1).mean(axis=0)
    np.testing.assert_allclose(beyond, 1 / 20, 1e-4)


@pytest.mark.slow
def test_the_chance_over_a_horizon_is_that_of_simulated_futures(dynamic):
    threshold, draws = dynamic.observed[-1] + 4, 4000
    futures = dynamic.forecast_draws(4, draws=draws, seed=1) > threshold
    found = sz.extremes.exceedance(dynamic, threshold, steps=4, draws=draws)
    for name, events in (("probability", futures), ("cumulative", futures.cummax())):
        share = events.mean(axis=1)
        assert np.all(np.abs(found[name] - share) < 4.5 * np.sqrt(2 * share * (1 - share) / draws))


@pytest.mark.slow
def test_the_evidence_matches_a_grid_filter(dynamic):
    y, fixed = dynamic.observed, {"location": 510.0, "sigma": 5.0, "xi": 0.1}
    static = sz.fit(sz.models.static_gev, y, method="particle_filter", fixed=fixed, draws=5)
    found = sz.extremes.evidence(dynamic, static, draws=200)
    expected = posterior_on_grid(y, 0.35)[1], genextreme.logpdf(y, -0.1, 510, 5).sum()
    assert np.all(np.abs(found["log_evidence"] - np.array(expected)) < 4.5 * found["error"] + 1e-6)
    assert found.loc["fit", "error"] < 0.1
    assert found["log_bayes_factor"].tolist() == pytest.approx([np.subtract(*expected), 0], abs=0.5)


def test_plots_show_the_levels_and_sit_in_their_bands(dynamic):
    (panel,) = sz.extremes.plot_return_levels(dynamic, 20, steps=4).axes
    medians = sz.extremes.return_levels(dynamic, 20)[20, "median"]
    np.testing.assert_array_equal(panel.lines[1].get_ydata()[:-4], medians)
    for panel in sz.extremes.plot_checks(dynamic).axes[2:]:
        expected, found = panel.lines[1].get_data()
        # Kolmogorov's distance, at the 1% level.
        assert np.abs(np.exp(-np.exp(-found)) - np.exp(-np.exp(-expected))).max() < 1.63 / 60**0.5


def test_output_refusals(dynamic, minima):
    fixed = {"sigma_obs": 1.0, "sigma_level": 1.0}
    gaussian = sz.fit(sz.models.local_level, dynamic.observed, fixed=fixed)
    for call, message in [
        (lambda: sz.extremes.return_levels(gaussian), "GEV or Gumbel"),
        (lambda: sz.extremes.return_levels(dynamic, [10, 1]), "above 1"),
        (lambda: sz.extremes.exceedance(dynamic, np.nan), "finite"),
        (lambda: sz.extremes.exceedance(minima, -1), "positive"),
        (lambda: sz.extremes.exceedance(minima, 1, steps=2), "future values"),
        (lambda: sz.extremes.evidence(dynamic, minima), "same values"),
        (lambda: sz.extremes.evidence(dynamic, gaussian), "diffuse start"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 3}, "1 or 2"),
        ({"xi_bounds": (0.5, -0.5)}, "must rise"),
        ({"xi_bounds": 0.5}, "two numbers"),
        ({"harmonics": 2}, "Give period="),
    ],
)
def test_option_refusals(options, message):
    with pytest.raises(ModelError, match=message):
        sz.fit(partial(sz.models.dynamic_gev, **options), DAILY.to_numpy()[:60])


@pytest.mark.slow
@pytest.mark.ci
def test_the_static_fit_to_maiquetia(data_folder):
    daily = pd.read_csv(data_folder / "maiquetia_daily.csv", index_col=0, parse_dates=True)
    monthly = sz.extremes.block_maxima(daily["value"], "month")["value"][:"1999-11"]
    fit = sz.fit(sz.models.static_gev, monthly, method="mle")
    assert fit.params == pytest.approx({"location": 8.489, "sigma": 9.098, "xi": 0.461}, abs=1e-3)
    assert fit.log_likelihood == pytest.approx(-1887.42, abs=5e-3)


@pytest.mark.slow
@pytest.mark.ci
def test_the_bayes_factor_so_far_matches_quadrature():
    y = simulated(30, 0.1, sigma_level=0.0)
    y[[12, 29]] = np.nan
    grid, fits, exact = np.linspace(506, 514, 2001), [], []
    for sigma in (1.1, 2.0):
        how = {"priors": {"location": dist.Normal(510, 1)}, "fixed": {"sigma": sigma, "xi": 0.1}}
        fits.append(sz.fit(sz.models.static_gev, y, method="smc2", chains=8, particles=2, **how))
        terms = np.where(np.isnan(y), 0, genextreme.logpdf(y, -0.1, grid[:, None], sigma))
        exact.append(logsumexp(terms.cumsum(axis=1) + norm.logpdf(grid, 510)[:, None], axis=0))
    found = sz.extremes.bayes_factors(*fits)
    assert np.all(np.abs(found["log_bayes_factor"] - np.subtract(*exact)) < 4.5 * found["error"])
    assert found["error"].max() < 0.1
    assert fits[0].learning()["log_evidence"].iloc[-1] == fits[0].figures["log_evidence"]
    line = sz.extremes.plot_bayes_factors(*fits).axes[1].lines[-1]
    np.testing.assert_array_equal(line.get_ydata(), found["log_bayes_factor"])
    other = sz.fit(sz.models.static_gev, y, method="liu_west", chains=1, draws=100, **how)
    with pytest.raises(ModelError, match='Fit both again by method="smc2"'):
        sz.extremes.bayes_factors(fits[0], other)
