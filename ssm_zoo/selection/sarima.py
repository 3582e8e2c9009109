"""Choose a SARIMA model's orders: the differences by tests, and the rest by AICc."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.process import keep_compiled_code
from ssm_zoo.data.program_input import summarised
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import DataError, ModelError
from ssm_zoo.inference.mle.estimate import ITERATIONS, corrected_aic, search
from ssm_zoo.inference.mle.objective import objective_of
from ssm_zoo.inference.target import Target, standardised
from ssm_zoo.models.sarima import sarima
from ssm_zoo.optimize.problem import Point
from ssm_zoo.results.transform import Transform
from ssm_zoo.selection.differencing import differences
from ssm_zoo.statespace.programs.binding import bind

_LONGEST_PERIOD = 60
# A root this near the unit circle stands for a wrong number of differences, or cancels another.
_LEAST_ROOT = 1.01


@dataclass(frozen=True, eq=False)
class SarimaChoice:
    """The chosen options of `sz.models.sarima`."""

    order: tuple[int, int, int]
    seasonal_order: tuple[int, ...]
    """(P, D, Q, s), or zeros without a period."""
    constant: bool
    table: pd.DataFrame
    """Every model tried, best first. One with a root too near the unit circle is not `usable`."""

    @property
    def model(self) -> Callable[..., None]:
        """The program to pass to `sz.fit`."""
        return partial(
            sarima, order=self.order, seasonal_order=self.seasonal_order, constant=self.constant
        )

    def __repr__(self) -> str:
        return (
            f"<SARIMA {self.order}{self.seasonal_order}{' with a constant' * self.constant}, "
            f"the best by AICc of {len(self.table)}>"
        )


class _Terms(NamedTuple):
    """How many entries each of the program's sites has."""

    phi: int
    theta: int
    seasonal_phi: int
    seasonal_theta: int
    constant: int


def choose_sarima(
    y: Any,
    x: Any = None,
    period: float | None = None,
    *,
    max_order: tuple[int, int, int, int] = (3, 3, 1, 1),
    d: int | None = None,
    seasonal_d: int | None = None,
    stepwise: bool = True,
    transform: str | float | None = None,
    resample: str | None = None,
    seed: int = 0,
) -> SarimaChoice:
    """Choose a SARIMA model's orders by AICc.

    The search is that of Hyndman and Khandakar (2008), "Automatic time series forecasting". Every
    candidate is the largest model with some coefficients held at zero, so it compiles once.

    Args:
        y: (n,) A Series, one-column frame, array or list. NaN is a missing value.
        x: (n, k) Regressors.
        period: The steps in a season. None reads it from the dates, and 1 means no season.
        max_order: The greatest p, q, P and Q to try.
        d: The number of differences; by default, as many as the KPSS test asks for.
        seasonal_d: The number of seasonal ones; by default one if the season is strong.
        stepwise: Whether to move from neighbour to neighbour, and not try every model.
        transform: "log" or a Box-Cox power.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        seed: For the optimiser's starts.

    Returns:
        The orders, a `table` of all that were tried, and the `model` to pass to `sz.fit`.

    Raises:
        DataError: The series is unusable or constant.
        ModelError: It is too short for the smallest model.
    """
    counts = np.ravel(max_order).tolist()
    if len(counts) != 4 or not all(isinstance(n, Integral) and int(n) >= 0 for n in counts):
        raise ValueError(
            f"max_order must be (p, q, P, Q), in whole numbers from 0, not {max_order!r}."
        )
    series = Transform.named(transform).apply(as_series(y, x, period, resample=resample))
    if np.nanmin(series.values) == np.nanmax(series.values):
        raise DataError("The series is constant, so there is no variation to model.")
    season = whole_period(series)
    d, seasonal_d = differences(less_regression(series), season, d, seasonal_d)
    most = _Terms._make([*counts[:2], *(counts[2:] if season else (0, 0)), int(d + seasonal_d < 2)])

    def choice(terms: _Terms, table: Any = None) -> SarimaChoice:
        seasonal = (
            terms.seasonal_phi,
            seasonal_d,
            terms.seasonal_theta,
            *([season] if season else []),
        )
        return SarimaChoice((terms.phi, d, terms.theta), seasonal, bool(terms.constant), table)

    keep_compiled_code()
    with on_host():
        data = summarised(series.values, series.x, series.period, series.x_names)
        program = bind(choice(most).model, data)
        score = partial(_scored, standardised(program, seed), season or 1, {})
        rows = _explored(score, most, stepwise)
    ranked = sorted(rows, key=lambda terms: _rank(rows[terms]))
    if math.isinf(_rank(rows[ranked[0]])):
        raise ModelError("The series is too short for AICc to judge even the smallest model.")
    fields = "order", "seasonal_order", "constant"
    table = [{**{f: getattr(choice(terms), f) for f in fields}, **rows[terms]} for terms in ranked]
    return choice(ranked[0], pd.DataFrame(table))


