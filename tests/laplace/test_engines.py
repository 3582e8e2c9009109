"""The engines against a grid filter, on binary data, for which Laplace's approximation is poor."""

import warnings
from functools import partial
from importlib import import_module

import numpy as np
import pytest
from monte_carlo import assert_mean
from scipy import optimize, special, stats

import ssm_zoo as sz
from ssm_zoo._runtime.arviz import arviz
from ssm_zoo.errors import InferenceWarning, ModelError
from ssm_zoo.inference.importance import weights

PHI, STEPS = 0.8, 60
FIXED = {"intercept": 0.0, "phi": PHI}
MODEL = partial(sz.models.poisson_ar, family="binomial")
Y = np.array(
    [int(c) for c in "110111110100000100001111011111101000000010001110111110001000"], float
)
Y[[0, 30, 31]] = np.nan
GRID = np.linspace(-7, 7, 201)


def grid_filter(sigma):
    """The log-likelihood, and each step's smoothed mean of the signal."""
    signal = GRID * sigma / np.sqrt(1 - PHI**2)
    moves = special.softmax(-(((signal - PHI * signal[:, None]) / sigma) ** 2) / 2, axis=1)
    chances = np.nan_to_num(special.expit((2 * Y[:, None] - 1) * signal), nan=1.0)
    ahead, behind = [special.softmax(-(GRID**2) / 2) * chances[0]], [np.ones(len(GRID))]
    for t in range(1, STEPS):
        ahead.append(ahead[-1] @ moves * chances[t])
        behind.append(moves @ (behind[-1] * chances[-t]))
    smoothed = np.array(ahead) * behind[::-1]
    return np.log(ahead[-1].sum()), smoothed @ signal / smoothed.sum(axis=1)


def exact_standard_error(sigma, step=0.01):
    totals = [grid_filter(sigma + k * step)[0] for k in (-1, 0, 1)]
    return step / np.sqrt(-np.diff(totals, 2)[0])


@pytest.fixture(scope="module")
def approximate():
    return sz.fit(MODEL, Y, fixed=FIXED, method="mle")


@pytest.fixture(scope="module")
def exact_maximum():
    return optimize.minimize_scalar(lambda s: -grid_filter(s)[0], bounds=(0.1, 4))


@pytest.mark.slow
def test_the_default_is_the_exact_posterior_of_parameters_and_signal():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = sz.fit(MODEL, Y, fixed=FIXED, draws=2000)
    sigmas = np.arange(0.02, 6, 0.04)
    totals, means = map(np.array, zip(*map(grid_filter, sigmas), strict=True))
    shares = special.softmax(totals + stats.halfnorm.logpdf(sigmas))
    assert (fit.method, fit.exact) == ("laplace", True)
    assert_mean(fit.posterior.params["sigma"], shares @ sigmas)
    assert_mean(fit.posterior.params["sigma"] ** 2, shares @ sigmas**2)
    assert_mean(fit.posterior.latents.paths["signal"].reshape(4, -1, STEPS), shares @ means)


@pytest.mark.slow
def test_approximate_ml_says_so_and_estimates_its_own_error(approximate):
    total, mean = grid_filter(approximate.params["sigma"])
    assert not approximate.exact
    assert approximate.log_likelihood < total - 0.2
    # The log weights have an SD below 1, and there are 1,000 particles.
    corrected = approximate.posterior.figures["corrected_log_likelihood"]
    assert corrected == pytest.approx(total, abs=4 / np.sqrt(1000))
    paths = approximate.posterior.latents.paths["signal"]
    assert np.all(np.abs(paths.mean(axis=0) - mean) < 4.5 * paths.std(axis=0) / np.sqrt(250))


@pytest.mark.slow
@pytest.mark.parametrize("updates", [None, 10])
def test_importance_sampling_finds_the_exact_maximum(approximate, exact_maximum, updates):
    fit = sz.fit(MODEL, Y, fixed=FIXED, method="importance_mle", paths=10_000, updates=updates)
    error = 4 / np.sqrt(fit.posterior.figures["weight_ess"])
    assert fit.exact
    assert fit.log_likelihood == pytest.approx(-exact_maximum.fun, abs=error)
    assert fit.params["sigma"] == pytest.approx(exact_maximum.x, abs=error)
    gaps = [abs(each.params["sigma"] - exact_maximum.x) for each in (fit, approximate)]
    assert gaps[0] < gaps[1] / 2
    # The error of the maximum's place, where `error` is that of its height.
    own = fit.posterior.figures["monte_carlo_error"] * exact_standard_error(exact_maximum.x)
    assert gaps[0] < 4 * own


