"""The seasonal components that several programs share."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from ssm_zoo.models._parts import scale
from ssm_zoo.statespace import Component, Data, Gaussian, Seasonal, Shocks, Trigonometric

# A dummy season has a state for each step of its period, and costs the square of that.
_LONGEST_DUMMY = 60
# In the series' changes. A wider start would itself cost the smoother its digits.
_WIDEST_WAVE = 900


def has_dummy_season(data: Data, harmonics: int | None = None) -> bool:
    whole = bool(data.period) and data.period % 1 == 0
    return whole and data.period <= _LONGEST_DUMMY and harmonics is None


def with_season(
    states: Component, data: Data, harmonics: int | None = None, shocks: Shocks | None = None
) -> Component:
    """Add the data's season, if any: dummy if the period is whole and short, else waves."""
    if not data.period:
        return states
    sigma = scale("sigma_seasonal", data)
    if has_dummy_season(data, harmonics):
        return states + Seasonal(data.period, Gaussian(sigma, shocks))
    return states + waves(data, data.period, sigma, harmonics)


def waves(
    data: Data, period: float, sigma: Any, harmonics: int | Sequence[int] | None
) -> Component:
    """A trigonometric season with a wide proper start, which is safe at any period.

    A wave is no larger than the series, and its changes no larger than the series' changes.
    """
    widest = jnp.minimum(5 * data.spread, min(period, _WIDEST_WAVE) * data.scale)
    return Trigonometric(period, sigma, harmonics, initial_scale=widest)
