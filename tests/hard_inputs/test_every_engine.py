"""Hard inputs for every engine. One small program and one padded length keep compiling short.

The series is a level plus 3x. Its first five values, its last, and 30 in a row are missing.
"""

import gc
import inspect
from functools import cache, partial

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from monte_carlo import standard_error
from scipy.special import logsumexp
from small_model import small_model

import ssm_zoo as sz
from ssm_zoo.errors import DataError, DataNotice
from ssm_zoo.inference.engines import ENGINES

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

RNG = np.random.default_rng(0)
DAYS = pd.DatetimeIndex(pd.date_range("2024-01-01", periods=64), freq=None)
X = pd.Series(RNG.normal(size=64), DAYS, name="price")
# Sixty-fourths are exact in float32, and after adding 1e9 in float64.
Y = (64 * (20 + 0.5 * RNG.normal(size=64).cumsum() + 3 * X + RNG.normal(size=64))).round()[:58] / 64
Y.iloc[[*range(5), *range(17, 47), -1]] = np.nan
HELD = {"sigma_obs": 1.0, "sigma_level": 0.5, "beta": [3.0]}

CHAINS = {"warmup": 300, "draws": 400}
FILTERS = {"chains": 8, "draws": 400}
# For each row of the table of engines: the program's noise, the options, and the sites to hold.
CASES = {
    "mcmc.nuts:sample": ("normal", CHAINS, ()),
    "mcmc.collapsed_gibbs:sample": ("shocks", CHAINS, ()),
    "mcmc.competing.collapsed_gibbs:sample": ("runs", CHAINS, ()),
    "mcmc.switching.collapsed_gibbs:sample": ("regimes", CHAINS, ()),
    "mcmc.unscented.nuts:sample": ("chain", CHAINS, ()),
    "mle.unscented:maximum_likelihood": ("chain", {}, ()),
    "mcmc.gibbs:sample": ("normal", {"warmup": 300, "draws": 2000}, ()),
    "mcmc.scale_mixture.gibbs:sample": ("student", CHAINS, ()),
    "mcmc.laplace:sample": ("family", CHAINS, ()),
    "mcmc.collapsed_laplace:sample": ("family and shocks", CHAINS, ()),
    "mcmc.pmmh:sample": ("normal", {**CHAINS, "particles": 64}, ()),
    "mcmc.particle_gibbs:sample": ("family", {**CHAINS, "particles": 8}, ()),
    "smc.smc2:sample": ("normal", {"chains": 8, "draws": 60, "particles": 32}, ()),
    "smc.particle_filter:sample": ("normal", {"particles": 2000}, tuple(HELD)),
    "smc.resample_move:sample": ("normal", FILTERS, ()),
    "smc.storvik:sample": ("normal", FILTERS, ("beta",)),
    "smc.particle_learning:sample": ("normal", FILTERS, ("beta",)),
    "smc.liu_west:sample": ("normal", FILTERS, ()),
    "smc.artificial_evolution:sample": ("normal", FILTERS, ()),
    "mcmc.single_site:sample": ("family", {**CHAINS, "thin": 10}, ()),
    "smc.mixture_kalman.engine:sample": ("shocks", {"particles": 500}, ()),
    "papers.wanjohi.hybrid_filter:sample": ("student", {"particles": 2000, "startup": 10}, ()),
    "svi:sample": ("normal", {"draws": 1000}, ()),
    "mle.gaussian:maximum_likelihood": ("normal", {}, ()),
    "mle.laplace:maximum_likelihood": ("family", {}, ()),
    "mle.importance_mle:maximum_likelihood": ("family", {"paths": 50}, ()),
    "mle.map:exact": ("normal", {}, ()),
    "mle.map:approximate": ("family", {}, ()),
    "papers.leitao.flat_gibbs:sample": ("shocks", CHAINS, ()),
    "papers.leitao.two_stage:sample": (
        "shocks",
        {**CHAINS, "added_variance": 0.1},
        ("sigma_level",),
    ),
}
BY_FUNCTION = {engine.function: engine for engine in ENGINES}
USUAL = "mle.gaussian:maximum_likelihood"


