"""Priors that tell apart what a likelihood cannot: the labels of regimes, and turns of factors."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array


class Ordered(dist.Distribution):
    """`count` independent draws of a distribution of real or of positive numbers, sorted."""

    pytree_data_fields = ("each",)

    def __init__(self, each: dist.Distribution, count: int) -> None:
        self.each = each
        super().__init__((), (count,), validate_args=False)

    @property
    def support(self) -> Any:
        real = isinstance(self.each.support, type(dist.constraints.real))
        return dist.constraints.ordered_vector if real else dist.constraints.positive_ordered_vector

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.sort(self.each.sample(key, sample_shape + self.event_shape))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return jnp.sum(self.each.log_prob(value), axis=-1) + math.lgamma(self.event_shape[0] + 1)


class Loadings(dist.Distribution):
    """A (p, k) matrix, zero above its diagonal, half-normal on it and normal below it."""

    pytree_data_fields = ("scales",)

    def __init__(self, scales: Any, factors: int) -> None:
        self.scales = scales
        super().__init__((), (len(scales), factors), validate_args=False)

    @property
    def support(self) -> Any:
        return _Trapezoids(*self.event_shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        drawn = self._normal().sample(key, sample_shape)
        return jnp.where(np.eye(*self.event_shape), jnp.abs(drawn), jnp.tril(drawn))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        terms = jnp.tril(self._normal().log_prob(value))
        return terms.sum(axis=(-2, -1)) + self.event_shape[1] * math.log(2)

    def _normal(self) -> dist.Distribution:
        return dist.Normal(jnp.zeros(self.event_shape), self.scales[:, None])


class _Trapezoids(dist.constraints.Constraint):
    event_dim = 2

    def __init__(self, rows: int, columns: int) -> None:
        self.shape = rows, columns

    def __call__(self, value: Any) -> Array:
        allowed = jnp.where(np.eye(*self.shape), value > 0, jnp.tril(value) == value)
        return allowed.all(axis=(-2, -1))

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.zeros_like(prototype) + np.eye(*self.shape)

    def tree_flatten(self) -> Any:
        return (), ((), {"shape": self.shape})


class _Filled(dist.transforms.Transform):
    """From the entries of a trapezoid. A column whose diagonal entry is negative is negated.

    With a wall at zero, a chain whose other loadings have the wrong sign would be held against it.
    """

    domain = dist.constraints.real_vector

    def __init__(self, trapezoids: _Trapezoids) -> None:
        self.shape = trapezoids.shape

    @property
    def codomain(self) -> Any:
        return _Trapezoids(*self.shape)

    @property
    def _places(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(np.tri(*self.shape))

    def __call__(self, x: Any) -> Array:
        rows, columns = self._places
        entries = x * jnp.where(x[..., rows == columns] < 0, -1, 1)[..., columns]
        return jnp.zeros(self.forward_shape(x.shape)).at[..., rows, columns].set(entries)

    def _inverse(self, y: Any) -> Array:
        rows, columns = self._places
        return jnp.asarray(y)[..., rows, columns]

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        return jnp.full(x.shape[:-1], -self.shape[1] * math.log(2))

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape[:-1] + self.shape

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-2], len(self._places[0]))

    def tree_flatten(self) -> Any:
        return (), ((), {"shape": self.shape})


dist.biject_to.register(_Trapezoids, _Filled)
