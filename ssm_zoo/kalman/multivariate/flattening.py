"""Vector observations as scalar ones: a row's elements are filtered one after another.

The state stands still within a row, and moves and takes its noise after the last element. A row
that is partly missing then needs no care. This is the univariate treatment of Koopman and Durbin
(2000), "Fast filtering and smoothing for multivariate state space models".
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ssm_zoo.kalman.operators import Gated
from ssm_zoo.kalman.system import System, Varying, is_varying, over_time


def flattened(rows: System, steps: int, series: int) -> System:
    """From a system whose design, `obs_var` and `obs_offset` have an axis of series."""
    last = np.arange(steps * series) % series == series - 1

    def after_row(value: Any) -> Varying:
        return Varying(over_time(held(value, series), len(last)) * last[:, None])

    return replace(
        rows,
        design=by_element(rows.design, steps),
        transition=Gated(held(rows.transition, series), Varying(last)),
        loading=held(rows.loading, series),
        obs_var=by_element(rows.obs_var, steps),
        state_var=after_row(rows.state_var),
        obs_offset=by_element(rows.obs_offset, steps),
        state_offset=None if rows.state_offset is None else after_row(rows.state_offset),
    )


def by_element(value: Any, steps: int) -> Any:
    """Merge the axis of series into that of time. One number for all stays as it is."""
    if not is_varying(value) and not np.ndim(value):
        return value
    values = over_time(value, steps)
    return Varying(values.reshape(steps * values.shape[1], *values.shape[2:]))


def held(tree: Any, series: int) -> Any:
    """With whatever varies repeated for each element of a row."""

    def repeated(node: Any) -> Any:
        return Varying(jnp.repeat(node.values, series, axis=0)) if is_varying(node) else node

    return jax.tree.map(repeated, tree, is_leaf=is_varying)
