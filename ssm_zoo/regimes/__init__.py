"""Kernels for a finite Markov chain that is seen with noise: a hidden Markov model.

They are exact, and work under `jit`, `grad` and `vmap`.
"""

from ssm_zoo.regimes.chain import Chain, chain, stationary
from ssm_zoo.regimes.passes import draw_path, forward_filter, log_likelihood, smooth

__all__ = [
    "Chain",
    "chain",
    "draw_path",
    "forward_filter",
    "log_likelihood",
    "smooth",
    "stationary",
]
