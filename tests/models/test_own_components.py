"""A user's own component, and irregular times, against dense covariances."""

from dataclasses import dataclass

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import ModelError

RNG = np.random.default_rng(0)
TIMES = np.cumsum(RNG.exponential(size=25)) - 4
TIMES[9] = TIMES[8]
Y = RNG.normal(size=25).cumsum() + 2 * RNG.normal(size=25)


class Reverting(ss.Component):
    def __init__(self, phi, sigma):
        self.phi, self.sigma, self.label = phi, sigma, "any text"

    def block(self, steps):
        cov = self.sigma**2 / (1 - self.phi**2) * np.eye(1)
        return ss.Block([1.0], self.phi * np.eye(1), noise=self.sigma, initial_cov=cov)


@dataclass
class Line(ss.Component):
    sigma: float

    def block(self, steps):
        readouts = {"height": [1.0, 0], "rise": [0, 1.0]}
        return ss.Block(
            [1.0, 0], [[1.0, 1], [0, 1]], [[0], [1.0]], noise=self.sigma, readouts=readouts
        )


def observed(states):
    def model(data):
        sigma = numpyro.sample("sigma", dist.HalfNormal(1.0))
        series = ss.StateSpace(states(sigma, data), ss.Gaussian(0.7), data.steps)
        numpyro.sample("y", series, obs=data.y)

    return model


def test_plain_subclasses_fit_as_the_librarys_own_do():
    own = sz.fit(observed(lambda s, _: Line(0.1) + Reverting(0.5, s)), Y, method="mle")
    usual = sz.fit(observed(lambda s, _: ss.Trend(0.0, 0.1) + ss.AR(0.5, s)), Y, method="mle")
    assert own.log_likelihood == pytest.approx(usual.log_likelihood)
    np.testing.assert_allclose(own.forecast(3), usual.forecast(3), rtol=1e-5)
    assert list(own.components().columns.unique(0)) == ["signal", "height", "rise", "reverting"]


def test_a_plain_subclass_is_taken_apart_in_a_plate(float64):
    scales, y = np.array([0.5, 2.0]), np.stack([Y, -Y])
    each = [
        ss.StateSpace(kind(0.5, scales), ss.Gaussian(1.0), 25, batch=2).log_prob(y)
        for kind in (Reverting, ss.AR)
    ]
    np.testing.assert_allclose(*each)


def test_a_blocks_one_noise_may_vary_over_time(float64):
    scales, walk = np.linspace(0.1, 2, 25), type("Walk", (ss.Component,), {})
    walk.block = lambda _, steps: ss.Block([1.0], [[1.0]], noise=scales)
    each = [ss.StateSpace(s, ss.Gaussian(1.0), 25).log_prob(Y) for s in (walk(), ss.Level(scales))]
    np.testing.assert_allclose(*each)


def test_a_component_without_a_block_is_told_so():
    with pytest.raises(ModelError, match=r"Empty must have a method block\(self, steps\)"):
        ss.StateSpace(type("Empty", (ss.Component,), {})(), ss.Gaussian(1.0), 5).linear()


def covariance(name, times):
    """A huge variance stands for a diffuse start."""
    since = times - times[0]
    low, high = np.minimum.outer(since, since), np.maximum.outer(since, since)
    if name == "reverting":
        return 0.81 * np.exp((low - high) / 2.5)
    trend = 1e7 * low * high + 0.09 * low**2 * (high / 2 - low / 6)
    return 1e7 + 0.81 * low + (name == "trend") * trend


IRREGULAR = {
    "level": lambda s, data: ss.Level(s, times=data.x),
    "trend": lambda s, data: ss.Trend(s, 0.3, times=data.x[:, 0]),
    "reverting": lambda s, data: ss.OrnsteinUhlenbeck(2.5, s, data.x[:, 0]),
}


@pytest.mark.parametrize(("name", "diffuse"), [("level", 1), ("trend", 2), ("reverting", 0)])
def test_irregular_times_give_the_gaussian_process(name, diffuse):
    model = ss.reusable()(observed(IRREGULAR[name]))
    fit, future = sz.fit(model, Y, TIMES, fixed={"sigma": 0.9}), TIMES[-1] + np.array([0.2, 5.0])
    cov = covariance(name, np.r_[TIMES, future]) + 0.49 * np.eye(27)
    past = stats.Covariance.from_cholesky(np.linalg.cholesky(cov[:25, :25]))
    expected = stats.multivariate_normal.logpdf(Y, cov=past) + diffuse * np.log(1e7) / 2
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-4)
    gain = np.linalg.solve(cov[:25, :25], cov[:25, 25:])
    table = fit.forecast(2, future)
    np.testing.assert_allclose(table["mean"], Y @ gain, atol=1e-4)
    np.testing.assert_allclose(
        table["sd"] ** 2, np.diag(cov[25:, 25:] - cov[25:, :25] @ gain), 1e-4
    )


def test_times_that_go_backwards_are_refused():
    with pytest.raises(ModelError, match="times that go backwards"):
        sz.fit(observed(IRREGULAR["level"]), Y, TIMES[::-1], method="mle")
