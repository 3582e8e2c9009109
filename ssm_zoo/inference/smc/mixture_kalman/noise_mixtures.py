"""What a noise can do at one step, as a finite mixture of normals.

An option is quiet (no shock, a noise's own tail, or an ordinary Student-t weight) or loud (a shock,
or a weight below `SMALL`).
"""

from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo.results.weights import SMALL
from ssm_zoo.statespace.distributions.noise import StudentT
from ssm_zoo.statespace.shocks import Shocks
from ssm_zoo.statespace.sizes import Mixture

_STRATA = 32
# Up to this many options, plain sums fuse into one quick kernel.
_FEW = 8
# The share of shocks that may have any size at all, where that is allowed.
_WILD_SHARE = 1e-4

# Log weights, 0.07 apart near zero, where large degrees of freedom put their mass, and one cell's
# edge on the threshold. The midpoint rule on this grid gives the density to a few parts in a
# thousand, out to hundreds of scales.
_STRETCH = 0.45
_PACE = -np.arcsinh(np.log(SMALL) / _STRETCH) / 14.5
_NODES = _PACE * np.arange(-33, 18)
_LOG_WEIGHTS = _STRETCH * np.sinh(_NODES)


class Options(NamedTuple):
    """One entry an option. `mean` and `variance` are what it adds to the noise."""

    mass: Any
    mean: Any
    variance: Any
    component: Any
    """The mixture component of a shock's size, or a Student-t weight."""
    loud: Any


def pick(masses: Array, uniform: Array) -> Array:
    """An index, with probabilities in proportion to `masses`."""
    if len(masses) <= _FEW:
        totals = list(accumulate(masses))
        return sum((total < uniform * totals[-1] for total in totals[:-1]), jnp.zeros((), int))
    running = masses @ np.triu(np.ones((len(masses),) * 2))
    return jnp.sum(running[:-1] < uniform * running[-1])


def shock_options(shocks: Shocks, odds: Array, uniform: Array, wild: Array | None) -> Options:
    """No shock, then each term of the size's prior, or a stratified sample of any other prior.

    `wild` is the variance of one more term, which the caller fits to the observation. It stands
    for a tail of scales without end, lest a shift far beyond the prior be outliers for ever.
    """
    size = shocks.size
    if isinstance(size, Mixture):
        shares, component = jnp.asarray(size.weights), jnp.arange(len(size.weights), dtype=float)
    else:
        shares, none = jnp.full(_STRATA, 1 / _STRATA), jnp.zeros(_STRATA)
        component = size.draw(none, none, (jnp.arange(_STRATA) + uniform) / _STRATA, none)[0]
    columns = [odds * shares, *size.moments(component), component]
    if wild is not None:
        columns = jax.tree.map(jnp.append, columns, [odds * _WILD_SHARE, 0.0, wild, 0.0])
    mass, mean, variance, component = map(jnp.append, (1.0, 0.0, 0.0, 0.0), columns)
    return Options(mass / mass.sum(), mean, variance, component, jnp.arange(len(mass)) > 0)


def weight_options(noise: StudentT, variance: Array) -> Options:
    """A grid of weights for a noise that has this variance at a weight of 1."""
    half, weights = jnp.asarray(noise.df, float)[..., None] / 2, np.exp(_LOG_WEIGHTS)
    mass = jax.nn.softmax(half * (_LOG_WEIGHTS - weights) + np.log(np.cosh(_NODES)))
    if noise.probs is not None:
        mass = jnp.asarray(noise.probs) @ mass
    extra = variance * (1 / weights - 1)
    return Options(*map(jnp.asarray, (mass, 0 * weights, extra, weights, weights < SMALL)))
