"""How far importance weights can be trusted, and resampling by them."""

import math

import numpy as np
from blackjax.diagnostics import psis_weights
from scipy.special import softmax

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.devices import on_host

_MOST_PARETO_K = 0.7
# Log weights that differ by less are equal but for rounding.
_EQUAL = 1e-6


def figures(log_weights: np.ndarray) -> dict[str, float]:
    """The weights' effective sample size, and the shape of their tail."""
    flat = log_weights.ravel()
    return {"weight_ess": float(1 / np.sum(softmax(flat) ** 2)), "pareto_k": pareto_k(flat)}


def problems(
    found: dict[str, float],
    count: int,
    remedy: str,
    subject: str = "the correction of Laplace's approximation",
    least_share: float = 0.1,
) -> list[str]:
    size, shape = found["weight_ess"], found["pareto_k"]
    # Weights that are nearly equal do no harm, whatever the shape of their tail.
    if size >= least_share * count and (not shape > _MOST_PARETO_K or size > 0.9 * count):
        return []
    return [
        f"The importance weights are uneven (Pareto k {shape:.2f}; effective size {size:.0f} of "
        f"{count}), so {subject} is unreliable. {remedy}"
    ]


def pareto_k(log_weights: np.ndarray) -> float:
    """Above 0.7 the weighted mean is unreliable. NaN if the weights are equal, or too few.

    Source: Vehtari and others (2024), "Pareto smoothed importance sampling".
    """
    top = np.sort(log_weights)[-math.ceil(3 * math.sqrt(len(log_weights))) :]
    if not top[-1] - top[0] > _EQUAL:
        return math.nan
    with on_host():
        shape = float(compiled_quickly(psis_weights)(log_weights)[1])
    return shape if math.isfinite(shape) else math.nan


def resampled(log_weights: np.ndarray, count: int, offset: float) -> np.ndarray:
    """Systematic resampling, which keeps the order. `offset` is uniform between 0 and 1."""
    edges = np.cumsum(softmax(log_weights))
    return np.searchsorted(edges, (np.arange(count) + offset) / count * edges[-1], side="right")
