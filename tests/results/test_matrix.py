"""Every program under every engine: it is refused in plain words, or every result works.

Each pair compiles its own code, so the whole takes over half an hour. `-k sarima` runs one row.
"""

import inspect
from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from every_method import use_every_method
from small_model import small_model

import ssm_zoo as sz
from ssm_zoo._runtime import compiling
from ssm_zoo._runtime.devices import on_host
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.engines import ENGINES, able, choose
from ssm_zoo.statespace import Shocks, sizes
from ssm_zoo.statespace.programs.binding import bind

METHODS = list(dict.fromkeys(engine.name for engine in ENGINES))
OPTIONS = {
    "intervention": {"decaying": 0},
    "linear_gaussian": {"design": np.array([1.0, 0]), "transition": np.array([[1.0, 1], [0, 1]])},
    "sarima": {"order": (1, 1, 0), "seasonal_order": (0, 1, 1, 4)},
}
VECTOR = ("dynamic_factor", "multivariate_local_level", "pooled_local_level", "varma")
# The structures that no program of the zoo has by default.
OWN = {
    "free_form": partial(small_model, noise="chain"),
    "switching": partial(small_model, noise="regimes"),
}
COUNTS = ("family_anomalies", "glm", "poisson_ar", "structural_counts")
SHORT = {"chains": 1, "warmup": 30, "draws": 40, "particles": 32, "paths": 20, "restarts": 0}
SHORT |= {"iterations": 40, "thin": 1, "startup": 12, "added_variance": 0.1}

# Of the pairs that an engine's structures allow, these and no others are refused, for this reason.
EVERY = sz.models.__all__
DISTANT = "cycle damped_trend dynamic_regression intervention linear_gaussian local_linear_trend"
DISTANT += " sarima structural structural_counts trigonometric"
LINKED = "dynamic_factor", "multivariate_local_level", "varma"
REFUSALS = [
    ("particle_filter", EVERY, "needs every parameter fixed"),
    ("storvik", EVERY, "no sufficient statistics"),
    ("particle_learning", EVERY, "no sufficient statistics"),
    ("storvik", ["jump_volatility", "markov_switching"], "no known sufficient statistics"),
    ("gibbs", ["anomalies"], "variance of zero"),
    ("flat_gibbs", ["anomalies"], "variance of zero"),
    ("two_stage", ["anomalies"], "exactly one noise"),
    ("single_site", LINKED, "takes one series"),
    ("mixture_kalman", LINKED, "takes one series"),
    ("mle", ["jump_volatility", "leverage_volatility", "ucsv"], "observations are left"),
    ("single_site", ["glm", "leverage_volatility", "regression", "static_gev"], "noise of its own"),
    ("single_site", DISTANT.split(), "a few neighbours"),
]
REFUSED = {(name, method): why for method, names, why in REFUSALS for name in names}

# CI's part of the matrix: every program and every engine runs. Where an engine refuses a program
# as it stands, the arguments are those that the refusal asks for.
BOUNDED = dict.fromkeys(["outlier", "level"], Shocks(sizes.uniform(-12, 12), dist.Beta(2.0, 100.0)))
BETA = {"beta": [3.0]}
COVER = [
    ("anomalies", "collapsed_gibbs", {}),
    ("ar_gev", "pmmh", {}),
    ("ar_noise", "single_site", {}),
    ("cycle", "map", {}),
    ("damped_trend", "mle", {}),
    ("dynamic_factor", "map", {}),
    ("dynamic_gev", "particle_gibbs", {}),
    ("free_form", "map", {}),
    ("free_form", "mle", {}),
    ("free_form", "nuts", {}),
    ("dynamic_regression", "liu_west", {}),
    ("everyday", "collapsed_gibbs", {}),
    ("family_anomalies", "collapsed_laplace", {}),
    ("glm", "map", {}),
    ("intervention", "mle", {}),
    ("jump_volatility", "nuts", {}),
    ("leverage_volatility", "nuts", {}),
    ("linear_gaussian", "artificial_evolution", {}),
    ("local_level", "flat_gibbs", {"shocks": BOUNDED}),
    ("local_level", "particle_filter", {"fixed": BETA | {"sigma_obs": 2.0, "sigma_level": 0.3}}),
    ("local_level", "particle_learning", {"fixed": BETA}),
    ("local_level", "storvik", {"fixed": BETA}),
    ("local_level", "two_stage", {"shocks": BOUNDED, "fixed": BETA | {"sigma_obs": 0.0}}),
    ("local_linear_trend", "gibbs", {}),
    ("local_linear_trend", "svi", {}),
    ("markov_switching", "mle", {}),
    ("multivariate_local_level", "mle", {}),
    ("poisson_ar", "importance_mle", {}),
    ("pooled_local_level", "nuts", {}),
    ("regression", "resample_move", {}),
    ("sarima", "mle", {}),
    ("smooth_trend", "smc2", {}),
    ("static_gev", "mle", {}),
    ("stochastic_volatility", "laplace", {}),
    ("structural", "mixture_kalman", {}),
    ("structural_counts", "mle", {}),
    ("student_t", "gibbs", {}),
    ("student_t", "hybrid_filter", {}),
    ("switching", "collapsed_gibbs", {}),
    ("trigonometric", "pmmh", {}),
    ("ucsv", "nuts", {}),
    ("varma", "mle", {}),
]


