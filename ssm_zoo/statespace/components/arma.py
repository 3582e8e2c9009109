"""Autoregressions, and seasonal ARIMA models filtered in levels."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ssm_zoo._runtime.limits import check_states
from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import Companion, Integrated, Matrix, Operator, Selection
from ssm_zoo.statespace.components.block import Block, Channel, Readout
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import NoiseLike, as_noise
from ssm_zoo.statespace.distributions.stationary import is_stationary


@pytree
class AR(Component):
    """ar[t+1] = sum_j coefficients[j] ar[t-j] + noise, from its stationary distribution.

    Coefficients that are not stationary give a likelihood of NaN, which samplers reject.

    Args:
        coefficients: (order,), or a number for order 1. `Stationary` is a prior for them.
        noise: The standard deviation of the innovations, as a number or (steps,); or a `Gaussian`
            or `StudentT`.

    Raises:
        ModelError: When the model is used, if the coefficients are empty or not a vector, or the
            noise is a prior and not a draw from it.
    """

    coefficients: ArrayLike
    noise: NoiseLike

    def block(self, steps: int) -> Block:
        coefficients = jnp.atleast_1d(jnp.asarray(self.coefficients))
        if coefficients.ndim != 1 or not coefficients.size:
            raise ModelError(f"AR takes a vector of coefficients, not shape {coefficients.shape}.")
        noise, first = as_noise(self.noise), np.eye(len(coefficients))[0]
        cov = jnp.where(is_stationary(coefficients), stationary_cov(coefficients, first), jnp.nan)
        return Block(
            design=first,
            transition=Companion(coefficients),
            loading=Selection((0,), len(first)),
            channels=(Channel("ar", noise),),
            initial_mean=np.zeros(len(first)),
            initial_cov=jnp.ravel(noise.scale)[0] ** 2 * cov,
            readouts={"ar": Readout(first)},
        )


@pytree
class ARIMA(Component):
    """phi(B) Phi(B^s) (1 - B)^d (1 - B^s)^D z[t] = theta(B) Theta(B^s) noise[t].

    The signs are those of statsmodels and R: phi(B) = 1 - ar[0] B - ..., and theta(B) =
    1 + ma[0] B + ... The state holds the last d + s D values of z, which start diffuse, so a
    missing value costs one observation and not every difference that it is part of.
    Autoregressions that are not stationary give a likelihood of NaN.

    Args:
        noise: The standard deviation of the innovations, as a number or (steps,); or a `Gaussian`
            or `StudentT`.
        ar: (p,) The coefficients of phi.
        ma: (q,) Those of theta.
        differences: d.
        seasonal_ar: (P,) The coefficients of Phi.
        seasonal_ma: (Q,) Those of Theta.
        seasonal_differences: D.
        period: s, in steps. Seasonal terms need a whole one.
        start: Where a simulation begins. The likelihood does not depend on it.

    Raises:
        ModelError: When the model is used, if a set of coefficients is not a vector, a number of
            differences is not whole or is negative, seasonal terms lack a whole period from 2, the
            noise is a prior, or the states would pass the memory limit.
    """

    noise: NoiseLike
    ar: ArrayLike | Sequence[float] = ()
    ma: ArrayLike | Sequence[float] = ()
    differences: int = static(default=0)
    seasonal_ar: ArrayLike | Sequence[float] = ()
    seasonal_ma: ArrayLike | Sequence[float] = ()
    seasonal_differences: int = static(default=0)
    period: float | None = static(default=None)
    start: ArrayLike = 0.0

    def block(self, steps: int) -> Block:
        given = self.ar, self.seasonal_ar, self.ma, self.seasonal_ma
        ar, seasonal_ar, ma, seasonal_ma = (jnp.atleast_1d(jnp.asarray(c)) * 1.0 for c in given)
        if any(each.ndim != 1 for each in (ar, seasonal_ar, ma, seasonal_ma)):
            raise ModelError("ARIMA takes each set of coefficients as a vector.")
        period = self._period(bool(len(seasonal_ar) or len(seasonal_ma)))
        check_states(period * (len(seasonal_ar) + len(seasonal_ma) + 1), steps)
        lags = self._lags(period, steps)
        left, right = -_product(-ar, -seasonal_ar, period)[1:], _product(ma, seasonal_ma, period)
        size, noise = max(len(left), len(right)), as_noise(self.noise)
        right = jnp.pad(right, (0, size - len(right)))
        if len(left):
            left = jnp.pad(left, (0, size - len(left)))
            stable = is_stationary(ar) & is_stationary(seasonal_ar)
            cov = jnp.where(stable, stationary_cov(left, right), jnp.nan)
        else:
            # A constant transition lets the likelihood take its gradient from the smoother.
            left, cov = jnp.zeros(size), _hankel(right) @ _hankel(right)
        transition: Operator = Companion(left)
        design = np.concatenate([np.eye(size)[0], lags])
        return Block(
            design=design,
            transition=Integrated(transition, lags) if lags else transition,
            loading=Matrix(jnp.pad(right, (0, len(lags)))[:, None]),
            channels=(Channel("innovation", noise, lead=max(len(lags) - 1, 0)),),
            initial_mean=self.start * np.repeat([0.0, 1.0], [size, len(lags)]),
            initial_cov=jnp.ravel(noise.scale)[0] ** 2 * jnp.pad(cov, (0, len(lags))),
            diffuse=tuple(range(size, size + len(lags))),
            readouts={"arima": Readout(design)},
        )

    def _period(self, has_seasonal_terms: bool) -> int:
        if not has_seasonal_terms and not self.seasonal_differences:
            return 1
        if self.period is None or self.period < 2 or self.period % 1:
            raise ModelError(
                f"Seasonal ARIMA terms need a whole period of 2 or more, not {self.period}."
            )
        return int(self.period)

    def _lags(self, period: int, steps: int) -> tuple[float, ...]:
        """The c in (1 - B)^d (1 - B^s)^D = 1 - c[0] B - c[1] B^2 - ..."""
        polynomial = np.ones(1)
        for lag, count in ((1, self.differences), (period, self.seasonal_differences)):
            if not isinstance(count, Integral) or count < 0:
                raise ModelError(f"A number of differences must be 0, 1, 2, ..., not {count!r}.")
            check_states(lag * int(count), steps)
            for _ in range(count):
                polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
        return tuple((-polynomial[1:]).tolist())


def _product(plain: Array, seasonal: Array, period: int) -> Array:
    """The coefficients of (1 + plain[0] B + ...)(1 + seasonal[0] B^period + ...)."""
    first, reach = jnp.append(1.0, plain), period * len(seasonal)
    product = jnp.pad(first, (0, reach))
    for index, lag in enumerate(range(period, reach + 1, period)):
        product += seasonal[index] * jnp.pad(first, (lag, reach - lag))
    return product


def _hankel(vector: Array) -> Array:
    size = len(vector)
    return jnp.pad(vector, (0, size))[np.add.outer(np.arange(size), np.arange(size))]


def stationary_cov(ar: Array, loading: Any) -> Array:
    """Solve P = T P T' + R R' for a stable T = Companion(ar) and R = loading.

    Each diagonal of P sums a diagonal of R R' and of terms in P's first row, so one linear
    system for that row replaces the Lyapunov equation's r^2 unknowns.
    """
    size = len(ar)
    if size == 1:
        return (loading**2 / (1 - ar**2))[None]
    a, b = _hankel(ar), _hankel(jnp.asarray(loading))
    ahead = np.subtract.outer(np.arange(size), np.arange(size)).T - 1
    shifted = jnp.where(ahead >= 0, ar[np.maximum(ahead, 0)], 0)
    linear = shifted + jnp.concatenate([(a @ ar)[:, None], a[:, :-1]], axis=1)
    row = jnp.linalg.solve(jnp.eye(size) - linear, b @ loading)
    cross = a @ _hankel(jnp.append(row[1:], 0)).T
    return row[0] * a @ a.T + cross + cross.T + b @ b.T
