"""What `sz.detect` returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssm_zoo.data.closed import closed_rows
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.errors import ModelError
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.wording import printable, without_mathematics
from ssm_zoo.statespace.shocks import Kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ssm_zoo.detection.bayesian.course import Course
    from ssm_zoo.detection.forward_search.result import ForwardSearch


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """The outliers and breaks of a series."""

    events: pd.DataFrame
    """One row an event, in time order, dated by the first observation that it moves."""
    probabilities: pd.DataFrame
    """The probability of a shock of each kind at each single date; NaN for a classical method."""
    cleaned: Any
    """The Series with the events taken out, or a frame for several series."""
    description: str
    """What the detector chose: logs or not, the period, and the components."""
    series: TimeSeries
    """What was examined, in the data's units."""
    method: str
    log: bool = False
    """Whether the logarithm was modelled."""
    warnings: tuple[str, ...] = ()
    statistics: pd.DataFrame | None = None
    """A classical method's statistic for each kind at each date, and any columns of its own."""
    threshold: float | None = None
    """What a statistic had to exceed, in absolute value."""
    search: "ForwardSearch | None" = None
    """The course of a Forward Search."""
    fitted: Fit | Callable[[], Fit] | None = None
    """`fit`, or the means to make it on first use."""
    level: Callable[[], tuple[str, np.ndarray] | None] | None = None
    """Gives the level: a name, and (draws, rows) paths in the data's units."""
    calendar: pd.DataFrame | None = None
    """What each holiday or other recurring date adds, by name: `size`, `low` and `high`. None for a
    classical method."""
    _kinds: tuple[Kind, ...] = ()
    _course: "Callable[[], Course] | None" = None

    @property
    def periods(self) -> tuple[float, ...]:
        """The rows in each season that was modelled, shortest first."""
        fixed = self.series.calendar.periods if self.series.calendar else ()
        return fixed or ((self.series.period,) if self.series.period else ())

    @cached_property
    def expected(self) -> pd.DataFrame:
        """What each value should have been without the events: `median`, and 95% `low`, `high`."""
        if self._drawn_course is None:
            raise ModelError(f"The method {self.method!r} gives no expected values; `auto` does.")
        columns = self._drawn_course.expected.copy()
        columns[:, closed_rows(self.series, 0)] = np.nan
        return pd.DataFrame(columns.T, self.series.grid.index, ["median", "low", "high"])

    @cached_property
    def _drawn_course(self) -> "Course | None":
        return self._course() if self._course else None

    @cached_property
    def fit(self) -> Fit:
        """The fitted model. For a classical method, that of `cleaned` by maximum likelihood."""
        if self.fitted is None:
            raise ModelError(f"The method {self.method!r} fits no state-space model.")
        return self.fitted() if callable(self.fitted) else self.fitted

    def plot(self) -> "Figure":
        """The series with its events, above the probability or the statistic at each date.

        Returns:
            A matplotlib figure.
        """
        from ssm_zoo.detection.plot import plot_detection

        return plot_detection(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a web page that needs no network: a summary, a chart, the events and the caveats.

        Args:
            path: The file, whose name ends in .html. If the write fails, an earlier one stays.

        Raises:
            ValueError: The name has another ending, or its folder does not exist.
        """
        from ssm_zoo.detection.report.single import write_report

        write_report(self, path)

    def __repr__(self) -> str:
        table = self.events.to_string(index=False, float_format="{:.3g}".format, na_rep="")
        table = "No outliers or breaks." if self.events.empty else table
        return printable(f"{self.description}\n{table}")

    def _repr_html_(self) -> str:
        table = self.events.to_html(index=False, float_format="{:.3g}".format, na_rep="")
        lines = "".join(f"<p>{escape(line)}</p>" for line in (self.description, *self.warnings))
        table = "<p>No outliers or breaks.</p>" if self.events.empty else table
        return without_mathematics(lines + table)
