"""The pictures of a backtest and of an intervention's impact."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.results.plots import style
from ssm_zoo.results.plots.components import draw_summary

_FEWEST_PAST_ROWS = 60


def plot_backtest(
    series: TimeSeries, forecasts: pd.DataFrame, scores: pd.DataFrame, level: float
) -> Figure:
    figure, (top, bottom) = style.panels([3.6, 1.8], share_time=False)
    time, rows = (
        series.grid.coordinate(),
        series.grid.index.get_indexer(pd.Index(forecasts["time"])),
    )
    shown = slice(max(rows.min() - max(_FEWEST_PAST_ROWS, len(scores)), 0), rows.max() + 1)
    style.draw_series(top, time[shown], series.values[shown], series.names[0])
    for number, (_, own) in enumerate(forecasts.assign(row=rows).groupby("origin", sort=False)):
        summary = {head: own[head].to_numpy() for head in ("low", "median", "high")}
        label = f"forecasts, with {100 * level:g}% intervals" * (not number)
        draw_summary(top, time[own["row"]], summary, 0, label, style.line_colour(number % 2))
    top.set_title(style.plain(f"Backtest of {series.names[0]}"), loc="left")
    bottom.plot(scores["mase"], ".-", color=style.BLUE, label="forecasts")
    bottom.plot(scores["naive_mase"], ".-", color="0.5", label="seasonal naive")
    bottom.set(xlabel="steps ahead", ylabel="MASE", ylim=(0, None))
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    for panel in (top, bottom):
        style.legend_above(panel)
    return style.finished(figure)


def plot_impact(series: TimeSeries, pointwise: pd.DataFrame, level: float) -> Figure:
    figure, axes = style.panels([3.0, 1.8, 1.8])
    time, first = series.grid.coordinate(), series.grid.locate(pointwise.index[0])
    after = slice(first, first + len(pointwise))
    shown = slice(max(first - max(_FEWEST_PAST_ROWS, 3 * len(pointwise)), 0), after.stop)
    style.draw_series(axes[0], time[shown], series.values[shown], series.names[0])
    for panel, name in zip(axes, ("expected", "effect", "cumulative"), strict=True):
        columns = pointwise[[f"{name}_low", name, f"{name}_high"]].to_numpy()
        summary = dict(zip(("low", "median", "high"), np.transpose(columns), strict=True))
        label = f"expected without it, with {100 * level:g}% interval"
        draw_summary(panel, time[after], summary, 0, label)
        panel.axvline(time[first], color="0.4", ls="--", lw=1)
    for panel, name in zip(axes[1:], ("effect", "running total"), strict=True):
        panel.axhline(0, color="0.4", lw=0.8)
        panel.set_ylabel(name)
    axes[0].set_title(style.plain(f"Impact from {series.grid.label(first)}"), loc="left")
    style.legend_above(axes[0])
    return style.finished(figure)