def case(name, quarters, **options):
    y = quarters.y
    if name in VECTOR:
        y = pd.DataFrame({"a": y, "b": y.shift(1) + np.cos(np.arange(40.0) ** 2)})
    y = y.round() if name in COUNTS else y - y.mean() if name.endswith("volatility") else y
    model = partial(OWN.get(name) or getattr(sz.models, name), **OPTIONS.get(name, {}), **options)
    with on_host():
        return model, y, bind(model, sz.as_data(y, quarters.x)).layout


@pytest.fixture(scope="module")
def unoptimised():
    """The runs are so short that optimising their code would be nearly all of the work."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiling, "_MOST_SCALAR_STATES", -1)
        jax.config.update("jax_disable_most_optimizations", True)
        yield
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()


@pytest.mark.parametrize("name", sz.models.__all__)
def test_an_engine_for_another_structure_names_those_that_can(name, quarters):
    model, y, layout = case(name, quarters)
    names = [engine.name for engine in able(layout)]
    for method in set(METHODS) - set(names):
        with pytest.raises(ModelError, match=f"cannot run this model.*These can: {names[0]}"):
            sz.fit(model, y, quarters.x, method=method)


def fitted(name, method, quarters, fixed=None, **options):
    model, y, layout = case(name, quarters, **options)
    taken = inspect.signature(choose(method, layout).load({})).parameters
    options = {option: value for option, value in SHORT.items() if option in taken}
    if method == "pmmh":
        options["warmup"] = 300  # Its search for a possible start is part of the warm-up.
    return sz.fit(model, y, quarters.x, method=method, fixed=fixed, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", sz.models.__all__)
def test_a_pair_works_unless_its_refusal_is_listed(name, method, quarters, unoptimised, tmp_path):
    if method not in [engine.name for engine in able(case(name, quarters)[2])]:
        pytest.skip("the test above has this pair")
    if (name, method) in REFUSED:
        with pytest.raises(ModelError, match=REFUSED[name, method]):
            fitted(name, method, quarters)
    else:
        use_every_method(fitted(name, method, quarters), quarters.future, tmp_path / "fit.nc")


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
@pytest.mark.parametrize(("name", "method", "asked"), COVER, ids=[f"{a}-{b}" for a, b, _ in COVER])
def test_each_program_and_each_engine_runs(name, method, asked, quarters, unoptimised):
    fit = fitted(name, method, quarters, **asked)
    assert fit.method == method
    assert all(np.isfinite(value).all() for value in fit.params.values())
    assert fit.forecast(2, quarters.future[:2]).notna().all(axis=None)


def test_the_part_that_ci_runs_has_every_program_and_every_engine(quarters):
    assert {name for name, _, _ in COVER} == {*sz.models.__all__, *OWN}
    chosen = set()
    for name, method, asked in COVER:
        options = {key: value for key, value in asked.items() if key != "fixed"}
        chosen.add(choose(method, case(name, quarters, **options)[2]))
    assert chosen == set(ENGINES)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
@pytest.mark.parametrize(
    ("method", "names", "why"), REFUSALS, ids=[f"{method}-{why}" for method, _, why in REFUSALS]
)
def test_each_listed_refusal_has_an_example(method, names, why, quarters, unoptimised):
    def allowed(name):
        return method in [engine.name for engine in able(case(name, quarters)[2])]

    with pytest.raises(ModelError, match=why):
        fitted(next(filter(allowed, names)), method, quarters)


@pytest.mark.slow
@pytest.mark.parametrize("name", sz.models.__all__)
def test_only_heavy_tailed_programs_have_prior_draws_that_overflow(name, quarters, unoptimised):
    from ssm_zoo.results.prior_predictive import _prior_draws

    model, y, layout = case(name, quarters)
    with on_host():
        params, paths = _prior_draws(bind(model, sz.as_data(y, quarters.x)), np.arange(500), 0)
    finite = np.isfinite(np.asarray(paths)[:, : len(y)])
    heavy_tailed = layout.weight_kinds or "xi" in params
    assert finite.mean() > 0.98 if heavy_tailed else finite.all()
