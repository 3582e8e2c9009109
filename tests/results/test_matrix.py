"""Every program under every engine: it is refused in plain words, or every result works.

Each pair compiles its own code, so the whole takes over half an hour. `-k sarima` runs one row.
"""

import inspect
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from every_method import use_every_method

import ssm_zoo as sz
from ssm_zoo._devices import on_host
from ssm_zoo.errors import ModelError
from ssm_zoo.inference import compiling
from ssm_zoo.inference.engines import ENGINES, able, choose
from ssm_zoo.statespace.binding import bind

METHODS = list(dict.fromkeys(engine.name for engine in ENGINES))
OPTIONS = {
    "intervention": {"decaying": 0},
    "linear_gaussian": {"design": np.array([1.0, 0]), "transition": np.array([[1.0, 1], [0, 1]])},
    "sarima": {"order": (1, 1, 0), "seasonal_order": (0, 1, 1, 4)},
}
VECTOR = ("multivariate_local_level", "pooled_local_level", "varma")
COUNTS = ("family_anomalies", "glm", "poisson_ar", "structural_counts")
SHORT = {"chains": 1, "warmup": 30, "draws": 40, "particles": 32, "paths": 20, "restarts": 0}
SHORT |= {"iterations": 40, "thin": 1, "startup": 12, "added_variance": 0.1}


def case(name, quarters):
    y = quarters.y
    if name in VECTOR:
        y = pd.DataFrame({"a": y, "b": y.shift(1) + np.cos(np.arange(40.0) ** 2)})
    y = y.round() if name in COUNTS else y - y.mean() if name == "stochastic_volatility" else y
    model = partial(getattr(sz.models, name), **OPTIONS.get(name, {}))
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", sz.models.__all__)
def test_a_pair_works_or_says_why_not(name, method, quarters, unoptimised, tmp_path):
    model, y, layout = case(name, quarters)
    if method not in [engine.name for engine in able(layout)]:
        pytest.skip("the test above has this pair")
    taken = inspect.signature(choose(method, layout).load({})).parameters
    options = {option: value for option, value in SHORT.items() if option in taken}
    if method == "pmmh":
        options["warmup"] = 300  # Its search for a possible start is part of the warm-up.
    try:
        fit = sz.fit(model, y, quarters.x, method=method, **options)
    except ModelError as error:
        refusal = str(error)
    else:
        return use_every_method(fit, quarters.future, tmp_path / "fit.nc")
    print(refusal)
    assert method not in (able(layout)[0].name, "mle"), refusal
    assert refusal.endswith(".")
    assert any(way_out in refusal for way_out in ("method", "fixed=", "priors=", *METHODS))
