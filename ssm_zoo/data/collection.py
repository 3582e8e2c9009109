"""Many named series, from a wide frame, a long frame or a mapping. Each is checked by itself."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.data._inputs import container, on_times
from ssm_zoo.data._messages import listed, quoted
from ssm_zoo.data.io.dates.times import is_time_column
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import DataError, recorded_warnings

_REMEMBERED = 256


class Member(NamedTuple):
    name: Hashable
    series: TimeSeries | str
    """The series, or why it cannot be used."""
    notices: tuple[str, ...] = ()


class Column(NamedTuple):
    """A Series in all but the cost of making one."""

    values: Any
    times: pd.Index

    def series(self, name: Hashable = None) -> pd.Series:
        return pd.Series(self.values, self.times, name=name)


@dataclass(frozen=True, eq=False)
class Collection:
    """By name: anything that `as_series` takes, a `Column`, or the `DataError` met in reading."""

    y: Mapping[Hashable, Any]
    x: Mapping[Hashable, Any] = field(default_factory=dict)

    def members(self, period: float | None, resample: str | None) -> Iterator[Member]:
        """What `as_series` makes of each, one at a time."""
        known: dict[Hashable, _Placing] = {}
        for name, y in self.y.items():
            x, found = self.x.get(name), None
            if isinstance(y, DataError):
                yield Member(name, str(y))
                continue
            if x is None and resample is None and (column := _numbers(y)) is not None:
                found = _placed(name, column, period, known)
            yield found or _checked(name, y, x, period, resample)


def as_collection(
    series: Any, x: Any = None, id: Any = None, time: Any = None, value: Any = None
) -> Collection:
    """Split `series` by name. The arguments are those of `sz.fit_many`."""
    if id is not None:
        found = _from_long(container(series, "series"), x, id, time, value)
    elif value is not None:
        raise DataError("value= names a column of a long frame, so id= must name its series.")
    else:
        if isinstance(series, Collection) and x is None:
            return series
        y = _by_name(series, time)
        found = Collection(y, _regressors_by_name(x, y))
    if not found.y:
        raise DataError("There are no series.")
    texts = pd.Index([str(name) for name in found.y], dtype=object)
    if not texts.is_unique:
        raise DataError(f"Several series are named {listed(texts[texts.duplicated()].unique())}.")
    return found


def _by_name(series: Any, time: Any) -> Mapping[Hashable, Any]:
    if isinstance(series, Mapping):
        if time is not None:
            raise DataError("time= names a frame's column. In a dict, index each series by time.")
        return series
    if isinstance(series, list | tuple):
        return dict(enumerate(series))
    frame = container(series, "series")
    if time is not None:
        frame = frame.set_index(_column(frame, time, "time"))
    frame = on_times(frame, "series")
    times = frame.index
    if all(isinstance(kind, np.dtype) and kind.kind == "f" for kind in set(frame.dtypes)):
        rows = zip(frame.columns.tolist(), frame.to_numpy().T, strict=True)
        return {name: Column(values, times) for name, values in rows}
    return {name: Column(column.array, times) for name, column in frame.items()}


def _regressors_by_name(x: Any, y: Mapping[Hashable, Any]) -> Mapping[Hashable, Any]:
    if not isinstance(x, Mapping):
        return {} if x is None else dict.fromkeys(y, x)
    if unknown := [name for name in x if name not in y]:
        raise DataError(
            f"A dict given as x holds each series' own regressors, but there is no series "
            f"{quoted(unknown[0])}. Give regressors that all share as a frame."
        )
    return x


def _from_long(frame: pd.DataFrame, x: Any, id: Any, time: Any, value: Any) -> Collection:
    if levels := [level for level in frame.index.names if level is not None]:
        own = [level for level in levels if level not in frame.columns]
        frame = frame.reset_index(own) if own else frame
        if time is None and len(others := [level for level in own if level != id]) == 1:
            time = others[0]
    if not frame.columns.is_unique:
        raise DataError("The frame has several columns with one name.")
    x = [x] if isinstance(x, str) else x
    named = isinstance(x, list | tuple) and all(isinstance(each, str) for each in x)
    regressors = [_column(frame, each, "x") for each in x] if named else []
    free = [c for c in frame.columns if c not in (_column(frame, id, "id"), value, *regressors)]
    if time is None and len(dates := [c for c in free if is_time_column(frame[c])]) == 1:
        time = dates[0]
    times = frame.index if time is None else pd.Index(frame[_column(frame, time, "time")])
    if value is None:
        if len(free := [c for c in free if c != time]) != 1:
            raise DataError(
                f"Name the values with value=, and the times with time=: {listed(free)}."
            )
        value = free[0]
    if len({id, time, value, *regressors}) < 3 + len(regressors):
        raise DataError("id=, time=, value= and x= must name different columns.")
    values, numbered = frame[_column(frame, value, "value")].array, times.dtype.kind in "iu"
    y, own_x = {}, {}
    for name, rows in grouped(frame[id], f"The column {quoted(id)}").items():
        own_times = pd.RangeIndex(len(rows)) if time is None and numbered else times[rows]
        y[name] = Column(values[rows], own_times)
        if regressors:
            own_x[name] = frame[regressors].iloc[rows].set_axis(own_times)
    return Collection(y, own_x if named else _regressors_by_name(x, y))


def grouped(names: pd.Series, what: str) -> dict[Hashable, np.ndarray]:
    """The rows of each name, in the order of first appearance."""
    codes, labels = pd.factorize(names)
    if (codes < 0).any():
        raise DataError(f"{what} names no series at position {codes.argmin()}.")
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(labels.tolist(), parts, strict=False))


def _column(frame: pd.DataFrame, name: Any, argument: str) -> Any:
    if not isinstance(name, Hashable) or name not in frame.columns:
        raise DataError(
            f"The frame has no column {quoted(name)}. {argument}= takes {listed(frame.columns)}."
        )
    return name


def _checked(name: Hashable, y: Any, x: Any, period: float | None, resample: str | None) -> Member:
    with recorded_warnings() as caught:
        try:
            y = y.series() if isinstance(y, Column) else y
            series = as_series(y, x, period, resample=resample)
        except ValueError as error:
            return Member(name, str(error))
    named = TimeSeries(
        series.values, series.grid, (str(name),), series.x, series.x_names, series.period
    )
    return Member(name, named, tuple(map(str, caught)))


class _Placing(NamedTuple):
    """What becomes of any values on `times`, learnt by placing the rows' numbers."""

    times: pd.Index
    numbers: Member
    source: np.ndarray
    """For each row of the grid, the row that fills it, or -1."""


