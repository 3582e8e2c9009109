"""Components of several series at once."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import Identity, Matrix
from ssm_zoo.statespace.components.block import Block, Channel, Readout
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import Gaussian
from ssm_zoo.statespace.distributions.stationary import settled_cov


@pytree
class _Correlated(Component):
    factor: ArrayLike

    @property
    def shape(self) -> tuple[int, ...]:
        shape = np.shape(self.factor)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ModelError(
                f"{type(self).__name__} takes a square factor of its noise's covariance, "
                f"not shape {shape}."
            )
        return shape[:1]


@pytree
class VectorLevel(_Correlated):
    """Random walks with correlated steps, one a series. They start diffuse.

    Args:
        factor: (p, p) L, where the covariance of the noise is L L'.
        start: (p,) Where a simulation begins. The likelihood does not depend on it.

    Raises:
        ModelError: When the model is used, if `factor` is not square.
    """

    start: ArrayLike = 0.0

    def block(self, steps: int) -> Block:
        (series,) = self.shape
        return Block(
            design=np.eye(series),
            transition=Identity(series),
            loading=Matrix(jnp.asarray(self.factor)),
            channels=(Channel("level", Gaussian(1.0), width=series),),
            initial_mean=self.start * np.ones(series),
            initial_cov=np.zeros((series, series)),
            diffuse=tuple(range(series)),
            readouts={"level": Readout(np.eye(series))},
        )


@pytree
class VARMA(_Correlated):
    """A vector autoregression with moving-average errors, from its stationary distribution.

        z[t] = sum_j ar[j] z[t-1-j] + noise[t] + sum_j ma[j] noise[t-1-j]

    With neither `ar` nor `ma` it is white noise, which is how the observations get correlated
    errors.

    Args:
        factor: (p, p) L, where the covariance of the noise is L L'.
        ar: (lags, p, p) If it is not stationary the likelihood is NaN; see `stationary_matrices`.
        ma: (lags, p, p).

    Raises:
        ModelError: When the model is used, if `factor` is not square, or `ar` or `ma` has another
            shape than (lags, p, p).
    """

    ar: ArrayLike | None = None
    ma: ArrayLike | None = None

    def block(self, steps: int) -> Block:
        (series,), ar, ma = self.shape, self._stacked(self.ar), self._stacked(self.ma)
        size = max(len(ar), len(ma) + series)
        moving = jnp.concatenate([np.eye(series), ma]) @ jnp.asarray(self.factor)
        loading = jnp.pad(moving, ((0, size - len(moving)), (0, 0)))
        transition = jnp.pad(ar, ((0, size - len(ar)), (0, size - series))) + np.eye(size, k=series)
        cov, design = loading @ loading.T, np.eye(series, size)
        white = not len(ar) and not len(ma)
        return Block(
            design=design,
            transition=Matrix(transition),
            loading=Matrix(loading),
            channels=(Channel("innovation", Gaussian(1.0), width=series),),
            initial_mean=np.zeros(size),
            initial_cov=cov if white else settled_cov(transition, cov),
            readouts={} if white else {"varma": Readout(design)},
        )

    def _stacked(self, matrices: Any) -> Array:
        (series,) = self.shape
        if matrices is None:
            return jnp.zeros((0, series))
        matrices = jnp.asarray(matrices)
        if matrices.shape[1:] != (series, series):
            raise ModelError(
                f"VARMA coefficients must have shape (lags, {series}, {series}), "
                f"not {matrices.shape}."
            )
        return matrices.reshape(-1, series)