def whole_period(series: TimeSeries) -> int | None:
    """The period, if a SARIMA model can have it."""
    if series.period and (series.period % 1 or series.period > _LONGEST_PERIOD):
        raise ModelError(
            f"A choice of SARIMA orders needs a whole period of at most {_LONGEST_PERIOD}, not "
            f"{series.period}. Round it, pass period=1 with waves as regressors, or use the "
            "model trigonometric."
        )
    return int(series.period) if series.period else None


def less_regression(series: TimeSeries) -> np.ndarray:
    if series.x is None:
        return series.values
    seen, x = ~np.isnan(series.values), series.x - series.x.mean(axis=0)
    x = x / np.where(x.any(axis=0), x.std(axis=0), 1)
    design = np.column_stack([np.ones(len(x)), x])
    return series.values - design @ np.linalg.lstsq(design[seen], series.values[seen])[0]


def _scored(
    target: Target, period: int, optima: dict[_Terms, Point], terms: _Terms
) -> dict[str, Any]:
    """Fit one candidate, and add it to `optima`.

    Trailing partial autocorrelations of zero are trailing coefficients of zero. One search starts
    from the best fitted model that this one contains, so it cannot end below that.
    """
    kept = {**terms._asdict(), "intercept": terms.constant, "drift": terms.constant}
    searched = np.concatenate(
        [
            np.arange(math.prod(site.free_shape)) < kept.get(site.name, math.inf)
            for site in target.program.layout.sites
        ]
    )
    objective = replace(objective_of(target, with_prior=False), searched=searched)
    best, _ = search(objective, target.prior_points, 1, ITERATIONS)
    if inner := [optima[other] for other in optima if np.less_equal(other, terms).all()]:
        start = objective.at(min(inner, key=lambda point: float(point.loss)).position)
        best = min(best, objective.minimise(start, ITERATIONS), key=lambda point: float(point.loss))
    held_at = -target.centre / target.width
    optima[terms] = best._replace(position=np.where(searched, best.position, held_at))
    log_likelihood = float(best.log_likelihood)
    return {
        "log_likelihood": log_likelihood,
        "aicc": corrected_aic(target.program, log_likelihood, int(searched.sum())),
        "usable": _largest_inverse_root(best.params, period) < 1 / _LEAST_ROOT,
    }


def _largest_inverse_root(params: Mapping[str, np.ndarray], period: int) -> float:
    largest = 0.0
    for name in params.keys() & set(_Terms._fields):
        polynomial = np.append([1.0], params[name] if "theta" in name else -params[name])
        size = np.max(np.abs(np.roots(polynomial)), initial=0.0)
        largest = max(largest, float(size ** (1 / period if "seasonal" in name else 1)))
    return largest


def _rank(row: Mapping[str, Any]) -> float:
    return row["aicc"] if row["usable"] else math.inf


def _explored(
    score: Callable[[_Terms], dict[str, Any]], most: _Terms, stepwise: bool
) -> dict[_Terms, dict[str, Any]]:
    if not stepwise:
        every = map(_Terms._make, product(*(range(count + 1) for count in most)))
        return {terms: score(terms) for terms in every}
    firsts = (2, 2, 1, 1, 1), (0, 0, 0, 0, 1), (1, 0, 1, 0, 1), (0, 1, 0, 1, 1), (0, 0, 0, 0, 0)
    waiting = {_Terms._make(map(min, first, most)) for first in firsts}
    rows: dict[_Terms, dict[str, Any]] = {}
    while waiting:
        rows |= {terms: score(terms) for terms in sorted(waiting)}
        best = min(rows, key=lambda terms: _rank(rows[terms]))
        waiting = set(_neighbours(best, most)) - rows.keys()
    return rows


def _neighbours(terms: _Terms, most: _Terms) -> Iterator[_Terms]:
    """One more or one fewer of p, q or both; likewise of P and Q; the constant in or out."""
    pairs = list(product((-1, 0, 1), repeat=2))
    moves = [*((*pair, 0, 0, 0) for pair in pairs), *((0, 0, *pair, 0) for pair in pairs)]
    for move in [*moves, (0, 0, 0, 0, 1), (0, 0, 0, 0, -1)]:
        moved = np.add(terms, move)
        if (moved >= 0).all() and (moved <= most).all():
            yield _Terms._make(moved.tolist())
