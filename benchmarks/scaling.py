"""Time and peak memory at the usual size and at ten times that."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from timing import Row, alone, first_call

import ssm_zoo as sz
from ssm_zoo import statespace as ss


def planted(rows: int) -> np.ndarray:
    """A local level series with one outlier and one level shift."""
    rng = np.random.default_rng(0)
    y = 0.2 * rng.normal(size=rows).cumsum() + rng.normal(size=rows)
    y[rows // 4] += 8
    y[rows // 2 :] += 8
    return y


def seasonal(scales: Any, steps: int) -> ss.StateSpace:
    """A trend and 12 seasons: 13 states."""
    states = ss.Trend(scales[0], scales[1]) + ss.Seasonal(12, scales[2])
    return ss.StateSpace(states, ss.Gaussian(scales[3]), steps)


def likelihood(scales: Any, y: Any) -> Any:
    """With its gradient."""
    return jax.value_and_grad(lambda at: seasonal(at, len(y)).log_prob(y))(scales)


def smoother(scales: Any, y: Any) -> Any:
    """The states' means, and the noises' means and variances."""
    system = seasonal(scales, len(y)).linear().system
    return sz.kalman.smooth_means(system, y), sz.kalman.smooth_disturbances(system, y)


def growing(work: str, kernel: Callable[..., Any]) -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    for points in (100_000, 1_000_000):
        y = jax.device_put(planted(points))
        call = partial(jax.jit(kernel), np.array([0.2, 0.01, 0.05, 1.0]), y)
        yield alone(f"{work}, 13 states, {points:,} points", call, repeats=3)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(call()))


def long_likelihood() -> Iterator[Row]:
    return growing("Likelihood and gradient", likelihood)


def long_smoother() -> Iterator[Row]:
    return growing("Smoother", smoother)


def long_detection() -> Iterator[Row]:
    """One call each, since compiling is a small part of the longer."""

    def checked(points: int) -> None:
        assert {points // 4, points // 2} <= set(sz.detect(planted(points)).events["row"])

    for points in (10_000, 100_000):
        yield Row(f"`detect`, {points:,} points", None, *first_call(partial(checked, points)))


CASES = long_likelihood, long_smoother, long_detection
