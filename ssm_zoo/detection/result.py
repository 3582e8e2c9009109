"""What `sz.detect` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """The outliers and breaks of a series."""

    events: pd.DataFrame
    """One row an event, in time order, dated by the first observation that it moves."""
    probabilities: pd.DataFrame
    """The chance of a shock of each kind at each single date."""
    fit: Fit
    series: TimeSeries
    log: bool
    """Whether the model is of the series' logarithm."""

    def plot(self) -> "Figure":
        """The series with its level and events, above the probability at each date."""
        from ssm_zoo.detection.plot import plot_detection

        return plot_detection(self)

    def __repr__(self) -> str:
        if self.events.empty:
            return "No outliers or breaks."
        return self.events.to_string(index=False, float_format="{:.3g}".format)
