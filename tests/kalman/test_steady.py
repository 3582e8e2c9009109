"""The likelihood that holds a settled covariance equals the one that never does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssm_zoo import kalman
from ssm_zoo import statespace as ss
from ssm_zoo.kalman import passes, routes, steady
from ssm_zoo.kalman.system import aligned

pytestmark = pytest.mark.usefixtures("float64")
STEPS = 2500
X = np.random.default_rng(1).normal(size=(STEPS, 1))


def system(at):
    states = ss.Trend(at[0], at[1]) + ss.Seasonal(4, at[2]) + ss.Regression(X, at[4:])
    return ss.StateSpace(states, ss.Gaussian(at[3]), STEPS).linear().system


@jax.jit
def both(at, y):
    def plain(at):
        model, values = aligned(system(at), y)
        return passes.total_log_density(model, passes.forward(model, values))

    def held(at):
        return kalman.log_likelihood(system(at), y)

    return jax.value_and_grad(held)(at), jax.value_and_grad(plain)(at)


@pytest.mark.parametrize(
    "at",
    [(0.4, 0.1, 0.3, 1, 2), (0.4, 0, 0, 1, 2), (1, 1e-6, 1e-6, 1e-3, 0), (0.4, 0.1, 0.3, 0, 2)],
    ids=["settles", "never settles", "settles slowly", "no noise"],
)
@pytest.mark.parametrize("gaps", [[], [0, 3, 700, 1279, 1280, 2499]], ids=["whole", "gaps"])
def test_value_and_gradient(at, gaps):
    y = np.random.default_rng(0).normal(size=STEPS).cumsum()
    y[gaps] = np.nan
    (value, gradient), (expected, by_autodiff) = both(jnp.array(at, float), y)
    assert_allclose(value, expected, rtol=1e-10)
    assert_allclose(gradient, by_autodiff, rtol=1e-7, atol=1e-7)


def test_the_covariance_is_held_until_a_gap():
    y = np.where(np.arange(STEPS) == 1000, np.nan, 0.0)
    model, y = aligned(system(np.array([0.4, 0.1, 0.3, 1, 2])), y)
    assert routes.likelihood_route(model, y, None) is routes.STEADY
    variance = np.asarray(jax.jit(steady.forward)(*steady.padded(model, y)).variance)
    assert np.ptp(variance[512:896]) == np.ptp(variance[1536:2304]) == 0
    assert variance[1001] > 1.1 * variance[999]