@pytest.fixture(
    scope="module",
    params=[pytest.param(c, marks=[] if c == USUAL else pytest.mark.slow) for c in CASES],
)
def case(request):
    yield request.param
    plt.close("all")


def run(case, y=Y, unit=1.0, held=(), **changes):
    noise, options, always = CASES[case]
    fixed = {name: unit * np.array(HELD[name]) for name in (*always, *held)}
    if "added_variance" in options:
        fixed["sigma_level"] = 0.0
        options = options | {"added_variance": options["added_variance"] * unit**2}
    model, method = partial(small_model, noise=noise), BY_FUNCTION[case].name
    return sz.fit(model, y, X, 1, method, fixed=fixed, **options | changes)


first = cache(run)


def error_of(fit, name):
    """Of a posterior mean. The particles of a filter share their error, so chains count too."""
    draws = fit.posterior.params[name]
    if fit.posterior.optimum:
        return 1e-4 * np.abs(draws).max()
    between = draws.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(len(draws))
    return np.maximum(standard_error(draws), between)


def assert_same_posterior(case, other, unit=1.0):
    fit = first(case)
    for name in HELD:
        if fit.posterior.shape[0] == 1 and not fit.is_point:  # One filter cannot tell its error.
            error = 2**0.5 * np.std([first(case, seed=s).params[name] for s in range(1, 9)], ddof=1)
        elif fit.is_point and not fit.posterior.optimum:
            error = 0
        else:
            error = np.hypot(error_of(fit, name), error_of(other, name) / unit)
        allowed = 4.5 * error + 1e-9
        assert np.abs(other.params[name] / unit - fit.params[name]) <= allowed, name


def kalman(obs, level, beta, diffuse=True):
    """The log-likelihood, by a filter that starts at the first value, or as the chain does."""
    pairs = list(zip(Y[5:], X[5:], strict=False))
    mean, variance, total = pairs[0][0] - beta * pairs[0][1], obs**2, -np.log(2 * np.pi) / 2
    if not diffuse:
        mean, variance, total = Y.mean(), Y.var(ddof=0) - level**2, 0.0
    for y, x in pairs[diffuse:]:
        variance = variance + level**2
        if not np.isnan(y):
            error, spread = y - beta * x - mean, variance + obs**2
            total = total - (np.log(2 * np.pi * spread) + error**2 / spread) / 2
            mean, variance = mean + variance / spread * error, variance * obs**2 / spread
    return total


@cache
def quadrature(beta_is_held):
    """The posterior's means and SDs, by the midpoint rule."""
    data, scales = sz.as_data(Y, X, 1), np.arange(0.02, 3.5, 0.04)
    betas = HELD["beta"] if beta_is_held else np.arange(1, 5, 0.05)
    obs, level, beta = grid = np.meshgrid(scales, scales, betas)
    prior = (obs**2 + level**2) / data.scale**2 + (beta * data.x_scale / data.spread / 5) ** 2
    logs = kalman(*grid) - prior / 2
    weights = np.exp(logs - logsumexp(logs))
    means = [np.sum(weights * each) for each in grid]
    sds = [np.sum(weights * (each - m) ** 2) ** 0.5 for each, m in zip(grid, means, strict=True)]
    return dict(zip(HELD, zip(means, sds, strict=True), strict=True))


def test_no_engine_is_left_out():
    assert CASES.keys() == BY_FUNCTION.keys()


def test_gaps_first_last_and_thirty_in_a_row(case):
    fit, (noise, _, held) = first(case), CASES[case]
    assert all(np.isfinite(draws).all() for draws in fit.posterior.params.values())
    if fit.posterior.optimum:
        expected = kalman(*map(np.squeeze, estimates(fit)), diffuse=noise != "chain")
        assert fit.log_likelihood == pytest.approx(expected, 1e-6)
    elif len(held) == len(HELD):
        error = np.sqrt((1 / fit.learning()["ess"]).sum())
        assert abs(fit.log_likelihood - kalman(1.0, 0.5, 3.0)) < 4.5 * error
    elif noise in ("normal", "family", "regimes") and fit.exact:
        for name, (mean, _) in quadrature(bool(held)).items():
            assert abs(fit.params[name] - mean) <= 4.5 * error_of(fit, name) + 1e-9, name
    mean, sd = quadrature(False)["beta"]
    assert abs(fit.params["beta"] - mean) < 3 * sd


