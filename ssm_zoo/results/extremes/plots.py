"""Plots of return levels, of the evidence, and of how well the tails fit."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import beta

from ssm_zoo.results.extremes.evidence import bayes_factors
from ssm_zoo.results.extremes.levels import return_levels
from ssm_zoo.results.extremes.tails import tails
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.plots import style
from ssm_zoo.results.plots.diagnostics import correlogram, histogram

_LEAST_TAIL, _LAGS = 1e-15, 24


def plot_return_levels(
    fit: Fit,
    periods: float | Sequence[float] = (10, 100),
    *,
    steps: int | None = None,
    x: Any = None,
    level: float = 0.95,
) -> Figure:
    """The series under its return levels.

    Args:
        fit: That of a model for extremes, such as `static_gev` or `dynamic_gev`.
        periods: In blocks: with monthly maxima, 100 years are 1200. An infinite one gives the end
            of the support.
        steps: How many blocks they go on after the series.
        x: (steps, k) The regressors' future values, if the fit has regressors.
        level: The probability inside each band.

    Returns:
        A matplotlib figure.

    Raises:
        ModelError: The model's observations are not of the GEV family.
    """
    grid, tables = fit.series.grid, [return_levels(fit, periods, level=level)]
    time = past = grid.coordinate()
    if steps is not None or x is not None:
        tables.append(return_levels(fit, periods, steps=steps, x=x, level=level))
        time = np.concatenate([past, grid.future(len(tables[1])).coordinate()])
    figure, (panel,) = style.panels([4.0])
    style.draw_series(panel, past, fit.observed, fit.series.names[0])
    for k, period in enumerate(tables[0].columns.unique("period")):
        colour = style.line_colour(k)
        low, middle, high = (
            np.concatenate([table[period][head] for table in tables])
            for head in ("low", "median", "high")
        )
        panel.fill_between(time, low, high, color=colour, alpha=0.2, lw=0)
        label = f"1 in {period:g} blocks" if np.isfinite(period) else "end of the support"
        panel.plot(time, middle, color=colour, lw=1.6, label=label)
    if len(tables) > 1:
        panel.axvline(past[-1], color="0.6", lw=0.8, ls=":")
    style.legend_above(panel)
    panel.set_title(f"Return levels, with {100 * level:g}% bands", loc="left")
    return style.finished(figure)


def plot_bayes_factors(fit: Fit, static: Fit) -> Figure:
    """The series above the log Bayes factor so far, with two Monte Carlo errors either side.

    Args:
        fit: Made by `method="smc2"`, of a program with proper priors and start.
        static: The same, of a simpler program.

    Returns:
        A matplotlib figure.

    Raises:
        DataError: The fits are to different values.
        ModelError: One is by another method, or has an improper prior or a diffuse start.
    """
    table, time = bayes_factors(fit, static), fit.series.grid.coordinate()
    logs, reach = table["log_bayes_factor"].to_numpy(), 2 * table["error"].to_numpy()
    figure, (upper, lower) = style.panels([2.2, 2.2])
    style.draw_series(upper, time, fit.observed, fit.series.names[0])
    lower.axhline(0, color="0.6", lw=0.8)
    lower.fill_between(time, logs - reach, logs + reach, color=style.BLUE, alpha=0.2, lw=0)
    lower.plot(time, logs, color=style.BLUE, lw=1.6)
    lower.set_ylabel("log Bayes factor")
    title = f"Evidence so far for {fit.program.source.name} over {static.program.source.name}"
    upper.set_title(style.plain(title), loc="left")
    return style.finished(figure)


def plot_checks(fit: Fit, *, draws: int | None = None) -> Figure:
    """The one-step PIT's histogram and autocorrelations, and two Gumbel QQ plots.

    The first QQ plot is of the one-step PIT, and the second of each value's place in its
    distribution given the states. Grey marks what a good model gives 95% of the time.

    Args:
        fit: That of a model for extremes, such as `static_gev` or `dynamic_gev`.
        draws: As for `Fit.residuals`.

    Returns:
        A matplotlib figure.

    Raises:
        ModelError: The model's observations are not of the GEV family.
    """
    found, pit = tails(fit), fit.residuals(draws=draws)["pit"].to_numpy()
    seen, values = ~np.isnan(pit), fit.series.values
    figure, grid = plt.subplots(2, 2, figsize=(10, 6.4), layout="constrained")
    histogram(grid[0, 0], pit[seen])
    correlogram(grid[0, 1], pit, max(min(_LAGS, int(seen.sum()) // 4), 1))
    _gumbel(grid[1, 0], (1 - pit if found.sign > 0 else pit)[None, seen])
    _gumbel(grid[1, 1], found.beyond(values)[:, ~np.isnan(values)])
    titles = (
        "Calibration of one-step predictions",
        "Autocorrelation of their PIT",
        "Gumbel QQ plot of one-step predictions",
        "Gumbel QQ plot given the states",
    )
    for panel, title in zip(grid.ravel(), titles, strict=True):
        panel.set_title(title, loc="left", fontsize=11)
        panel.spines[["top", "right"]].set_visible(False)
    return style.finished(figure)


def _gumbel(panel: Axes, beyond: np.ndarray) -> None:
    """From (draws, values) probabilities of a more extreme value: each order statistic's median."""

    def reduced(probabilities: Any) -> np.ndarray:
        return -np.log(-np.log1p(-np.clip(probabilities, _LEAST_TAIL, 1 - _LEAST_TAIL)))

    ranks = np.arange(beyond.shape[1]) + 1
    low, expected, high = reduced(beta.isf([[0.025], [0.5], [0.975]], ranks[::-1], ranks))
    panel.fill_between(expected, low, high, color="0.92")
    panel.plot(expected, expected, color="0.6", lw=1)
    panel.plot(expected, np.median(np.sort(reduced(beyond)), axis=0), ".", color=style.BLUE)
    panel.set(xlabel="Gumbel quantile", ylabel="reduced value")
