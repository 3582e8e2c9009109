"""A system with correlated noises as a scalar one with independent noises, and the way back.

With a covariance L D L', the noise is L u for independent u of variances D. The state's L joins the
loading. Each row of observations is multiplied by the inverse of its L, which is that of the values
that the row has. It has a unit diagonal, so the likelihood needs no Jacobian.

Source: Durbin and Koopman (2012), "Time Series Analysis by State Space Methods", section 6.4.3.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ssm_zoo.kalman.multivariate.flattening import flattened
from ssm_zoo.kalman.multivariate.ldl import ldl, unit_inverse
from ssm_zoo.kalman.operators import Matrix
from ssm_zoo.kalman.steps import reciprocal
from ssm_zoo.kalman.system import (
    MultivariateSystem,
    System,
    Varying,
    aligned,
    by_step,
    each_step,
    over_time,
)


class Decorrelated:
    """`system` and `y` are for the scalar kernels. They have a step for each element of a row."""

    def __init__(self, model: MultivariateSystem, y: Any) -> None:
        model, y = aligned(model, y, model.row_shape)
        self.model, self.steps, self.series = model, len(y), model.design.shape[0]
        y = y.reshape(self.steps, self.series)
        self._seen = seen = ~jnp.isnan(y)
        self.design, self.obs_offset, self.obs_cov = (
            over_time(each, self.steps) for each in (model.design, model.obs_offset, model.obs_cov)
        )
        lower, self._obs_var = jax.vmap(ldl)(self.obs_cov * seen[:, :, None] * seen[:, None])
        self._whitening = jax.vmap(unit_inverse)(lower) * seen[:, None]
        self._white_design = _without_rounding(self._whitening, self.design)
        self._state_lower, self._state_var = _at_each_step(ldl, model.state_cov)
        self._loading = _at_each_step(
            lambda loading, lower: loading.apply(lower), model.loading, self._state_lower
        )
        rows = System(
            design=Varying(self._white_design),
            transition=model.transition,
            loading=Matrix(self._loading),
            obs_var=Varying(self._obs_var),
            state_var=self._state_var,
            initial_mean=model.initial_mean,
            initial_cov=model.initial_cov,
            obs_offset=Varying(_times(self._whitening, self.obs_offset)),
            state_offset=model.state_offset,
            diffuse=model.diffuse,
        )
        self.system = flattened(rows, self.steps, self.series)
        self.y = jnp.where(seen, _times(self._whitening, jnp.where(seen, y, 0)), jnp.nan).ravel()

    def first(self, tree: Any) -> Any:
        """Of arrays by element, the first of each row."""
        return jax.tree.map(lambda rows: rows[:: self.series], tree)

    def last(self, tree: Any) -> Any:
        return jax.tree.map(lambda rows: rows[self.series - 1 :: self.series], tree)

    def shaped(self, rows: Array) -> Array:
        """Without the axes of series, if the observations are numbers."""
        return rows if self.model.row_shape else rows.reshape(self.steps)

    def signal(self, states: Array) -> Array:
        return self.shaped(self.obs_offset + _times(self.design, states))

    def state_noise(self, independent: Array) -> Array:
        return _times(over_time(self._state_lower, self.steps), self.last(independent))

    def state_noise_var(self, noise_coupling: Array) -> Array:
        """The diagonal of Q - Q R'N R Q, from the backward pass's R'N."""
        lower, variances, loading = (
            over_time(each, self.steps)
            for each in (self._state_lower, self._state_var, self._loading)
        )
        scaled = lower * variances[:, None]
        explained = sandwiched(scaled, _product(self.last(noise_coupling), loading))
        return jnp.maximum(jnp.sum(scaled * lower, axis=2) - _diagonal(explained), 0)

    def obs_noise(self, independent: Array) -> Array:
        """Its mean given the independent noises. A missing value's follows the rest of its row."""
        return self.shaped(_times(self._regression(), independent.reshape(self._seen.shape)))

    def obs_noise_var(self, state_cov: Array) -> Array:
        """Given the series, under which the states have that covariance."""
        regression = self._regression()
        left = _diagonal(self.obs_cov) - _times(regression**2, self._obs_var)
        unknown = _diagonal(sandwiched(_product(regression, self._white_design), state_cov))
        return self.shaped(jnp.maximum(left + unknown, 0))

    def obs_residual(self, key: Array) -> Array:
        """A draw of what `obs_noise` leaves open, which is zero for an observed value."""
        lower, variances = jax.vmap(ldl)(self.obs_cov)
        normals = jax.random.normal(key, variances.shape, variances.dtype)
        noise = _times(lower, jnp.sqrt(variances) * normals)
        return self.shaped(noise) - self.obs_noise(_times(self._whitening, noise))

    def _regression(self) -> Array:
        """(n, p, p) The coefficients of the observation noise on the independent noises."""
        cross = _product(self.obs_cov, self._whitening.mT)
        return cross * reciprocal(self._obs_var, self._seen)[:, None]


def sandwiched(outer: Array, inner: Array) -> Array:
    """A S A', for stacks of matrices."""
    return _product(_product(outer, inner), outer.mT)


def _without_rounding(whitening: Array, design: Array) -> Array:
    """Their product, with zero where it cancels. Rounding error could fix a diffuse state."""
    product, size = _product(whitening, design), _product(jnp.abs(whitening), jnp.abs(design))
    cancelled = jnp.abs(product) < 16 * jnp.finfo(product.dtype).eps * size
    return product - lax.stop_gradient(jnp.where(cancelled, product, 0))


def _at_each_step(function: Callable[..., Any], *inputs: Any) -> Any:
    """Its results are `Varying` if any input is."""
    if not by_step(inputs)[0]:
        return function(*inputs)
    return jax.tree.map(Varying, each_step(lambda now: function(*now), inputs))


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def _times(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[:, None], axis=2)


def _diagonal(matrices: Array) -> Array:
    return jnp.diagonal(matrices, axis1=1, axis2=2)
