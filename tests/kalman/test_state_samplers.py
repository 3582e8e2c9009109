"""A draw is linear in its normal numbers, so its mean and covariance can be checked exactly."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from dense import Dense
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from ssm_zoo import kalman
from ssm_zoo.kalman.state_samplers import STATE_SAMPLERS, first_state_log_density

pytestmark = pytest.mark.usefixtures("float64")
STEPS = 24


def system(design, transition, loading, obs_var, state_var, initial_cov=None, **more):
    """Every case has 3 states, 2 noises and varying inputs, so that they share compiled code."""

    def varying(value, *shape):
        return np.broadcast_to(np.asarray(value, float), (STEPS, *shape))

    return kalman.system(
        design=varying(design, 3),
        transition=varying(transition, 3, 3),
        loading=varying(loading, 3, 2),
        obs_var=varying(obs_var),
        state_var=varying(state_var, 2),
        initial_mean=[100.0, 1, -2],
        initial_cov=np.diag([0.0, 1.5, 0]) if initial_cov is None else initial_cov,
        obs_offset=varying(more.get("obs_offset", 0)),
        state_offset=varying(more.get("state_offset", 0), 3),
        diffuse=[0, 2],
    )


def general():
    rng = np.random.default_rng(0)
    return system(
        rng.normal(size=(STEPS, 3)),
        0.8 * np.eye(3) + 0.2 * rng.normal(size=(STEPS, 3, 3)),
        rng.normal(size=(STEPS, 3, 2)),
        rng.uniform(0.5, 1, STEPS),
        rng.uniform(0.1, 1, (STEPS, 2)),
        obs_offset=rng.normal(size=STEPS),
        state_offset=rng.normal(size=(STEPS, 3)),
    )


def trend_and_ar(obs_var, state_var, loading=((1, 0), (0, 1), (0, 0))):
    return system([1, 1, 0], [[1, 0, 1], [0, 0.6, 0], [0, 0, 1]], loading, obs_var, state_var)


def late_regressor():
    design = np.c_[np.ones((STEPS, 2)), 1e3 * (np.arange(STEPS) >= 15)]
    return system(design, np.diag([1, 0.5, 1]), np.eye(3, 2), 1.0, [0.3, 0.2])


SYSTEMS = {
    "everything varies": general,
    "trend and AR": lambda: trend_and_ar(1.0, [0.3, 0.1]),
    "no observation noise": lambda: trend_and_ar(0.0, [0.3, 0.1]),
    "one shared noise and no other": lambda: trend_and_ar(0.0, [1, 0], [[1, 0], [0.7, 0], [0, 0]]),
    "no state noise": lambda: trend_and_ar(1.0, [0.0, 0.0]),
    "two noises in one state": lambda: trend_and_ar(1.0, [0.3, 0.1], [[1, 1], [0, 0], [0, 0]]),
    "late regressor": late_regressor,
}


@jax.jit(static_argnums=0)
def flat_draw(sampler, normals, model, y):
    first, obs_noise, state_noise = sampler.draw(normals, model, y)
    return jax.numpy.concatenate([first, jax.numpy.c_[obs_noise, state_noise].ravel()])


@pytest.mark.parametrize("case", SYSTEMS)
@pytest.mark.parametrize("name", STATE_SAMPLERS)
def test_joint_law_of_the_path_is_the_dense_normal(name, case):
    sampler, model = STATE_SAMPLERS[name], SYSTEMS[case]()
    y = np.random.default_rng(1).normal(size=STEPS).cumsum()
    y[[0, 3, 9, 10, 11, -1]] = np.nan
    units = np.eye(sampler.normals_needed(model, STEPS))
    mean = np.asarray(flat_draw(sampler, 0 * units[0], model, y))
    root = np.array([flat_draw(sampler, unit, model, y) for unit in units]) - mean

    dense = Dense(model, y)
    kept = np.r_[np.ones(3), np.c_[~np.isnan(y), np.ones((STEPS, 2))].ravel()]
    expected = dense.mean + np.r_[model.initial_mean, np.zeros(3 * STEPS)]
    assert_allclose(mean, expected * kept, atol=1e-6)
    assert_allclose(root.T @ root, dense.cov * np.outer(kept, kept), atol=1e-6)


def test_density_of_the_first_state_leaves_out_diffuse_and_known_states():
    cov = np.zeros((4, 4))
    cov[:3, :3] = [[9, 0, 0], [0, 2, 0.5], [0, 0.5, 1]]
    model = kalman.system(
        design=np.ones(4), transition=np.eye(4), obs_var=1, state_var=np.ones(4), initial_cov=cov
    )
    found = first_state_log_density(replace(model, diffuse=(0,)), np.array([50, 0.3, -1, 0]))
    expected = multivariate_normal(cov=cov[1:3, 1:3]).logpdf([0.3, -1]) + np.log(2 * np.pi)
    assert_allclose(found, expected)
