"""How often `sz.detect`, with no options, is right.

python benchmarks/accuracy.py simulated|real|reliability|seeds [--count N] [--seed S]
python benchmarks/accuracy.py everyday|turns [--count N] [--seed S] [--peers | --methods A,B]
"""

import argparse
import json
import os
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from everyday import Case
from everyday import cases as everyday_cases
from peer_detectors import PEERS
from peers import installed
from prior_cases import cases as prior_cases
from scores import covering, f1
from simulated import cases
from turns import cases as turning_cases
from verdicts import by_kind, by_process, score

import ssm_zoo as sz
from ssm_zoo.detection.scoring import matches
from ssm_zoo.errors import InferenceWarning


def simulated(count: int, seed: int) -> None:
    """An event is right if its kind is, and its row is within one of the truth."""
    tallies: dict[str, Counter[str]] = {}
    for case in cases(count, seed):
        found = sz.detect(case.y)
        events = found.events
        right = sum(matches([row], events.row[events.kind == kind], 1) for kind, row in case.events)
        tallies.setdefault(case.process, Counter()).update(
            right=right,
            reported=len(events),
            planted=len(case.events),
            clean=int(not case.events),
            alarms=int(not case.events and len(events) > 0),
            warned=int(bool(found.fit.warnings)),
        )
    table = pd.DataFrame(tallies).T
    table.loc["all"] = table.sum()
    table["F1"] = 2 * table.right / (table.reported + table.planted)
    table["alarm rate"] = table.alarms / table.clean
    print(table.to_string(float_format="{:.3f}".format))


def everyday(count: int, seed: int, methods: Sequence[str] = ("ours",)) -> None:
    """Dated series with calendars and mixed events. Each event states its own margin."""
    series = list(everyday_cases(count, seed))
    for method in methods:
        verdicts = list(map(score, series, _reported(method, series)))
        for table in (by_process(zip(series, verdicts, strict=True)), by_kind(verdicts)):
            print(table.to_string(float_format="{:.3f}".format), end="\n\n", flush=True)


def turns(count: int, seed: int, methods: Sequence[str] = ("ours",)) -> None:
    """Every event but an outlier counts as a turn."""
    series = list(turning_cases(count, seed))
    for method in methods:
        changes = [e[e.kind != "outlier"].assign(kind="slope") for e in _reported(method, series)]
        table = by_process(zip(series, map(score, series, changes), strict=True))
        table = table[["right", "missed", "false", "F1"]].assign(
            recall=table.right / (table.right + table.missed),
            precision=table.right / (table.right + table.false),
        )
        print(table.to_string(float_format="{:.3f}".format), end="\n\n", flush=True)


def _ours(case: Case) -> pd.DataFrame:
    return sz.detect(case.y, **case.options).events


def _reported(method: str, series: list[Case]) -> list[pd.DataFrame]:
    """Each series' events, after a heading with the method's name and time."""
    detect, start = _ours if method == "ours" else PEERS[method].detect, time.perf_counter()
    events = [detect(case) for case in series]
    print(f"{method}: {(time.perf_counter() - start) / len(series):.2f} s a series")
    return events


def real(_count: int, seed: int) -> None:
    """Every event but an outlier counts as a change. A second seed checks the chains."""
    if "SSM_ZOO_DATA" not in os.environ:
        raise SystemExit("Set SSM_ZOO_DATA to a folder that holds tcpd/; see docs/accuracy.md.")
    folder, rows = Path(os.environ["SSM_ZOO_DATA"], "tcpd"), {}
    for name, marks in json.loads((folder / "annotations.json").read_text()).items():
        y, annotators = pd.read_csv(folder / f"{name}.csv")["value"].to_numpy(), [*marks.values()]
        found, again = sz.detect(y, seed=seed), sz.detect(y, seed=seed + 1)
        changes = found.events.row[found.events.kind != "outlier"].tolist()
        rows[name] = {}
        for method, predicted in {"ours": changes, "none": [], **_ruptures(y)}.items():
            rows[name][f"F1 {method}"] = f1(annotators, predicted)
            rows[name][f"cover {method}"] = covering(annotators, predicted, len(y))
        rows[name]["changes"] = len(changes)
        rows[name]["seed gap"] = _seed_gap(found, again)
        rows[name]["warned"] = int(bool(found.fit.warnings or again.fit.warnings))
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.to_string(float_format="{:.3f}".format))


