"""`sz.Monitor` with its defaults on streams of the Numenta Anomaly Benchmark.

python benchmarks/nab.py FOLDER [--values-only] [--plots FOLDER]

The folder has a CSV for each stream, and `windows.json` with the windows that the benchmark's
labellers marked. The score is the standard one of Ahmad, Lavin, Purdy and Agha (2017),
"Unsupervised real-time anomaly detection for streaming data".
"""

import argparse
import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ssm_zoo as sz

# From the benchmark's results for our 24 streams. Each had its threshold tuned on the benchmark.
PUBLISHED = {
    "ARTime": 73.7,
    "Numenta HTM": 68.4,
    "earthgecko Skyline": 57.9,
    "Random Cut Forest": 53.3,
    "Twitter ADVec": 47.8,
}
FALSE_ALARM = 0.11


def learning_rows(rows: int) -> int:
    return min(int(0.15 * rows), 750)


def sigmoid(x: float) -> float:
    return -1.0 if x > 3 else 2 / (1 + np.exp(5 * x)) - 1


def stream_score(alarms: list[int], windows: list[tuple[int, int]]) -> float:
    """From the rows at which alarms were sent, and each window's first and last row."""
    total = 0.0
    for first, last in windows:
        inside = [row for row in alarms if first <= row <= last]
        early = sigmoid(-(last - min(inside) + 1) / (last - first + 1)) if inside else None
        total += -1 if early is None else early / sigmoid(-1)
    for row in alarms:
        if not any(first <= row <= last for first, last in windows):
            past = [(row - last) / (last - first) for first, last in windows if last < row]
            total += FALSE_ALARM * (sigmoid(past[-1]) if past else -1)
    return total


def sent(y: pd.Series, stamps: bool) -> tuple[list[int], sz.Monitor]:
    """The lines at which confirmed alarms go out. Lines come singly, as the file has them."""
    start, rows = learning_rows(len(y)), []
    monitor = sz.Monitor(y[:start], resample="mean") if stamps else sz.Monitor(y.to_numpy()[:start])
    for row, (time, value) in enumerate(y[start:].items(), start):
        try:
            news = (
                monitor.update(value, time)["alarms"] if stamps else [monitor.update(value).alarms]
            )
        except sz.errors.DataError:  # One file goes back an hour.
            continue
        if any(alarm.status == "confirmed" for alarms in news for alarm in alarms):
            rows.append(row)
    return rows, monitor


def main(folder: Path, values_only: bool, plots: Path | None) -> None:
    warnings.simplefilter("ignore", sz.errors.DataNotice)
    table = {}
    for name, marked in json.loads((folder / "windows.json").read_text()).items():
        y = pd.read_csv(folder / name, index_col=0, parse_dates=True)["value"]
        windows = [
            tuple(np.flatnonzero((y.index >= a) & (y.index <= b))[[0, -1]]) for a, b in marked
        ]
        alarms, monitor = sent(y, not values_only)
        inside = np.array([[a <= row <= b for a, b in windows] for row in alarms], bool)
        inside = inside.reshape(len(alarms), len(windows))
        table[name] = {
            "windows": len(windows),
            "caught": inside.any(axis=0).sum(),
            "alarms": len(alarms),
            "outside": np.sum(~inside.any(axis=1)),
            "sum": stream_score(alarms, windows),
        }
        if plots:
            monitor.plot(2000).savefig(plots / f"{Path(name).stem}.png")
            plt.close()
    frame = pd.DataFrame.from_dict(table, orient="index")
    total = frame.sum()
    print(pd.concat([frame, total.to_frame("all").T]).round(2).to_string(float_format="%g"))
    ours = 100 * (total["sum"] + total["windows"]) / (2 * total["windows"])
    print(f"\n{total['alarms'] / total['windows']:.2f} alarms for each window")
    print(
        pd.Series({"ssm_zoo": ours} | PUBLISHED).sort_values(ascending=False).round(1).to_string()
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--values-only", action="store_true", help="Leave out the stamps.")
    parser.add_argument("--plots", type=Path)
    main(**vars(parser.parse_args()))
