"""`sz.Monitor` with its defaults on Gaussian noise: errors, delays and agreement.

python benchmarks/monitor.py [accuracy] [agreement]
"""

import copy
import sys

import numpy as np
import pandas as pd

import ssm_zoo as sz
from ssm_zoo.detection.charts.recursions import cusum_paths, ewma_paths

HISTORY, QUIET, HORIZON = 100, 200, 30
HISTORIES, RUNS_EACH, CHART_RUNS = 20, 5, 20_000
SHIFTS = (1.0, 2.0, 3.0, 5.0)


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


def agreement() -> None:
    """Events near the threshold, where the probabilities can differ most."""
    rng, gaps = np.random.default_rng(1), []
    for case in range(24):
        y, at = rng.normal(size=HISTORY + 12), HISTORY + 7
        if case % 2:
            y[at:] += 2.5
        else:
            y[at] = 3.8
        monitor = sz.Monitor(y[:HISTORY], seed=case, period=1)
        final = [a for each in monitor.update(y[HISTORY:])["alarms"][-1:] for a in each]
        events = sz.detect(y, period=1, seed=case, draws=1000).events
        batch = events[events["row"] == at]["probability"]
        online = [alarm.probability for alarm in final if alarm.row == at]
        if len(batch) and online:
            gaps.append(online[0] - batch.iloc[0])
    print(
        f"Monitor less detect, in the probabilities of {len(gaps)} events: mean "
        f"{np.mean(gaps):+.3f}, SD {np.std(gaps):.3f}, largest {np.abs(gaps).max():.3f}"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, agreement)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