def _numbers(y: Any) -> Column | None:
    """`y`, if it is plainly a column of numbers."""
    if type(y) is np.ndarray and y.ndim == 1:
        y = Column(y, pd.RangeIndex(len(y)))
    elif isinstance(y, pd.Series):
        y = Column(y.array, y.index)
    if not isinstance(y, Column) or not len(y.times) or y.values.dtype.kind not in "iuf":
        return None
    plain = isinstance(y.values, np.ndarray)
    return Column(y.values if plain else y.values.to_numpy(float, na_value=np.nan), y.times)


def _placed(
    name: Hashable, y: Column, period: float | None, known: dict[Hashable, _Placing]
) -> Member | None:
    """Series that share their times share the search for a grid. None leaves it to `as_series`."""
    times, finite = y.times, np.count_nonzero(np.isfinite(y.values))
    if finite < 3 or (finite < len(times) and np.isinf(y.values).any()):
        return None
    placing = known.get("last")
    if placing is None or placing.times is not times:
        key = len(times), str(times.dtype), times.name, str(times[0])
        placing = known.get(key)
        if placing is None or not placing.times.identical(times):
            numbers = _checked(name, Column(np.arange(len(times)), times), None, period, None)
            if isinstance(numbers.series, str):
                return None
            placing = _Placing(
                times, numbers, np.nan_to_num(numbers.series.values, nan=-1).astype(int)
            )
        if len(known) > _REMEMBERED:
            known.clear()
        known[key] = known["last"] = placing
    like, values = placing.numbers.series, np.append(y.values, [np.nan])[placing.source]
    assert isinstance(like, TimeSeries)
    series = TimeSeries(values, like.grid, (str(name),), period=like.period)
    return Member(name, series, placing.numbers.notices)
