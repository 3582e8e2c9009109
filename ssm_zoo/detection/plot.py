"""The picture of a detection."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullLocator

from ssm_zoo.results import plots
from ssm_zoo.results.states import component_draws
from ssm_zoo.results.wording import amount, chance, kind_name

if TYPE_CHECKING:
    from ssm_zoo.detection.result import Detection

_MOST_LABELS = 8
_LABEL_WIDTH, _LABEL_HEIGHT = 0.2, 0.13  # As shares of the panel.


def plot_detection(found: "Detection") -> Figure:
    fit, series, events = found.fit, found.fit.series, found.events
    time = series.grid.coordinate()
    figure, (top, bottom) = plots.panels([4.0, 1.4])
    plots.draw_series(top, time, fit.observed, series.names[0])
    if fit.transform:
        _logarithmic(top, np.nanmax(fit.observed) / np.nanmin(fit.observed))
    if level := plots.level_paths(component_draws(fit, fit.posterior.spaced(plots.BAND_DRAWS))):
        plots.draw_band(top, time, fit.transform.inverse(level[1]), level[0])
    count = f"{len(events) or 'No'} event{'' if len(events) == 1 else 's'}"
    top.set_title(plots.plain(f"{count} in {series.names[0]}"), loc="left")

    for event in events.to_dict("records"):
        row, colour = event["row"], plots.kind_colour(event["kind"])
        if event["kind"] == "outlier":
            top.plot(time[row], fit.observed[row], "o", mec=colour, mfc="none", ms=10, mew=2)
        else:
            first, last = (series.grid.locate(event[end]) for end in ("time_low", "time_high"))
            top.axvspan(time[first], time[last], color=colour, alpha=0.15, lw=0)
            top.axvline(time[row], color=colour, ls="--", lw=1.3)
    outliers = events[events["kind"] == "outlier"]
    if len(outliers):
        # In a seasonal series an outlier may lie well inside the range of its neighbours.
        rows, colour = outliers["row"].to_numpy(), plots.kind_colour("outlier")
        expected = fit.observed[rows] - outliers["size"].to_numpy()
        top.vlines(time[rows], fit.observed[rows], expected, color=colour, ls=":", lw=1.2)
        top.plot(time[rows], expected, "x", color=colour, ms=6, label="without the outlier")
    plots.legend_above(top)
    _label(top, found, time)
    plots.draw_probabilities(bottom, time, {str(k): v for k, v in found.probabilities.items()})
    return plots.finished(figure)


def _logarithmic(panel: Axes, ratio: float) -> None:
    """Equal percentages then look equal, as they are to the model."""
    panel.set_yscale("log")
    panel.set_ylabel(f"{panel.get_ylabel()} (log scale)")
    steps = (1.0, 2.0, 5.0) if ratio < 1000 else (1.0,)
    panel.yaxis.set_major_locator(LogLocator(subs=steps) if ratio > 5 else AutoLocator())
    panel.yaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_minor_locator(NullLocator())


def _label(panel: Axes, found: "Detection", time: np.ndarray) -> None:
    """Name the most probable events above the data, in as many lines as keep them apart."""
    ends: list[float] = []
    labelled = found.events.nlargest(_MOST_LABELS, "probability").sort_values("row")
    for event in labelled.to_dict("records"):
        row, kind = event["row"], event["kind"]
        place = 0.045 + 0.91 * row / (len(time) - 1)
        flipped = place > 1 - _LABEL_WIDTH
        start = place - _LABEL_WIDTH * flipped
        line = next((i for i, end in enumerate(ends) if end <= start), len(ends))
        ends[line : line + 1] = [start + _LABEL_WIDTH]
        size = f"{amount(event['percent'])}%" if "percent" in event else amount(event["size"])
        text = f"{kind_name(kind)} {found.fit.series.grid.label(row)}\n"
        text += f"{size}, probability {chance(event['probability'])}"
        style: dict[str, Any] = {"color": plots.kind_colour(kind), "fontsize": 9, "va": "top"}
        panel.annotate(
            text,
            (time[row], 0.99 - _LABEL_HEIGHT * line * 0.8),
            xycoords=("data", "axes fraction"),
            xytext=(-4 if flipped else 4, 0),
            textcoords="offset points",
            ha="right" if flipped else "left",
            bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1},
            **style,
        )
    scale = panel.yaxis.get_transform()
    low, high = scale.transform(np.array(panel.get_ylim()))
    high = low + (high - low) / max(1 - _LABEL_HEIGHT * 0.8 * len(ends), 0.4)
    panel.set_ylim(*scale.inverted().transform(np.array([low, high])))
