"""Segments of counts and returns, against a dense Laplace approximation and enumeration."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

import ssm_zoo as sz
from ssm_zoo.data.series import as_series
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
    mean = np.broadcast_to(mean, len(seen))[seen]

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
    found = LatentSegments(as_series(y), 2, LATENTS[family]).estimate(4, 58, order)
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
    criterion = Criterion(LatentSegments(as_series(y), 2, LATENTS[family]), "plain", 11)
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


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_with_regressors_is_the_top_too(float64, family):
    rng = np.random.default_rng(1)
    first = rng.normal(size=64)
    x = pd.DataFrame({"a": 50 + 10 * first, "b": first + rng.normal(size=64), "idle": 3.0})
    exposure = rng.uniform(20, 200, 64) if family == "poisson" else np.ones(64)
    offset = np.log(exposure)
    signal = offset - 7 + 0.1 * x["a"] - 0.5 * x["b"] + lfilter([0.7], [1, -0.6], first[::-1])
    y = observed(family, signal.to_numpy(), rng)
    y[10], exposure[10], x.loc[10, "b"] = np.nan, -999, -9999
    series = as_series(y, x.assign(exposure=exposure) if family == "poisson" else x)
    found = LatentSegments(series, 1, LATENTS[family]).estimate(0, 63, 1)
    point = [found.level[LATENTS[family].site], *found.beta[:2], found.sigma, *found.phi]

    def height(p):
        return dense(family, y, offset + p[0] + x[["a", "b"]].to_numpy() @ p[1:3], *p[3:])

    assert np.isnan(found.beta[2])
    assert found.log_likelihood == pytest.approx(height(np.array(point)), abs=1e-3)
    top = optimize.minimize(lambda p: -height(p), point, method="Nelder-Mead")
    assert -top.fun < found.log_likelihood + 0.01


def test_an_exposure_that_cannot_be_one_is_refused():
    counts, x = np.arange(120.0) % 5, pd.DataFrame({"exposure": np.arange(120.0)})
    with pytest.raises(sz.errors.DataError, match="must be positive, and is not at 0"):
        sz.segment(counts, "poisson", x=x)
    with pytest.raises(sz.errors.DataError, match="Returns take no exposure"):
        sz.segment(counts - 2, "volatility", x=x)
