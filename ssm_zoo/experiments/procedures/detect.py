"""`sz.detect`, with its events scored against the true ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssm_zoo._runtime.checks import whole
from ssm_zoo.detection.detect import detect
from ssm_zoo.detection.scoring import matches
from ssm_zoo.experiments.procedures import Case, Named

SEVERAL_SERIES = True


def run(
    case: Case,
    *,
    method: str = "auto",
    settings: dict[str, Any] | None = None,
    margin: int = 2,
    truth: tuple[Any, ...] | None = None,
) -> Named:
    """`flagged` is 1 at each event, and each kind of shock has the same under its own name.

    The scores are against the times `truth`, or else what the simulation put in. With neither there
    are none. After a Forward Search, `lateness` is 1 for the last value to enter, 2 for the one
    before it, and so on.
    """
    series, options, margin = case.series, dict(settings or {}), whole("margin", margin, 0)
    true = case.events
    if truth is not None:
        true = [range(row, row + 1) for row in map(series.grid.locate, truth)]
    if case.model is not None:
        options |= {"model": case.model.program, "fixed": case.model.fixed}
        options |= {"priors": case.model.priors} if method == "auto" else {}
    found = detect(series, series.period or 1, case.seed, method=method, progress=False, **options)
    rows, events = np.arange(len(series.grid)), found.events
    named: dict[str, Any] = {"flagged": np.isin(rows, events["row"])}
    for kind in found.probabilities:
        named[str(kind)] = np.isin(rows, events["row"][events["kind"] == kind])
    if found.search is not None:
        entrants = found.search.last_entrants(len(rows))["row"]
        named["lateness"] = np.full(len(rows), np.nan)
        named["lateness"][entrants] = 1 + np.arange(len(entrants))
    return named if true is None else named | scores(true, events["row"].tolist(), margin)


def scores(true: Sequence[range], found: Sequence[int], margin: int) -> dict[str, float]:
    """Events at one row count as one, and so do all that are found in a patch or at its end."""
    patches = [each for each in true if len(each) > 1]
    rows = {next((p.start for p in patches if p.start <= row <= p.stop), row) for row in found}
    marked = {each.start for each in true}
    hits = matches(marked, rows, margin)
    return {
        "hits": hits,
        "misses": len(marked) - hits,
        "false_alarms": len(rows) - hits,
        "precision": hits / len(rows) if rows else np.nan,
        "recall": hits / len(marked) if marked else np.nan,
        "f1": 2 * hits / (len(rows) + len(marked)) if rows or marked else np.nan,
    }
