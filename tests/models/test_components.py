"""Each component's likelihood, smoother and forecast, against statsmodels or a dense Gaussian."""

import jax
import numpy as np
import pytest
from dense import Dense
from scipy.linalg import block_diag, solve_discrete_lyapunov
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents
from statsmodels.tsa.statespace.varmax import VARMAX

from ssm_zoo import kalman
from ssm_zoo import statespace as ss
from ssm_zoo.kalman.system import over_time

pytestmark = pytest.mark.usefixtures("float64")

STEPS, AHEAD = 48, 6
RNG = np.random.default_rng(0)
X = RNG.normal(size=(STEPS, 2))
PAIR = RNG.normal(size=(STEPS, 2)).cumsum(axis=0) / 2 + RNG.normal(size=(STEPS, 2))
PAIR[[20, 21, 30], 0] = PAIR[[21, 25], 1] = PAIR[-AHEAD:] = np.nan
Y = PAIR[:, 0]
FACTOR = np.array([[0.8, 0.0], [0.3, 0.5]])


def ours(states, sigma, y):
    """The log-likelihood, the smoothed signal's moments, the forecast's, and the readouts."""

    def compute(y):
        model = ss.StateSpace(states, ss.Gaussian(sigma), STEPS)
        linear = model.linear()
        system, flat = linear.system, y.ravel()
        mean, cov = kalman.smooth(system, flat)
        design, filtered = over_time(system.design, y.size), kalman.kalman_filter(system, flat)
        rows = (
            (design * mean).sum(axis=1) + over_time(system.obs_offset, y.size),
            (design[:, :, None] * cov * design[:, None]).sum(axis=(1, 2)),
            filtered.prediction,
            filtered.prediction_var,
        )
        return model.log_prob(y), *(row.reshape(y.shape) for row in rows), linear.read(mean)

    found = jax.jit(compute, compiler_options={"xla_backend_optimization_level": 0})(y)
    return jax.device_get(found)


def agrees(found, log_likelihood, signal, signal_var, forecast, forecast_var):
    expected = log_likelihood, signal, signal_var, forecast[-AHEAD:], forecast_var[-AHEAD:]
    ahead = [each[-AHEAD:] for each in found[3:5]]
    for value, reference in zip([*found[:3], *ahead], expected, strict=True):
        np.testing.assert_allclose(value, np.squeeze(reference), rtol=1e-6, atol=1e-7)


def from_statsmodels(result):
    run = result.smoother_results
    design = np.broadcast_to(run.design, (*run.design.shape[:2], STEPS))
    signal = np.einsum("pmt,mt->pt", design, run.smoothed_state) + run.obs_intercept
    signal_var = np.einsum("pmt,mnt,pnt->tp", design, run.smoothed_state_cov, design)
    # Where all is missing from here on, a forecast is the smoothed signal plus its noise.
    return result.llf, signal.T, signal_var, signal.T, signal_var + np.diagonal(run.obs_cov)


def structural(params, **options):
    model = UnobservedComponents(Y, use_exact_diffuse=True, **options)
    return model.smooth(np.array(params))


def sarimax(params, **options):
    return SARIMAX(Y, use_exact_diffuse=True, **options).smooth(np.array(params))


def stationary_cycle():
    # statsmodels starts even a damped cycle diffuse.
    options = {"cycle": True, "stochastic_cycle": True, "damped_cycle": True}
    model = UnobservedComponents(Y, "llevel", use_exact_diffuse=True, **options)
    start = Initialization(3)
    start.set(0, "diffuse")
    start.set((1, 3), "stationary")
    model.ssm.initialization = start
    return model.smooth(np.array([1, 0.09, 0.25, 2 * np.pi / 9.5, 0.8]))


STATSMODELS = {
    "level": (ss.Level(0.3), 1.0, lambda: structural([1, 0.09], level="llevel")),
    "trend, dummy season": (
        ss.Trend(0.3, 0.1) + ss.Seasonal(4, 0.2),
        1.0,
        lambda: structural([1, 0.09, 0.01, 0.04], level="lltrend", seasonal=4),
    ),
    "smooth trend, regression": (
        ss.Trend(0.0, 0.1) + ss.Regression(X, np.array([0.5, -2.0])),
        1.0,
        lambda: structural([1, 0.01, 0.5, -2], level="strend", exog=X),
    ),
    "two seasons of waves": (
        ss.Level(0.3) + ss.Trigonometric(7.5, 0.1) + ss.Trigonometric(3, 0.2),
        1.0,
        lambda: structural(
            [1, 0.09, 0.01, 0.04],
            level="llevel",
            freq_seasonal=[{"period": 7.5, "harmonics": 3}, {"period": 3}],
        ),
    ),
    "cycle": (ss.Level(0.3) + ss.Cycle(9.5, 0.8, 0.5), 1.0, stationary_cycle),
    "AR": (
        ss.AR(np.array([0.5, -0.3, 0.2]), 0.7),
        1.0,
        lambda: sarimax([0.5, -0.3, 0.2, 1, 0.49], order=(3, 0, 0), measurement_error=True),
    ),
    "airline": (
        ss.ARIMA(1.5, ma=-0.4, differences=1, seasonal_ma=-0.6, seasonal_differences=1, period=4),
        0.0,
        lambda: sarimax([-0.4, -0.6, 2.25], order=(0, 1, 1), seasonal_order=(0, 1, 1, 4)),
    ),
    "SARIMA": (
        ss.ARIMA(1.5, [0.5, -0.2], [0.3], 2, seasonal_ar=[0.4], seasonal_ma=[-0.5, 0.2], period=3),
        0.0,
        lambda: sarimax(
            [0.5, -0.2, 0.3, 0.4, -0.5, 0.2, 2.25], order=(2, 2, 1), seasonal_order=(1, 0, 2, 3)
        ),
    ),
}


