"""A classical method of `sz.detect`, with the config's model if it has one."""

from typing import Any

import numpy as np

from ssm_zoo.detection.detect import detect
from ssm_zoo.experiments.procedures import Case, Named


def run(case: Case, *, method: str, settings: dict[str, Any] | None = None) -> Named:
    """`flagged` is 1 at each event, and each kind of shock has the same under its own name.

    After a Forward Search, `lateness` is 1 for the last value to enter, 2 for the one before it,
    and so on.
    """
    options = dict(settings or {})
    if case.model is not None:
        options |= {"model": case.model.program, "fixed": case.model.fixed}
    series = case.series
    found = detect(
        series, series.period or 1, case.seed, method=method, log=False, progress=False, **options
    )
    rows, events = np.arange(len(series.grid)), found.events
    named = {"flagged": np.isin(rows, events["row"])}
    for kind in found.probabilities:
        named[str(kind)] = np.isin(rows, events["row"][events["kind"] == kind])
    if found.search is not None:
        entrants = found.search.last_entrants(len(rows))["row"]
        named["lateness"] = np.full(len(rows), np.nan)
        named["lateness"][entrants] = 1 + np.arange(len(entrants))
    return named
