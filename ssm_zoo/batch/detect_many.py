"""`sz.detect_many`: the outliers and breaks of many series."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ssm_zoo._runtime.checks import checked_seed
from ssm_zoo._runtime.devices import chosen
from ssm_zoo.batch.result import Batch
from ssm_zoo.batch.running import Job, Outcome, run_batch
from ssm_zoo.data.collection import as_collection
from ssm_zoo.detection import methods
from ssm_zoo.detection.detect import detect
from ssm_zoo.detection.result import Detection

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def detect_many(
    series: Any,
    period: float | Sequence[float] | None = None,
    seed: int = 0,
    *,
    id: Any = None,
    time: Any = None,
    value: Any = None,
    x: Any = None,
    resample: str | None = None,
    chunk_size: int | None = None,
    device: str | None = None,
    precision: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> "Detections":
    """Give each series the answer that `sz.detect` gives it alone, with the same seed.

    Args:
        series: A frame or array with one series a column, a dict or list of series, or with `id` a
            long frame.
        period: The rows in a season, several, or 1 for none. None chooses for each series.
        seed: The same for every series.
        id: The column of a long frame that names each row's series.
        time: A frame's column of times. By default its one column of dates, or else its index.
        value: The column of a long frame's values. By default the only one left.
        x: Regressors that all series share, a dict of them by series, or the names of columns of a
            long frame.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        chunk_size: The most series to work on at once. It changes no answer.
        device: "cpu", "gpu" or "tpu".
        precision: "float64" or "float32".
        workers: How many processes to start on this machine.
        scheduler: The address of a Dask scheduler to send the chunks to.
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        **options: Those of `sz.detect`, such as `method`, `kinds` and `expected_events`.

    Returns:
        A mapping from each series' name to its `Detection`, with one table of `events`, and
        `failures` and `warnings`.

    Raises:
        ValueError: Every series failed. Otherwise the result lists those that did.

    Examples:
        >>> import ssm_zoo as sz
        >>> nile = sz.datasets.load("nile")
        >>> found = sz.detect_many({"flow": nile, "gauge": 0 * nile})
        >>> found.events[["series", "time", "kind"]]
          series  time   kind
        0   flow  1899  level
        >>> list(found.failures["series"])
        ['gauge']
    """
    if methods.named(options.get("method", "auto")).vector:
        raise ValueError("That method takes several series together. Give the frame to sz.detect.")
    alone = partial(detect, period=period, seed=checked_seed(seed), progress=False, **options)
    job = _Detecting(alone, chosen(device, precision))
    outcomes = run_batch(
        job,
        as_collection(series, x, id, time, value),
        min(period, default=1) if isinstance(period, Sequence) else period,
        resample,
        chunk_size=chunk_size,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    return Detections(job, outcomes)


class _Found(NamedTuple):
    detection: Detection
    had_fit: bool
    had_level: bool


@dataclass(frozen=True)
class _Detecting(Job):
    def kept(self, result: Detection) -> _Found:
        bare = replace(result, fitted=None, level=None, _course=None)
        return _Found(bare, result.fitted is not None, result.level is not None)


class Detections(Batch[Detection]):
    """`found[name]` is that series' `Detection`.

    A batch keeps no draws, so a series is run again when its `fit`, `expected` or plot is wanted.
    The batch's own `plot` and `report` run nothing again.
    """

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every series' events, in the order of the series, with a first column `series`."""
        tables = [each.detection.events for each in self._kept.values()]
        # An empty table would have its say in the columns' types.
        joined = pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)
        joined.insert(0, "series", self._index().repeat([*map(len, tables)]))
        return joined

    def plot(self) -> "Figure":
        """The events of the 40 series that moved most, below a count of all that move at each date.

        Returns:
            A matplotlib figure.
        """
        from ssm_zoo.batch.overview_plot import plot_overview
        from ssm_zoo.detection.report.overview import Overview

        return plot_overview(Overview(self._bare))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a web page that needs no network: the series ranked, and the dates that they share.

        Args:
            path: The file, whose name ends in .html. If the write fails, an earlier one stays.

        Raises:
            ValueError: The name has another ending, or its folder does not exist.
        """
        from ssm_zoo.detection.report.many import write_report

        write_report(self._bare, self.failures, self.warnings, path)

    @property
    def _bare(self) -> dict[Hashable, Detection]:
        """Without the means to run a series again."""
        return {name: each.detection for name, each in self._kept.items()}

    def _whole(self, outcome: Outcome) -> Detection:
        assert outcome.series is not None
        detection, had_fit, had_level = outcome.result
        again = cache(partial(self._job.again, outcome.series))
        return replace(
            detection,
            fitted=(lambda: again().fit) if had_fit else None,
            level=(lambda: again().level()) if had_level else None,
            _course=(lambda: again()._drawn_course) if had_level else None,
        )

    def _groups(self) -> "dict[str, xr.Dataset]":
        from ssm_zoo.batch.export import detection_groups

        return detection_groups(self._bare, self.events)
