"""Kalman kernels in pure JAX, usable alone under `jit`, `grad` and `vmap`.

They compute in the precision of `y`, take NaN as a missing value, start diffuse states exactly,
and accept zero variances and time-varying inputs. Observations may be vectors, and noises
correlated: see `system`. In float32 the filter takes its square-root form. The filter, the
likelihood and the smoothers run in parallel over time for a long series on an accelerator;
`parallel=` overrides that choice.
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
