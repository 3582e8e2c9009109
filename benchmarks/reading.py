"""Reading a CSV of a million rows: this checkout against an earlier commit, in processor time.

    python benchmarks/reading.py [COMMIT] [ROWS]

The two readers take turns, each in a process of its own, and must give the same series.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

ROOT, ROUNDS = Path(__file__).parents[1], 3
READ = """
import sys, time
from pandas.util import hash_pandas_object
from ssm_zoo.data import read_series

start = time.process_time()
y = read_series(sys.argv[1]).y
print(time.process_time() - start, hash_pandas_object(y).sum())
"""


def files(rows: int) -> Iterator[tuple[str, str]]:
    values = np.random.default_rng(0).normal(100, 10, rows).round(3)
    y = pd.Series(values, pd.date_range("2020", periods=rows, freq="min", name="time"), name="v")
    yield "ISO times", y.to_csv()
    yield "row numbers", y.reset_index(drop=True).rename_axis("t").to_csv()
    yield (
        "day-first times, decimal commas",
        y.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    )
    yield (
        "a date and a time column",
        y.to_csv(date_format="%Y-%m-%d %H:%M").replace(" ", ",").replace("time", "date,time"),
    )


def read(folder: Path, file: Path) -> tuple[float, str]:
    """Python looks for the package first in the folder in which it starts."""
    command = [sys.executable, "-W", "ignore", "-c", READ, file]
    seconds, digest = subprocess.check_output(command, cwd=folder, text=True).split()
    return float(seconds), digest


def main(commit: str = "303f92b", rows: str = "1000000") -> None:
    with tempfile.TemporaryDirectory() as scratch:
        earlier, file = Path(scratch), Path(scratch, "series.csv")
        archive = subprocess.check_output(["git", "archive", commit, "ssm_zoo", "models"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(earlier, filter="data")
        print(f"| {int(rows):,} rows | {commit} | Now | Faster by |\n|---|--:|--:|--:|")
        for name, content in files(int(rows)):
            file.write_text(content)
            runs = [(read(earlier, file), read(ROOT, file)) for _ in range(ROUNDS)]
            (before, theirs), (now, ours) = map(min, zip(*runs, strict=True))
            if theirs != ours:
                raise SystemExit(f"The readers disagree on {name}.")
            print(f"| {name} | {before:.2f} s | {now:.2f} s | {before / now:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
