"""The picture of a monitor's latest rows."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.results.plots import style
from ssm_zoo.results.wording import amount
from ssm_zoo.statespace.shocks import VARIANCE, Kind, kind_named

_CROWDED, _WIDE_FIGURE = 600, 15
_MOST_MARGIN, _MOST_LABELS = 0.25, 12


def plot_monitor(
    grid: TimeGrid, trail: np.ndarray, events: pd.DataFrame, name: str, records: tuple[Kind, ...]
) -> Figure:
    """`trail` has a row's number, value, prediction and interval; `grid` starts at its first."""
    first, time = int(trail[0, 0]), grid.coordinate()
    table = np.full((len(grid), 4), np.nan)
    table[trail[:, 0].astype(int) - first] = trail[:, 1:]
    values, prediction, low, high = table.T
    figure, (panel,) = style.panels([4.0])
    if len(time) > _CROWDED:
        figure.set_figwidth(_WIDE_FIGURE)
    style.draw_series(panel, time, values, name)
    bottom, top = panel.get_ylim()
    panel.fill_between(time, low, high, color=style.BLUE, alpha=0.22, lw=0, zorder=0.5)
    panel.plot(
        time, prediction, color=style.BLUE, lw=0.7, label="predicted, with 95% band", zorder=1
    )
    margin = _MOST_MARGIN * (top - bottom)
    bottom, top = np.clip(panel.get_ylim(), bottom - margin, top + margin)
    if np.nanmin(table) >= 0:
        bottom = max(bottom, -0.02 * top)
    panel.set_ylim(bottom, top + 0.2 * (top - bottom))

    shown = events[events["row_end"].fillna(events["row"]) >= first].to_dict("records")
    for number, event in enumerate(shown):
        kind, row = kind_named(event["kind"], records), max(event["row"] - first, 0)
        if not kind.window:
            panel.plot(time[row], values[row], "o", mec=kind.colour, mfc="none", ms=10, mew=2)
        elif pd.isna(event["row_end"]):
            panel.axvline(time[row], color=kind.colour, ls="--", lw=1.3)
        else:
            span = time[max(row - 1, 0)], time[min(event["row_end"] - first + 1, len(time) - 1)]
            panel.axvspan(*span, color=kind.colour, alpha=0.3, lw=0.6, zorder=0)
        if number < len(shown) - _MOST_LABELS:
            continue
        size = f"x{event['size']:.2g}" if kind.name == VARIANCE.name else amount(event["size"])
        text = event["note"] if event["note"].startswith("stuck") else f"{kind.label} {size}"
        flipped = row > 0.85 * len(time)
        panel.annotate(
            style.plain(text + " (provisional)" * event["provisional"]),
            (time[row], 0.99 - 0.05 * (number % 3)),
            xycoords=("data", "axes fraction"),
            xytext=(-4 if flipped else 4, 0),
            textcoords="offset points",
            ha="right" if flipped else "left",
            va="top",
            color=kind.colour,
            fontsize=9,
        )
    count = f"{len(shown) or 'No'} event{'' if len(shown) == 1 else 's'}"
    panel.set_title(style.plain(f"{count} in {name} since {grid.label(0)}"), loc="left")
    style.legend_above(panel)
    return style.finished(figure)
