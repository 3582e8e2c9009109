"""Kernels that renew the particles' parameters, keeping their mean and variance.

They are those of Liu and West (2001), "Combined parameter and state estimation in simulation-based
filtering", with a Beta or a Dirichlet law in place of the normal where the support asks for one.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from ssm_zoo.inference.student.point import TINY

_TRIES = 4
_EDGE = 1e-12


def gammas(key: Array, shapes: Array) -> Array:
    """Gamma numbers by Marsaglia and Tsang's rejection method, from three random numbers each.

    A rejected particle tries its neighbours' numbers. That leaves its own law as it should be, and
    particles need not be independent. All tries fail less than once in 100,000 draws.
    """
    count, small = shapes.shape[-1], shapes < 1
    bits = jax.random.bits(key, (3, *shapes.shape[:-1], count + _TRIES), jnp.uint32)
    uniforms = ((bits >> 9).astype(jnp.float32) + 0.5) * 2.0**-23
    normals, logs = 2**0.5 * jax.lax.erf_inv(2 * uniforms[0] - 1), jnp.log(uniforms[1:])
    centre = shapes + small - 1 / 3
    rough = jnp.minimum(centre, 1e30).astype(jnp.float32)
    step, chosen = jax.lax.rsqrt(9 * rough), jnp.zeros(shapes.shape, jnp.float32)
    for first in range(_TRIES):
        t = step * normals[..., first : first + count]
        rest = jnp.log(1 + t) - t * (1 - t * (1 / 2 - t / 3))
        rest = jnp.where(jnp.abs(t) < 0.1, t**4 * (t * (1 / 5 - t / 6) - 1 / 4), rest)
        chosen = jnp.where(logs[0, ..., first : first + count] < 3 * rough * rest, t, chosen)
    boost = jnp.exp(jnp.where(small, logs[1, ..., :count] / shapes, 0))
    return centre * (1 + chosen.astype(shapes.dtype)) ** 3 * boost


def jittered(
    key: Array, values: Array, support: Any, weights: Array, ancestors: Array, shrinkage: Array
) -> Array:
    """A new value for each of the `ancestors`, from weighted `values` of one site."""

    def moments(values: Array) -> tuple[Array, Array]:
        mean = values @ weights
        variance = (values - mean[..., None]) ** 2 @ weights
        centres = shrinkage * values[..., ancestors] + (1 - shrinkage) * mean[..., None]
        return centres, (1 - shrinkage**2) * variance[..., None]

    def dirichlet(shares: Array) -> Array:
        centres, variances = moments(shares)
        spread = jnp.sum(centres * (1 - centres), axis=-2, keepdims=True)
        precision = spread / jnp.maximum(variances.sum(axis=-2, keepdims=True), TINY) - 1
        drawn = gammas(key, jnp.clip(precision, 1, 1e12) * centres)
        return jnp.maximum(drawn / drawn.sum(axis=-2, keepdims=True), TINY)

    base = getattr(support, "base_constraint", support)
    if isinstance(base, type(dist.constraints.simplex)):
        return dirichlet(values)
    if isinstance(base, dist.constraints.interval):
        low, high = (jnp.asarray(end)[..., None] for end in (base.lower_bound, base.upper_bound))
        share = (values - low) / (high - low)
        share = dirichlet(jnp.stack([share, 1 - share], axis=-2))[..., 0, :]
        return low + (high - low) * jnp.clip(share, _EDGE, 1 - _EDGE)
    transform = dist.biject_to(support)
    centres, variances = moments(jax.vmap(transform.inv, -1, -1)(values))
    free = centres + jnp.sqrt(variances) * jax.random.normal(key, centres.shape)
    return jax.vmap(transform, -1, -1)(free)
