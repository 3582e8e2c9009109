"""What deleting one row does to a least-squares regression.

Source: Belsley, Kuh and Welsch (1980), "Regression diagnostics".
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from ssm_zoo._runtime.checks import positive
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.classical.common.joint import Effects
from ssm_zoo.detection.classical.common.report import modelled, reported
from ssm_zoo.detection.classical.common.signatures import Shock
from ssm_zoo.detection.result import Detection
from ssm_zoo.errors import DataError
from ssm_zoo.models.regression import regression
from ssm_zoo.statespace.shocks import OUTLIER

_SMALL_SAMPLE = 30


class Design:
    """The observed rows of a regression with a constant, in an orthonormal basis."""

    def __init__(self, series: TimeSeries) -> None:
        self.rows = np.flatnonzero(~np.isnan(series.values))
        self.names = ("intercept", *series.x_names)
        x = np.zeros((len(self.rows), 0)) if series.x is None else series.x[self.rows]
        spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        scaled = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / spread])
        self.basis, upper = np.linalg.qr(scaled)
        if (weak := np.abs(np.diag(upper)) < 1e-7).any():
            raise DataError(
                f"The regressor {self.names[weak.argmax()]!r} is constant, or a combination of "
                "the others. Leave it out; an intercept is always included."
            )
        units = np.diag(np.append([1.0], 1 / spread))
        units[0, 1:] = -x.mean(axis=0) / spread
        self.to_coefficients = units @ np.linalg.inv(upper)
        """From coordinates in the basis."""
        self._length = len(series.values)

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """Put the last axis back on the time grid."""
        full = np.full((*values.shape[:-1], self._length), np.nan)
        full[..., self.rows] = values
        return full

    def outliers(self, y: np.ndarray, flagged: np.ndarray) -> Effects:
        """The errors with which the other rows predict the `flagged` ones."""
        others, basis = self.basis[~flagged], self.basis[flagged]
        inverse = np.linalg.pinv(others.T @ others, hermitian=True)
        errors = y - self.basis @ (inverse @ (y[~flagged] @ others))
        variance = np.sum(errors[~flagged] ** 2) / max(len(others) - len(inverse), 1)
        spreads = np.sqrt(variance * (1 + np.sum(basis @ inverse * basis, axis=1)))
        shocks = [Shock(row, OUTLIER.name) for row in self.rows[flagged].tolist()]
        return Effects(shocks, errors[flagged], spreads, self.spread_out(errors * flagged))


def regression_diagnostics(
    series: TimeSeries, log: bool, seed: int, progress: bool | None, *, alpha: float = 0.05
) -> Detection:
    """Leverage, Cook's distance, DFFITS and DFBETAS, with their customary limits.

    Those limits mark some rows of any sample, so an event is a row whose studentised residual is
    significant by Bonferroni's rule at `alpha`.
    """
    design = Design(series)
    y, (count, terms) = modelled(series, log).values[design.rows], design.basis.shape
    y = y - np.median(y)
    errors, leverage = y - design.basis @ (y @ design.basis), np.sum(design.basis**2, axis=1)
    # A row that alone fixes a coefficient has no residual to judge.
    left = np.where(leverage < 1 - 1e-10, 1 - leverage, np.inf)
    squares = errors @ errors + 1e-24 * (y @ y)
    without = np.sqrt(np.maximum(squares - errors**2 / left, 1e-15 * squares) / (count - terms - 1))
    student = errors / (without * np.sqrt(left))
    reach = design.to_coefficients / np.linalg.norm(design.to_coefficients, axis=1, keepdims=True)
    betas = reach @ design.basis.T * student / np.sqrt(left)
    measures = {
        "leverage": leverage,
        "cook": errors**2 * leverage / left**2 * (count - terms) / (terms * squares),
        "dffits": student * np.sqrt(leverage / left),
        **{f"dfbetas {name}": row for name, row in zip(design.names, betas, strict=True)},
    }
    few = count < _SMALL_SAMPLE
    limits = [2 * terms / count, 4 / count, 1 if few else 2 * np.sqrt(terms / count)]
    limits += [1 if few else 2 / np.sqrt(count)] * terms
    beyond = limits < np.abs(list(measures.values())).T
    marks = np.full(len(series.values), "", object)
    marks[design.rows] = [_listed(list(measures), row) for row in beyond]
    limit = float(-stdtrit(count - terms - 1, positive("alpha", alpha, below=1) / (2 * count)))
    flagged = np.abs(student) > limit
    return reported(
        "regression_diagnostics",
        series,
        log,
        design.outliers(y, flagged),
        {OUTLIER.name: design.spread_out(student)},
        limit,
        regression,
        statistics=student[flagged],
        notes=[f"large {mark}" if mark else "" for mark in marks[design.rows[flagged]]],
        columns={name: design.spread_out(row) for name, row in measures.items()} | {"large": marks},
    )


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    return ", ".join(name for name, taken in zip(names, chosen, strict=True) if taken)
