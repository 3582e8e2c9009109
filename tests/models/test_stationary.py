"""Coefficients that are stationary by construction."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.linalg import solve_discrete_lyapunov
from scipy.stats import ks_2samp

from ssm_zoo.statespace import Stationary, stationary_matrices

pytestmark = pytest.mark.usefixtures("float64")


def companion(ar):
    top = np.hstack(list(ar))
    return np.vstack([top, np.eye(top.shape[1])[: -len(top)]])


def radius(ar):
    return np.abs(np.linalg.eigvals(companion(ar))).max()


def test_the_law_is_uniform_on_the_region():
    box = np.random.default_rng(0).uniform([-3, -3, -1], [3, 3, 1], (30_000, 3))
    inside = np.array([radius(ar[:, None, None]) < 1 for ar in box])
    law = Stationary(3)
    draws, density = jax.jit(lambda key: (law.sample(key, (2000,)), law.log_prob(box)))(
        jax.random.key(0)
    )
    np.testing.assert_array_equal(np.isfinite(density), inside)
    volume = 72 * inside.mean()
    assert np.exp(-density.max()) == pytest.approx(volume, rel=4 / np.sqrt(inside.sum()))
    for ours, rejected in zip(np.asarray(draws).T, box[inside].T, strict=True):
        assert ks_2samp(ours, rejected).pvalue > 1e-4


def test_the_transform_gives_invertible_averages_and_knows_its_jacobian():
    transform = dist.biject_to(Stationary(4, moving_average=True).support)
    free = np.array([1.5, -0.3, 0.8, -2.0])

    @jax.jit
    def facts(free):
        ma = transform(free)
        stated = transform.log_abs_det_jacobian(free, ma)
        return ma, transform.inv(ma), stated, jax.jacfwd(transform)(free)

    ma, back, stated, jacobian = facts(free)
    assert np.abs(np.roots(np.r_[1, ma])).max() < 1
    np.testing.assert_allclose(back, free)
    np.testing.assert_allclose(stated, np.linalg.slogdet(jacobian)[1])


def test_matrices_are_stationary_with_the_stated_partial_autocorrelation():
    function = jax.jit(stationary_matrices)
    for free in np.random.default_rng(0).normal(size=(20, 3, 2, 2)) * 2:
        ar = np.asarray(function(free))
        assert radius(ar) < 1
        cov = solve_discrete_lyapunov(companion(ar), np.diag([1.0, 1, 0, 0, 0, 0]))
        root = np.linalg.inv(np.linalg.cholesky(cov[:2, :2]))
        expected = np.linalg.solve(np.linalg.cholesky(np.eye(2) + free[0] @ free[0].T), free[0])
        np.testing.assert_allclose(root @ cov[:2, 2:4] @ root.T, expected, atol=1e-6)
