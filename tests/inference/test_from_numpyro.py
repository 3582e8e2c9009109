"""A user's own draws as a `Fit`."""

from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from every_method import use_every_method
from monte_carlo import assert_mean
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.optim import Adam
from small_model import small_model

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning, ModelError
from ssm_zoo.statespace import override

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

NILE, LEVEL = sz.datasets.load("nile"), sz.models.local_level
RNG = np.random.default_rng(0)
DRAWS = {"sigma_obs": RNG.uniform(100, 140, (2, 50)), "sigma_level": RNG.uniform(30, 50, (2, 50))}
OVERRIDES = {"priors": {"sigma_obs": dist.HalfNormal(0.5)}, "fixed": {"sigma_level": 0.04}}


@pytest.fixture(scope="module")
def mcmc():
    kernel = NUTS(override(LEVEL, **OVERRIDES))
    options = {"num_chains": 2, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(kernel, num_warmup=200, num_samples=1000, **options)
    with jax.enable_x64(True):
        mcmc.run(jax.random.key(0), sz.as_data(np.log(NILE)), extra_fields=("num_steps",))
    return mcmc


def test_an_mcmc_keeps_its_chains_and_statistics_and_every_method_works(mcmc, tmp_path):
    fit = sz.from_numpyro(LEVEL, NILE, mcmc, transform="log", **OVERRIDES)
    assert (fit.method, fit.exact, fit.warnings) == ("numpyro", False, ())
    np.testing.assert_array_equal(
        fit.posterior.params["sigma_obs"], mcmc.get_samples(True)["sigma_obs"]
    )
    stats = fit.posterior.stats
    assert set(stats) == {"diverging", "n_steps", "lp"}
    np.testing.assert_allclose(stats["lp"][:, -1], -np.asarray(mcmc.last_state.potential_energy))
    assert fit.params["sigma_level"] == 0.04
    use_every_method(fit, None, tmp_path / "fit.nc")


def test_a_run_on_another_density_is_warned_of(mcmc):
    with pytest.warns(InferenceWarning, match="the sampler's log density was"):
        sz.from_numpyro(LEVEL, NILE[:-3], mcmc, transform="log", **OVERRIDES)


def test_draws_by_chain_or_flat_give_the_results_of_those_parameters():
    assert sz.from_numpyro(LEVEL, NILE, DRAWS).posterior.shape == (2, 50)
    point = {"sigma_obs": 120.0, "sigma_level": 40.0}
    flat = {name: [value] * 10 for name, value in point.items()} | {"other": "ignored"}
    fit, held = sz.from_numpyro(LEVEL, NILE, flat), sz.fit(LEVEL, NILE, fixed=point)
    assert fit.posterior.shape == (1, 10)
    np.testing.assert_allclose(fit.forecast(3), held.forecast(3))


@pytest.mark.slow
@pytest.mark.ci
def test_draws_from_a_guide_in_float32():
    guide, key = AutoNormal(LEVEL), jax.random.key(0)
    svi = SVI(LEVEL, guide, Adam(0.05), Trace_ELBO())
    result = svi.run(key, 500, sz.as_data(NILE), progress_bar=False)
    draws = guide.sample_posterior(key, result.params, sample_shape=(300,))
    fit = sz.from_numpyro(LEVEL, NILE, draws)
    assert fit.params["sigma_obs"] == pytest.approx(float(draws["sigma_obs"].mean()), rel=1e-5)
    for wrong in (result, result.params):
        with pytest.raises(ModelError, match=r"After SVI, pass guide\.sample_posterior"):
            sz.from_numpyro(LEVEL, NILE, wrong)


def test_paths_under_a_family_are_those_of_the_kalman_smoother():
    x = np.random.default_rng(1).normal(size=30)
    y = 3 * x + np.random.default_rng(2).normal(size=30).cumsum()
    point = {"sigma_obs": 1.0, "sigma_level": 0.5, "beta": np.array([3.0])}
    draws = {name: np.broadcast_to(v, (4, 250, *np.shape(v))) for name, v in point.items()}
    fit = sz.from_numpyro(partial(small_model, noise="family"), y, draws, x)
    exact = sz.fit(small_model, y, x, fixed=point).components()["signal"]
    paths = fit.posterior.latents.paths["signal"].reshape(4, 250, 30) - exact["mean"].to_numpy()
    assert_mean(paths, 0)
    assert_mean(paths**2, exact["sd"].to_numpy() ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson_ar", "dynamic_gev"])
def test_every_method_works_where_the_states_must_be_drawn(name, tmp_path):
    model, y = getattr(sz.models, name), np.random.default_rng(0).poisson(9, 40)
    draws = sz.fit(model, y, chains=2, warmup=300, draws=50).posterior.params
    use_every_method(sz.from_numpyro(model, y, draws), None, tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        ({"sigma_obs": DRAWS["sigma_obs"]}, "no draws of sigma_level"),
        (DRAWS | {"sigma_obs": 120.0}, r"'sigma_obs' have shape \(\)"),
        (DRAWS | {"sigma_obs": np.ones((2, 50, 3))}, r"have shape \(2, 50, 3\)"),
        (DRAWS | {"sigma_obs": np.ones(0)}, r"have shape \(0,\)"),
        (DRAWS | {"sigma_obs": np.ones(100)}, r"\(100,\) draws of 'sigma_obs', but \(2, 50\)"),
        (DRAWS | {"sigma_obs": "many"}, "array of numbers"),
        (DRAWS | {"sigma_obs": -DRAWS["sigma_obs"]}, "100 of the 100 draws of 'sigma_obs' lie"),
        (DRAWS | {"sigma_obs": np.nan * DRAWS["sigma_obs"]}, "such as nan"),
        (DRAWS | {"sigma_obs": 0 * DRAWS["sigma_obs"]}, "density is zero at 100"),
        (MCMC(NUTS(LEVEL), num_warmup=1, num_samples=1), "no draws yet"),
    ],
)
def test_bad_draws_are_refused(samples, words):
    with pytest.raises(ModelError, match=words):
        sz.from_numpyro(LEVEL, NILE, samples)


def test_what_the_draws_cannot_serve_is_refused():
    with pytest.raises(ModelError, match="both draws and a fixed value"):
        sz.from_numpyro(LEVEL, NILE, DRAWS, fixed={"sigma_obs": 120.0})
    for model in (sz.models.anomalies, sz.models.student_t):
        with pytest.raises(ModelError, match="cannot be drawn from its parameters alone"):
            sz.from_numpyro(model, NILE, DRAWS)
