"""The one argument of a program."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.errors import ModelError


class Known(NamedTuple):
    """What the dates say of each step. Columns of zeros pad k and c to one of a few sizes."""

    seasons: Any
    """(steps, k) Waves."""
    season_scales: Any
    """(k,) The prior standard deviation of each one's coefficient."""
    dates: Any
    """(steps, c) Holidays and other recurring dates."""
    date_scales: Any
    noise: Any
    """(steps,) The logarithm of the noise's relative size."""


@pytree
class Data:
    """A series, with the summaries that put a prior in its units. `sz.as_data` makes one.

    For a forecast a program is called again with longer `y` and `x`, and the same summaries.
    With p series, `y` is (steps, p) and each summary is (p,).
    """

    y: Any
    """(steps,) The observations, NaN where missing; None when they are to be simulated."""
    x: Any
    """(steps, k) The regressors, or None."""
    count: Any
    """How many values are observed."""
    start: Any
    """The first observed value."""
    mean: Any
    """The mean of the values."""
    spread: Any
    """The standard deviation of the values."""
    scale: Any
    """The standard deviation of the changes between observed values. No noise much exceeds it."""
    robust_scale: Any
    """The same with season, outliers and breaks discounted: the size of an ordinary change."""
    x_scale: Any
    """(k,) The standard deviation of each regressor, or None."""
    x_mean: Any
    """(k,) The mean of each regressor, or None."""
    steps: int = static()
    """The rows of `y`, missing ones and padding included."""
    period: Any = static(default=None)
    """The steps in a seasonal cycle, or None."""
    exposure_column: Any = static(default=None)
    """The index of the column of `x` named "exposure" or "trials", or None."""
    known: Known | None = None
    """The seasons and the calendar that `sz.detect` chose, or None."""

    @property
    def by_series(self) -> Any:
        """(p, steps) `y` with one row a series, to observe in a plate; None if `y` is."""
        return None if self.y is None else self.y.T

    def lag(self, steps: int = 1, missing: float | None = None) -> Array:
        """Past values, as an input to a component, a transition or a family.

        Args:
            steps: How far back, from 1.
            missing: What stands for a value in a gap or before the start. By default that is the
                last observed value, and `mean` before the first.

        Returns:
            An array like `y`, whose row t is row t - steps of it.

        Raises:
            ModelError: If `y` is None, as under NumPyro's `Predictive`.
        """
        if self.y is None:
            raise ModelError(
                "NumPyro cannot simulate a program that reads its own lags. Fit it, with fixed= if "
                'need be, and use fit.predictive("prior") or fit.predictive("replicate").'
            )
        y, steps = jnp.asarray(self.y), whole("A lag", steps)
        before = jnp.full((steps, *y.shape[1:]), self.mean if missing is None else missing, y.dtype)
        shifted = jnp.concatenate([before, y])[: len(y)]
        if missing is not None:
            return jnp.where(jnp.isnan(shifted), missing, shifted)
        seen = jnp.where(jnp.isnan(shifted), 0, jnp.indices(y.shape)[0])
        return jnp.take_along_axis(shifted, lax.cummax(seen), axis=0)

    def unobserved(self) -> "Data":
        """The same data without `y`, so that NumPyro's `Predictive` simulates it.

        Returns:
            A copy whose `y` is None.
        """
        return replace(self, y=None)

    def extended(self, steps: int, x: Any = None) -> "Data":
        """The data with missing values up to `steps`, and with `x` as the next regressors."""

        def padded(values: Any, fill: float) -> Any:
            widths = [(0, steps - len(values))] + [(0, 0)] * (values.ndim - 1)
            return np.pad(values, widths, constant_values=fill)

        given = self.x if x is None else np.concatenate([self.x, x])
        longer = None if given is None else padded(given, 0.0)
        dated = self.known and self.known._replace(
            **{
                name: padded(getattr(self.known, name), 0.0)
                for name in ("seasons", "dates", "noise")
            }
        )
        return replace(self, y=padded(self.y, np.nan), x=longer, steps=steps, known=dated)
