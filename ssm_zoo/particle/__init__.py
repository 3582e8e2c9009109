"""Particle kernels in pure JAX, usable alone under `jit` and `vmap`.

They take `Laws`, which `StateSpace.laws` gives for any model. NaN is a missing value. `jax.grad` of
a filter's log-likelihood is biased: see `Filter.run`.
"""

from ssm_zoo.particle.conditional import conditional_path
from ssm_zoo.particle.filtering import Filter
from ssm_zoo.particle.laws import Laws, PathLaws
from ssm_zoo.particle.smoothing import draw_path, fixed_lag_moments, history, marginal_weights

__all__ = [
    "Filter",
    "Laws",
    "PathLaws",
    "conditional_path",
    "draw_path",
    "fixed_lag_moments",
    "history",
    "marginal_weights",
]
