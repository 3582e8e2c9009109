"""A path of regimes among linear components, against the enumeration of every path."""

import itertools
from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import ModelError

Y = np.array([0.2, -0.4, 2.9, np.nan, 1.6, 3.4, 0.1, 0.7, 2.4])
MOVES, SCALES = np.array([[0.8, 0.2], [0.4, 0.6]]), np.array([0.5, 1.4])
PATHS = np.array(list(itertools.product((0, 1), repeat=len(Y))))


def switching(data, lead, level):
    """With `lead`, a regime sets the innovation that arrives at its step."""
    shift = numpyro.sample("shift", dist.Normal(1.5, 1.0))
    regime = numpyro.sample("regime", ss.Regimes(MOVES).path(data.steps))
    states = ss.Offset(shift * regime) + ss.AR(0.6, jnp.roll(jnp.array(SCALES)[regime], -lead))
    states += ss.Level(0.2) if level else ss.Offset(0.0, "nothing")
    numpyro.sample("y", ss.StateSpace(states, ss.Gaussian(0.0), data.steps), obs=data.y)


def exact(lead, level):
    """Each path's probability, and the mean of the shift given it. A huge variance is diffuse."""
    steps, seen, logs, shifts = np.arange(len(Y)), ~np.isnan(Y), [], []
    responses = np.tril(0.6 ** np.subtract.outer(steps, steps))
    for path in PATHS:
        scales = np.roll(SCALES[path], -lead)
        root = responses * np.r_[scales[0] / 0.8, scales[:-1]]
        cov = root @ root.T + level * (1e7 + 0.04 * np.minimum.outer(steps, steps))
        cov, errors = (cov + np.outer(path, path))[np.ix_(seen, seen)], (Y - 1.5 * path)[seen]
        scores = np.linalg.solve(cov, errors)
        prior = (2 - path[0]) * MOVES[path[:-1], path[1:]].prod()
        logs.append(np.log(prior) - (np.linalg.slogdet(cov)[1] + errors @ scores) / 2)
        shifts.append(1.5 + path[seen] @ scores)
    weights = np.exp(logs - np.max(logs))
    return weights / weights.sum(), np.array(shifts)


@pytest.mark.parametrize(
    ("lead", "level"), [(1, True), pytest.param(0, False, marks=pytest.mark.slow)]
)
def test_the_posterior_is_that_of_the_enumeration(lead, level):
    model = partial(switching, lead=lead, level=level)
    fit = sz.fit(model, Y, chains=2, draws=5000)
    weights, shifts = exact(lead, level)
    assert (fit.method, fit.exact) == ("collapsed_gibbs", True)
    # A regime that is rarer than one draw in all may not come, and then shows no error.
    assert_mean(fit.posterior.params["regime"], weights @ PATHS, slack=4.5 / fit.posterior.total)
    assert_mean(fit.posterior.params["shift"], weights @ shifts)
    np.testing.assert_allclose(fit.regimes()[1], fit.params["regime"])
    if not level:
        ahead = shifts * MOVES[PATHS[:, -1], 1] + 0.6 * (Y[-1] - shifts * PATHS[:, -1])
        assert_mean(fit.forecast_draws(1, draws=4000).to_numpy(), weights @ ahead)


def test_a_path_may_be_fixed():
    fixed = {"regime": PATHS[57], "shift": 1.0}
    fit = sz.fit(partial(switching, lead=0, level=False), Y, fixed=fixed, chains=1, draws=1)
    np.testing.assert_array_equal(fit.components()["offset", "mean"], PATHS[57])


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (lambda path: ss.Level(1.0) + ss.Offset(jnp.cumsum(path) * 1.0), "own step's regime alone"),
        (lambda path: ss.Trend(0.0, 1.0 + path), "with no noise"),
        (lambda path: ss.Level(ss.StudentT(1.0 + path, 4.0)), "linear and Gaussian"),
        (lambda path: numpyro.factor("f", 1.0 * path[3]) or ss.Level(1.0), "Only the StateSpace"),
        (lambda path: ss.Level(1.0) + ss.Regimes(MOVES), r"Regimes\.path"),
    ],
)
def test_what_the_sweep_cannot_do_is_refused(states, message):
    def model(data):
        path = numpyro.sample("regime", ss.Regimes(MOVES).path(data.steps))
        numpyro.sample("y", ss.StateSpace(states(path), ss.Gaussian(0.0), data.steps), obs=data.y)

    with pytest.raises(ModelError, match=message):
        sz.fit(model, Y)
