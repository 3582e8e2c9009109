"""Reading a series from a file, from standard input or from the bundled data sets."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ssm_zoo.data import datasets


@dataclass(frozen=True)
class Reading:
    """A series, its regressors, and a sentence that says which columns they are."""

    y: pd.Series
    x: pd.DataFrame | None
    description: str


def read_series(
    source: str | Path,
    *,
    column: str | None = None,
    time: str | None = None,
    regressors: Sequence[str] = (),
) -> Reading:
    """Read one series."""
    if source != "-" and not Path(source).exists():
        return Reading(datasets.load(str(source)), None, datasets.describe(str(source)).title)
    frame = read_regressors(source, time=time)
    y = frame[column or frame.columns[0]]
    return Reading(y, frame[list(regressors)] if regressors else None, f"Values from {y.name!r}.")


def read_regressors(source: str | Path, *, time: str | None = None) -> pd.DataFrame:
    """Read future regressors."""
    return pd.read_csv(sys.stdin if source == "-" else source, index_col=time or 0)
