"""Aligning regressors with the rows of a series or of its forecast."""

from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._inputs import column_names, is_unlabelled, same_index, to_frame
from ssm_zoo.data._messages import counted, listed, notice, quoted
from ssm_zoo.data._regular import regularise, show
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.data.io.dates.months import FIRST_YEAR, LAST_YEAR
from ssm_zoo.data.io.dates.times import is_time_column
from ssm_zoo.errors import DataError


def shares_rows(x: pd.DataFrame, y: pd.DataFrame) -> bool:
    """Whether the rows of x go with those of y one by one, rather than by their times."""
    if len(x) != len(y):
        return False
    if same_index(x.index, y.index) or _is_timeless(x.index, y.index):
        return True
    return is_unlabelled(y.index) and not is_unlabelled(x.index.sort_values())


def _is_timeless(own: pd.Index, other: pd.Index) -> bool:
    """Whether an index says nothing about the times of another, as row numbers do of dates."""
    indexes = [index for index in (own, other) if index.dtype.kind in "iuf"]
    unlike = len(indexes) == 1 and not FIRST_YEAR <= indexes[0][0] <= LAST_YEAR
    return unlike or is_unlabelled(own)


def align(x: pd.DataFrame, grid: TimeGrid, resample: str | None) -> np.ndarray:
    """The regressors on the rows of a series, with NaN where they have none."""
    timeless = _is_timeless(x.index, grid.index)
    if timeless and len(x) == len(grid):
        return x.to_numpy(copy=True)
    # The default numbering does locate the rows of a series that was sliced from the same frame.
    sliced = grid.step.kind == "number" and not grid.dated and len(x) == grid.index[-1] + 1
    if timeless and not sliced:
        raise DataError(
            f"x has {counted(len(x), 'row')} and y has {len(grid):,}. Give one row of x for each "
            "of y, or give both an index of times."
        )
    if resample is not None:
        values, own = regularise(x, resample)
        x = pd.DataFrame(values, index=own.index)
    return _by_time(x, grid, "x")


def fill_unobserved(
    x: np.ndarray, names: tuple[str, ...], y: np.ndarray, grid: TimeGrid
) -> np.ndarray:
    """Refuse a gap in x where y is observed; elsewhere it moves no fit, and is interpolated."""
    gaps = np.isnan(x)
    _refuse_gaps(gaps & ~np.isnan(y).all(axis=1, keepdims=True), names, grid)
    if not gaps.any():
        return x
    notice(
        f"Interpolated the regressors at {counted(gaps.any(axis=1).sum(), 'time')} "
        "where the series is missing too."
    )
    rows = np.arange(len(x))
    return np.column_stack(
        [np.interp(rows, rows[~gap], column[~gap]) for column, gap in zip(x.T, gaps.T, strict=True)]
    )


def future_values(x: Any, names: tuple[str, ...], past: TimeGrid, steps: int) -> np.ndarray:
    """The regressors called `names` for the `steps` rows after `past`."""
    grid = past.future(steps)
    if isinstance(x, pd.DataFrame) and set(names) <= set(map(str, x.columns)):
        x = x.loc[:, [str(name) in names or is_time_column(cells) for name, cells in x.items()]]
    frame = by_name(to_frame(x, "The future x"), names)
    if not _is_timeless(frame.index, grid.index):
        values = _by_time(frame, grid, "The future x")
    elif len(frame) < steps:
        raise DataError(
            f"The future x has {counted(len(frame), 'row')}, but the forecast has "
            f"{counted(steps, 'step')}."
        )
    else:
        start = len(past) if len(frame) == len(past) + steps else 0
        if len(frame) > steps:
            notice(
                f"The future x has {len(frame):,} rows and no times; "
                f"the forecast uses the {'last' if start else 'first'} {steps:,}."
            )
        values = frame.to_numpy(copy=True)[start : start + steps]
    _refuse_gaps(np.isnan(values), names, grid)
    return values


def by_name(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    given = column_names(frame, "x")
    if set(names) <= set(given):
        return frame.iloc[:, [given.index(name) for name in names]]
    fitted_unnamed = names == column_names(pd.DataFrame(columns=range(len(names))), "x")
    if len(given) == len(names) and (fitted_unnamed or is_unlabelled(frame.columns)):
        return frame
    has = counted(len(given), "column") if is_unlabelled(frame.columns) else listed(given)
    raise DataError(f"The future x needs the regressors {listed(names)}, but has {has}.")


def _by_time(x: pd.DataFrame, grid: TimeGrid, what: str) -> np.ndarray:
    rows = grid.match(x.index)
    if np.count_nonzero(rows >= 0) < len(grid):
        rows = grid.match(x.index, loosely=True)
    found = rows >= 0
    if not found.any():
        raise DataError(
            f"{what} runs from {show(x.index.min())} to {show(x.index.max())}, and has none of "
            f"the times from {grid.label(0)} to {grid.label(-1)}."
        )
    repeats = np.flatnonzero(np.bincount(rows[found]) > 1)
    if len(repeats):
        raise DataError(f"{what} has more than one row for {grid.label(repeats[0])}.")
    values = np.full((len(grid), x.shape[1]), np.nan)
    values[rows[found]] = x.to_numpy()[found]
    return values


def _refuse_gaps(gaps: np.ndarray, names: tuple[str, ...], grid: TimeGrid) -> None:
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        others = gaps[:, column].sum() - 1
        more = f" and at {counted(others, 'later time')}" if others else ""
        raise DataError(
            f"The regressor {quoted(names[column])} has no value at {grid.label(row)}{more}. "
            "Regressors cannot be missing: fill the gap, or leave the regressor out."
        )
