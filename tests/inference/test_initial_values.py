"""`init=`, and the options of NUTS."""

from functools import partial

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import ssm_zoo as sz
from ssm_zoo._runtime.checks import options_of
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.engines import ENGINES
from ssm_zoo.inference.mcmc import driver
from ssm_zoo.statespace import Gaussian, Level, StateSpace

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

NILE = sz.datasets.load("nile")[:40]
COUNTS = np.random.default_rng(0).poisson(9, 40)
SHOCKED = partial(sz.models.local_level, shocks=True)


def two_modes(data):
    """The data see only the square of `root`, and no chain crosses zero."""
    root = numpyro.sample("root", dist.Normal(0.0, 10.0))
    sigma_level = numpyro.sample("sigma_level", dist.Uniform(0.0, root**2))
    numpyro.deterministic("ratio", sigma_level / root**2)
    numpyro.sample("shares", dist.Dirichlet(np.ones(3)))
    model = StateSpace(Level(sigma_level), Gaussian(root**2), data.steps)
    numpyro.sample("y", model, obs=data.y)


def test_each_chain_stays_in_the_mode_where_it_starts():
    signs = [1, -1, -1, 1]
    init = [{"root": 12.0 * sign} for sign in signs]
    options = {"warmup": 50, "draws": 50, "max_tree_depth": 2, "independence_steps": 0}
    posterior = sz.fit(two_modes, NILE, init=init, **options).posterior
    np.testing.assert_array_equal(np.sign(posterior.params["root"]).T, [signs] * 50)
    assert posterior.stats["tree_depth"].max() == 2
    assert posterior.stats["n_steps"].max() == 3


def test_an_optimiser_starts_from_them_and_takes_another_fits_params():
    fit = partial(sz.fit, two_modes, NILE, method="map", restarts=0)
    above = fit(init={"root": 5.0})
    below = fit(init=above.params | {"root": -12.0})
    assert above.params["root"] > 0
    assert below.params["root"] == pytest.approx(-above.params["root"], rel=1e-3)


def test_a_batch_takes_them():
    frame = NILE.to_frame("a").assign(b=2 * NILE)
    options = {"method": "mle", "restarts": 0, "iterations": 1, "init": {"sigma_level": 900.0}}
    alone = sz.fit(sz.models.local_level, frame["b"], **options)
    assert sz.fit_many(sz.models.local_level, frame, **options)["b"].params == alone.params


class Started(Exception):
    pass


@pytest.mark.parametrize(
    ("method", "model", "y", "position"),
    [
        ("nuts", sz.models.local_level, NILE, lambda state: state.point.position),
        ("gibbs", sz.models.local_level, NILE, lambda state: state.params),
        ("gibbs", sz.models.student_t, NILE, lambda state: state.point),
        ("collapsed_gibbs", SHOCKED, NILE, lambda state: state.z),
        ("pmmh", sz.models.local_level, NILE, lambda state: state[0].z),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("collapsed_gibbs", sz.models.everyday, NILE, lambda state: state.chain.z),
                ("laplace", sz.models.poisson_ar, COUNTS, lambda state: state[0].point.position),
                ("collapsed_laplace", sz.models.family_anomalies, COUNTS, lambda state: state.z),
                ("particle_gibbs", sz.models.local_level, NILE, lambda state: state.z),
                ("single_site", sz.models.local_level, NILE, lambda state: state.z),
            ]
        ),
    ],
)
def test_every_sampler_starts_there(method, model, y, position, monkeypatch):
    site = "sigma_obs" if y is NILE else "sigma"
    values, found = [0.25, 0.5], []

    def record(self, sampler, target, *_, **__):
        for chain in range(2):
            at = position(sampler.start(target, chain))
            if hasattr(at, "evaluate"):
                at = at.evaluate(target).params
            found.append(float((at if isinstance(at, dict) else target.evaluate(at).params)[site]))
        raise Started

    monkeypatch.setattr(driver.Chains, "__init__", record)
    with pytest.raises(Started):
        sz.fit(model, y, method=method, chains=2, init=[{site: value} for value in values])
    assert found == pytest.approx(values)


def test_only_sequential_methods_refuse_them():
    for engine in ENGINES:
        if engine.function.startswith(("smc.", "papers.wanjohi")):
            with pytest.raises(ValueError, match="no option 'init'"):
                engine.load({"init": {}})
        else:
            assert "init" not in options_of(engine.load({"init": {}}))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"init": {"rot": 1.0}}, ModelError, "'rot'.*root, sigma_level, shares"),
        ({"init": {"ratio": 0.5}}, ModelError, "'ratio', but the free sites"),
        ({"init": {"root": [1.0, 2.0]}}, ModelError, r"'root'.*shape \(\)"),
        ({"init": {"root": np.nan}}, ModelError, "root=nan is not inside"),
        ({"init": {"root": 2.0, "sigma_level": 5.0}}, ModelError, "not inside"),
        ({"init": {"root": 2.0, "sigma_level": 0.0}}, ModelError, "value sigma_level=0.0 is not"),
        ({"init": {"shares": [0.2, 0.2, 0.2]}}, ModelError, "shares=.* is not inside"),
        ({"init": [{}, {}]}, ValueError, "2 sets of values, where 4"),
        ({"init": 3.0}, ValueError, "a dict of values by site"),
        ({"max_tree_depth": 0}, ValueError, "max_tree_depth"),
        ({"independence_steps": -1}, ValueError, "independence_steps"),
    ],
)
def test_bad_values_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        sz.fit(two_modes, NILE, **options)
