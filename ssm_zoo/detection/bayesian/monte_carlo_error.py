"""How much the events' probabilities owe to the seed, and how long to run to make that little."""

import math

import numpy as np
from numpyro.diagnostics import effective_sample_size

from ssm_zoo.detection.events import Event
from ssm_zoo.detection.sample import Sample
from ssm_zoo.results.fit import Fit
from ssm_zoo.statespace.shocks import kind_named

# With this error, two seeds differ by more than 0.15 about once in fifty.
TOLERATED_ERROR = 0.045
# And with this one, by more than 0.1. A run goes on until it has it, or has spent its budget.
_WANTED_ERROR = 0.03
_LONG_ROWS = 1200
# A chain's budget. Work is draws * rows * (states^2 + 50), and this much takes about half a minute.
_MOST_DRAWS, _MOST_WORK = 3000, 6e7
_SETTLED_DRAWS = 400
_LEAST_OF_INTEREST, _ERRORS_AWAY = 0.15, 2
_MOST_ADVISED, _AFFORDABLE = 10, 2000
DISAGREEMENT = "The chains disagree on"


def first_run(rows: int, plain: bool) -> tuple[int, int]:
    """Each chain's warm-up and draws. A `plain` model is `everyday` without heavy tails.

    A long series has more shocks to settle, and fewer draws are affordable.
    """
    if rows > _LONG_ROWS:
        return 100, 100
    return (50, 75) if plain else (100, 150)


def further_draws(fit: Fit, sample: Sample, events: list[Event]) -> int:
    """How many more each chain should make. A round adds half to twice as many as there are."""
    (chains, draws), layout = fit.posterior.shape, fit.program.layout
    work = len(fit.series.grid) * (layout.states**2 + 50)
    # The sampler for counts and returns is dearer, and starts again.
    budget = (
        min(_MOST_DRAWS, _MOST_WORK / work)
        if layout.structure.is_linear
        else min(_MOST_DRAWS / 2, _MOST_WORK / work / 8)
    )
    error = worst_error(sample, events, chains)[0]
    wanted = 1.2 * draws * (error / _WANTED_ERROR) ** 2 if error > _WANTED_ERROR else 0
    if draws < _SETTLED_DRAWS:
        wanted = np.inf if _count_differently(fit) else wanted
    elif draws * (error / TOLERATED_ERROR) ** 2 > 2 * budget:
        return 0  # The chains are stuck, and the rest of the budget would not free them.
    more = min(np.clip(wanted - draws, draws / 2, 2 * draws), budget - draws)
    return int(more // 25 * 25) if wanted and more >= draws / 4 else 0


def worst_error(sample: Sample, events: list[Event], chains: int) -> tuple[float, Event | None]:
    """The largest Monte Carlo standard error among events that another seed might report."""
    worst: tuple[float, Event | None] = (0.0, None)
    for event in events:
        present = np.zeros(sample.total)
        present[sample.draw[event.members]] = 1
        if not _LEAST_OF_INTEREST <= present.mean() < 0.999:
            continue
        by_chain = present.reshape(chains, -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            size = float(effective_sample_size(by_chain))
        error = present.std() / np.sqrt(size if 0 < size < sample.total else sample.total)
        if not np.isfinite(size):  # Each chain is stuck on one answer.
            error = by_chain.mean(axis=1).std()
        if present.mean() + _ERRORS_AWAY * error > 0.5:
            worst = max(worst, (float(error), event), key=lambda pair: pair[0])
    return worst


def _count_differently(fit: Fit) -> bool:
    """Whether one chain explains with many shocks what another explains with large variances."""
    assert fit.posterior.shocks is not None
    shocks, layout = fit.posterior.shocks, fit.program.layout
    is_event = np.isin(layout.shock_kinds, layout.event_kinds)[shocks.kind]
    counts = np.bincount(shocks.draw[is_event], minlength=fit.posterior.total)
    counts = counts.reshape(fit.posterior.shape)
    return bool(np.ptp(counts.mean(axis=1)) > 1 + 3 * counts.std(axis=1).mean())


def advice(fit: Fit, event: Event, error: float) -> str:
    draws, what = fit.posterior.shape[1], "an event that falls short of the table"
    if len(event.members) > fit.posterior.total / 2:
        label = kind_named(event.kind, fit.program.layout.kinds).label
        what = f"the {label} at {fit.series.grid.label(event.row)}"
    enough = 100 * math.ceil(2 * draws * (error / TOLERATED_ERROR) ** 2 / 100)
    remedy = f"Try draws={enough} (--draws {enough})."
    if enough > max(_MOST_ADVISED * draws, _AFFORDABLE):
        remedy = "A longer run is unlikely to settle it: trust the events that two seeds share."
    return (
        f"{DISAGREEMENT} {what}: its probability has a Monte Carlo error of "
        f"{error:.2f}, so another seed may report other events. {remedy}"
    )
