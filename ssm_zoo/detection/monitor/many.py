"""`sz.Monitors`: many streams in one process, with one file and one compiled filter."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, Self

import pandas as pd

from ssm_zoo.data._messages import quoted
from ssm_zoo.data.collection import Column, as_collection
from ssm_zoo.detection.monitor import saving
from ssm_zoo.detection.monitor.monitor import Monitor
from ssm_zoo.detection.monitor.reports import Update
from ssm_zoo.errors import DataError, DataNotice


class Monitors(Mapping[Hashable, Monitor]):
    """`monitors[name]` is that stream's `Monitor`, which gives what it would give alone.

    A stream that cannot be started, or whose update is refused, gets a warning and a row in
    `failures`, and stops no other.

    Args:
        histories: A frame with one stream a column, a dict of series, or with `id` a long frame.
        id: The column of a long frame that names each row's stream.
        time: A frame's column of times. By default its one column of dates, or else its index.
        value: The column of a long frame's values. By default the only one left.
        x: Regressors that all streams share, a dict of them by stream, or the names of columns of a
            long frame.
        **options: Those of `Monitor`, such as `false_alarm_every` and `resample`.

    Raises:
        ValueError: No stream could be started.

    Examples:
        >>> import ssm_zoo as sz
        >>> nile = sz.datasets.load("nile")
        >>> monitors = sz.Monitors({"upper": nile, "lower": nile - 300})
        >>> news = monitors.update({"upper": 2000, "lower": 500}, time=1971)
        >>> [(name, len(alarms)) for name, alarms in zip(news["series"], news["alarms"])]
        [('upper', 1), ('lower', 0)]
    """

    def __init__(
        self,
        histories: Any,
        *,
        id: Any = None,
        time: Any = None,
        value: Any = None,
        x: Any = None,
        **options: Any,
    ) -> None:
        self._monitors: dict[Hashable, Monitor] = {}
        self._errors: dict[Hashable, str] = {}
        named = isinstance(x, str) or (isinstance(x, list) and all(isinstance(e, str) for e in x))
        self._columns = {"id": id, "time": time, "value": value, "x": x if named else None}
        self.add(histories, x, **options)
        if not self._monitors:
            raise DataError(f"No stream could be started. {next(iter(self._errors.values()))}")

    def add(self, histories: Any, x: Any = None, **options: Any) -> None:
        """Start more streams.

        Args:
            histories: In any of the forms of the first.
            x: Their regressors.
            **options: Those of `Monitor`. The first streams' do not carry over.
        """
        for name, history, own in self._split(histories, x):
            with self._alone(name):
                if name in self._monitors:
                    raise DataError("It has a monitor already.")
                self._monitors[name] = Monitor(history, x=own, **options)

    def update(self, values: Any, time: Any = None, x: Any = None) -> pd.DataFrame:
        """Take the next values of some streams.

        Args:
            values: A dict or Series with a number for each name, or any form of the histories.
            time: The time of those numbers. By default each stream's next.
            x: The regressors that all share, or a dict of them by stream.

        Returns:
            The column `series` and the fields of `Update`, with a row for each value judged.
        """
        rows: list[dict[str, Any]] = []
        for name, own, own_x in self._split(values, x):
            with self._alone(name):
                if name not in self._monitors:
                    raise DataError("It has no monitor. Start one with add.")
                updates = self._monitors[name]._updates(own, time, own_x)
                rows += [{"series": name, **vars(update)} for update in updates]
        return pd.DataFrame(rows, columns=["series", *(field.name for field in fields(Update))])

    @property
    def events(self) -> pd.DataFrame:
        """Every stream's events, with a first column `series`."""
        tables = {name: monitor.events for name, monitor in self._monitors.items()}
        # An empty table would have its say in the columns' types.
        filled = [each for each in tables.values() if len(each)] or [*tables.values()][:1]
        joined = pd.concat(filled or [pd.DataFrame()], ignore_index=True)
        joined.insert(
            0, "series", [name for name, each in tables.items() for _ in range(len(each))]
        )
        return joined

    @property
    def failures(self) -> pd.DataFrame:
        """Each `series` whose start or latest update was refused, with its `error`."""
        return pd.DataFrame(list(self._errors.items()), columns=["series", "error"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every monitor in one file. If that fails, an earlier file at `path` stays whole.

        Args:
            path: The file, for `sz.load`.
        """
        streams = {name: monitor._parts() for name, monitor in self._monitors.items()}
        saving.write(path, saving.Many(streams, self._columns))

    def __getitem__(self, name: Hashable) -> Monitor:
        return self._monitors[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._monitors)

    def __len__(self) -> int:
        return len(self._monitors)

    def __repr__(self) -> str:
        return f"<Monitors of {len(self):,} streams>"

    @classmethod
    def _of(cls, saved: saving.Many) -> Self:
        monitors = cls.__new__(cls)
        monitors._monitors = {name: Monitor._of(parts) for name, parts in saved.streams.items()}
        monitors._errors, monitors._columns = {}, saved.settings
        return monitors

    def _split(self, streams: Any, x: Any) -> Iterator[tuple[Hashable, Any, Any]]:
        streams = streams.to_dict() if isinstance(streams, pd.Series) else streams
        columns = {} if isinstance(streams, Mapping) else self._columns
        found = as_collection(streams, **columns | {"x": columns.get("x") if x is None else x})
        for name, own in found.y.items():
            yield name, own.series(name) if isinstance(own, Column) else own, found.x.get(name)

    @contextmanager
    def _alone(self, name: Hashable) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self._errors[name] = str(error)
            warnings.warn(f"The stream {quoted(name)}: {error}", DataNotice, stacklevel=4)
        else:
            self._errors.pop(name, None)


def load(
    path: str | os.PathLike[str],
    model: Callable[..., None] | None,
    priors: Mapping[str, Any] | None,
) -> Monitor | Monitors:
    saved = saving.read(path, model, priors)[0]
    return Monitors._of(saved) if isinstance(saved, saving.Many) else Monitor._of(saved)
