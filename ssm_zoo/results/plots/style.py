"""What the plots share. Each plot returns a matplotlib figure, which a notebook shows once."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssm_zoo.results.plots.fonts import add_fallback_fonts
from ssm_zoo.results.wording import printable
from ssm_zoo.statespace.shocks import Kind

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
COLOURS = (BLUE, "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BAND_DRAWS = 400


def line_colour(index: int) -> str:
    """That of one line among several."""
    return COLOURS[index % len(COLOURS)]


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics, or as a label to leave off a legend."""
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


def panels(heights: list[float], share_time: bool = True) -> tuple[Figure, list[Axes]]:
    figure, axes = plt.subplots(
        len(heights),
        figsize=(10, 0.6 + sum(heights)),
        height_ratios=heights,
        sharex=share_time,
        squeeze=False,
        layout="constrained",
    )
    for panel in axes[:, 0]:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, list(axes[:, 0])


def finished(figure: Figure) -> Figure:
    """A notebook shows open figures and also returned ones; closing it there avoids a double."""
    add_fallback_fonts(figure)
    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure


def draw_series(panel: Axes, time: np.ndarray, values: np.ndarray, name: str) -> None:
    # In a long series only a value between two gaps needs a dot, since it has no line.
    gaps, short = np.isnan(np.pad(values, 1, constant_values=np.nan)), len(values) <= 400
    dots: dict[str, Any] = {
        "marker": ".",
        "ms": 3,
        "markevery": list((gaps[:-2] & gaps[2:]) | short),
    }
    panel.plot(time, values, color="0.3", lw=0.8 if short else 0.5, label="observed", **dots)
    panel.set_ylabel(plain(name))
    if np.issubdtype(time.dtype, np.integer):
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def draw_probabilities(panel: Axes, time: np.ndarray, probabilities: dict[Kind, Any]) -> None:
    for kind, probability in probabilities.items():
        colour, visible = kind.colour, np.asarray(probability) >= 0.02
        panel.vlines(time, 0, probability, color=colour, lw=1.5, label=plain(kind.label))
        panel.plot(time[visible], np.asarray(probability)[visible], "o", color=colour, ms=3)
    panel.set(ylim=(0, 1.05), ylabel="probability\nat each date")
    legend_above(panel)


def legend_above(panel: Axes) -> None:
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderpad=0)
