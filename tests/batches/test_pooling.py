from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from statsmodels.tsa.statespace.structural import UnobservedComponents

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import ModelError

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
NAMES = ["north", "south", "west"]
POINT = {
    "log_ratio_mean": -0.7,
    "log_ratio_spread": 0.5,
    "sigma_obs": np.array([1.0, 9.0, 0.2]),
    "deviation": np.array([0.3, -1.0, 1.2]),
}
SIGMA_LEVEL = POINT["sigma_obs"] * np.exp(-0.7 + 0.5 * POINT["deviation"])


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    values = (0.5 * rng.normal(size=(40, 3)).cumsum(axis=0) + rng.normal(size=(40, 3))) * [
        1,
        9,
        0.2,
    ]
    values[:6, 1] = values[20:23, 2] = np.nan
    return pd.DataFrame(values, columns=NAMES)


def peer(y):
    return UnobservedComponents(np.asarray(y), "llevel", use_exact_diffuse=True)


def shared_noises(data):
    sigma_obs = numpyro.sample("sigma_obs", dist.HalfNormal(1.0))
    sigma_level = numpyro.sample("sigma_level", dist.HalfNormal(1.0))
    with numpyro.plate("series", data.y.shape[1]):
        model = ss.StateSpace(ss.Level(sigma_level), ss.Gaussian(sigma_obs), data.steps)
        numpyro.sample("y", model, obs=data.y.T)


def test_the_likelihood_is_the_sum_of_those_of_statsmodels(frame, float64):
    site = log_density(sz.models.pooled_local_level, (sz.as_data(frame),), {}, POINT)[1]["y"]
    variances = np.c_[POINT["sigma_obs"], SIGMA_LEVEL] ** 2
    expected = [peer(frame[name]).loglike(v) for name, v in zip(NAMES, variances, strict=True)]
    np.testing.assert_allclose(site["fn"].log_prob(site["value"]), expected)
    np.testing.assert_allclose(site["fn"].log_prob(np.stack([site["value"]] * 2))[1], expected)
    with pytest.raises(ModelError, match="but y has"):
        site["fn"].log_prob(site["value"][:2])


def test_what_is_shared_stays_shared_when_its_length_is_that_of_the_plate(float64):
    """As many series as steps and as regressors."""
    rng = np.random.default_rng(1)
    (x, y), beta, phi = rng.normal(size=(2, 4, 4)), rng.normal(size=4), rng.uniform(-0.5, 0.5, 4)

    def model(phi, sigma):
        return ss.StateSpace(ss.AR(phi, sigma) + ss.Regression(x, beta), ss.Gaussian(0.3), 4)

    with numpyro.plate("series", 4):
        plated = model(phi, 1 + phi)
    separate = [model(each, 1 + each).log_prob(row) for each, row in zip(phi, y, strict=True)]
    np.testing.assert_allclose(jax.jit(ss.StateSpace.log_prob)(plated, y), separate)


def test_draws_are_independent_with_each_series_own_variance(float64):
    sigma, count = np.array([0.5, 1.0, 3.0]), 4000
    outside = ss.StateSpace(ss.Level(sigma), ss.Gaussian(0.0), 2)
    with numpyro.handlers.trace() as sites, numpyro.plate("series", 3):
        numpyro.sample("y", outside, obs=np.zeros((3, 2)))
    draws = sites["y"]["fn"].sample(jax.random.key(0), (count,))
    assert draws.shape == (count, 3, 2)
    cov = np.cov((np.diff(draws)[..., 0] / sigma).T)
    np.testing.assert_allclose(cov, np.eye(3), atol=4 * np.sqrt(2 / count))


