"""Segments whose autoregression lies behind counts or returns, by Laplace's likelihood.

The zoo's program runs with `phi` set to a vector of the highest order, and a lower order holds the
later partial autocorrelations at zero. A fit starts from its own segment's moments, so its result
does not depend on what a search has fitted before.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.data.program_input import exposure_column, summarised
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.segmentation.criterion import Estimate
from ssm_zoo.errors import ModelError
from ssm_zoo.models.poisson_ar import poisson_ar
from ssm_zoo.models.stochastic_volatility import stochastic_volatility
from ssm_zoo.optimize.bounded_bfgs import minimise
from ssm_zoo.statespace.approximation import approximated
from ssm_zoo.statespace.distributions.stationary import from_partials
from ssm_zoo.statespace.programs.binding import usual_length
from ssm_zoo.statespace.programs.handlers import sites_of

_FIRST_PARTIALS = (-0.5, 0.5, 0.95)
_MOST_PARTIAL, _MOST_VARIANCE, _FARTHEST_MEAN = 0.9995, 30.0, 15.0
# At a variance of zero the coefficients would mean nothing. The unit is the knee: see `_Search`.
_LEAST_VARIANCE = 1e-3
_MODE_TOLERANCE, _LOSS_TOLERANCE = 0.02, 2e-4
_SHORTEST_COMPILED = 256
# A combination of regressors whose SD is below this, of the greatest, is constant.
_CONSTANT = 1e-7


@dataclass(frozen=True)
class Latent:
    """A program whose signal is `site` plus an autoregression."""

    program: Callable[..., None]
    site: str
    power: int
    """The values to this power have the mean exp(signal): 1 for counts, and 2 for returns."""


LATENTS = {
    "poisson": Latent(poisson_ar, "intercept", 1),
    "volatility": Latent(stochastic_volatility, "mu", 2),
}


class _Point(NamedTuple):
    loss: float
    position: np.ndarray
    """The signal's mean, its variance, the inverse tanh of its partial autocorrelations, and the
    coefficients of the segment's uncorrelated regressors."""


class LatentSegments:
    cells = 19

    def __init__(self, series: TimeSeries, max_order: int, latent: Latent) -> None:
        self.values, self.max_order, self.latent = series.values, max_order, latent
        self.rows = np.flatnonzero(~np.isnan(self.values))
        self.count, self.usual = len(self.rows), float(np.nanmean(self.values**latent.power))
        self.x = np.zeros((len(self.values), 0)) if series.x is None else series.x
        self.exposure = None
        if (column := exposure_column(series.x_names)) is not None:
            self.x, given = np.delete(self.x, column, axis=1), self.x[:, column]
            self.exposure = np.where(np.isnan(self.values), given[self.rows].mean(), given)
        self.regressors = self.x.shape[1]
        self.fitted: dict[tuple[int, int], list[_Point]] = {}

    def losses(self, starts: np.ndarray, end: int) -> np.ndarray:
        return np.array([[each.loss for each in self._points(int(at), end)] for at in starts]).T

    def estimate(self, start: int, end: int, order: int) -> Estimate:
        point, search = self._points(start, end)[order], self._search(start, end)
        if not np.isfinite(search.at(point.position)[0]):
            raise ModelError("The states of a segment have no mode, so it cannot be fitted.")
        (mean, variance), partials = point.position[:2], np.tanh(point.position[2 : 2 + order])
        span = slice(self.rows[start], self.rows[end - 1] + 1)
        likely = np.exp(np.asarray(search.mode)[: span.stop - span.start])
        likely *= 1 if self.exposure is None else self.exposure[span]
        typical, x = np.exp(mean + variance / 2), self.x[self.rows[start:end]]
        beta = _whitening(x) @ point.position[2 + self.max_order :]
        counts = self.latent.power == 1
        level = {"rate": typical} if counts else {"sd": np.sqrt(typical)}
        middle, reach = likely * counts, 2 * np.sqrt(likely)
        low = np.maximum(middle - reach, 0) if counts else -reach
        return Estimate(
            log_likelihood=-point.loss,
            level=level | {self.latent.site: mean - x.mean(axis=0) @ beta},
            phi=np.asarray(from_partials(jnp.asarray(partials))),
            sigma=np.sqrt(variance * np.prod(1 - partials**2)),
            beta=np.where(np.ptp(x, axis=0) > 0, beta, np.nan),
            band=np.stack([middle, low, middle + reach]),
        )

    def _points(self, start: int, end: int) -> list[_Point]:
        if (start, end) not in self.fitted:
            self.fitted[start, end] = self._search(start, end).every_order()
        return self.fitted[start, end]

    def _search(self, start: int, end: int) -> "_Search":
        span, seen = slice(self.rows[start], self.rows[end - 1] + 1), self.x[self.rows[start:end]]
        own = self.values[span]
        # Each length takes seconds to compile, so there is one for each factor of four.
        length = usual_length(len(self.values))
        while length // 4 >= max(len(own), _SHORTEST_COMPILED):
            length //= 4
        extra, x = (0, length - len(own)), np.zeros((len(own), self.regressors))
        x[~np.isnan(own)] = (seen - seen.mean(axis=0)) @ _whitening(seen)
        exposure = None if self.exposure is None else np.pad(self.exposure[span], extra, "edge")
        padded = np.pad(own, extra, constant_values=np.nan), np.pad(x, (extra, (0, 0))), exposure
        return _Search(self.latent, self.max_order, _Stretch(*padded), self.usual)


def _whitening(x: np.ndarray) -> np.ndarray:
    """The matrix that takes centred regressors to uncorrelated ones of variance 1, or to zeros."""
    if not x.size:
        return np.zeros((0, 0))
    units = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    _, sds, axes = np.linalg.svd((x - x.mean(axis=0)) / units / len(x) ** 0.5, full_matrices=False)
    return axes.T / units[:, None] / np.where(sds > _CONSTANT * sds[0], sds, np.inf)


