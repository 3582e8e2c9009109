"""Counts in a plate, against NumPyro's NUTS on the same model with its states as sites."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from every_method import use_every_method
from monte_carlo import assert_mean, standard_error
from numpyro.infer import MCMC, NUTS

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import DataError

Y = pd.DataFrame(sz.datasets.load("discoveries").to_numpy()[:90].reshape(3, 30).T, columns=[*"abc"])
Y.iloc[7, 1] = np.nan


def sites():
    sigma = numpyro.sample("sigma", dist.HalfNormal(0.5))
    centre = numpyro.sample("centre", dist.Normal(1.0, 1.0))
    with numpyro.plate("series", 3):
        return sigma, centre + 0.4 * numpyro.sample("deviation", dist.Normal())


def pooled(data):
    sigma, mean = sites()
    with numpyro.plate("series", 3):
        states = ss.Offset(mean) + ss.AR(0.6, sigma)
        numpyro.sample(
            "y", ss.StateSpace(states, ss.families.poisson(), data.steps), obs=data.by_series
        )


def plain(y):
    sigma, mean = sites()
    noise = numpyro.sample("noise", dist.Normal().expand(y.shape)).at[0].divide(0.8)
    responses = np.tril(0.6 ** np.subtract.outer(np.arange(30), np.arange(30)))
    signal = numpyro.deterministic("signal", mean + sigma * responses @ noise)
    numpyro.sample("y", dist.Poisson(jnp.exp(signal)).mask(~np.isnan(y)), obs=np.nan_to_num(y))


@pytest.mark.slow
@pytest.mark.ci
def test_the_posterior_is_that_of_sampling_the_states(tmp_path):
    fit = sz.fit(pooled, Y)
    assert (fit.method, fit.exact, fit.warnings) == ("laplace", True, ())
    with jax.enable_x64(True):
        mcmc = MCMC(NUTS(plain), num_warmup=500, num_samples=10_000, progress_bar=False)
        mcmc.run(jax.random.key(0), Y.to_numpy())
    theirs = jax.tree.map(np.asarray, mcmc.get_samples(True))
    signal = fit.to_arviz(predictive=False, log_likelihood=False)["states"]["signal"].to_numpy()
    ours = fit.posterior.params | {"signal": signal[:, :, [0, 7, 29]]}
    theirs["signal"] = theirs["signal"][:, :, [0, 7, 29]]
    for name, draws in ours.items():
        for power in (1, 2):
            expected = theirs[name] ** power
            assert_mean(draws**power, expected.mean(axis=(0, 1)), 2 * standard_error(expected, 40))
    use_every_method(fit, None, tmp_path / "fit.nc", pooled)


def test_the_likelihood_is_the_sum_of_each_series_own():
    fixed = {"sigma": 0.3, "centre": 1.0, "deviation": [0.0, 1.0, -1.0]}
    fit = sz.fit(pooled, Y, method="mle", fixed=fixed)
    each = [{"intercept": 1 + 0.4 * own, "phi": 0.6, "sigma": 0.3} for own in fixed["deviation"]]
    alone = [
        sz.fit(sz.models.poisson_ar, Y[c], method="mle", fixed=f)
        for c, f in zip(Y, each, strict=True)
    ]
    assert fit.log_likelihood == pytest.approx(sum(one.log_likelihood for one in alone))
    with pytest.raises(DataError, match="whole numbers"):
        sz.fit(pooled, Y.assign(c=Y["c"] + 0.5))
