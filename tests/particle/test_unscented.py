"""The unscented Kalman likelihood, and NUTS corrected by a particle filter."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean
from scipy import stats

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import ModelError
from ssm_zoo.statespace import unscented


def test_it_is_the_kalman_likelihood_of_a_linear_model(float64):
    """One part has no noise, and one row is partly missing."""
    y = np.random.default_rng(0).normal(size=(30, 2))
    y[4, 0] = y[9] = np.nan
    design = np.array([[1.0, 0.0], [0.5, -1.0]])

    def ours(phi):
        def transition(x, t):
            return dist.Normal(phi * x[0] - 0.3 * x[1], 0.7), x[0]

        states = ss.Markov((dist.Normal(1.0, 2.0), 0.0), transition)
        family = ss.Family(lambda x: dist.Normal(design @ jnp.stack(x), 0.5))
        return unscented.log_likelihood(ss.StateSpace(states, family, 30), y)

    def theirs(phi):
        moves, first = jnp.array([[phi, -0.3], [1, 0]]), (np.array([1.0, 0]), np.diag([4.0, 0]))
        states = ss.Matrices(design, moves, np.array([0.7, 0]), None, *first, series=2)
        return ss.StateSpace(states, ss.Gaussian(0.5), 30).log_prob(y)

    found, expected = (jax.jit(jax.value_and_grad(f))(0.6) for f in (ours, theirs))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def simulated():
    rng, x = np.random.default_rng(1), [0.0]
    for _ in range(59):
        x.append(1.5 * np.sin(x[-1]) + 0.6 * rng.normal())
    return np.array(x) + 0.5 * rng.normal(size=60)


def sine(data):
    gain = numpyro.sample("gain", dist.Uniform(0, 3))
    states = ss.Markov(dist.Normal(), lambda x, t: dist.Normal(gain * jnp.sin(x), 0.6))
    numpyro.sample("y", ss.StateSpace(states, ss.Gaussian(0.5), data.steps), obs=data.y)


def on_a_grid(gain, y):
    grid = np.linspace(-6, 6, 121)
    moves, mass = (
        0.1 * stats.norm.pdf(grid[:, None], gain * np.sin(grid), 0.6),
        0.1 * stats.norm.pdf(grid),
    )
    for value in y:
        mass = moves @ (mass * stats.norm.pdf(value, grid, 0.5))
    return mass.sum()


def test_maximum_likelihood_is_labelled_approximate_and_checked_by_a_filter():
    y = simulated()
    fit = sz.fit(sine, y, method="mle")
    assert not fit.exact
    # With 2,000 particles the filter's estimate has an SD of about 0.25.
    exact = np.log(on_a_grid(fit.params["gain"], y))
    assert fit.figures["corrected_log_likelihood"] == pytest.approx(exact, abs=4.5 * 0.25)
    assert fit.forecast(2).notna().all(axis=None)


@pytest.mark.slow
@pytest.mark.ci
def test_corrected_nuts_agrees_with_a_grid_filter():
    y, gains = simulated(), np.linspace(0.01, 2.99, 150)
    weights = np.array([on_a_grid(gain, y) for gain in gains])
    fit = sz.fit(sine, y, method="nuts")
    assert fit.exact
    for power in (1, 2):
        assert_mean(
            fit.posterior.params["gain"] ** power, np.average(gains**power, weights=weights)
        )


def test_states_that_are_not_normal_are_refused():
    def model(data):
        states = ss.Markov(dist.Normal(), lambda x, t: dist.Laplace(x))
        numpyro.sample("y", ss.StateSpace(states, ss.Gaussian(1.0), data.steps), obs=data.y)

    with pytest.raises(ModelError, match="These can: pmmh, particle_gibbs"):
        sz.fit(model, simulated(), method="mle")
