"""Vector observations and full covariances, against statsmodels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import assert_mean
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from ssm_zoo import kalman

pytestmark = pytest.mark.usefixtures("float64")
N, P, M, Q = 12, 3, 4, 2
Y = np.random.default_rng(1).normal(size=(N, P)).cumsum(axis=0)
Y[0, 1] = Y[3, 0] = Y[5] = Y[7, :2] = Y[-1, 2] = np.nan
THEIRS = {"loading": "selection", "obs_offset": "obs_intercept", "state_offset": "state_intercept"}


def arrays(varying=True):
    rng, time = np.random.default_rng(0), (N,) * varying

    def cov(*shape):
        root = rng.normal(size=(*shape, shape[-1] + 2))
        return root @ root.mT / shape[-1]

    return {
        "design": rng.normal(size=(*time, P, M)),
        "transition": 0.7 * np.eye(M) + 0.2 * rng.normal(size=(*time, M, M)),
        "loading": rng.normal(size=(*time, M, Q)),
        "obs_cov": cov(*time, P),
        "state_cov": cov(*time, Q),
        "obs_offset": rng.normal(size=(*time, P)),
        "state_offset": rng.normal(size=(*time, M)),
        "initial_mean": rng.normal(size=M),
        "initial_cov": cov(M),
    }


def statsmodels(given, y=Y, diffuse=False):
    smoother = KalmanSmoother(y.shape[1], M, Q, tolerance=0)
    smoother.bind(y.copy())
    for name, value in given.items():
        if not name.startswith("initial"):
            varies = value.ndim == 3 - name.endswith("offset")
            smoother[THEIRS.get(name, name)] = np.moveaxis(value, 0, -1).copy() if varies else value
    if diffuse:
        smoother.initialize_diffuse()
    else:
        smoother.initialize_known(given["initial_mean"], given["initial_cov"])
    return smoother.smooth()


def assert_same(ours, theirs, tolerance=1e-8):
    assert_allclose(ours, np.moveaxis(theirs, -1, 0), rtol=tolerance, atol=tolerance)


def dense_noises(given):
    """The mean and covariance of each step's (observation noise, state noises) given Y."""
    blocks = [block_diag(h, q) for h, q in zip(given["obs_cov"], given["state_cov"], strict=True)]
    prior = block_diag(given["initial_cov"], *blocks)
    mean, reach, means, maps = given["initial_mean"], np.eye(M, len(prior)), [], []
    for t, design in enumerate(given["design"]):
        own = np.eye(len(prior))[M + t * (P + Q) :]
        means.append(given["obs_offset"][t] + design @ mean)
        maps.append(design @ reach + own[:P])
        mean = given["transition"][t] @ mean + given["state_offset"][t]
        reach = given["transition"][t] @ reach + given["loading"][t] @ own[P : P + Q]
    seen = ~np.isnan(Y)
    maps, errors = np.array(maps)[seen], (Y - means)[seen]
    gain = np.linalg.solve(maps @ prior @ maps.T, maps @ prior).T
    cov = (prior - gain @ maps @ prior)[M:, M:].reshape(N, P + Q, N, P + Q)
    density = multivariate_normal(cov=maps @ prior @ maps.T).logpdf(errors)
    return (gain @ errors)[M:].reshape(N, -1), np.einsum("titj->tij", cov), density


def singular():
    """The second series has no noise of its own, and the state's noises are one."""
    given, root = arrays(), np.array([[0.7, 0], [0.3, 0], [0.2, 0.9]])
    given["obs_cov"][:] = root @ root.T
    given["state_cov"][:] = np.outer([0.3, 1.1], [0.3, 1.1])
    return given


@pytest.mark.parametrize(
    ("varying", "parallel"),
    [(True, False), (False, False), pytest.param(True, True, marks=pytest.mark.slow)],
)
def test_the_filter_and_the_smoother(varying, parallel):
    model, theirs = kalman.system(**arrays(varying)), statsmodels(arrays(varying))
    filtered = kalman.kalman_filter(model, Y, parallel=parallel)
    assert_allclose(filtered.log_likelihood, theirs.llf)
    assert_same(filtered.mean, theirs.filtered_state)
    assert_same(filtered.cov, theirs.filtered_state_cov)
    assert_same(filtered.prediction, theirs.forecasts)
    assert_same(filtered.prediction_var, theirs.forecasts_error_cov)
    mean, cov = kalman.smooth(model, Y, parallel=parallel)
    assert_same(mean, theirs.smoothed_state)
    assert_same(cov, theirs.smoothed_state_cov)


@pytest.mark.filterwarnings("ignore:The univariate filtering approach")
def test_an_exact_diffuse_start():
    given = {name: each for name, each in arrays(False).items() if not name.startswith("initial")}
    model, theirs = kalman.system(**given), statsmodels(given, diffuse=True)
    assert_allclose(kalman.log_likelihood(model, Y), theirs.llf)
    assert_same(kalman.smooth_means(model, Y), theirs.smoothed_state)
    variances = np.diagonal(kalman.kalman_filter(model, Y).prediction_var, axis1=1, axis2=2)
    assert np.isinf(variances[:2]).all()
    assert np.isfinite(variances[2:]).all()


