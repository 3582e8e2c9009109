"""A transition that only simulates, and states that are integers."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean
from scipy import stats

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import ModelError

Y = np.array([19.0, 13, np.nan, 12, 6, 7, 2])


def deaths(data):
    survival = numpyro.sample("survival", dist.Beta(8, 2))

    def simulate(state, t, key):
        alive = dist.Binomial(state["alive"], survival).sample(key)
        return {"alive": alive, "dead": state["dead"] + state["alive"] - alive}

    seen = ss.Family(lambda state: dist.Poisson(state["alive"] + 0.5))
    states = ss.Markov({"alive": 20, "dead": 0}, simulate)
    numpyro.sample("y", ss.StateSpace(states, seen, data.steps), obs=data.y)


def test_with_all_fixed_a_filter_runs_and_agrees_with_the_forward_algorithm():
    fit = sz.fit(deaths, Y, fixed={"survival": 0.8}, particles=4000, draws=500)
    assert fit.method == "particle_filter"
    counts = np.arange(21)
    moves, mass = stats.binom.pmf(counts[:, None], counts, 0.8), 1.0 * (counts == 20)
    for value in Y:
        mass = moves @ (mass * (1 if np.isnan(value) else stats.poisson.pmf(value, counts + 0.5)))
    error = np.sqrt((1 / fit.learning()["ess"]).sum())
    assert fit.log_likelihood == pytest.approx(np.log(mass.sum()), abs=4.5 * error)
    assert_mean(fit.forecast_draws(1, draws=500).to_numpy(), 0.5 + counts @ mass / mass.sum())
    paths = fit.posterior.latents.paths
    assert paths["alive"].dtype.kind == paths["dead"].dtype.kind == "i"
    assert np.all(paths["alive"] + paths["dead"] == 20)


def test_options_of_mcmc_keep_pmmh():
    fit = sz.fit(deaths, Y, fixed={"survival": 0.8}, chains=1, warmup=20, draws=10)
    assert fit.method == "pmmh"


def test_an_integer_start_becomes_real_only_where_the_transition_makes_it(float64):
    def transition(state, t):
        count, level, _, step = state
        return dist.Poisson(1.0 + count), dist.Normal(level), level, step + 1

    path = ss.Markov((3, 0, 0, 0), transition).simulate(jax.random.key(0), 4)
    assert [part.dtype.kind for part in path] == ["i", "f", "f", "i"]
    np.testing.assert_array_equal(path[2][1:], path[1][:-1])
    powers = ss.Markov(1, lambda n, t: 10 * n).simulate(jax.random.key(0), 30)
    assert powers[-1] == pytest.approx(1e29)


def test_what_needs_a_density_or_a_sum_is_refused():
    with pytest.raises(ModelError, match="transition is a simulator"):
        sz.fit(deaths, Y, method="particle_gibbs")
    with pytest.raises(ModelError, match="a simulator has none"):
        ss.Markov(0.0, lambda x, t, key: x, lambda x, y, t: dist.Normal(y))
    chain = ss.Markov(0.0, lambda x, t: dist.Normal(x))
    for first, second in ((chain, ss.Level()), (ss.Level(), chain)):
        with pytest.raises(ModelError, match="do not add to components"):
            first + second
