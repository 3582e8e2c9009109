"""The plots of a run's web page."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom

from ssm_zoo.experiments.grid import described, shown
from ssm_zoo.experiments.output.report import Comparison, Report
from ssm_zoo.results.plots.fonts import add_fallback_fonts
from ssm_zoo.results.plots.style import COLOURS, line_colour

_COLUMNS, _MOST_PANELS, _MOST_ROWS = 3, 72, 200
_RANK_BINS = 10
_REACH = 4
"""How many tolerances from the published value a plot shows."""
_OURS, _OUTSIDE, _PALE = "#1f5fa8", "#b3400f", "#c5d6ea"
_STYLE: dict[Any, Any] = {
    # A label is the user's text, and never a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "font.size": 9,
}


def pictures(report: Report, values: Sequence[np.ndarray]) -> list[tuple[str, str]]:
    """Captions, each with a PNG in base 64."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables have the text.
        return [(caption, _encoded(figure)) for caption, figure in _plots(report, values)]


def _plots(report: Report, values: Sequence[np.ndarray]) -> Iterator[tuple[str, Figure]]:
    if judged := [each for each in report.figures if each.tolerance and np.isfinite(each.ours)]:
        caption = "Ours less the published value, in tolerances, with two MC errors either side."
        yield caption + _first(len(judged), _MOST_ROWS), _distances(judged[:_MOST_ROWS])
    panels: dict[tuple[str, str], list[int]] = {}
    for index, each in enumerate(report.figures):
        panels.setdefault((each.method, each.label), []).append(index)
    count, gridded = min(len(panels), _MOST_PANELS), bool(report.figures[0].cell)
    columns, rows = min(count, _COLUMNS), -(-count // _COLUMNS)
    figure = Figure((max(3.1 * columns, 6), 2.3 * rows + 0.8), layout="constrained")
    for number, ((method, label), own) in enumerate(list(panels.items())[:count], 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(f"{_short(label, 40)}\n{_short(method, 40)}")
        if gridded:
            _by_cell(axes, [report.figures[index] for index in own])
        elif report.figures[own[0]].across == "uniformity":
            _ranks(axes, values[own[0]])
        else:
            _by_replicate(axes, values[own[0]])
    if gridded:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        if 0 < len(handles) <= len(COLOURS):
            figure.set_figheight(figure.get_figheight() + 0.2 * len(handles))
            figure.legend(handles, labels, loc="outside lower center", frameon=False)
        caption = "Ours in each cell, with two MC errors either side. A cross is a published value."
    elif all(each.across == "uniformity" for each in report.figures):
        caption = "The ranks of the truth. A right engine ends 99 bars in 100 within the band."
    else:
        caption = "The number that each replicate gave, and a line at their mean."
    yield caption + _first(len(panels), count), figure


def _distances(judged: list[Comparison]) -> Figure:
    figure = Figure((9.3, 0.9 + 0.21 * len(judged)), layout="constrained")
    axes, names = figure.add_subplot(), []
    axes.axvspan(-1, 1, color=_PALE, alpha=0.6, linewidth=0)
    several = len({each.method for each in judged}) > 1
    for row, each in enumerate(judged):
        assert each.published is not None
        assert each.tolerance
        distance = (each.ours - each.published) / each.tolerance
        colour = _OURS if abs(distance) <= 1 else _OUTSIDE
        if abs(distance) > _REACH:
            axes.plot(np.sign(distance) * _REACH, row, ">" if distance > 0 else "<", color=colour)
        else:
            error = 2 * each.error / each.tolerance
            axes.errorbar(distance, row, xerr=error, fmt="o", color=colour, markersize=4)
        name = _short(f"{each.method}: {each.label}" if several else each.label, 55)
        cell = ", ".join(map(shown, each.cell.values()))
        names.append(f"{name} ({_short(cell, 35)})" if cell else name)
    axes.set_yticks(range(len(judged)), names)
    axes.set(xlim=(-_REACH - 0.2, _REACH + 0.2), ylim=(len(judged) - 0.4, -0.6))
    axes.set_xlabel("tolerances (an arrow lies further out)")
    return figure


def _by_replicate(axes: Axes, values: np.ndarray) -> None:
    values = values[np.isfinite(values)]
    if not len(values):
        axes.text(0.5, 0.5, "no value", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    # Values that differ only by rounding cannot be cut into bins.
    margin = 0.0 if np.ptp(values) > 1e-9 * np.abs(values).max() else abs(values[0]) / 10 or 0.5
    span = values.min() - margin, values.max() + margin
    axes.hist(values, int(np.clip(np.sqrt(len(values)), 9, 30)), range=span, color=_PALE)
    axes.axvline(values.mean(), color=_OURS)
    axes.set(xlabel="value", ylabel="replicates")
    axes.locator_params(axis="x", nbins=4)
    axes.locator_params(axis="y", nbins=4, integer=True)


def _ranks(axes: Axes, ranks: np.ndarray) -> None:
    ranks = ranks[np.isfinite(ranks)]
    axes.axhspan(*binom.interval(0.99, len(ranks), 1 / _RANK_BINS), color=_PALE, linewidth=0)
    axes.hist(ranks, _RANK_BINS, range=(0, 1), histtype="step", color=_OURS, linewidth=1.5)
    axes.set(xlim=(0, 1), xlabel="rank", ylabel="replicates")


def _by_cell(axes: Axes, figures: list[Comparison]) -> None:
    """The grid's first key runs along the axis, and each choice of the others is a line."""
    key, *others = figures[0].cell
    ticks = list(dict.fromkeys(shown(each.cell[key]) for each in figures))
    lines: dict[str, list[Comparison]] = {}
    for each in figures:
        lines.setdefault(described({name: each.cell[name] for name in others}), []).append(each)
    for number, (name, own) in enumerate(lines.items()):
        where = np.arange(len(own)) + 0.2 * ((number + 0.5) / len(lines) - 0.5)
        ours, error, published = np.array([(e.ours, e.error, e.published) for e in own], float).T
        ours[~np.isfinite(ours)] = np.nan
        colour, label = line_colour(number), _short(name, 90) or None
        axes.errorbar(where, ours, 2 * error, fmt="o-", markersize=4, color=colour, label=label)
        axes.plot(where, published, "x", color=colour, markersize=7)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(ticks)) > 24 else {}
    axes.set_xticks(range(len(ticks)), [_short(each, 24) for each in ticks], **slant)
    axes.set_xlabel(_short(key, 40))


def _first(count: int, drawn: int) -> str:
    return f" These are the first {drawn} of {count} figures." if count > drawn else ""


def _short(text: str, width: int) -> str:
    text = "".join(each if each.isprintable() else " " for each in text)
    return text if len(text) <= width else text[: width - 1] + "…"


def _encoded(figure: Figure) -> str:
    add_fallback_fonts(figure)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    return base64.b64encode(picture.getvalue()).decode()
