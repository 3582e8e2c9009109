"""The mixture Kalman filter against the batch samplers, and its parts against formulas."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean
from scipy import stats

import ssm_zoo as sz
from ssm_zoo.inference.smc.mixture_kalman.chopthin import select
from ssm_zoo.inference.smc.mixture_kalman.noise_mixtures import weight_options
from ssm_zoo.inference.smc.mixture_kalman.rejuvenation import renewed
from ssm_zoo.statespace import Shocks, StudentT, sizes

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")


@pytest.mark.parametrize("df", [1.0, 4.0, 100.0])
def test_the_grid_of_weights_gives_the_student_density(df, float64):
    options = jax.jit(weight_options)(StudentT(2.0, df), 4.0)
    y = np.array([0.0, 1.0, 3.0, 7.0] + [60.0] * (df < 5))
    found = stats.norm.pdf(y[:, None], 0, np.sqrt(4 + options.variance)) @ options.mass
    np.testing.assert_allclose(found, stats.t.pdf(y, df, scale=2), rtol=5e-3)


def test_selection_is_unbiased_and_keeps_a_rare_group(float64):
    rng = np.random.default_rng(0)
    groups = np.arange(200) // 100
    weights = rng.lognormal(size=200) * np.where(groups, 1e-3, 1)
    weights /= weights.sum()
    choose = jax.jit(jax.vmap(partial(select, jnp.asarray(weights), jnp.asarray(groups), 2, 100)))
    chosen, kept = map(np.asarray, choose((np.arange(20_000) + 0.5) / 20_000))
    means = np.bincount(chosen.ravel(), kept.ravel(), 200) / len(kept)
    np.testing.assert_allclose(means, weights, rtol=1e-3, atol=1e-7)
    assert (groups[chosen].sum(axis=1) >= 3).all()


def test_parameters_regain_their_spread_after_a_fall_to_one_particle(float64):
    rng, count = np.random.default_rng(0), 2000
    points, equal = rng.normal(size=(count, 2)) * [1, 0.1], np.full(count, 1 / count)
    normals = rng.normal(size=(count, 2))
    after = jax.jit(renewed)(points, equal, np.zeros(count, int), equal, 0.0, normals)
    np.testing.assert_allclose(np.std(after, axis=0), points.std(axis=0), rtol=4 / count**0.5)


def series():
    y = np.random.default_rng(3).normal(size=48)
    y[27] += 3.5
    y[33:] += 3
    y[40:] += 0.8 * np.arange(1, 9)
    y[[31, 32, 44]] = np.nan
    return y


@pytest.mark.slow
def test_the_filter_agrees_with_the_collapsed_sampler():
    """With three kinds of size prior, a gap, two shocks at once, and a free parameter."""
    shocks = {
        "outlier": Shocks(sizes.uniform(-6.0, 6.0), 0.03),
        "level": Shocks(sizes.normal(3.0), dist.Beta(1.0, 30.0)),
        "slope": Shocks(sizes.discrete([-1.0, 1.0]), 0.02),
    }
    model = partial(sz.models.structural, shocks=shocks)
    fixed = {"sigma_level": 0.1, "sigma_slope": 0.0}
    batch = sz.fit(model, series(), fixed=fixed, draws=2500)
    online = sz.fit(model, series(), fixed=fixed, method="mixture_kalman", draws=4000)
    assert not online.exact
    expected, found = (each.posterior.shocks.probability.mean(axis=0) for each in (batch, online))
    assert ((expected > 0.15) & (expected < 0.85)).sum() >= 3
    # About 1,000 effective draws on each side put the error of a difference below 0.022.
    np.testing.assert_allclose(found, expected, atol=0.07)
    sigma = batch.posterior.params["sigma_obs"]
    assert_mean(sigma, online.params["sigma_obs"], slack=0.15 * sigma.std())

    def shifted(fit):
        """By how much the level shocks of each draw add up."""
        shocks = fit.posterior.shocks
        return np.bincount(shocks.draw, shocks.size * (shocks.kind == 1), fit.posterior.total)

    # The least effective sample size on the way is some 900, which gives 0.15 as 4.5 errors.
    spread = shifted(batch).std()
    assert_mean(shifted(batch).reshape(4, -1), shifted(online).mean(), slack=0.15 * spread)
    by_time = online.posterior.by_time
    prefix = sz.fit(model, series()[:33], fixed=fixed, draws=2500).posterior.shocks.probability
    assert by_time["lagged_outlier"][27] == pytest.approx(prefix[:, 27, 0].mean(), abs=0.07)
    assert by_time["filtered_level"][27] > by_time["lagged_level"][27]
    assert np.isfinite(online.forecast(2).to_numpy()).all()


@pytest.mark.slow
def test_student_weights_agree_with_the_gibbs_sampler():
    y = sz.datasets.load("nile")

    def weights(method, seed):
        fit = sz.fit(partial(sz.models.student_t, df=4.0), y, method=method, seed=seed)
        return fit.weights()["outlier", "mean"]

    # One run of the filter has a Monte Carlo error of about 0.17, and the mean of nine a third.
    expected = weights("gibbs", 0)
    found = sum(weights("mixture_kalman", seed) for seed in range(9)) / 9
    assert found.idxmin() == expected.idxmin() == 1913
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.1


@pytest.mark.slow
def test_a_linear_gaussian_posterior_is_near_that_of_nuts():
    y = sz.datasets.load("nile")
    batch, online = (sz.fit(sz.models.local_level, y, method=m) for m in ("nuts", "mixture_kalman"))
    for name, draws in batch.posterior.params.items():
        assert online.params[name] == pytest.approx(draws.mean(), abs=0.25 * draws.std())
        assert online.posterior.params[name].std() == pytest.approx(draws.std(), rel=0.25)
