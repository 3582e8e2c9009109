"""Stationary autoregressions."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._pytree import pytree
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import Companion, Selection
from ssm_zoo.statespace.blocks import Block, Channel, Component, Readout
from ssm_zoo.statespace.noise import as_noise


@pytree
class AR(Component):
    """ar[t+1] = sum_j coefficients[j] ar[t-j] + noise, from its stationary law.

    Coefficients that are not stationary give a likelihood of NaN, which samplers reject.
    """

    coefficients: Any
    noise: Any

    def block(self, steps: int) -> Block:
        coefficients = jnp.atleast_1d(jnp.asarray(self.coefficients))
        if coefficients.ndim != 1 or not coefficients.size:
            raise ModelError(f"AR takes a vector of coefficients, not shape {coefficients.shape}.")
        noise, first = as_noise(self.noise), np.eye(len(coefficients))[0]
        return Block(
            design=first,
            transition=Companion(coefficients),
            loading=Selection((0,), len(first)),
            channels=(Channel("ar", noise),),
            initial_mean=np.zeros(len(first)),
            initial_cov=jnp.ravel(noise.scale)[0] ** 2 * stationary_cov(coefficients, first),
            readouts={"ar": Readout(first)},
        )


def stationary_cov(ar: Array, loading: Any) -> Array:
    """Solve P = T P T' + R R' for T = Companion(ar) and R = loading; NaN if T is not stable.

    Each diagonal of P sums a diagonal of R R' and of terms in P's first row, so one linear
    system for that row replaces the Lyapunov equation's r^2 unknowns.
    """
    size = len(ar)
    if size == 1:
        return jnp.where(ar**2 < 1, loading**2 / (1 - ar**2), jnp.nan)[None]
    lags = np.add.outer(np.arange(size), np.arange(size))

    def hankel(vector: Array) -> Array:
        return jnp.pad(vector, (0, size))[lags]

    a, b = hankel(ar), hankel(jnp.asarray(loading))
    ahead = np.subtract.outer(np.arange(size), np.arange(size)).T - 1
    shifted = jnp.where(ahead >= 0, ar[np.maximum(ahead, 0)], 0)
    linear = shifted + jnp.concatenate([(a @ ar)[:, None], a[:, :-1]], axis=1)
    row = jnp.linalg.solve(jnp.eye(size) - linear, b @ loading)
    cross = a @ hankel(jnp.append(row[1:], 0)).T
    return jnp.where(is_stationary(ar), row[0] * a @ a.T + cross + cross.T + b @ b.T, jnp.nan)


def is_stationary(ar: Array) -> Array:
    """Whether every partial autocorrelation lies inside (-1, 1), by Levinson's step-down."""
    stable = jnp.array(True)
    while len(ar):
        last, stable = ar[-1], stable & (jnp.abs(ar[-1]) < 1)
        ar = (ar[:-1] + last * ar[:-1][::-1]) / (1 - last**2)
    return stable