@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
@pytest.mark.parametrize("updates", [None, 10])
@pytest.mark.slow
def test_importance_sampling_improves_on_laplace_and_is_exact_only_when_near(
    approximate, exact_maximum, updates
):
    options = {"fixed": FIXED, "method": "importance_mle", "updates": updates}
    fits = [sz.fit(MODEL, Y, seed=seed, **options) for seed in range(20)]
    sigmas = np.array([fit.params["sigma"] for fit in fits])
    error = 4.5 * sigmas.std(ddof=1) / np.sqrt(len(fits))
    assert sigmas.mean() == pytest.approx(exact_maximum.x, abs=error)
    assert approximate.params["sigma"] < exact_maximum.x - error
    least, standard = (
        grid_filter(approximate.params["sigma"])[0],
        exact_standard_error(exact_maximum.x),
    )
    assert sum(fit.exact for fit in fits) >= len(fits) / 2
    for fit, sigma in zip(fits, sigmas, strict=True):
        assert fit.exact == (not fit.warnings)
        if fit.exact:  # Then its Monte Carlo error is put at 0.2 standard errors or less.
            assert abs(sigma - exact_maximum.x) < 3 * 0.2 * standard
            assert grid_filter(sigma)[0] > least
            assert 2 / 3 < fit.posterior.optimum.standard_errors["sigma"] / standard < 3 / 2


@pytest.mark.slow
@pytest.mark.ci
def test_updates_that_stop_short_warn_and_are_not_exact():
    with pytest.warns(InferenceWarning) as caught:
        fit = sz.fit(MODEL, Y, fixed=FIXED, method="importance_mle", updates=1)
    assert any("Monte Carlo error" in str(each.message) for each in caught)
    assert not fit.exact


@pytest.mark.slow
def test_resampling_moves_the_mode_to_the_mean(approximate):
    found = sz.importance_resample(approximate)
    total, mean = grid_filter(approximate.params["sigma"])
    error = 4.5 / np.sqrt(found.weight_ess)
    assert np.all(np.abs(found.signal["mean"] - mean) < error * found.signal["sd"])
    assert not np.all(np.abs(found.signal["mode"] - mean) < error * found.signal["sd"])
    assert found.log_likelihood == pytest.approx(total, abs=error)
    assert found.df == STEPS
    assert found.distances.mean() == pytest.approx(STEPS, rel=0.1)
    assert found.correlation > 0.99


def test_repeated_draws_do_not_inflate_the_effective_size():
    rng = np.random.default_rng(0)
    draws, log_weights = rng.normal(size=(2, 4, 5000))
    kept = np.stack([weights.resampled(each, 5000, rng.random()) for each in log_weights])
    size = arviz().ess(np.take_along_axis(draws, kept, axis=1))
    assert 0.75 < size / weights.figures(log_weights)["weight_ess"] < 1.1


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_pareto_k_finds_the_tail_and_a_heavy_one_is_a_problem(shape):
    count = 100_000
    found = weights.figures(shape * np.random.default_rng(0).exponential(size=count))
    error = (1 + shape) / np.sqrt(3 * np.sqrt(count))
    assert found["pareto_k"] == pytest.approx(shape, abs=4 * error)
    assert bool(weights.problems(found, count, "")) == (shape > 0.7)


def test_equal_weights_are_no_problem():
    assert not weights.problems(weights.figures(np.zeros(100)), 100, "")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
def test_the_bootstrap_of_an_importance_fit_finds_each_series_exact_top(monkeypatch):
    """Every replicate is the series itself, so each must end where the grid filter's does."""
    module = import_module("ssm_zoo.inference.mle.bootstrap")
    monkeypatch.setattr(module, "_simulated", lambda p, _, __, rows: p.data.y + 0 * rows[:, None])
    exact = optimize.minimize_scalar(lambda s: -grid_filter(s)[0], bounds=(0.3, 4)).x
    fit = sz.fit(MODEL, Y, fixed=FIXED, method="importance_mle", paths=100)
    found = sz.bootstrap(fit, 2, paths=4000).draws["sigma"]
    # The share of a standard error that `importance_mle` allows its own Monte Carlo error.
    allowed = 0.2 * exact_standard_error(exact)
    assert np.all(np.abs(found - exact) < allowed)
    assert abs(sz.fit(MODEL, Y, fixed=FIXED, method="mle").params["sigma"] - exact) > allowed


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="even"):
        sz.fit(MODEL, Y, fixed=FIXED, particles=3)
    with pytest.raises(ValueError, match="even"):
        sz.fit(MODEL, Y, fixed=FIXED, method="importance_mle", paths=3)
    with pytest.raises(ModelError, match="takes a fit"):
        sz.bootstrap(Y)


@pytest.mark.slow
def test_a_poor_correction_warns_and_names_other_engines():
    long = np.tile(Y, 30)
    with pytest.warns(InferenceWarning, match="uneven.*particle_gibbs"):
        sz.fit(MODEL, long, fixed={**FIXED, "sigma": 4.0}, particles=2, draws=100)


@pytest.mark.slow
def test_the_pilot_adds_particles_for_a_long_series():
    fit = sz.fit(MODEL, np.tile(Y, 30), fixed={**FIXED, "sigma": 1.5}, draws=50)
    assert fit.posterior.figures["particles"] > 16
    assert not fit.warnings