@pytest.mark.parametrize("name", STATSMODELS)
def test_agrees_with_statsmodels(name):
    states, sigma, peer = STATSMODELS[name]
    agrees(ours(states, sigma, Y), *from_statsmodels(peer()))


def turn(period):
    cos, sin = np.cos(2 * np.pi / period), np.sin(2 * np.pi / period)
    return np.array([[cos, sin], [-sin, cos]])


def lingering(x, decay):
    return np.convolve(x, decay ** np.arange(STEPS))[:STEPS]


DENSE = {
    "damped trend, offset": (
        ss.Trend(0.3, 0.2, damping=0.8) + ss.Offset(X[:, 0]) + ss.Offset(2.0),
        {
            "design": [1.0, 0],
            "transition": [[1, 1], [0, 0.8]],
            "state_var": [0.09, 0.04],
            "initial_cov": np.diag([0, 0.04 / 0.36]),
            "diffuse": [0],
            "obs_offset": X[:, 0] + 2,
        },
    ),
    "an even period, and a long one with a proper start": (
        ss.Trigonometric(4, 0.2) + ss.Trigonometric(365.25, 0.1, (1, 3), initial_scale=5.0),
        {
            "design": [1.0, 0, 1, 1, 0, 1, 0],
            "transition": block_diag(turn(4), -1, turn(365.25), turn(365.25 / 3)),
            "state_var": [0.04] * 3 + [0.01] * 4,
            "initial_cov": np.diag([0.0] * 3 + [25] * 4),
            "diffuse": [0, 1, 2],
        },
    ),
    "dynamic regression, transfer": (
        ss.DynamicRegression(X, np.array([0.2, 0.0])) + ss.Transfer(X**2, [1, 2], np.r_[0.6, 0]),
        {
            "design": X,
            "transition": np.eye(2),
            "state_var": [0.04, 0],
            "obs_offset": lingering(X[:, 0] ** 2, 0.6) + 2 * X[:, 1] ** 2,
        },
    ),
}


@pytest.mark.parametrize("name", DENSE)
def test_agrees_with_a_dense_gaussian(name):
    states, matrices = DENSE[name]
    system = kalman.system(obs_var=1.0, **matrices)
    dense, design = Dense(system, Y), np.asarray(over_time(system.design, STEPS))
    mean, cov = dense.states()
    signal = (design * mean).sum(axis=1) + matrices.get("obs_offset", 0)
    signal_var = np.einsum("ti,tij,tj->t", design, cov, design)
    agrees(ours(states, 1.0, Y), dense.log_likelihood, signal, signal_var, *dense.observations())


def raw(initialization, **matrices):
    states, noises = matrices["selection"].shape[:2]
    model = MLEModel(PAIR, k_states=states, k_posdef=noises)
    for name, matrix in matrices.items():
        model[name] = matrix
    model.ssm.initialization = initialization
    return model.smooth([])


def test_varma_agrees_with_statsmodels():
    ar = np.array([[[0.5, 0.2], [-0.1, 0.3]], [[0.1, 0.0], [0.2, -0.2]]])
    ma, mean = np.array([[[0.3, -0.2], [0.1, 0.4]]]), np.array([1.0, -2.0])
    with pytest.warns(Warning, match="not generically robust"):
        peer = VARMAX(PAIR - mean, order=(2, 1), trend="n")
    result = peer.smooth(np.r_[np.hstack(ar).ravel(), ma.ravel(), FACTOR[np.tril_indices(2)]])
    log_likelihood, signal, variance, _, _ = from_statsmodels(result)
    found = ours(ss.VARMA(FACTOR, ar, ma) + ss.Offset(mean[None]), 0.0, PAIR)
    agrees(found, log_likelihood, signal + mean, variance, signal + mean, variance)
    np.testing.assert_allclose(found[5]["varma"], signal, atol=1e-7)
    np.testing.assert_allclose(found[5]["offset"], np.tile(mean, (STEPS, 1)))


