"""Sites with one value a step: their future comes from the prior, and their axis is time."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from monte_carlo import assert_mean
from numpyro.contrib.control_flow import scan

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import InferenceWarning, ModelError

Y = pd.Series(np.cumsum(np.random.default_rng(0).normal(size=12)), range(2001, 2013))


def noises(steps):
    with numpyro.plate("time", steps):
        return jnp.cumsum(numpyro.sample("walk", dist.Normal()))


def scanned(steps):
    return scan(lambda x, _: (numpyro.sample("walk", dist.Normal(x)),) * 2, 0.0, None, steps)[1]


def site(prior):
    return lambda steps: jnp.ravel(numpyro.sample("walk", prior(steps)))


WALKS = {
    "independent noises": noises,
    "scan": scanned,
    "GaussianRandomWalk": site(lambda n: dist.GaussianRandomWalk(1.0, n)),
    "MultivariateNormal": site(lambda n: dist.MultivariateNormal(scale_tril=np.tri(n))),
    "GaussianStateSpace": site(lambda n: dist.GaussianStateSpace(n, np.eye(1), np.eye(1))),
}


def program(data, walk):
    level = numpyro.deterministic("path", walk(data.steps))
    numpyro.sample("y", ss.StateSpace(ss.Offset(level), ss.Gaussian(1.0), data.steps), obs=data.y)


def at_the_mode(walk):
    with pytest.warns(InferenceWarning, match="'walk' has a value a step"):
        return sz.fit(partial(program, walk=walk), Y, method="map", restarts=0)


@pytest.mark.parametrize("way", WALKS)
def test_a_random_walk_goes_on_from_its_last_value(way):
    fit = at_the_mode(WALKS[way])
    prior = np.minimum.outer(*[np.arange(1.0, 13)] * 2)
    path = prior @ np.linalg.solve(prior + np.eye(12), Y)
    np.testing.assert_allclose(fit.params["path"], path, atol=1e-4)
    apart = fit.forecast_draws(3, draws=2000).to_numpy().T[None] - path[-1]
    assert_mean(apart, 0)
    assert_mean(apart**2, [2, 3, 4])
    np.testing.assert_allclose(fit.forecast(3)["sd"] ** 2, [2, 3, 4], rtol=4.5 * (2 / 4000) ** 0.5)


@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
def test_the_export_names_time_and_plates(tmp_path):
    def model(data):
        with numpyro.plate("month", 12):
            numpyro.deterministic("twice", 2 * numpyro.sample("effect", dist.Normal()))
            numpyro.sample("pair", dist.Normal().expand([2]).to_event(1))
        with numpyro.handlers.block(hide=["month"]), numpyro.plate("month", 2):
            numpyro.sample("other", dist.Normal())
        program(data, noises)

    fit = sz.fit(model, Y, chains=1, warmup=20, draws=20)
    draws = fit.to_arviz(predictive=False)["posterior"]
    axes = {name: draws[name].dims[2:] for name in ("walk", "path", "effect", "twice", "pair")}
    assert list(axes.values()) == [*[("time",)] * 2, *[("month",)] * 2, ("month", "pair_dim_1")]
    assert list(draws["time"]) == list(Y.index)
    np.testing.assert_allclose(fit.components()["path", "mean"], fit.params["path"])
    assert "walk[11]" in fit.summary().index
    fit.save(tmp_path / "fit.nc")
    assert (
        sz.load(tmp_path / "fit.nc", model).forecast(2, draws=20).equals(fit.forecast(2, draws=20))
    )


def smoothed(steps, walk, factor=True):
    path = walk(steps)
    if factor:
        numpyro.factor("smooth", -jnp.sum(jnp.diff(path) ** 2))
    else:
        numpyro.sample("smooth", dist.Normal(), obs=jnp.diff(path))
    return path


@pytest.mark.parametrize(
    ("walk", "message"),
    [
        (partial(smoothed, walk=scanned), "'smooth' may change the prior"),
        (partial(smoothed, walk=noises, factor=False), "'smooth' may change the prior"),
        (site(lambda n: dist.Dirichlet(np.full(n, 2.0))), "future of 'walk' cannot be drawn"),
    ],
)
def test_a_future_that_the_prior_does_not_give_is_refused(walk, message):
    fit = at_the_mode(walk)
    with pytest.raises(ModelError, match=message):
        fit.forecast(2)