class _Stretch(NamedTuple):
    y: Any
    x: Any
    exposure: Any


class _Search:
    """The fits of one segment, with each search for the states' mode starting from the last.

    The variance is searched as the log of itself plus a `knee`, a share of the noise through which
    the signal is seen. A search then neither crawls towards a variance of zero nor stalls there.
    """

    def __init__(self, latent: Latent, max_order: int, own: _Stretch, usual: float) -> None:
        self.latent, self.max_order, self.own = latent, max_order, jax.device_put(own)
        y, exposure = own.y, np.ones(len(own.y)) if own.exposure is None else own.exposure
        seen = y[~np.isnan(y)] ** latent.power
        mean = max(seen.mean(), 1e-6 * usual)
        if latent.power == 1:
            self.noise, ratio = 1 / mean, np.mean(seen * (seen - 1)) / mean**2
        else:
            self.noise, ratio = 2.0, np.mean((seen / mean) ** 2) / 3
        self.size, self.knee = len(seen), min(0.1 * self.noise, 0.2)
        variance = max(np.log(max(ratio, 1)), self.knee / 2)
        typical = exposure[~np.isnan(y)].mean()
        rest = np.zeros(max_order + own.x.shape[1])
        self.first = np.r_[np.log(mean / typical) - variance / 2, variance, rest]
        pooled = np.nan_to_num(y**latent.power, nan=mean) + mean
        self.mode: Any = np.log(pooled / (exposure + typical))

    def every_order(self) -> list[_Point]:
        points = [self._top(self.first, 0)]
        for order in range(1, self.max_order + 1):
            start = points[-1].position
            if order == 1:
                mean, variance = start[0], max(start[1], self.knee / 2)
                starts = [np.r_[mean, variance, np.arctanh(r), start[3:]] for r in _FIRST_PARTIALS]
                start = min(starts, key=lambda position: self.at(position)[0])
            points.append(self._top(start, order))
        return points

    def at(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss, infinite where the states have no mode, and its gradient."""
        function = compiled_quickly(_evaluated, static_argnums=0)
        found, mode = function(self.latent, position, self.own, self.mode)
        found = np.asarray(found)
        if not np.isfinite(found).all():
            return np.inf, np.zeros(len(position))
        self.mode = mode
        return found[0], found[1:]

    def _top(self, start: np.ndarray, order: int) -> _Point:
        free = np.r_[: 2 + order, 2 + self.max_order : len(start)]
        errors = self._errors(start)[free]

        def scaled(position: np.ndarray) -> np.ndarray:
            return np.r_[position[0], np.log(position[1] + self.knee), position[free[2:]]] / errors

        def unscaled(w: np.ndarray) -> np.ndarray:
            position = start.copy()
            position[free] = w * errors
            position[1] = np.exp(position[1]) - self.knee
            return position

        def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.at(position := unscaled(w))
            gradient = gradient[free] * errors
            gradient[1] *= position[1] + self.knee
            return value, gradient

        edge, centre = np.full(len(start) - 2, _FARTHEST_MEAN), self.first[0]
        edge[: self.max_order] = np.arctanh(_MOST_PARTIAL)
        low = scaled(np.array([centre - _FARTHEST_MEAN, _LEAST_VARIANCE * self.knee, *-edge]))
        high = scaled(np.array([centre + _FARTHEST_MEAN, _MOST_VARIANCE, *edge]))
        value, w = minimise(loss, scaled(start), low, high, _LOSS_TOLERANCE)
        return _Point(value, unscaled(w))

    def _errors(self, position: np.ndarray) -> np.ndarray:
        """Rough standard errors, as if a normal AR(1) were seen through normal noise."""
        variance, phi = position[1], np.tanh(position[2]) if self.max_order else 0.0
        memory = (1 + abs(phi)) / (1 - abs(phi))
        share = (variance + self.knee) / (variance + self.knee + self.noise / memory)
        of_mean = variance * (1 + phi) / (1 - phi) + self.noise
        of_partial = memory / (2 * share**2)
        of_slopes = [variance + self.noise] * self.own.x.shape[1]
        return np.sqrt(np.r_[of_mean, [of_partial] * (1 + self.max_order), of_slopes] / self.size)


def _evaluated(latent: Latent, position: Array, own: _Stretch, start: Array) -> tuple[Array, Array]:
    """The loss followed by its gradient, and the mode of the signal."""
    # Only the priors read the summaries, and no prior is used.
    y, x, slopes = own.y, own.x, len(position) - own.x.shape[1]
    names = ("x",) * x.shape[1]
    if own.exposure is not None:
        x, names = jnp.column_stack([x, own.exposure]), (*names, "exposure")
    data = summarised(np.arange(3.0), np.ones((3, len(names))) if names else None, None, names)
    data = replace(data, y=y, x=x if names else None, steps=len(y))

    def loss(position: Array) -> tuple[Array, Array]:
        partials = jnp.tanh(position[2:slopes]) if slopes > 2 else jnp.zeros(1)
        sigma = jnp.sqrt(position[1] * jnp.prod(1 - partials**2))
        values = {latent.site: position[0], "phi": from_partials(partials), "sigma": sigma}
        values["beta"] = position[slopes:]
        model = sites_of(lambda: handlers.substitute(latent.program, values)(data))["y"]["fn"]
        found = approximated(model, y, start=start, tolerance=_MODE_TOLERANCE)
        return -found.log_likelihood, found.mode

    (value, mode), gradient = jax.value_and_grad(loss, has_aux=True)(position)
    return jnp.append(value, gradient), mode
