"""The charts of a report, as the plain data that plotly.js draws."""

import math
from collections.abc import Sequence
from html import escape
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.detection.report import sentences
from ssm_zoo.detection.report.overview import Overview, time_title
from ssm_zoo.detection.report.ranking import RankedEvent
from ssm_zoo.results.wording import printable
from ssm_zoo.statespace.shocks import Kind

if TYPE_CHECKING:
    from ssm_zoo.detection.result import Detection

Figure = dict[str, Any]

RISE, FALL, SHARED = "#0072B2", "#444444", "#F0E442"
_BLUE, _BAND, _GRID = "#0072B2", "rgba(0, 114, 178, 0.16)", "#ececec"
_NUMBERED, _MOST_SHADED = 5, 60
_LONGEST_NAME = 30
_WIDE_RANGE = 50


class Axes:
    """The time axes of a page, each written once however many traces share it."""

    def __init__(self) -> None:
        self.times: list[list[Any]] = []
        self._places: dict[TimeGrid, int] = {}

    def place(self, grid: TimeGrid) -> int:
        if grid not in self._places:
            time = grid.coordinate()
            if time.dtype.kind == "M" and isinstance(grid.index, pd.DatetimeIndex):
                time = grid.index.tz_localize(None).to_numpy()  # The clock that the tables use.
            self._places[grid] = len(self.times)
            self.times.append(_times(time))
        return self._places[grid]

    def of(self, grid: TimeGrid) -> list[Any]:
        return self.times[self.place(grid)]


