"""The picture of many detections."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssm_zoo.data._messages import counted
from ssm_zoo.detection.report import sentences
from ssm_zoo.detection.report.charts import FALL, RISE, SHARED, marker_sizes, shortened
from ssm_zoo.detection.report.overview import Member, Overview
from ssm_zoo.results.plots import style


def plot_overview(overview: Overview) -> Figure:
    drawn, members = overview.drawn, overview.members
    figure, (top, bottom) = style.panels([1.2, 0.8 + 0.24 * len(drawn)])
    edges, up, down = overview.counts()
    top.stairs(down, edges, fill=True, color=FALL, label="fell")
    top.stairs(down + up, edges, baseline=down, fill=True, color=RISE, label="rose")
    top.set(ylabel="series", ylim=(0, 1.1 * max((up + down).max(), 1)))
    top.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    half = (edges[1] - edges[0]) / 2
    for shared in overview.shared:
        for panel in top, bottom:
            span = shared.span[0] - half, shared.span[1] + half
            label = "many together" if panel is top and shared is overview.shared[0] else None
            panel.axvspan(*span, color=SHARED, alpha=0.4, lw=0, zorder=0, label=label)
    events = sum(len(each.events) for each in members)
    title = f"{counted(events, 'event') if events else 'No events'} in {len(members):,} series"
    top.set_title(title + f"; {len(drawn)} are drawn" * (len(drawn) < len(members)), loc="left")
    style.legend_above(top)
    _draw_lines(bottom, drawn)
    if overview.shared:
        figure.supxlabel(style.plain(sentences.shared_sentence(overview.shared[0])), fontsize=10)
    bottom.set_xlabel(style.plain(overview.time_title))
    return style.finished(figure)


def _draw_lines(panel: Axes, members: list[Member]) -> None:
    """A line a series, with a triangle for each event that points the way it moved."""
    points = [(e, m.time[e.row], line) for line, m in enumerate(members) for e in m.events]
    sizes = marker_sizes([event for event, *_ in points])
    for line, member in enumerate(members):
        panel.plot(member.time[[0, -1]], [line, line], color="0.85", lw=0.8, zorder=0.5)
    for kind in dict.fromkeys(event.kind for event, *_ in points):
        for rises, marker in ((True, "^"), (False, "v")):
            own = [i for i, (e, *_) in enumerate(points) if (e.kind, e.rises) == (kind, rises)]
            if own:
                x, y = (np.array([points[i][axis] for i in own]) for axis in (1, 2))
                areas = [0.5 * sizes[i] ** 2 for i in own]
                panel.scatter(x, y, areas, color=kind.colour, marker=marker, ec="white", lw=0.5)
        panel.plot([], [], "s", color=kind.colour, label=style.plain(kind.label))
    panel.set_yticks(range(len(members)), [style.plain(shortened(each.name)) for each in members])
    panel.set_ylim(len(members) - 0.4, -0.6)
    if points:
        style.legend_above(panel)