def _ruptures(y: np.ndarray) -> dict[str, list[int]]:
    """Changes in the mean of the standardised series, with the penalty 3 log n."""
    try:
        import ruptures
    except ImportError:
        return {}
    methods = {"PELT": ruptures.Pelt, "BinSeg": ruptures.Binseg}
    scaled, penalty = (y - y.mean()) / y.std(), 3 * np.log(len(y))
    return {name: m(jump=1).fit_predict(scaled, pen=penalty)[:-1] for name, m in methods.items()}


def seeds(count: int, seed: int) -> None:
    """How far two runs on an everyday series differ, in the event on which they differ most."""
    gaps = pd.Series(
        _seed_gap(*(sz.detect(case.y, seed=each, **case.options) for each in (0, 1)))
        for case in everyday_cases(count, seed)
    )
    for bound in (0.05, 0.1, 0.2, 0.5):
        print(f"within {bound}: {(gaps <= bound).sum()} of {len(gaps)} series")


def _seed_gap(found: sz.Detection, again: sz.Detection) -> float:
    return max(_largest_gap(found, again), _largest_gap(again, found))


def _largest_gap(found: sz.Detection, other: sz.Detection) -> float:
    """Between each event's probability and that of the other run's event or dates there."""
    gaps = [0.0]
    for event in found.events.itertuples():
        theirs = other.events
        near = theirs[(theirs.time_low <= event.time_high) & (theirs.time_high >= event.time_low)]
        dates = min(other.probabilities.loc[event.time_low : event.time_high, event.kind].sum(), 1)
        gaps.append(min(abs(event.probability - p) for p in [*near.probability, dates]))
    return max(gaps)


def reliability(count: int, seed: int) -> None:
    """On series from the detector's prior, an event of probability p should be real p of the time.

    The detector rescales its prior to each series, so this tests the whole of `sz.detect`. Three
    events are expected, so that the rarer kinds occur often enough. Changes of variance are rarer
    still, and have half as many series again to themselves.
    """
    claims = [*_claims(count, seed, 3.0, None), *_claims(count // 2, seed, 1.0, ("variance",))]
    frame = pd.DataFrame(claims, columns=["kind", "claimed", "real"])
    for by in (pd.cut(frame.claimed, [0.5, 0.7, 0.9, 0.99, 1]), frame.kind):
        groups = frame[["claimed", "real"]].groupby(by, observed=True)
        table = groups.mean().assign(count=groups.size())
        table["error"] = np.sqrt(table.claimed * (1 - table.claimed) / table["count"])
        print(table.to_string(float_format="{:.3f}".format), end="\n\n")


def _claims(
    count: int, seed: int, expected: float, kinds: tuple[str, ...] | None
) -> Iterator[tuple[str, float, np.bool_]]:
    """Each reported event's kind and probability, and whether it is real."""
    for y, truth in prior_cases(count, seed, expected, kinds):
        for event in sz.detect(y, expected_events=expected, kinds=kinds).events.itertuples():
            named = [
                k == event.kind or k in event.note or "the end" in event.note for k in truth.kind
            ]
            last = max(event.time_high, event.row_end if event.kind == "temporary" else 0)
            real = np.any(
                np.array(named, bool) & (truth.row <= last) & (truth.end >= event.time_low)
            )
            yield event.kind, event.probability, real


def _methods(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> list[str]:
    """Those asked for, less the peers that are not installed."""
    known, methods = ["ours", *PEERS], []
    for name in known if arguments.peers else arguments.methods.split(","):
        if name not in known:
            parser.error(f"--methods takes {', '.join(known)}, not {name!r}")
        if name == "ours" or installed(PEERS[name].package):
            methods.append(name)
        else:
            print(f"{name} is not installed, and is left out.")
    return methods


if __name__ == "__main__":
    studies = {s.__name__: s for s in (simulated, everyday, turns, real, reliability, seeds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--count", type=int, default=288, help="how many series to simulate")
    parser.add_argument("--seed", type=int, default=0)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--peers", action="store_true", help="run the installed peers too")
    choice.add_argument("--methods", default="ours", help=f"some of ours,{','.join(PEERS)}")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", InferenceWarning)  # `simulated` and `real` count them.
    study = studies[arguments.study]
    if study in (everyday, turns):
        study(arguments.count, arguments.seed, _methods(parser, arguments))
    elif arguments.peers or arguments.methods != "ours":
        parser.error("--peers and --methods are for everyday and turns")
    else:
        study(arguments.count, arguments.seed)