def test_a_series_that_repeats_another_fixes_no_diffuse_state():
    """Decorrelated, its design is zero but for rounding. It adds only its own noise's density."""
    first, y = np.array([0.3, 0.7]), Y[:, [0, 2]][8:11]
    shared = {"transition": [[1.0, 1], [0, 1]], "state_var": [0.2, 0.1]}
    both = kalman.system(
        design=np.outer([1, 0.1], first) + np.diag([0, 1e-17]),
        obs_cov=0.7 * np.outer([1, 0.1], [1, 0.1]) + np.diag([0, 1]),
        **shared,
    )
    alone = kalman.log_likelihood(kalman.system(design=first, obs_var=0.7, **shared), y[:, 0])
    own = multivariate_normal().logpdf(y[:, 1] - 0.1 * y[:, 0]).sum()
    assert_allclose(kalman.log_likelihood(both, y), alone + own)


@pytest.mark.parametrize("make", [arrays, singular])
def test_the_noises_and_their_draws(make):
    model, (mean, cov, density) = kalman.system(**make()), dense_noises(make())
    assert_allclose(kalman.log_likelihood(model, Y), density)
    found = kalman.smooth_disturbances(model, Y)
    assert_allclose(np.c_[found.obs_mean, found.state_mean], mean, atol=1e-8)
    assert_allclose(np.c_[found.obs_var, found.state_var], np.einsum("tii->ti", cov), atol=1e-8)
    keys = jax.random.split(jax.random.key(0), 20_000)
    draws = jax.vmap(kalman.draw_disturbances, (0, None, None))(keys, model, Y)
    assert_moments(np.concatenate(draws, axis=2), mean, cov)


def assert_moments(draws, mean, cov):
    apart = np.reshape(draws - mean, (20, -1, *mean.shape))
    assert_mean(apart, 0, 1e-7)
    assert_mean(apart[..., None] * apart[..., None, :], cov, 1e-7)


def test_simulation_and_draws_of_the_states():
    model, keys = kalman.system(**arrays()), jax.random.split(jax.random.key(0), 20_000)
    theirs = statsmodels(arrays())
    states = jax.vmap(kalman.draw_states, (0, None, None))(keys, model, Y)
    assert_moments(states, theirs.smoothed_state.T, theirs.smoothed_state_cov.T)
    path = jax.vmap(lambda key: kalman.simulate(key, model, N))(keys)
    unseen = statsmodels(arrays(), np.nan * Y)
    assert_moments(path.y, unseen.forecasts.T, unseen.forecasts_error_cov.T)
    assert_moments(path.state_noise, np.zeros((N, Q)), arrays()["state_cov"])


@pytest.mark.parametrize("names", [("state_cov", "obs_offset"), ("obs_cov", "design")])
def test_gradients_under_jit_and_vmap(names):
    given, rng = arrays(), np.random.default_rng(2)

    def ours(moving, y):
        return kalman.log_likelihood(kalman.system(**given | moving), y)

    ys = np.stack([Y, Y[::-1]])
    gradients = jax.jit(jax.vmap(jax.grad(ours), (None, 0)))({n: given[n] for n in names}, ys)
    for name in names:
        step = 1e-6 * rng.normal(size=given[name].shape)
        step = step + step.mT if name.endswith("cov") else step
        for y, gradient in zip(ys, gradients[name], strict=True):
            up, down = (statsmodels(given | {name: given[name] + s}, y).llf for s in (step, -step))
            assert_allclose(np.sum(gradient * step), (up - down) / 2, rtol=1e-5)


def test_one_series_with_correlated_state_noises_and_float32():
    given = arrays(False)
    given |= {name: given[name][:1] for name in ("design", "obs_offset")}
    theirs = statsmodels(given | {"obs_cov": np.array([[0.5]])}, Y[:, :1])
    given |= {name: given[name][0] for name in ("design", "obs_offset")}
    model = kalman.system(**given | {"obs_cov": None, "obs_var": 0.5})
    filtered = kalman.kalman_filter(model, Y[:, 0])
    assert_same(filtered.prediction, theirs.forecasts[0])
    assert_same(filtered.prediction_var, theirs.forecasts_error_cov[0, 0])
    mean = kalman.smooth(kalman.system(**arrays()), Y.astype(np.float32)).mean
    assert mean.dtype == np.float32
    assert_same(mean, statsmodels(arrays()).smoothed_state, 1e-3)


@pytest.mark.parametrize("cov", [[[1.0, 2], [2, 1]], [[0.0, 1], [1, 1]], [[1.0, 0.5], [0, 1]]])
def test_what_is_no_covariance_is_refused_or_gives_nan_under_jit(cov):
    def likelihood(cov):
        model = kalman.system(design=np.eye(2), transition=np.eye(2), obs_cov=cov, state_var=[1, 1])
        return kalman.log_likelihood(model, Y[:, :2])

    with pytest.raises(ValueError, match="obs_cov must be finite, symmetric and positive"):
        likelihood(cov)
    assert np.isnan(jax.jit(likelihood)(jnp.array(cov)))


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="one of obs_var and obs_cov"):
        kalman.system(**arrays(), obs_var=1.0)
    with pytest.raises(ValueError, match=r"design has shape \(4,\), but must have shape \(3, 4\)"):
        kalman.system(**arrays() | {"design": np.ones(M)})
    with pytest.raises(ValueError, match=r"y must have shape \(steps, 3\)"):
        kalman.log_likelihood(kalman.system(**arrays()), Y[:, 0])
    with pytest.raises(ValueError, match="12 steps, but y has 5"):
        kalman.log_likelihood(kalman.system(**arrays()), Y[:5])
