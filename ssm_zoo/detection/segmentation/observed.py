"""Segments that are autoregressions seen without noise, by the Yule-Walker equations.

With regressors, the autoregression is that of a segment's least-squares residuals.

Source: Davis, Lee and Rodriguez-Yam (2006), "Structural break estimation for nonstationary time
series models".
"""

from dataclasses import replace

import numpy as np

from ssm_zoo.data.program_input import summarised
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.segmentation.criterion import Estimate
from ssm_zoo.selection.choices import rounding_noise
from ssm_zoo.selection.screening.screen import cut_down

# A constant stretch would otherwise be infinitely likely. The unit is an ordinary change.
_LEAST_NOISE = 1e-6
# A share of a variance that rounding could have made, or left.
_LOST = 1e-12


class ObservedSegments:
    """Gaps are closed up: the values on either side of one count as neighbours."""

    cells = 2000

    def __init__(self, series: TimeSeries, max_order: int) -> None:
        self.rows = np.flatnonzero(~np.isnan(series.values))
        self.count, self.max_order = len(self.rows), max_order
        self.x = np.zeros((len(series.values), 0)) if series.x is None else series.x
        self.regressors, seen = self.x.shape[1], self.x[self.rows]
        spans = np.where(np.ptp(seen, axis=0) > 0, np.ptp(seen, axis=0), 1)
        # The whole series' regression is taken out first, so that its size costs no digits.
        self.centre, values = seen.mean(axis=0), series.values.copy()
        design = (seen - self.centre) / spans
        self.common = np.linalg.lstsq(design, values[self.rows], rcond=None)[0] / spans
        values[self.rows] -= (seen - self.centre) @ self.common
        ordinary = cut_down(replace(series, values=values), 0.0)[0].values
        self.unit = float(summarised(ordinary, None, None).robust_scale)
        self.units = np.r_[self.unit, spans]
        self.columns = np.vstack([values[self.rows] / self.unit, design.T])
        if self.regressors:
            # A steady trend looks like coarse rounding, which no step of the residuals can exceed.
            rounding = min(rounding_noise(series.values / self.unit), 12**-0.5)
        else:
            rounding = rounding_noise(ordinary / self.unit)
        self.floor = max(rounding, _LEAST_NOISE) ** 2

    def losses(self, starts: np.ndarray, end: int) -> np.ndarray:
        return self._losses(_levinson(self._regressed(starts, end)[0])[0], end - starts)

    def estimate(self, start: int, end: int, order: int) -> Estimate:
        covariances, slopes = self._regressed(np.array([start]), end)
        variances, phi = _levinson(covariances[: order + 1])
        loss = self._losses(variances[-1], np.array([end - start]))[0]
        means = self.units * self.columns[:, start:end].mean(axis=1)
        means += np.r_[means[1:] @ self.common, self.centre]
        varies = np.ptp(self.columns[1:, start:end], axis=1) > 0
        beta = np.where(varies, self.common + slopes[0] * self.unit / self.units[1:], 0)
        spread, sigma = self.unit * np.sqrt(np.maximum(variances[[0, -1], 0], self.floor))
        middle = means[0] + (self.x[self.rows[start] : self.rows[end - 1] + 1] - means[1:]) @ beta
        band = middle + spread * np.array([[0], [-2], [2]])
        level = {"mean": means[0]}
        level |= {"intercept": means[0] - means[1:] @ beta} if self.regressors else {}
        return Estimate(-loss, level, phi[:, 0], sigma, np.where(varies, beta, np.nan), band)

    def _losses(self, variances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        used = np.maximum(variances, self.floor)
        return sizes * ((np.log(2 * np.pi * used) + variances / used) / 2 + np.log(self.unit))

    def _regressed(self, starts: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The residuals' autocovariances, (lags, len(starts)), and each start's slopes.

        Sums run back from the end, so far-off values cost no digits.
        """
        back = self.columns[:, starts.min() : end][:, ::-1] - self.columns[:, end - 1, None]
        sums, sizes = _running_sums(back), end - starts
        total, weights = sums[:, sizes], np.ones((len(back), len(starts)))
        mean, found = total / sizes, np.zeros((self.max_order + 1, len(starts)))
        for lag in range(min(self.max_order + 1, back.shape[1])):
            pairs = np.maximum(sizes - lag, 0)
            products = _running_sums(back[:, None, lag:] * back[None, :, : back.shape[1] - lag])
            later = (total - sums[:, lag, None])[:, None] * mean
            centred = products[..., pairs] - later - mean[:, None] * (sums[:, pairs] - pairs * mean)
            if self.regressors and not lag:
                weights[1:], lost = -_slopes(centred.T).T, _LOST * products[0, 0, pairs]
            else:
                lost = 0
            residual = np.einsum("is,ijs,js->s", weights, centred, weights) + lost
            found[lag] = np.where(pairs > 0, residual / sizes, 0)
        return found, -weights[1:].T


def _running_sums(values: np.ndarray) -> np.ndarray:
    """Of the first 0, 1, 2, ... along the last axis."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    values.cumsum(axis=-1, out=sums[..., 1:])
    return sums


def _slopes(covariances: np.ndarray) -> np.ndarray:
    """Of the first variable on the others, from a stack of covariance matrices."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)[:, 1:]
    ridge = np.where(variances > 0, _LOST * variances, 1)[:, None] * np.eye(variances.shape[1])
    return np.linalg.solve(covariances[:, 1:, 1:] + ridge, covariances[:, 1:, :1])[..., 0]


def _levinson(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The innovations' variance at each order, and the coefficients at the last, by column."""
    variances, phi = [np.maximum(covariances[0], 0)], covariances[:0]
    for order in range(1, len(covariances)):
        left = covariances[order] - np.einsum("ij,ij->j", phi, covariances[order - 1 : 0 : -1])
        partial = np.clip(left / np.where(variances[-1] > 0, variances[-1], np.inf), -1, 1)
        phi = np.vstack([phi - partial * phi[::-1], partial])
        variances.append(variances[-1] * (1 - partial**2))
    return np.array(variances), phi