def test_results_by_series_are_those_of_separate_fits(frame, tmp_path):
    fit = sz.fit(sz.models.pooled_local_level, frame, fixed=POINT, chains=1, draws=1)
    forecast, components, total = fit.forecast(3), fit.components(), 0
    for name, obs, level in zip(NAMES, POINT["sigma_obs"], SIGMA_LEVEL, strict=True):
        alone = peer(frame[name]).smooth([obs**2, level**2])
        ahead, total = alone.get_forecast(3), total + alone.llf
        np.testing.assert_allclose(forecast[name]["mean"], ahead.predicted_mean)
        np.testing.assert_allclose(forecast[name]["sd"], ahead.se_mean)
        np.testing.assert_allclose(components[f"level[{name}]"]["mean"], alone.smoothed_state[0])
        assert fit.summary().loc[f"sigma_level[{name}]", "mean"] == pytest.approx(level)
    assert fit.log_likelihood == pytest.approx(total)
    fit.save(tmp_path / "fit.nc")
    assert sz.load(tmp_path / "fit.nc").forecast(3).equals(forecast)


def test_maximum_likelihood_maximises_the_sum(frame):
    scaled = frame / POINT["sigma_obs"]
    fit = sz.fit(shared_noises, scaled, method="mle")
    best = np.array(list(fit.params.values())) ** 2
    heights = [
        sum(peer(scaled[name]).loglike(best * factor) for name in NAMES)
        for factor in ([1, 1], [1.01, 1], [0.99, 1], [1, 1.01], [1, 0.99])
    ]
    assert fit.log_likelihood == pytest.approx(heights[0])
    assert np.argmax(heights) == 0
    assert fit.aic == pytest.approx(2 * (2 + 3) - 2 * heights[0])


def test_what_cannot_be_pooled_is_refused(frame):
    def plated(data, noise=ss.Gaussian(1.0), observed=lambda y: y.T):  # noqa: B008
        with numpyro.plate("series", 3):
            model = ss.StateSpace(ss.Level(1.0), noise, data.steps)
            numpyro.sample("y", model, obs=observed(data.y))

    for model, y, options, words in [
        (
            sz.models.pooled_local_level,
            frame,
            {"method": "gibbs"},
            "These can: nuts, svi, mle, map",
        ),
        (sz.models.pooled_local_level, frame.north, {}, "several series"),
        (
            partial(plated, noise=ss.StudentT(1.0, 4.0)),
            frame,
            {},
            "Only series with Gaussian states",
        ),
        (partial(plated, observed=lambda y: y), frame, {}, "obs=data.by_series"),
        (partial(plated, observed=lambda y: 2 * y.T), frame, {}, "obs=data.by_series"),
        (plated, frame[NAMES[:2]], {}, "one series for each column"),
    ]:
        with pytest.raises(ModelError, match=words):
            sz.fit(model, y, **options)


@pytest.mark.slow
def test_our_sampler_agrees_with_numpyros(frame):
    model = sz.models.pooled_local_level
    fit = sz.fit(model, frame, draws=500)
    with jax.enable_x64(True):
        data = sz.as_data(frame)
        mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=2000, progress_bar=False)
        mcmc.run(jax.random.key(0), data)
        theirs = jax.device_get(mcmc.get_samples())
        replicas = Predictive(model, theirs)(jax.random.key(1), data.unobserved())["y"]
        assert replicas.shape == (2000, 3, 40)
        assert jnp.isfinite(replicas).all()
    table = fit.summary()
    for name, draws in zip(NAMES, theirs["sigma_level"].T, strict=True):
        error = draws.std() / np.sqrt(numpyro.diagnostics.effective_sample_size(draws[None]))
        ours = table.loc[f"sigma_level[{name}]"]
        assert abs(ours["mean"] - draws.mean()) < 4 * np.hypot(error, ours["mcse"])
    exported = fit.to_arviz()
    assert exported.posterior["sigma_obs"].dims == ("chain", "draw", "series")
    assert exported.posterior["level"].dims == ("chain", "draw", "time", "series")
    assert list(exported.posterior["series"]) == NAMES
