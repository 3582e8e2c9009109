"""The LDL' decomposition of a covariance matrix, which may be singular."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ssm_zoo.kalman.steps import reciprocal

_Factors = tuple[Array, Array]


@jax.custom_jvp
def ldl(cov: Array) -> _Factors:
    """A unit lower triangular L and variances d, with cov = L diag(d) L'.

    A zero pivot leaves its column of L that of the identity. If the matrix is not positive
    semidefinite, d is NaN.
    """
    eps, diagonal, index = jnp.finfo(cov.dtype).eps, jnp.diag(cov), jnp.arange(len(cov))

    def step(rest: Array, j: Array) -> Any:
        positive = rest[j, j] > 4 * len(cov) * eps * diagonal[j]
        pivot = jnp.where(positive, rest[j, j], 0)
        column = jnp.where(index > j, rest[j] * reciprocal(pivot, positive), index == j)
        return rest - pivot * jnp.outer(column, column), (column, pivot)

    rest, (columns, pivots) = lax.scan(step, cov, index)
    exact = jnp.all(jnp.abs(rest) <= eps**0.5 * jnp.outer(diagonal**0.5, diagonal**0.5))
    return columns.T, jnp.where(exact, pivots, jnp.nan)


@ldl.defjvp
def _ldl_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Factors, _Factors]:
    # X = inv(L) dA inv(L)' = inv(L) dL D + dD + its transpose, and inv(L) dL is strictly lower.
    # The scan's own derivative would store a matrix for each pivot, and be zero at a zero one.
    lower, pivots = ldl(*primals)
    inverse, (moved,) = unit_inverse(lower), tangents
    x = inverse @ ((moved + moved.T) / 2) @ inverse.T
    below = jnp.tril(x, -1) * reciprocal(pivots, pivots > 0)
    return (lower, pivots), (lower @ below, jnp.diag(x))


def unit_inverse(lower: Array) -> Array:
    identity = jnp.eye(len(lower), dtype=lower.dtype)
    return solve_triangular(lower, identity, lower=True, unit_diagonal=True)
