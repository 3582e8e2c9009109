"""Each zoo program's density at one point, in parts that need no sampling."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import ssm_zoo as sz
from ssm_zoo.statespace.programs.binding import bind

VECTOR = ("dynamic_factor", "multivariate_local_level", "pooled_local_level", "varma")
OPTIONS = {
    "intervention": {"decaying": 0},
    "linear_gaussian": {"design": np.array([1.0, 0]), "transition": np.array([[1.0, 1], [0, 1]])},
}


def density(name):
    """The log prior, the likelihood of the linear part, and what shocks, tails and families add."""
    t, index = np.arange(40.0), pd.period_range("2001Q1", periods=40, freq="Q")
    y = pd.Series(np.round(9 + t / 8 + 3 * np.cos(t**2) + np.resize([2, -1, 0, -1], 40)), index)
    y.iloc[[3, 17]] = np.nan
    if name in VECTOR:
        y = pd.DataFrame({"a": y, "b": y.shift(1) + np.sin(t**2)})
    model = partial(getattr(sz.models, name), **OPTIONS.get(name, {}))
    with jax.enable_x64(True):
        program = bind(model, sz.as_data(y, pd.DataFrame({"x": np.sin(3 * t)}, index)))
        quickly = jax.jit(_parts, compiler_options={"xla_backend_optimization_level": 0})
        return [float(part) for part in quickly(program)]


def _parts(program):
    # Sites are named, so that a program may draw them in another order.
    points = [
        np.resize(np.frombuffer(s.name.encode(), "u1"), s.free_shape) for s in program.layout.sites
    ]
    at = program.evaluate(
        jnp.asarray(np.concatenate([np.cos(p.ravel() * 1.0) / 2 for p in points]))
    )
    model, y = at.model, program.data.y
    if program.layout.structure.is_closed_form:
        return at.log_weight, model.log_prob(y)
    linear = model.linear()
    parts = [at.log_weight]
    if linear.shocked:
        parts.append(sum(jnp.sum(jnp.arcsinh(leaf)) for leaf in jax.tree.leaves(linear.shocks)))
    if linear.weighted:
        parts += [sum(c.noise.given(0.0).log_prob(1.0) for c in linear.weighted)]
    system = linear.system
    if not program.layout.structure.is_linear:
        parts.append(jnp.sum(model.family.log_density(jnp.nan_to_num(y) / 2, y)[:1]))
        system = type(system)(**vars(system) | {"obs_var": 1.0})
    return *parts, sz.kalman.log_likelihood(system, y)