@pytest.mark.filterwarnings("ignore:The univariate filtering approach")
def test_vector_level_with_correlated_errors_agrees_with_statsmodels():
    errors, beta, eye = (
        np.array([[1.0, 0.0], [-0.6, 0.7]]),
        np.array([[1, 2], [0, -1.0]]),
        np.eye(2),
    )
    result = raw(
        Initialization(2, "diffuse"),
        **{"design": eye, "transition": eye, "selection": eye, "obs_intercept": (X @ beta).T},
        state_cov=FACTOR @ FACTOR.T,
        obs_cov=errors @ errors.T,
    )
    found = ours(ss.VectorLevel(FACTOR) + ss.VARMA(errors) + ss.Regression(X, beta), 0.0, PAIR)
    log_likelihood, _, _, forecast, forecast_var = from_statsmodels(result)
    np.testing.assert_allclose(found[0], log_likelihood)
    np.testing.assert_allclose(found[5]["level"], result.smoothed_state.T)
    np.testing.assert_allclose(found[3][-AHEAD:], forecast[-AHEAD:])
    np.testing.assert_allclose(found[4][-AHEAD:], forecast_var[-AHEAD:])


def test_matrices_that_vary_agree_with_statsmodels():
    rng = np.random.default_rng(1)
    design, transition = rng.normal(size=(STEPS, 2, 3)), rng.normal(size=(STEPS, 3, 3)) / 2
    loading, scales = rng.normal(size=(STEPS, 3, 2)), rng.uniform(0.5, 1, (STEPS, 2))
    mean, cov = np.array([100.0, 0, 1]), np.diag([4.0, 1, 2])
    result = raw(
        Initialization(3, "known", constant=mean, stationary_cov=cov),
        design=np.moveaxis(design, 0, -1),
        transition=np.moveaxis(transition, 0, -1),
        selection=np.moveaxis(loading, 0, -1),
        state_cov=np.eye(2)[:, :, None] * scales.T**2,
        obs_cov=np.diag([1.0, 0.25]),
    )
    states = ss.Matrices(design, transition, scales, loading, mean, cov, series=2, names=(*"abc",))
    found = ours(states, np.array([1.0, 0.5]), PAIR)
    agrees(found, *from_statsmodels(result))
    np.testing.assert_allclose(found[5]["b"], result.smoothed_state[1], atol=1e-7)


def test_stationary_starts_agree_with_scipy():
    ar, loading = np.array([0.5, -0.3, 0.2, 0.0]), np.array([1.0, 0.4, 0.0, -0.7])
    transition = np.eye(4, k=1) + np.outer(ar, np.eye(4)[0])
    expected = solve_discrete_lyapunov(transition, np.outer(loading, loading))
    for component in (
        ss.ARIMA(1.0, ar[:3], loading[1:]),
        ss.Matrices(np.eye(4)[0], transition, 1.0, loading[:, None], stationary=True),
    ):
        cov = jax.jit(lambda component=component: component.block(5).initial_cov)()
        np.testing.assert_allclose(cov, expected, atol=1e-12)


@pytest.mark.parametrize(
    "component",
    [
        ss.AR(np.array([0.5, 0.6]), 1.0),
        ss.ARIMA(1.0, seasonal_ar=1.0, period=2),
        ss.Cycle(5.0, 1.0, 1.0),
        ss.VARMA(FACTOR, np.eye(2)[None]),
    ],
)
def test_no_stationary_law_is_nan(component):
    assert np.isnan(jax.jit(lambda: component.block(5).initial_cov)()).any()


def test_vector_draws_have_the_models_covariance():
    model, draws = ss.StateSpace(ss.VectorLevel(FACTOR), ss.Gaussian(0.0), 3), 4000
    y = np.asarray(jax.jit(lambda key: model.sample(key, (draws,)))(jax.random.key(0)))
    assert y.shape == (draws, 3, 2)
    # No variance exceeds 1, so no sample covariance has an error above sqrt(2 / draws).
    expected = FACTOR @ FACTOR.T
    np.testing.assert_allclose(np.cov((y[:, 2] - y[:, 1]).T), expected, atol=4 * (2 / draws) ** 0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ss.Trigonometric(12, harmonics=7), "harmonics 1 to 6"),
        (lambda: ss.Trigonometric(1.5), "period of 2 or more"),
        (lambda: ss.Trigonometric(365.25, harmonics=4), "initial_scale"),
        (lambda: ss.ARIMA(1.0, seasonal_differences=1, period=7.5), "whole period"),
        (lambda: ss.DynamicRegression(X, np.ones(3)), "or 2 of them, not 3"),
        (lambda: ss.Matrices(np.ones(2), np.eye(3), 1.0), "transition has shape"),
        (lambda: ss.Level(1.0) + ss.VectorLevel(FACTOR), "cannot be added"),
        (lambda: ss.VARMA(FACTOR, np.eye(2)), r"\(lags, 2, 2\)"),
    ],
)
def test_malformed_components_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(lambda: ss.StateSpace(make(), ss.Gaussian(1.0), STEPS).linear().system)
