"""Which numbers of a model inside `numpyro.plate` belong to one series each."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import GetAttrKey, SequenceKey
from numpyro import primitives

from ssm_zoo.statespace.matrices import Matrices
from ssm_zoo.statespace.noise import StudentT
from ssm_zoo.statespace.regression import DynamicRegression, Regression, Transfer
from ssm_zoo.statespace.sizes import Mixture
from ssm_zoo.statespace.vector import VARMA, VectorLevel

# The axes of the arguments that are arrays even for one series.
_OWN_AXES: dict[type, dict[str, int]] = {
    Regression: {"x": 2, "coefficients": 1},
    Transfer: {"x": 2, "coefficients": 1},
    DynamicRegression: {"x": 2},
    Matrices: {"design": 1, "transition": 2, "loading": 2, "initial_mean": 1, "initial_cov": 2},
    Mixture: {"weights": 1, "means": 1, "variances": 1},
    VectorLevel: {"factor": 2},
    VARMA: {"factor": 2, "ar": 3, "ma": 3},
}


def enclosing_size() -> int:
    """The length of the plate in force that has the last batch axis, or 0."""
    plates = (each for each in primitives._PYRO_STACK if isinstance(each, primitives.plate))
    return next((each.subsample_size for each in plates if each.dim == -1), 0)


def first_series(parts: Any, count: int) -> Any:
    own, rebuilt = _separated(parts, count)
    return rebuilt([leaf[0] for leaf in own])


def each_series(function: Callable[..., Any], parts: Any, count: int, *rows: Any) -> Any:
    """Stack `function(one series' parts, *its rows)` along a first axis."""
    own, rebuilt = _separated(parts, count)
    mapped = jax.vmap(lambda own, *row: function(rebuilt(own), *row), axis_size=count)
    return mapped(own, *rows)


def _separated(parts: Any, count: int) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    """The arrays with one entry a series, and a function that puts others in their places."""
    found, structure = jax.tree.flatten_with_path(parts)
    own = {
        place: jnp.asarray(leaf)
        for place, (path, leaf) in enumerate(found)
        if np.ndim(leaf) > _own_axes(parts, path) and len(leaf) == count
    }

    def rebuilt(values: list[Any]) -> Any:
        given = dict(zip(own, values, strict=True))
        return jax.tree.unflatten(
            structure, [given.get(i, leaf) for i, (_, leaf) in enumerate(found)]
        )

    return list(own.values()), rebuilt


def _own_axes(node: Any, path: tuple[Any, ...]) -> int:
    axes = 0
    for key in path:
        if isinstance(key, GetAttrKey):
            on_a_grid = isinstance(node, StudentT) and node.probs is not None
            known = {"df": 1, "probs": 1} if on_a_grid else _OWN_AXES.get(type(node), {})
            axes, node = known.get(key.name, 0), getattr(node, key.name)
        elif isinstance(key, SequenceKey):
            axes, node = max(axes - 1, 0), node[key.idx]
        else:
            return 0
    return axes
