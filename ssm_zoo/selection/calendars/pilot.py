"""The pilot fit: a regression with a random-walk level and AR(1) noise, made robust by reweighting.

Both precision matrices are tridiagonal (Chan and Jeliazkov, 2009), so the level is integrated out
of hundreds of columns at once, without compiling anything. It serves only to choose the model.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.ndimage import median_filter

_PHIS = 0.0, 0.25, 0.5, 0.7, 0.85, 0.95
_LEVEL_RATIOS = 1e-5, 1e-4, 1e-3, 1e-2, 0.05, 0.25, 1.0, 5.0, 50.0
_FULL_WEIGHT = 2.5  # In standard deviations. Beyond it a residual's pull falls away.
_MAD_TO_SD = 1.4826

_Band = tuple[np.ndarray, np.ndarray]
"""A symmetric tridiagonal matrix, as its diagonal and the one beside it, or its factor."""


@dataclass(frozen=True)
class Pilot:
    """Arrays are over the observed rows."""

    rows: np.ndarray
    y: np.ndarray
    profile: np.ndarray
    """The noise's relative standard deviation."""
    phi: float = 0.5
    ratio: float = 0.25
    """The variance of the level's steps over that of the noise's."""
    weights: np.ndarray | float = 1.0
    level_weights: np.ndarray | float = 1.0
    sigma: float = 1.0
    beta: np.ndarray = None  # type: ignore[assignment]
    errors: np.ndarray = None  # type: ignore[assignment]
    """The coefficients' standard errors."""
    adjusted: np.ndarray = None  # type: ignore[assignment]
    """The values less the regression."""
    noise: np.ndarray = None  # type: ignore[assignment]
    """The same less the level too."""
    innovations: np.ndarray = None  # type: ignore[assignment]
    """The one-step errors over their standard deviations, which the profile does not enter."""

    @classmethod
    def of(cls, values: np.ndarray) -> "Pilot":
        rows = np.flatnonzero(~np.isnan(values))
        return cls(rows, values[rows] - np.median(values[rows]), np.ones(len(rows)))

    def fitted(self, columns: np.ndarray, rounds: int = 3) -> "Pilot":
        """With (all rows, k) columns of about unit size. It goes on from its present weights."""
        x = np.c_[columns[self.rows], self.rows / self.rows[-1]]
        fit = self
        for _ in range(rounds):
            fit = fit._regressed(x)._reweighted()
        fit = fit._regressed(x)._reweighted()
        return replace(fit, beta=fit.beta[:-1], errors=fit.errors[:-1])

    @property
    def wanders(self) -> bool:
        """Whether most of a change is left after five steps, as in a random walk."""
        return (self.ratio + self.phi**5) / (self.ratio + 1) > 0.6

    def outlier_scores(self) -> np.ndarray:
        """The t statistic of an outlier at each row, against its neighbours on both sides."""
        noise = replace(self, weights=1.0)._noise_precision()
        scores = _times(noise, self.noise[:, None])[:, 0] / np.sqrt(noise[0])
        return scores / robust_sd(scores)

    def _lags(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's coefficient on the one before, and the variance of its innovation."""
        lags = self.phi ** np.diff(self.rows, prepend=-np.inf)
        return lags, (1 - lags**2) / (1 - self.phi**2) * self.profile**2

    def _noise_precision(self) -> _Band:
        lags, variances = self._lags()
        each = self.weights / variances
        return each + np.roll(each * lags**2, -1), -np.roll(each * lags, -1)

    def _factored(self, noise: _Band, ratios: Any) -> tuple[_Band, np.ndarray]:
        """The factor of the level's precision, and the log determinant of y's, for each ratio.

        The factors are the blocks of one long matrix, since a call costs more than its arithmetic.
        """
        steps = self.level_weights / (np.reshape(ratios, (-1, 1)) * np.diff(self.rows))
        later = np.c_[steps, np.zeros(len(steps))]
        diagonal = noise[0] + later + np.roll(later, 1, axis=1)
        pivots, lower, _ = lapack.dpttrf(diagonal.ravel(), (noise[1] - later).ravel()[:-1])
        determinants = np.log(steps).sum(axis=1) - np.log(pivots).reshape(later.shape).sum(axis=1)
        return (pivots, lower), determinants - np.log(self._lags()[1]).sum()

    def _regressed(self, x: np.ndarray) -> "Pilot":
        noise = self._noise_precision()
        factor, both = self._factored(noise, self.ratio)[0], np.c_[x, self.y]
        pulled = _times(noise, both)
        gram = pulled.T @ (both - lapack.dpttrs(*factor, pulled)[0])
        # A slight ridge settles columns that the observed rows cannot tell apart.
        ridge = 1e-4 * np.median(noise[0]) + 1e-9 * np.abs(np.diag(gram)[:-1])
        inverse = cho_solve(cho_factor(gram[:-1, :-1] + np.diag(ridge)), np.eye(len(ridge)))
        beta = inverse @ gram[:-1, -1]
        spent = min(len(beta) - ridge @ np.diag(inverse), 0.7 * len(self.y))
        fit = replace(self, beta=beta, adjusted=self.y - x @ beta)
        sigma = np.sqrt(fit._squares(noise, factor)[0] / (len(self.y) - spent))
        grid = [replace(fit, phi=phi)._log_likelihoods() for phi in _PHIS]
        row, column = divmod(int(np.argmax(grid)), len(_LEVEL_RATIOS))
        fit = replace(fit, phi=_PHIS[row], ratio=_LEVEL_RATIOS[column])
        return replace(fit, sigma=sigma, errors=sigma * np.sqrt(np.diag(inverse)))

    def _levels(self, noise: _Band, factor: _Band) -> np.ndarray:
        """(rows, ratios)"""
        pulled = np.tile(_times(noise, self.adjusted[:, None]), (len(factor[0]) // len(self.y), 1))
        return lapack.dpttrs(*factor, pulled)[0].reshape(-1, len(self.y)).T

    def _squares(self, noise: _Band, factor: _Band) -> np.ndarray:
        rest = self.adjusted[:, None] - self._levels(noise, factor)
        return np.maximum(self.adjusted @ _times(noise, rest), 1e-18 * self.y @ self.y)

    def _log_likelihoods(self) -> np.ndarray:
        """Twice those of the `_LEVEL_RATIOS`, at the best scale."""
        noise = self._noise_precision()
        factor, determinants = self._factored(noise, _LEVEL_RATIOS)
        return determinants - len(self.y) * np.log(self._squares(noise, factor))

    def _reweighted(self) -> "Pilot":
        precision = self._noise_precision()
        level = self._levels(precision, self._factored(precision, self.ratio)[0])[:, 0]
        noise, (lags, variances) = self.adjusted - level, self._lags()
        scores = (noise - lags * np.roll(noise, 1)) / np.sqrt(variances)
        steps = np.diff(level) / np.sqrt(np.diff(self.rows))
        changes = np.r_[0, np.diff(level)]
        return replace(
            self,
            noise=noise,
            innovations=(scores + changes / np.sqrt(variances)) * self.profile,
            weights=_weights(scores / robust_sd(scores)),
            level_weights=_weights(
                steps / max(robust_sd(steps), 0.3 * self.sigma * self.ratio**0.5)
            ),
        )


def robust_sd(values: np.ndarray) -> float:
    """About zero, and positive even where most values are zero."""
    sizes = np.abs(values)
    return float(
        max(_MAD_TO_SD * np.median(sizes), 0.1 * sizes.mean(), np.finfo(float).tiny ** 0.25)
    )


def running_scale(values: np.ndarray, window: int) -> np.ndarray:
    """`robust_sd` about each row, so that a change of variance passes for nothing else."""
    window = min(window, max(len(values) // 6 * 2 + 1, 41))
    local = _MAD_TO_SD * median_filter(np.abs(values), window, mode="mirror")
    return np.maximum(local, 0.1 * robust_sd(values))


def _weights(scores: np.ndarray) -> np.ndarray:
    return np.maximum((_FULL_WEIGHT / np.maximum(np.abs(scores), _FULL_WEIGHT)) ** 2, 1e-8)


def _times(matrix: _Band, x: np.ndarray) -> np.ndarray:
    diagonal, beside = matrix[0][:, None], matrix[1][:-1, None]
    product = diagonal * x
    product[1:] += beside * x[:-1]
    product[:-1] += beside * x[1:]
    return product
