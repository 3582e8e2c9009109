"""Seasonal patterns."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from ssm_zoo._runtime.limits import check_states
from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.diffuse import LEAST_SEPARATION
from ssm_zoo.kalman.operators import (
    Companion,
    Operator,
    Rotations,
    SeasonalSum,
    Selection,
    block_diagonal,
)
from ssm_zoo.statespace.components.block import Block, Channel, Readout
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import NoiseLike, as_noise

_DEFAULT_HARMONICS = 12


@pytree
class Seasonal(Component):
    """A dummy season: any `period` consecutive effects sum to the noise.

    A shock of size k raises one season by k and lowers the next by k, in every later cycle.

    Args:
        period: The steps in a cycle, a whole number from 2.
        noise: The standard deviation of that sum, as a number or (steps,); or a `Gaussian` or
            `StudentT`. With zero the pattern is fixed.
        initial_scale: The effects of the first cycle are normal draws of this standard deviation,
            less their mean. By default they are diffuse.

    Raises:
        ModelError: When the model is used, if the period is not a whole number from 2, the noise is
            a prior, or the states would pass the memory limit.
    """

    period: float = static()
    noise: NoiseLike = 0.0
    initial_scale: ArrayLike | None = None

    def block(self, steps: int) -> Block:
        if (
            not isinstance(self.period, int | float | np.integer)
            or self.period < 2
            or self.period % 1
        ):
            raise ModelError(
                f"A dummy season needs a whole period of 2 or more, not {self.period}."
            )
        size = int(self.period) - 1
        check_states(size, steps)
        diffuse = self.initial_scale is None
        variance = 0.0 if self.initial_scale is None else self.initial_scale**2
        return Block(
            design=np.eye(size)[0],
            transition=SeasonalSum(size),
            loading=Selection((0,), size),
            channels=(Channel("seasonal", as_noise(self.noise), lead=size - 1),),
            initial_mean=np.zeros(size),
            initial_cov=variance * (np.eye(size) - 1 / self.period),
            diffuse=tuple(range(size)) if diffuse else (),
            readouts={"seasonal": Readout(np.eye(size)[0])},
        )


@pytree
class Trigonometric(Component):
    """A season as a sum of waves, for a period that may be long and need not be whole.

    Harmonic j is a pair of states that turns by 2 pi j / period each step.

    Args:
        period: The steps in a cycle, from 2.
        noise: The standard deviation of each state's innovations. It takes no shocks, since it
            enters many states.
        harmonics: A count, or a tuple of the j to keep; by default all up to period / 2, but at
            most 12.
        initial_scale: The states start as N(0, initial_scale^2); by default diffuse. Give it for a
            long period: its first few observations barely tell slow waves from each other or from a
            trend, and the exact diffuse recursion then loses its digits.

    Raises:
        ModelError: When the model is used, if the period is below 2, the harmonics are not distinct
            ones of that period, a diffuse start would lose its digits, the noise is a prior, or the
            states would pass the memory limit.
    """

    period: float = static()
    noise: NoiseLike = 0.0
    harmonics: int | Sequence[int] | None = static(default=None)
    initial_scale: ArrayLike | None = None

    def block(self, steps: int) -> Block:
        orders = np.array(harmonic_orders(self.period, self.harmonics))
        check_states(2 * len(orders), steps)
        angles = 2 * np.pi * orders[2 * orders < self.period] / self.period
        parts: list[Operator] = [Rotations(np.cos(angles), np.sin(angles))] if len(angles) else []
        design = np.repeat([1.0, 0.0], len(angles))
        if len(angles) < len(orders):
            # The fastest wave of an even period only changes sign, and needs one state.
            parts.append(Companion(-np.ones(1)))
            design = np.append(design, [1.0])
        size, diffuse = len(design), self.initial_scale is None
        if diffuse and _separation(angles) < LEAST_SEPARATION:
            raise ModelError(
                f"The first observations barely tell apart the waves of a period of {self.period}, "
                "so a diffuse start would lose its digits. Give Trigonometric an initial_scale, "
                "such as data.spread."
            )
        return Block(
            design=design,
            transition=block_diagonal(parts),
            loading=Selection(tuple(range(size)), size),
            channels=(Channel("seasonal", as_noise(self.noise), width=size),),
            initial_mean=np.zeros(size),
            initial_cov=np.eye(size)
            * (0.0 if self.initial_scale is None else self.initial_scale**2),
            diffuse=tuple(range(size)) if diffuse else (),
            readouts={"seasonal": Readout(design)},
            delicate=True,
        )


def _separation(angles: np.ndarray) -> float:
    """The least diffuse innovation variance of these waves alone, if no value is missing."""
    turns = np.outer(angles, np.arange(2 * len(angles)))
    triangle = np.linalg.qr(np.vstack([np.cos(turns), np.sin(turns)]), mode="r")
    return float(np.min(np.diag(triangle) ** 2, initial=1.0))


def harmonic_orders(period: Any, harmonics: Any = None) -> tuple[int, ...]:
    """Check a period and its harmonics, and list them."""
    if not isinstance(period, Real) or not math.isfinite(period) or period < 2:
        raise ModelError(f"A season needs a period of 2 or more, as a plain number, not {period}.")
    most = int(float(period) // 2)
    if harmonics is None:
        harmonics = min(most, _DEFAULT_HARMONICS)
    listed = tuple(harmonics) if isinstance(harmonics, tuple | list | range) else (harmonics,)
    valid = all(isinstance(j, Integral) and 1 <= int(j) <= most for j in listed)
    if not listed or not valid or len(set(listed)) < len(listed):
        raise ModelError(
            f"A period of {period} has the harmonics 1 to {most}. Give how many to keep, or a "
            f"tuple of distinct ones, not {harmonics!r}."
        )
    return tuple(range(1, int(harmonics) + 1)) if isinstance(harmonics, Integral) else listed
