"""What `sz.detect` returns."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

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
    cleaned: pd.Series
    """The series with the events taken out."""
    description: str
    """What the detector chose: logs or not, the period, and the components."""
    fit: Fit

    def plot(self) -> "Figure":
        """The series with its level and events, above the probability at each date."""
        from ssm_zoo.detection.plot import plot_detection

        return plot_detection(self)

    def __repr__(self) -> str:
        table = self.events.to_string(index=False, float_format="{:.3g}".format)
        return f"{self.description}\n{'No outliers or breaks.' if self.events.empty else table}"

    def _repr_html_(self) -> str:
        table = self.events.to_html(index=False, float_format="{:.3g}".format)
        lines = "".join(f"<p>{escape(line)}</p>" for line in (self.description, *self.fit.warnings))
        return lines + ("<p>No outliers or breaks.</p>" if self.events.empty else table)
