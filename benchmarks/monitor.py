"""`sz.Monitor` with its defaults on simulated noise and on taxi rides: errors and delays.

python benchmarks/monitor.py [accuracy] [rates] [taxi]
"""

import copy
import sys

import numpy as np
import pandas as pd
from peers import outside

import ssm_zoo as sz
from ssm_zoo.detection.charts.recursions import cusum_paths, ewma_paths

HISTORY, QUIET, HORIZON = 100, 200, 30
HISTORIES, RUNS_EACH, CHART_RUNS = 20, 5, 20_000
SHIFTS = (1.0, 2.0, 3.0, 5.0)
# The wait asked for, the history, the later values, and the runs.
RATE_CASES = (1000, 100, 2000, 8), (1000, 500, 10_000, 3), (200, 500, 10_000, 1)
THREE_WEEKS = 1008
TAXI_DAYS = {
    "marathon": ("2014-11-01", "2014-11-02"),
    "Thanksgiving": ("2014-11-26", "2014-11-28"),
    "Christmas": ("2014-12-24", "2014-12-26"),
    "New Year": ("2014-12-31", "2015-01-01"),
    "blizzard": ("2015-01-26", "2015-01-27"),
}


def alarms_of(monitor: sz.Monitor, values: np.ndarray) -> list[tuple[int, str, str, int]]:
    """For a copy of the monitor: the step, status, kind and date of each alarm about `values`."""
    first, found = monitor.rows, copy.deepcopy(monitor).update(values)["alarms"]
    every = [(i, a.status, a.kind, a.row - first) for i, each in enumerate(found) for a in each]
    return [alarm for alarm in every if alarm[3] >= -5]


def chart_statistics(scores: np.ndarray) -> dict[str, np.ndarray]:
    found = {}
    for shift in (1, 3):
        upper, lower = cusum_paths(scores, shift / 2)
        found[f"CUSUM for {shift} SD"] = np.maximum(upper, -lower)
    average, error = ewma_paths(scores, 0.1)
    found["EWMA 0.1"] = np.abs(average) / error
    return {name: statistic[:, HISTORY:] for name, statistic in found.items()}


def chart_scores(rng: np.random.Generator, steps: int, shift: float) -> np.ndarray:
    """Charts run through a history like the monitor's, and take their mean and SD from it."""
    history = rng.normal(size=(CHART_RUNS, HISTORY))
    values = np.hstack([history, rng.normal(shift, size=(CHART_RUNS, steps))])
    return (values - history.mean(axis=1)[:, None]) / history.std(axis=1, ddof=1)[:, None]


def delay(steps: np.ndarray) -> str:
    """The mean count of values up to the signal, where a miss counts as the horizon."""
    return f"{np.minimum(steps + 1, HORIZON).mean():.1f} ({np.mean(steps < HORIZON):.0%})"


def accuracy() -> None:
    rng = np.random.default_rng(0)
    monitors = [sz.Monitor(rng.normal(size=HISTORY), seed=seed) for seed in range(HISTORIES)]
    runs = monitors * RUNS_EACH
    quiet = [alarms_of(monitor, rng.normal(size=QUIET)) for monitor in runs]
    false = sum(status == "confirmed" for run in quiet for _, status, *_ in run)
    print(f"Confirmed false events: {false} in {len(runs) * QUIET:,} values")

    for kind, size, pattern in (("outlier", 6, np.eye(5)[0]), ("level", 5, np.ones(5))):
        found = [alarms_of(each, rng.normal(size=5) + size * pattern) for each in 3 * runs]
        right = np.mean([(4, "confirmed", kind, 0) in run for run in found])
        print(f"{size} SD {kind}, confirmed and dated by its fifth value: {right:.1%}")

    shifted = {s: [alarms_of(each, rng.normal(s, size=HORIZON)) for each in runs] for s in SHIFTS}
    calm = chart_statistics(chart_scores(rng, QUIET, 0.0))
    moved = {shift: chart_statistics(chart_scores(rng, HORIZON, shift)) for shift in SHIFTS}
    for name, counted in (
        ("any alarm", ("provisional", "confirmed")),
        ("confirmed", ("confirmed",)),
    ):
        rate = np.mean([any(alarm[1] in counted for alarm in run) for run in quiet])
        table = {f"Monitor, {name}": {}}
        for shift, found in shifted.items():
            firsts = [min((a[0] for a in run if a[1] in counted), default=HORIZON) for run in found]
            table[f"Monitor, {name}"][shift] = delay(np.array(firsts))
            for chart, statistic in calm.items():
                over = moved[shift][chart] > np.quantile(statistic.max(axis=1), 1 - rate)
                firsts = np.where(over.any(axis=1), over.argmax(axis=1), HORIZON)
                table.setdefault(chart, {})[shift] = delay(firsts)
        print(f"\nDelay (and share found) by shift; {rate:.0%} of {QUIET}-value runs alarm falsely")
        print(pd.DataFrame(table).T.to_string())


def bursty_counts(rng: np.random.Generator, rows: int) -> np.ndarray:
    """A mean of 2, but of about 30 in bursts of about 5 rows, which come once in 200."""
    on = np.zeros(rows + 1, bool)
    for row, chance in enumerate(rng.random(rows)):
        on[row + 1] = chance < (0.8 if on[row] else 0.005)
    return rng.poisson(np.where(on[1:], 30 * rng.lognormal(0, 0.5, rows), 2)).astype(float)


def rates() -> None:
    noises = {
        "Gaussian": lambda rng, rows: rng.normal(size=rows),
        "t(3)": lambda rng, rows: rng.standard_t(3, rows),
        "bursty counts": bursty_counts,
    }
    rng, table = np.random.default_rng(11), {}
    for every, history, rows, runs in RATE_CASES:
        found = table[f"1 in {every}, {runs} runs of {rows} after {history}"] = {}
        for name, noise in noises.items():
            false = 0
            for y in (noise(rng, history + rows) for _ in range(runs)):
                news = sz.Monitor(y[:history], false_alarm_every=every).update(y[history:])
                false += sum(alarm.status == "confirmed" for alarm in news["alarms"].sum())
            found[name] = f"{false * every / (runs * rows):.2f} ({false})"
    print("The rate of false alarms over that asked for (and their count)")
    print(pd.DataFrame(table).T.to_string())


def taxi() -> None:
    y = outside("everyday/taxi").iloc[:, 0]
    monitor = sz.Monitor(y[:THREE_WEEKS])
    news = monitor.update(y[THREE_WEEKS:])
    sent = news.index[[any(a.status == "confirmed" for a in each) for each in news["alarms"]]]
    print(f"{len(sent)} alarms; the lowest bound is {news['low'].min():.0f}")
    for name, (first, last) in TAXI_DAYS.items():
        print(name, *sent.to_series()[first:last], sep="; ")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, rates, taxi)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
