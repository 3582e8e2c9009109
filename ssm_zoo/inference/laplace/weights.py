"""How far importance weights can be trusted, and resampling by them."""

import math

import numpy as np
from scipy.special import softmax

_MOST_PARETO_K = 0.7
_FEWEST_IN_TAIL = 5
# Log weights that differ by less are equal but for rounding.
_EQUAL = 1e-6


def figures(log_weights: np.ndarray) -> dict[str, float]:
    """The weights' effective sample size, and the shape of their tail."""
    flat = log_weights.ravel()
    return {"weight_ess": float(1 / np.sum(softmax(flat) ** 2)), "pareto_k": pareto_k(flat)}


def problems(
    found: dict[str, float], count: int, remedy: str, least_share: float = 0.1
) -> list[str]:
    size, shape = found["weight_ess"], found["pareto_k"]
    # Weights that are nearly equal do no harm, whatever the shape of their tail.
    if size >= least_share * count and (not shape > _MOST_PARETO_K or size > 0.9 * count):
        return []
    return [
        f"The importance weights are uneven (Pareto k {shape:.2f}; effective size {size:.0f} of "
        f"{count}), so the correction of Laplace's approximation is unreliable. {remedy}"
    ]


def pareto_k(log_weights: np.ndarray) -> float:
    """Above 0.7 the weighted mean is unreliable. NaN if the weights are equal, or too few.

    ArviZ has the same estimate, but takes longer to import than many fits do. Sources: Zhang and
    Stephens (2009), "A new and efficient estimation method for the generalized Pareto
    distribution"; Vehtari and others (2024), "Pareto smoothed importance sampling".
    """
    wanted = math.ceil(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    top = np.sort(log_weights)[-wanted - 1 :]
    weights = np.exp(top - top[-1])
    tail = weights[weights > weights[0]] - weights[0]
    if len(tail) < _FEWEST_IN_TAIL or tail[-1] < _EQUAL:
        return math.nan
    count, points = len(tail), 30 + math.isqrt(len(tail))
    quartile = tail[int(count / 4 + 0.5) - 1]
    rates = 1 / tail[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, tail)).mean(axis=1)
    rate = softmax(count * (np.log(-rates / shapes) - shapes)) @ rates
    # The estimate is shrunk towards 0.5, as if by ten more values.
    return float((np.log1p(-rate * tail).sum() + 5) / (count + 10))


def resampled(log_weights: np.ndarray, count: int, offset: float) -> np.ndarray:
    """Systematic resampling, which keeps the order. `offset` is uniform between 0 and 1."""
    edges = np.cumsum(softmax(log_weights))
    return np.searchsorted(edges, (np.arange(count) + offset) / count * edges[-1], side="right")
