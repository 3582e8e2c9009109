"""Turning the containers of Python's data libraries into a frame of numbers."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import listed, quoted
from ssm_zoo.data._regular import show
from ssm_zoo.data.io.dates.times import index_as_times, is_time_column
from ssm_zoo.data.io.numbers.spelling import is_missing
from ssm_zoo.errors import DataError


def to_frame(data: Any, what: str) -> pd.DataFrame:
    """Float columns on an index of times; input without times gets row numbers from 0."""
    frame = on_times(data, what)
    several = frame.shape[1] > 1
    columns = [
        _floats(column, f"{what}, in column {quoted(name)}," if several else what)
        for name, column in frame.items()
    ]
    return pd.DataFrame(np.column_stack(columns), index=frame.index, columns=frame.columns)


def on_times(data: Any, what: str) -> pd.DataFrame:
    """The same, with the cells left as they are."""
    frame = container(data, what)
    if frame.empty:
        raise DataError(f"{what} is empty.")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()]
        raise DataError(f"{what} has several columns named {listed(repeated.unique())}.")
    if is_unlabelled(frame.index) and frame.shape[1] > 1:
        others = [name for name, kind in frame.dtypes.items() if kind.kind not in "biuf"]
        times = [name for name in others if is_time_column(frame[name])]
        if len(times) == 1:
            frame = frame.set_index(times[0])
    return frame.set_axis(index_as_times(frame.index))


def is_unlabelled(index: pd.Index) -> bool:
    """Whether an index is only the default numbering from 0."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def same_index(first: pd.Index, second: pd.Index) -> bool:
    """Whether two indexes hold the same labels; times may differ in resolution and zone."""
    if first.dtype.kind == second.dtype.kind and first.dtype.kind in "mM":
        return len(first) == len(second) and bool((first == second).all())
    return first.equals(second)


def column_names(frame: pd.DataFrame, stem: str) -> tuple[str, ...]:
    """The columns' own names or, if they have none, "y" or "y1", "y2", ..."""
    if not is_unlabelled(frame.columns):
        return tuple(str(name) for name in frame.columns)
    count = frame.shape[1]
    return (stem,) if count == 1 else tuple(f"{stem}{i + 1}" for i in range(count))


def container(data: Any, what: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, str | bytes | PathLike):
        raise DataError(
            f"{what} must hold numbers, but is the text {quoted(data)}. Read a file with "
            "ssm_zoo.data.read_series, or a bundled series with ssm_zoo.datasets.load."
        )
    library = type(data).__module__.partition(".")[0]
    if library == "xarray":
        return _from_xarray(data, what)
    if library == "polars":
        return _from_polars(data)
    if isinstance(data, Iterator):
        data = list(data)
    try:
        if isinstance(data, Mapping):
            if all(np.ndim(value) == 0 for value in data.values()):
                return pd.Series(data).to_frame()
            return pd.DataFrame(dict(data))
        # Without `object`, one word in a list would turn all its numbers into text.
        array = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    except ValueError as error:
        raise DataError(f"{what} is not a table of numbers: {error}") from None
    if array.ndim not in (1, 2):
        given = f"has shape {array.shape}" if array.ndim else f"is a {type(data).__name__}"
        raise DataError(f"{what} must have one row for each time, but {given}.")
    frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False))
    if np.ma.is_masked(data) and not array.dtype.names:
        return frame.astype(object).mask(np.ma.getmaskarray(data).reshape(frame.shape))
    return frame


def _from_xarray(data: Any, what: str) -> pd.DataFrame:
    data = data.squeeze(drop=True) if len(data.dims) > 1 else data
    if hasattr(data, "data_vars"):
        if len(data.dims) == 1:
            return data.reset_coords(drop=True).to_dataframe()
    elif data.ndim == 1:
        return data.to_series().to_frame()
    elif data.ndim == 2:
        later = data.dims[1]
        sideways = later == "time" or data[later].dtype.kind == "M"
        return (data.T if sideways else data).to_pandas()
    raise DataError(f"{what} has the dimensions {listed(data.dims)}; select one series over time.")


def _from_polars(data: Any) -> pd.DataFrame:
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "columns"):
        return data.to_pandas()
    return pd.Series(data.to_numpy(), name=data.name or None).to_frame()


def _floats(column: pd.Series, what: str) -> np.ndarray:
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    elif column.dtype.kind in "mM":
        raise DataError(f"{what} holds dates or durations, not numbers. Put times in the index.")
    else:
        cells = column.astype(object).items()
        values = np.array([_float(cell, time, what) for time, cell in cells], dtype=float)
    infinite = np.isinf(values)
    if infinite.any():
        raise DataError(
            f"{what} has an infinite value at {show(column.index[infinite][0])}. "
            "Use NaN for a missing value."
        )
    return values


def _float(cell: Any, time: object, what: str) -> float:
    if isinstance(cell, Real | Decimal | np.bool_):
        return float(cell)
    if cell is None or cell is pd.NA or cell is pd.NaT or cell is np.ma.masked:
        return np.nan
    if isinstance(cell, str):
        try:
            return np.nan if is_missing(cell) else float(cell)
        except ValueError:
            raise DataError(
                f"{what} has the text {quoted(cell)} at {show(time)}, where a number is needed."
            ) from None
    if getattr(cell, "shape", None) == () and cell.dtype.kind in "biuf":
        return float(cell)
    raise DataError(f"{what} has {quoted(cell)} at {show(time)}, which is not a real number.")
