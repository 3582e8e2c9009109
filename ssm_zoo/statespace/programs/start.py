"""Refuse, or warn of, a first state that would cost the filter its digits."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo.errors import InferenceWarning, ModelError
from ssm_zoo.kalman.diffuse import LEAST_SEPARATION, separation
from ssm_zoo.kalman.system import aligned, over_time
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.programs.columns import as_columns
from ssm_zoo.statespace.programs.program import Program

# Past either of these, the smoothed variances of the first steps can be out by 1 part in 1,000.
_WIDEST = 1e6
_CLEAR_SEPARATION = 1e-4


def check_start(program: Program) -> None:
    """Judge the start at one draw from the prior."""
    apart, width = jax.device_get(_measure(program))
    if apart < LEAST_SEPARATION:
        raise ModelError(
            f"The first observations barely tell the diffuse states of {program.source.name} "
            "apart, so the filter would lose its digits. Give the slowest waves or the smoothest "
            "regressors a proper start with initial_scale, or give Matrices an initial_cov."
        )
    if width > _WIDEST or apart < _CLEAR_SEPARATION:
        cause = (
            f"has an initial variance {width:.0e} times that of the series' changes. Make those "
            "states diffuse, which is exact, narrow their prior, or centre the regressors"
            if width > _WIDEST
            else "has diffuse states that the first observations barely tell apart. Give them a "
            "proper start with initial_scale or initial_cov"
        )
        warnings.warn(
            f"{program.source.name} {cause}: as it is, rounding error can spoil the results, "
            "and first the early states' variances.",
            InferenceWarning,
            stacklevel=5,
        )


@jax.jit
def _measure(program: Program) -> tuple[Array, Array]:
    trace = program.prior_trace(jnp.asarray(np.zeros(2, np.uint32)))
    model = as_columns(trace[program.layout.observed]["fn"])
    apart, width = model.by_column(_measure_one, program.data.y, program.data.scale)
    return jnp.min(apart), jnp.max(width)


def _measure_one(model: StateSpace, y: Array, scale: Array) -> tuple[Array, Array]:
    units = jnp.broadcast_to(scale, y.shape).reshape(-1, 1)
    system, y = aligned(model.linear().system, y.ravel())
    reach = jnp.max((over_time(system.design, len(y)) / units) ** 2, axis=0)
    return separation(system, ~jnp.isnan(y), y.dtype), jnp.max(reach * jnp.diag(system.initial_cov))
