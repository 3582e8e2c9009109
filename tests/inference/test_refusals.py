"""What cannot work is refused in plain words, before any sampling."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import ssm_zoo as sz
from ssm_zoo.statespace import Family, Gaussian, Level, Shocks, StateSpace, sizes

NILE = sz.datasets.load("nile")
LEVEL = sz.models.local_level


def observing(states=None, observation=None, obs=lambda data: data.y, before=lambda data: None):
    def program(data):
        before(data)
        model = StateSpace(states or Level(1.0), observation or Gaussian(1.0), data.steps)
        numpyro.sample("y", model, obs=obs(data))

    return program


COUNTS = observing(Level(0.01, start=2.0), Family(lambda signal: dist.Poisson(jnp.exp(signal))))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (NILE, {}, "model comes first"),
        (LEVEL, {"method": "nutz"}, "no method 'nutz'"),
        (LEVEL, {"method": "collapsed_gibbs"}, "These can: nuts"),
        (partial(LEVEL, shocks=True), {"method": "nuts"}, "These can: collapsed_gibbs"),
        (partial(LEVEL, shocks=["slope"]), {}, "no 'slope' shocks"),
        (partial(LEVEL, shock=True), {}, "unexpected keyword argument 'shock'"),
        (LEVEL, {"samples": 5}, "no option 'samples'"),
        (LEVEL, {"draws": 0}, "draws must be"),
        (LEVEL, {"seed": -1}, "seed must be"),
        (LEVEL, {"fixed": {"sigma_ob": 1}}, "Did you mean 'sigma_obs'"),
        (LEVEL, {"fixed": {"sigma_obs": -1}}, "cannot be -1"),
        (LEVEL, {"fixed": {"sigma_obs": np.nan}}, "must be finite"),
        (LEVEL, {"fixed": {"sigma_obs": [1, 2]}}, "has shape"),
        (LEVEL, {"fixed": {"sigma_obs": 0, "sigma_level": 0}}, "data are impossible"),
        (LEVEL, {"priors": {"sigma_obs": 3.0}}, "must be a NumPyro distribution"),
        (lambda data: None, {}, "one StateSpace site"),
        (observing(obs=lambda data: data.y - 1), {}, "obs=data.y"),
        (observing(Level(1.0) + Level(2.0)), {}, "cannot fix 1 of"),
        (observing(Level(dist.HalfNormal(1.0))), {}, "not a prior"),
        (observing(Level(np.ones(7))), {}, "has shape"),
        (observing(before=lambda data: np.nanmean(data.y)), {}, "plain number"),
        (observing(before=lambda _: numpyro.sample("k", dist.Poisson(1.0))), {}, "discrete"),
        (observing(None, Gaussian(1.0, Shocks(sizes.normal(1.0), 1.5))), {}, "rate must be"),
        (COUNTS, {"method": "nuts"}, "non-Gaussian observations"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        sz.fit(model, NILE, **options)


@pytest.mark.parametrize("value", [7.0, 0.0])
def test_a_constant_series_is_refused(value):
    with pytest.raises(ValueError, match="constant"):
        sz.fit(LEVEL, [value] * 20)


def test_a_likelihood_with_no_closed_form_names_the_engine():
    model = StateSpace(Level(1.0), Gaussian(1.0, Shocks(sizes.normal(5.0), 0.1)), 10)
    with pytest.raises(ValueError, match="collapsed_gibbs"):
        model.log_prob(np.zeros(10))


def test_what_cannot_be_fitted_can_still_be_simulated():
    data = sz.as_data(NILE).unobserved()
    y = numpyro.infer.Predictive(COUNTS, num_samples=2000)(jax.random.key(0), data)["y"][:, 0]
    assert y.dtype.kind == "i"
    assert abs(y.mean() - np.exp(2)) < 4.5 * np.sqrt(np.exp(2) / 2000)
