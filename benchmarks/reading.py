"""Reading a CSV of a million rows with no options, beside pandas when told its format."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Row, best_times

from ssm_zoo.data import read_series

ROWS = 1_000_000
FORMATS = {
    "ISO times": {"date_format": "%Y-%m-%d %H:%M:%S"},
    "day first, decimal commas": {"date_format": "%d.%m.%Y %H:%M", "sep": ";", "decimal": ","},
}


def million_rows() -> Iterator[Row]:
    values = np.random.default_rng(0).normal(100, 10, ROWS).round(3)
    y = pd.Series(values, pd.date_range("2020", periods=ROWS, freq="min", name="time"), name="v")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "series.csv")
        for name, spelling in FORMATS.items():
            y.to_csv(file, **spelling)
            ours = partial(read_series, file)
            theirs = partial(pd.read_csv, file, index_col=0, parse_dates=True, **spelling)
            for read in (ours().y, theirs()["v"]):
                assert (read.index == y.index).all()
                assert np.allclose(read, y)
            times = best_times({"ours": ours, "theirs": theirs}, 1, 2)
            work = f"Reading a million rows, {name}"
            yield Row(work, times["ours"], peer="pandas, told the format", theirs=times["theirs"])


CASES = (million_rows,)
