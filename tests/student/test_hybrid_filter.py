import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean
from scipy import stats
from student_oracle import MODEL, SHORT, expectation

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import InferenceWarning
from ssm_zoo.inference.papers.wanjohi.kernels import gammas, rejuvenated


def filtered(y, **options):
    return sz.fit(MODEL, y, method="hybrid_filter", **options)


def test_gamma_numbers_have_their_law(float64):
    shapes = np.array([0.05, 0.5, 1, 7, 1e8])
    drawn = jax.jit(gammas)(jax.random.key(0), np.repeat(shapes[:, None], 50_000, axis=1))
    for row, shape in zip(np.asarray(drawn), shapes, strict=True):
        assert stats.kstest(row, stats.gamma(shape).cdf).pvalue > 1e-4
    assert np.abs(np.corrcoef(stats.rankdata(drawn, axis=1)) - np.eye(5)).max() < 4.5 / 50_000**0.5


@pytest.mark.parametrize("name", ["simplex", "interval", "real"])
def test_a_kernel_keeps_the_mean_and_the_variance(float64, name):
    rng, count = np.random.default_rng(0), 50_000
    values = rng.dirichlet([0.5, 1, 2], count).T
    values = values if name == "simplex" else 2 + 3 * values[0]
    support = getattr(dist.constraints, name)
    support = support(2, 5) if name == "interval" else support
    inputs = np.full(count, 1 / count), np.arange(count), 0.7
    new = np.asarray(jax.jit(lambda v: rejuvenated(jax.random.key(1), v, support, *inputs))(values))
    centred = [each - values.mean(axis=-1, keepdims=True) for each in (new, values)]
    for change in (new - values, centred[0] ** 2 - centred[1] ** 2):
        assert_mean(change.T[None], 0)
    assert (new != values).all()


@pytest.mark.slow
@pytest.mark.ci
def test_the_filter_finds_the_niles_events(early_nile, batch):
    fit = filtered(early_nile)
    table, whole = fit.weights(), batch.weights()
    assert not fit.exact
    assert table["outlier", "mean"].loc[1891:].idxmin() == 1913
    assert table["level", "mean"].idxmin() == 1899
    assert table["level", "filtered_mean"].loc[:1890].isna().all()
    assert table["level", "filtered_mean"].loc[1899] > 0.9  # One value cannot show this break.
    assert (table["outlier", "mean"] - whole["outlier", "mean"]).loc[1905:].abs().mean() < 0.05
    sigma = batch.posterior.params["sigma_obs"]
    assert abs(fit.params["sigma_obs"] - sigma.mean()) < sigma.std()
    paths = fit.posterior.latents.paths["weights"]
    assert np.log(paths[:, :, 1]).mean(axis=0).argmin() == 27


@pytest.mark.slow
def test_gaps_and_a_wild_value_leave_everything_finite(early_nile):
    y = early_nile.copy()
    y.iloc[[0, 1, 2, 3, 4, 35, 36, 59]] = np.nan
    y.iloc[45] += 1e4 * y.std()
    fit = filtered(y)
    assert fit.weights()["outlier", "mean"].idxmin() == 1916
    assert np.isfinite(fit.figures["log_predictive"])
    assert fit.weights()["outlier", "filtered_mean"].notna().equals(y.notna() & (y.index > 1895))
    assert all(np.isfinite(value).all() for value in fit.params.values())


@pytest.mark.slow
def test_too_few_particles_give_a_warning_with_the_date(early_nile):
    with pytest.warns(InferenceWarning, match="effective size fell to .* at 1891"):
        filtered(early_nile, particles=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"startup": 60}, "fewer than the 60 observed"),
        ({"lag": -1}, "lag must be"),
        ({"particles": 1}, "at least 2"),
        ({"particles": 10**9}, "MB of memory"),
        ({"shrinkage": 1.5}, "at most 1"),
        ({"proposal": "brigde"}, "z_score, bridge"),
        ({"resampling": None}, "systematic"),
    ],
)
def test_bad_options_are_refused(early_nile, options, message):
    with pytest.raises(ValueError, match=message):
        filtered(early_nile, **options)


@pytest.mark.slow
@pytest.mark.parametrize("proposal", ["z_score", "bridge"])
def test_without_its_kernels_the_filter_is_exact(zoo_prior, proposal):
    drawn, terms = zoo_prior
    options = {"startup": 3, "lag": 0, "shrinkage": 1, "proposal": proposal}
    fits = [filtered(SHORT, seed=seed, **options) for seed in range(10)]
    so_far = terms.cumsum(axis=0)
    gain, error = expectation(np.exp(so_far[-1] - so_far[2]), so_far[2])
    assert_mean(np.exp([[fit.figures["log_predictive"] for fit in fits]]), gain, 3 * error)
    for t in range(4, len(SHORT)):
        mean, error = expectation(drawn["obs"]["weights"][t], so_far[t])
        found = [[fit.posterior.by_time["filtered_weight_outlier"][t] for fit in fits]]
        assert_mean(found, mean, 3 * error)


@pytest.mark.slow
def test_without_its_kernels_the_lagged_level_weights_are_the_posteriors(zoo_prior):
    drawn, terms = zoo_prior
    fits = [filtered(SHORT, seed=seed, startup=3, lag=2, shrinkage=1) for seed in range(10)]
    for t in range(5, len(SHORT)):
        mean, error = expectation(drawn["level"]["weights"][t - 1], terms[: t + 3].sum(axis=0))
        assert_mean([[fit.posterior.by_time["weight_level"][t] for fit in fits]], mean, 3 * error)


@pytest.mark.slow
def test_the_filter_runs_a_program_of_ones_own():
    def seasonal(data):
        sigma = numpyro.sample("sigma", ss.InverseGammaVariance(2.0, 2.0))
        noise = ss.StudentT(sigma, numpyro.sample("df", dist.Uniform(2.0, 20.0)))
        states = ss.Level(numpyro.sample("sigma_level", dist.HalfNormal(0.5))) + ss.Seasonal(3)
        states += ss.Regression(data.x, numpyro.sample("beta", dist.Normal(np.zeros(1), 5)))
        numpyro.sample("y", ss.StateSpace(states, noise, data.steps), obs=data.y)

    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 1))
    y = np.resize([3, -1, -2], 60) + 2 * x[:, 0] + rng.normal(size=60) + 8 * (np.arange(60) == 40)
    fit, whole = sz.fit(seasonal, y, x, method="hybrid_filter"), sz.fit(seasonal, y, x)
    assert fit.weights()["outlier", "mean"].idxmin() == 40
    for name, draws in whole.posterior.params.items():
        assert abs(fit.params[name] - draws.mean()) < draws.std()
    assert np.isfinite(fit.forecast(2, x[:2])).all(axis=None)
    assert fit.learning()["sigma_mean"].count() == 40
