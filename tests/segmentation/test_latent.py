"""Segments of counts and returns, against a dense Laplace approximation and enumeration."""

from itertools import combinations

import numpy as np
import pytest
from scipy import linalg, optimize, special
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

import ssm_zoo as sz
from ssm_zoo.detection.segmentation.criterion import Criterion
from ssm_zoo.detection.segmentation.latent import LATENTS, LatentSegments

FAMILIES = ["poisson", "volatility"]


def observed(family, signal, rng):
    if family == "poisson":
        return rng.poisson(np.exp(signal)).astype(float)
    return np.exp(signal / 2) * rng.normal(size=len(signal))


def dense(family, y, mean, sigma, *phi):
    seen = ~np.isnan(y)
    cov = linalg.toeplitz(arma_acovf(np.r_[1, -np.array(phi)], [1], len(y), sigma**2))
    precision, y = np.linalg.inv(cov[seen][:, seen]), y[seen]

    def terms(a):
        if family == "poisson":
            return y * a - np.exp(a) - special.gammaln(y + 1), y - np.exp(a), np.exp(a)
        half = y**2 * np.exp(-a) / 2
        return -(np.log(2 * np.pi) + a) / 2 - half, half - 0.5, half

    a = np.log(y + 0.5 if family == "poisson" else y**2 + 0.5)
    for _ in range(15):
        _, score, curvature = terms(a)
        a += np.linalg.solve(precision + np.diag(curvature), score - precision @ (a - mean))
    log_density, _, curvature = terms(a)
    volumes = np.linalg.slogdet([precision, precision + np.diag(curvature)])[1]
    return log_density.sum() - ((a - mean) @ precision @ (a - mean) + np.diff(volumes)[0]) / 2


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_fit_is_the_top_of_laplaces_likelihood(float64, family, order):
    rng = np.random.default_rng(0)
    y = observed(family, 1 + lfilter([0.9], [1, -1.0, 0.4], rng.normal(size=64)), rng)
    y[[10, 30, 31]], y[20] = np.nan, 0
    found = LatentSegments(y, 2, LATENTS[family]).estimate(4, 58, order)
    point = [found.level[LATENTS[family].site], found.sigma, *found.phi]
    assert found.log_likelihood == pytest.approx(dense(family, y[4:61], *point), abs=1e-4)
    top = optimize.minimize(lambda p: -dense(family, y[4:61], *p), point, method="Nelder-Mead")
    assert -top.fun < found.log_likelihood + 0.01


@pytest.mark.parametrize("family", FAMILIES)
def test_both_searches_equal_brute_force(float64, family):
    rng = np.random.default_rng(1)
    # One return says little of its variance, so it takes far larger steps to pay for a break.
    steps = np.array([0.0, 3.5, 0.5]) * (1 if family == "poisson" else 6)
    y = observed(family, np.repeat(steps, [13, 16, 13]), rng)
    y[5] = np.nan
    criterion = Criterion(LatentSegments(y, 2, LATENTS[family]), "plain", 11)
    paths = [(0, *cuts, 41) for count in range(3) for cuts in combinations(range(11, 31), count)]
    best = min(paths, key=criterion.total)
    assert len(best) == 4
    for method in ("dynamic", "genetic"):
        found = sz.segment(y, family, method, min_length=11)
        assert found.breaks["row"].tolist() == [cut + 1 for cut in best[1:-1]]
        assert found.mdl == pytest.approx(criterion.total(best))
        assert found.exact == (method == "dynamic")


def test_a_grid_finds_where_a_run_of_zero_counts_ends():
    y = np.r_[np.zeros(27), np.random.default_rng(2).poisson(1e4, 37)]
    found = sz.segment(y, "poisson", min_length=10, spacing=10)
    assert found.breaks["row"].tolist() == [27]
    np.testing.assert_allclose(found.segments["rate"], [0, y[27:].mean()], rtol=1e-3, atol=1e-3)
    assert found.plot().axes[0].get_title("left") == "1 break in y (best found)"
