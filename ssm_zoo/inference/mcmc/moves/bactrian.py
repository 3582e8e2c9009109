"""One coordinate at a time, with the proposals of Yang and Rodriguez (2013), "Searching for
efficient Markov chain Monte Carlo proposal kernels".

They have two humps, so no evaluation is spent on a step that goes nowhere. Warm-up tunes each
coordinate's length as in Roberts and Rosenthal (2009), "Examples of adaptive MCMC". That takes
some ten iterations, however much narrower than the prior a long series makes the posterior.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ssm_zoo._runtime import randoms

_HUMP, _ACCEPTANCE = 0.95, 0.3
# Some steps have the prior's width, for a scale that may be exactly zero or far from it.
_UNTUNED = 0.15


def needs(dimension: int) -> Any:
    return randoms.group(
        uniform=randoms.uniform(side=(dimension,), style=(dimension,)),
        normal=randoms.normal(dimension),
    )


def steps(log_lengths: Array, drawn: Any) -> Array:
    """(dimension, dimension) A row for each coordinate, in units of the prior's width."""
    humps = jnp.where(drawn.uniform.side < 0.5, -_HUMP, _HUMP)
    tuned = jnp.exp(log_lengths) * (humps + (1 - _HUMP**2) ** 0.5 * drawn.normal)
    return jnp.diag(jnp.where(drawn.uniform.style < _UNTUNED, 1.5 * drawn.normal, tuned))


def adapted(log_lengths: Array, acceptance: Array, drawn: Any, gain: Array) -> Array:
    """Given each step's probability of `acceptance`. A `gain` of 0 changes nothing."""
    return log_lengths + gain * (drawn.uniform.style >= _UNTUNED) * (acceptance - _ACCEPTANCE)
