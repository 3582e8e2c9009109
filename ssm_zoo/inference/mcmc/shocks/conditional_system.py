"""The states given a configuration of shocks, as the Laplace kernels take them."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag

from ssm_zoo.inference.mcmc.shocks.state import ShockState
from ssm_zoo.kalman.operators import Companion, Selection, block_diagonal
from ssm_zoo.kalman.system import System, Varying, over_time
from ssm_zoo.statespace.components.block import Channel
from ssm_zoo.statespace.components.component import joined
from ssm_zoo.statespace.linear import Linear


def states_given(linear: Linear, shocks: ShockState) -> System:
    """Given its mixture component a shock is normal, so it only adds to a noise's mean and
    variance."""
    system = _without_silent_noises(linear, linear.with_shocks(*shocks.moments(linear)))
    return _with_outlier_state(system, linear.steps) if linear.shocked[0].column is None else system


def _without_silent_noises(linear: Linear, system: System) -> System:
    """The kernels pay for each noise at each step, and a fixed season may have dozens of none."""
    if not isinstance(system.loading, Selection):
        return system
    heard = [channel for channel in linear.channels if not _is_silent(channel)]
    kept = [c.column + j for c in heard if c.column is not None for j in range(c.width)]
    return replace(
        system,
        loading=Selection(tuple(system.loading.states[j] for j in kept), system.size),
        state_var=Varying(over_time(system.state_var, linear.steps)[:, np.array(kept, int)]),
    )


def _is_silent(channel: Channel) -> bool:
    scale = channel.noise.scale
    return channel.noise.shocks is None and isinstance(scale, int | float) and scale == 0


def _with_outlier_state(system: System, steps: int) -> System:
    """The kernels know no noise in the signal, so it becomes a state that forgets its past."""
    variance = over_time(system.obs_var, steps)
    following = Varying(jnp.append(variance[1:], 0)[:, None])
    return replace(
        system,
        design=joined([system.design, np.ones(1)], steps),
        transition=block_diagonal([system.transition, Companion(np.zeros(1))]),
        loading=block_diagonal([system.loading, Selection((0,), 1)]),
        obs_var=0.0,
        state_var=joined([system.state_var, following], steps),
        state_offset=joined([system.state_offset, np.zeros(1)], steps),
        initial_mean=jnp.append(system.initial_mean, 0),
        initial_cov=block_diag(system.initial_cov, variance[:1, None]),
    )
