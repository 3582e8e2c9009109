"""Pictures of a fit's components and of its forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssm_zoo.results.backend import backend
from ssm_zoo.results.closed import unknown_rows
from ssm_zoo.results.draws.per_draw import affordable
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.plots import style
from ssm_zoo.results.sampled import regimes
from ssm_zoo.results.shocks import shock_probabilities
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.shocks import kind_named

_FEWEST_PAST_ROWS, _PAST_PER_STEP = 120, 5


def plot_components(fit: Fitted) -> Figure:
    """Each series with its level, each other component below, then any shocks' probabilities."""
    time, names = fit.series.grid.coordinate(), fit.series.names
    layout, kinds = fit.program.layout, fit.program.layout.shock_kinds
    found = backend(fit.program).summaries(
        fit, "smoothed", 0.95, min(style.BAND_DRAWS, affordable(fit))
    )
    levels = [name for name in found if name == "level" or name.startswith("level + ")]
    main = levels[-1] if levels else "signal"
    others = [name for name in found if name not in ("signal", *levels)]
    if band := backend(fit.program).observation_band(fit, 5 * style.BAND_DRAWS):
        # The states are not in the data's units, so the data get the band of their own
        # distribution.
        main, others = "median given the state", [n for n in found if not n.startswith("level + ")]
        if len(others) == 2 and others[0] == "signal":
            del others[0]
        found[main] = band
    if (unknown := unknown_rows(fit)).any():
        found = {
            name: {head: np.where(unknown, np.nan, each.T).T for head, each in summary.items()}
            for name, summary in found.items()
        }
    top = 3.2 if len(names) == 1 else 2.2
    figure, axes = style.panels([top] * len(names) + [1.3] * (len(others) + bool(kinds)))
    for column, (panel, name) in enumerate(zip(axes, names, strict=False)):
        style.draw_series(panel, time, _column(fit.observed, column), name)
        draw_summary(panel, time, found[main], column, f"{main}, with 95% band")
    style.legend_above(axes[0])
    axes[0].set_title(style.plain(_title(fit)), loc="left")
    for panel, name in zip(axes[len(names) :], others, strict=False):
        if name == "regime" and (layout.regimes or layout.structure is Structure.REGIMES):
            _draw_regimes(panel, time, regimes.probabilities(fit, "smoothed", style.BAND_DRAWS))
            continue
        if found[name]["median"].ndim == 1:
            draw_summary(panel, time, found[name], 0, name)
        else:
            for column, series in enumerate(names):
                draw_summary(panel, time, found[name], column, series, style.line_colour(column))
            style.legend_above(panel)
        panel.set_ylabel(style.plain(f"{name}\n({fit.transform})" if fit.transform else name))
    if kinds:
        records = [kind_named(name, fit.program.layout.kinds) for name in kinds]
        probabilities = shock_probabilities(fit).mean(axis=0)
        pairs, routine = (
            zip(records, probabilities.T, strict=True),
            fit.program.layout.routine_kinds,
        )
        style.draw_probabilities(axes[-1], time, {k: p for k, p in pairs if k.name not in routine})
    return style.finished(figure)


def plot_forecast(fit: Fitted, table: pd.DataFrame, level: float) -> Figure:
    grid, names = fit.series.grid, fit.series.names
    past = slice(-max(_FEWEST_PAST_ROWS, _PAST_PER_STEP * len(table)), None)
    future = grid.future(len(table)).coordinate()
    figure, axes = style.panels([3.6 if len(names) == 1 else 2.2] * len(names))
    for column, (panel, name) in enumerate(zip(axes, names, strict=True)):
        style.draw_series(panel, grid.coordinate()[past], _column(fit.observed, column)[past], name)
        own: Any = table if len(names) == 1 else table[name]
        summary = {head: own[head].to_numpy() for head in ("low", "median", "high")}
        draw_summary(panel, future, summary, 0, f"median, with {100 * level:g}% interval")
    style.legend_above(axes[0])
    axes[0].set_title(style.plain(f"Forecast of {_title(fit)}"), loc="left")
    return style.finished(figure)


def _draw_regimes(panel: Axes, time: np.ndarray, probabilities: np.ndarray) -> None:
    numbers = np.argsort(probabilities.mean(axis=0))  # A rare regime rises from the axis.
    labels, colours = [f"regime {k}" for k in numbers], list(map(style.line_colour, numbers))
    panel.stackplot(time, probabilities.T[numbers], labels=labels, colors=colours, alpha=0.6, lw=0)
    panel.set(ylim=(0, 1), ylabel="probability")
    style.legend_above(panel)


def _title(fit: Fitted) -> str:
    return f"{fit.program.source.name}, by {fit.method}"


def _column(values: np.ndarray, column: int) -> np.ndarray:
    return values if values.ndim == 1 else values[:, column]


def draw_summary(
    panel: Axes,
    time: np.ndarray,
    summary: Mapping[str, np.ndarray],
    column: int,
    label: str,
    colour: str = style.BLUE,
) -> None:
    low, middle, high = (_column(summary[head], column) for head in ("low", "median", "high"))
    known = np.pad(~np.isnan(middle), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # A line through one point draws nothing.
    if alone.any():
        panel.vlines(time[alone], low[alone], high[alone], color=colour, alpha=0.3, lw=5)
    panel.fill_between(time, low, high, color=colour, alpha=0.2, lw=0)
    form = "-o" if alone.any() else "-"
    panel.plot(time, middle, form, markevery=alone, color=colour, lw=1.6, label=style.plain(label))