def estimates(fit):
    return [fit.params[name] for name in HELD]


def test_float32_unsorted_and_absent_days_change_nothing(case):
    y = pd.concat([Y.dropna(), Y.iloc[[0, -1]]]).astype(np.float32).sample(frac=1, random_state=0)
    with pytest.warns(DataNotice):
        fit = run(case, y)
    np.testing.assert_equal(fit.posterior.params, first(case).posterior.params)
    assert list(fit.forecast(2, X).index) == list(DAYS[58:60])


def test_padding_changes_nothing(case):
    assert_same_posterior(case, run(case, Y.reindex(DAYS[3:62])))


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_change_nothing_and_compile_nothing(case, unit, origin, caplog):
    fit = first(case)
    with jax.log_compiles():
        other = run(case, unit * Y + origin, unit)
    assert_same_posterior(case, other, unit)
    assert not [record.message[:80] for record in caplog.records if "ompil" in record.message]
    ahead = (other.forecast(1, X).iloc[0][["low", "high"]] - origin) / unit
    assert ahead["low"] < fit.forecast(1, X)["median"].item() < ahead["high"]


def test_what_cannot_be_fitted_is_refused(case):
    with pytest.raises(DataError, match="Every value"):
        run(case, Y * np.nan)
    with pytest.raises(DataError, match="2024-01-08 occurs more than once"):
        run(case, pd.concat([Y[:8], Y[7:]]))
    for constant in (0.0, 7.0):
        y = pd.Series(constant, DAYS[:20])
        if len(CASES[case][2]) < len(HELD):
            with pytest.raises(DataError, match="constant"):
                run(case, y)
        else:
            level = run(case, y + 3 * X[:20]).forecast(1, X)["mean"].item() - 3 * X.iloc[20]
            assert level == pytest.approx(constant)


def test_forecasts_move_with_the_regressor(case):
    fit = first(case)
    moved = fit.forecast(2, X + 100)["mean"] - fit.forecast(2, X)["mean"]
    beta = fit.posterior.params["beta"]
    # A forecast may rest on as few as 200 of the draws.
    np.testing.assert_allclose(moved / 100, beta.mean(), atol=4.5 * beta.std() / 200**0.5 + 1e-9)
    for x, message in ((None, "needs future values"), (X[:59], "no value at 2024-02-29")):
        with pytest.raises(DataError, match=message):
            fit.forecast(2, x)


def test_a_value_fifty_deviations_out_gives_no_nan(case):
    fit = run(case, Y + 50 * (np.arange(len(Y)) == 52))
    assert all(np.isfinite(draws).all() for draws in fit.posterior.params.values())
    if np.nanmin(fit.posterior.by_time.get("ess", np.inf)) < 2:
        assert any("effective" in warning for warning in fit.warnings)


def test_memory_is_flat(case):
    def arrays():
        gc.collect()
        return sum(array.nbytes for array in jax.live_arrays())

    first(case)
    before = arrays()
    for seed in range(50 if case == USUAL else 1):
        run(case, Y + np.random.default_rng(seed).normal(size=len(Y)) / 10)
    assert arrays() <= before


def test_all_parameters_fixed(case):
    fit = run(case, held=tuple(HELD))
    assert fit.summary().loc["sigma_obs"].iloc[0] == 1
    assert fit.plot().axes[0].lines


def test_one_chain_and_one_draw(case):
    taken = inspect.signature(BY_FUNCTION[case].load({})).parameters
    fit = run(case, **{name: 1 for name in ("chains", "draws") if name in taken})
    assert np.isfinite(fit.summary().iloc[:, 0]).all()
    assert fit.plot().axes[0].lines


def test_a_saved_fit_gives_the_same_forecast(case, tmp_path):
    fit = first(case)
    fit.save(tmp_path / "fit.nc")
    model = partial(small_model, noise=CASES[case][0])
    assert sz.load(tmp_path / "fit.nc", model).forecast(2, X).equals(fit.forecast(2, X))