def around(event: RankedEvent) -> list[int]:
    """The first and last row to show of an event and its surroundings."""
    rows, last = len(event.grid), event.last_row or event.row
    margin = max(20, 2 * (last - event.row), rows // 50)
    return [max(event.row - margin, 0), min(last + margin, rows - 1)]


def series_chart(
    found: "Detection",
    column: int,
    events: Sequence[RankedEvent],
    axes: Axes,
    numbered: bool = False,
) -> Figure:
    """One column with its own events. `events` are those of all columns, in order of importance."""
    grid, place = found.series.grid, axes.place(found.series.grid)
    values = found.series.values.reshape(len(grid), -1)[:, column]
    small, large = np.nanquantile(values, [0.02, 0.98])
    logarithmic = found.log and large > _WIDE_RANGE * small
    own = [event for event in events if event.column == column]

    def line(name: str, y: np.ndarray, colour: str, width: float, **more: Any) -> Figure:
        hover = {"hovertemplate": f"%{{x}}<br>{name}: %{{y:,.6~r}}<extra></extra>"}
        drawn = {"mode": "lines", "line": {"color": colour, "width": width}}
        return {"name": name, "times": place, "y": _numbers(y, values), **drawn, **hover, **more}

    traces, thin = [], len(grid) > 600
    if course := found._drawn_course:
        median, low, high = np.where(np.isnan(values), np.nan, course.shifted)
        band = {"hoverinfo": "skip", "hovertemplate": None, "connectgaps": True, "legendgroup": "b"}
        traces += [
            line("95% band", low, _BAND, 0, showlegend=False, **band),
            line("95% band", high, _BAND, 0, fill="tonexty", fillcolor=_BAND, **band),
            line("expected", median, _BLUE, 0.8 if thin else 1.6),
            line("difference", values - median, "#333333", 0.8, yaxis="y2", showlegend=False),
        ]
    if own:
        cleaned = np.asarray(found.cleaned, float).reshape(len(grid), -1)[:, column]
        shown = "legendonly" if course or any(event.lasts for event in own) else True
        traces.append(line("without the events", cleaned, "#56B4E9", 1.2, visible=shown))
    observed = line("observed", values, "#333333", 0.8 if thin else 1.2)
    gaps = np.isnan(np.pad(values, 1, constant_values=np.nan))
    if (alone := gaps[:-2] & gaps[2:] & ~gaps[1:-1]).any():  # Such a value has no line.
        marker = {"size": (4 * alone).tolist(), "opacity": 1, "line": {"width": 0}}
        observed |= {"mode": "lines+markers", "marker": marker}
    time, level = axes.of(grid), pd.Series(values).ffill().bfill().to_numpy()
    points = [(event, time[event.peak], float(level[event.peak])) for event in own]
    markers = _markers(points, [13] * len(points))
    numbers = [
        {"text": str(rank), "x": time[event.peak], "y": 1, "yref": "paper", "yanchor": "top"}
        | {"showarrow": False, "bgcolor": to_hex(event.kind.colour), "font": {"color": "white"}}
        | {"bordercolor": "white", "borderwidth": 2}
        for rank, event in enumerate(events[:_NUMBERED], 1)
        if event.column == column and len(events) > 1 and numbered
    ]
    y_axis = {"type": "log" if logarithmic else "linear", "gridcolor": _GRID, "fixedrange": True}
    y_axis |= {
        "automargin": True,
        "zeroline": False,
        "exponentformat": "none",
        "separatethousands": True,
    }
    if np.nanmax(np.abs(values)) >= 1e9 or np.nanmax(np.abs(values)) < 1e-4:
        y_axis["exponentformat"] = "e"
    layout: Figure = {
        "height": 440,
        "xaxis": _time_axis(grid, time, time_title(grid)),
        "yaxis": y_axis
        | {"title": {"text": "logarithmic scale" * bool(logarithmic)}, "minorloglabels": "none"},
        "annotations": numbers[::-1],
        "shapes": [_shape(event, time) for event in own[:_MOST_SHADED] if event.kind.window],
    }
    if course:
        lower = {"type": "linear", "domain": [0, 0.24], "title": {"text": "difference"}}
        layout |= {"height": 540, "yaxis2": y_axis | lower}
        layout["yaxis"]["domain"], layout["xaxis"]["anchor"] = [0.29, 1], "y2"
    return {"data": [*traces, observed, *markers], "layout": layout, "times": place}


def overview_chart(overview: Overview) -> Figure:
    """A line of events for each series, under a count of the series that move at each date."""
    drawn, (edges, up, down) = overview.drawn, overview.counts()
    events = [(e, m.time[e.row], line) for line, m in enumerate(drawn) for e in m.events]
    points = [(event, _times(np.array([time]))[0], line) for event, time, line in events]
    sizes = marker_sizes([event for event, *_ in points])
    spans = {
        "x": [end for member in drawn for end in (*_times(member.time[[0, -1]]), None)],
        "y": [end for line in range(len(drawn)) for end in (line, line, None)],
        "mode": "lines",
        "line": {"color": "#d5d5d5", "width": 1},
    }
    middles, grid = _times(edges[:-1] + np.diff(edges) / 2), drawn[0].found.series.grid
    bars = [
        {"type": "bar", "name": name, "x": middles, "y": count.tolist(), "yaxis": "y2"}
        | {"marker": {"color": colour}, "hovertemplate": f"%{{y}} {name}<extra></extra>"}
        for name, count, colour in (("series fell", down, FALL), ("series rose", up, RISE))
    ]
    half, lines = (edges[1] - edges[0]) / 2, 24 * len(drawn) + 20
    shaded = [_times(each.span + np.array([-half, half])) for each in overview.shared]
    layout = {
        "height": lines + 220,
        "barmode": "stack",
        "bargap": 0,
        "xaxis": _time_axis(grid, middles, overview.time_title),
        "yaxis": {
            "domain": [0, lines / (lines + 130)],
            "range": [len(drawn) - 0.4, -0.6],
            "tickvals": list(range(len(drawn))),
            "ticktext": [_text(shortened(member.name)) for member in drawn],
            **{"showgrid": False, "zeroline": False, "automargin": True, "fixedrange": True},
        },
        "yaxis2": {
            "domain": [(lines + 20) / (lines + 130), 1],
            "title": {"text": "series"},
            "range": [0, 1.1 * max((up + down).max(), 1)],
            **({"dtick": 1} if (up + down).max() < 4 else {"nticks": 4}),
            **{"gridcolor": _GRID, "fixedrange": True},
        },
        "shapes": [_band(start, stop, SHARED, 0.4) for start, stop in shaded],
    }
    quiet = {"hoverinfo": "skip", "showlegend": False}
    return {"data": [spans | quiet, *bars, *_markers(points, sizes, True)], "layout": layout}


def marker_sizes(events: Sequence[RankedEvent]) -> list[float]:
    """From 7 to 17. One gross value must not shrink all the others."""
    importance = np.array([event.importance for event in events])
    top = max(np.quantile(importance, 0.9), 1e-9) if events else 1
    return (7 + 10 * np.sqrt(np.minimum(importance / top, 1))).round(1).tolist()


def shortened(name: str) -> str:
    name, half = name.replace("\n", " "), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}\u2026{name[1 - half :]}"


