"""The description length of a series cut into independent autoregressive segments.

Positions here count the observed values alone, and a segment runs from `start` up to, but without,
`end`. A path lists the segments' starts, and then the count of all values.

Source: Davis, Lee and Rodriguez-Yam (2006), "Structural break estimation for nonstationary time
series models".
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

PENALTIES = ("plain", "auto_parm")
# The fewest values for each order from 0. Any higher order needs the last.
_SHORTEST = (10, 10, 12, 14, 16, 18, 20, 25, 25, 25, 25, 50)

Path = tuple[int, ...]


class Estimate(NamedTuple):
    """One segment's fit."""

    log_likelihood: float
    level: dict[str, float]
    """Where the segment lies, in the data's units and then as its program names it."""
    phi: np.ndarray
    sigma: float
    beta: np.ndarray
    """By regressor; NaN for one that is constant in the segment."""
    band: np.ndarray
    """(3, rows) For a plot, the middle of the values at each row and about 2 SDs either side."""


class Segments(Protocol):
    """The fits of any stretch of one series."""

    count: int
    max_order: int
    regressors: int
    cells: int
    """How many cells a grid can have, if every pair of its points is to be fitted."""

    def losses(self, starts: np.ndarray, end: int) -> np.ndarray:
        """(max_order + 1, len(starts)) Minus the greatest log-likelihood at each order."""

    def estimate(self, start: int, end: int, order: int) -> Estimate: ...


def needed_length(order: np.ndarray | int, regressors: int) -> np.ndarray:
    """The fewest values that an order asks for, whatever `min_length` is."""
    needed = np.maximum(np.take(_SHORTEST, order, mode="clip"), 2 * order) + regressors
    return np.where(np.greater(order, 1), needed, 0)


@dataclass(frozen=True)
class Criterion:
    segments: Segments
    penalty: str
    min_length: int
    min_order: int = 0

    @property
    def count(self) -> int:
        return self.segments.count

    @property
    def shortest(self) -> np.ndarray:
        """The fewest values in a segment of each order."""
        orders = np.arange(self.segments.max_order + 1)
        return np.maximum(needed_length(orders, self.segments.regressors), self.min_length)

    def of_number(self, segments: np.ndarray | int) -> np.ndarray:
        """What it takes to say how many segments there are. The rest adds up over them."""
        return np.log(np.maximum(segments - (self.penalty == "auto_parm"), 1))

    def lengths(self, starts: np.ndarray, end: int) -> np.ndarray:
        """(orders, len(starts)) Each segment's share; infinite at an order that it may not have."""
        orders, sizes = np.arange(self.segments.max_order + 1)[:, None], end - starts
        found, usable = np.full((len(orders), len(starts)), np.inf), sizes >= self.min_length
        if usable.any():
            found[:, usable] = self.segments.losses(starts[usable], end)
        parameters = orders + 2 + self.segments.regressors
        found += math.log(self.count) + parameters / 2 * np.log(np.maximum(sizes, 1))
        if self.penalty == "auto_parm":
            found += np.log(np.maximum(orders, 1))
        allowed = (sizes >= self.shortest[:, None]) & (orders >= self.min_order)
        return np.where(allowed, found, np.inf)

    def by_order(self, start: int, end: int) -> np.ndarray:
        return self.lengths(np.array([start]), end)[:, 0]

    def total(self, path: Path) -> float:
        """With the best order in each segment."""
        shares = sum(self.by_order(start, end).min() for start, end in pairwise(path))
        return float(self.of_number(len(path) - 1) + shares)
