"""Kalman kernels in pure JAX, usable alone under `jit`, `grad` and `vmap`.

They compute in the precision of `y`, take NaN as a missing value, start diffuse states exactly,
and accept zero variances and time-varying inputs.
"""

from ssm_zoo.kalman.filtering import kalman_filter
from ssm_zoo.kalman.likelihood import log_likelihood
from ssm_zoo.kalman.simulation import draw_disturbances, draw_states, simulate
from ssm_zoo.kalman.smoothing import smooth, smooth_disturbances, smooth_means
from ssm_zoo.kalman.system import System, Varying, system

__all__ = [
    "System",
    "Varying",
    "draw_disturbances",
    "draw_states",
    "kalman_filter",
    "log_likelihood",
    "simulate",
    "smooth",
    "smooth_disturbances",
    "smooth_means",
    "system",
]