def _markers(
    points: Sequence[tuple[RankedEvent, Any, float]],
    sizes: Sequence[float],
    with_series: bool = False,
) -> list[Figure]:
    """A trace for each kind."""
    kinds: dict[Kind, list[int]] = {}
    for position, (event, *_) in enumerate(points):
        kinds.setdefault(event.kind, []).append(position)
    traces = []
    for kind, positions in kinds.items():
        events, x, y = zip(*(points[i] for i in positions), strict=True)
        marker = {
            "color": to_hex(kind.colour),
            "size": [sizes[i] for i in positions],
            "symbol": ["triangle-up" if event.rises else "triangle-down" for event in events],
            "opacity": 1,
            "line": {"color": "white", "width": 1},
        }
        trace = {"name": _text(kind.label), "x": x, "y": y, "marker": marker, "meta": "events"}
        trace |= {"hoverinfo": "text", "hovertext": [_hover(e, with_series) for e in events]}
        trace |= {"mode": "markers", "cliponaxis": False}
        traces.append(trace)
    return traces


def _hover(event: RankedEvent, with_series: bool) -> str:
    lines = [*wrap(sentences.sentence(event, with_series), 56), *wrap(event.cells["note"], 56)]
    return "<br>".join([f"<b>{_text(event.kind.label)}</b>", *map(_text, lines)])


def _shape(event: RankedEvent, time: list[Any]) -> Figure:
    colour, start = to_hex(event.kind.colour), time[event.row]
    if event.last_row is not None:
        return _band(start, time[event.last_row], colour, 0.18)
    line = {"color": colour, "width": 1.3, "dash": "dash"}
    return _band(start, start, colour, 1) | {"type": "line", "line": line}


def _band(start: Any, stop: Any, colour: str, opacity: float) -> Figure:
    place = {"x0": start, "x1": stop, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    return {"type": "rect", "fillcolor": colour, "opacity": opacity, "line": {"width": 0}, **place}


def _time_axis(grid: TimeGrid, time: list[Any], title: str) -> Figure:
    axis = {"gridcolor": _GRID, "zeroline": False, "title": {"text": _text(title)}}
    if not isinstance(time[0], str):
        return axis | {"type": "linear", "tickformat": "~f", "hoverformat": "~f"}
    clock = ("", " %H:%M", " %H:%M:%S")[min(grid.label(0).count(":"), 2)]
    return axis | {"type": "date", "hoverformat": "%Y-%m" + f"-%d{clock}" * (not grid.step.months)}


def _text(text: str) -> str:
    """A user's text, kept from being read as plotly's tags, entities or `%{}` templates."""
    return escape(printable(text), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def _times(time: np.ndarray) -> list[Any]:
    if time.dtype.kind != "M":
        return time.tolist()
    unit = next((u for u in ("D", "m", "s") if (time.astype(f"M8[{u}]") == time).all()), "us")
    return time.astype(f"M8[{unit}]").astype(str).tolist()


def _numbers(y: np.ndarray, values: np.ndarray) -> list[float | None]:
    """With no more digits than a chart of `values` can show, since they are most of the file."""
    seen = np.unique(values[~np.isnan(values)])
    finest = np.median(np.diff(seen)) if len(seen) > 1 else 1
    digits = int(np.clip(np.log10(max(np.median(np.abs(seen)) / finest, 1)) + 3, 6, 17))
    return [float(f"{each:.{digits}g}") if math.isfinite(each) else None for each in y.tolist()]
