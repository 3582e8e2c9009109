"""The Bayesian detector: the posterior of a model with rare shocks, for any family or program.

The shocks are those of Leitao (2004), "Simulation-based methods for time series diagnostics".
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo._runtime.checks import whole
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.bayesian import monte_carlo_error, padding, recurring, responses
from ssm_zoo.detection.bayesian.description import describe
from ssm_zoo.detection.bayesian.effects import Effects
from ssm_zoo.detection.bayesian.episodes import Episodes, Grouping
from ssm_zoo.detection.bayesian.linked_effects import LinkedEffects
from ssm_zoo.detection.bayesian.programs import Model, chosen_program, everyday_program
from ssm_zoo.detection.events import Event, find_events
from ssm_zoo.detection.result import Detection
from ssm_zoo.detection.sample import Sample, shocks_of
from ssm_zoo.inference import fitting
from ssm_zoo.inference.mcmc.competing.warmup import COMMON_RATE
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.shocks import shock_probabilities
from ssm_zoo.results.transform import ANSCOMBE, Transform
from ssm_zoo.selection.calendars.choice import Wishes, chosen, reach_of
from ssm_zoo.selection.counts import are_counts
from ssm_zoo.statespace.shocks import TEMPORARY, VARIANCE

_FEWEST_DRAWS = 10
_CHAINS = 4
# A long series can be sure of a change in the noise that is too slight to matter.
_LEAST_RATIO = 1.6


def detect(
    series: TimeSeries,
    log: bool,
    seed: int,
    progress: bool | None,
    *,
    kinds: Sequence[str] | None = None,
    expected_events: float | None = None,
    draws: int | None = None,
    family: str | None = None,
    model: Model | None = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    square_root: bool = False,
    shrinkage: float | None = None,
    wishes: Wishes = Wishes(),  # noqa: B008  It is immutable.
) -> Detection:
    """`kinds` and `expected_events` may be None, for the program's own."""
    if draws is not None and whole("draws", draws) < _FEWEST_DRAWS:
        raise ValueError(
            f"draws must be at least {_FEWEST_DRAWS} to judge the chains, not {draws}."
        )
    rooted = square_root and np.nanmin(series.values) >= 0
    transform = Transform(0.0) if log else ANSCOMBE if rooted else Transform()
    groups = model is None and (kinds is None or TEMPORARY.name in kinds)
    padded, heavy_tails, is_everyday = None, None, model is None and family is None
    if is_everyday:
        if kinds and "seasonal" in kinds:
            wishes = wishes._replace(changing_season=True)
        # Whoever expects common events does not want them taken for heavy tails.
        many = COMMON_RATE * np.sum(~np.isnan(series.values))
        if (
            wishes.heavy_tails is None
            and isinstance(expected_events, Real)
            and expected_events >= many
        ):
            wishes = wishes._replace(heavy_tails=False)
        modelled, heavy_tails = chosen(transform.apply(series), wishes)
        series = replace(modelled, values=series.values)
        model = everyday_program(series, bool(transform), heavy_tails)
        model = model if shrinkage is None else partial(model, shrinkage=shrinkage)
        if not (priors or fixed) and len(series.grid) <= padding.MOST_ROWS:
            padded = padding.padded_data
    own = chosen_program(series, family, model, kinds, expected_events)
    program = padding.padded_model(own, heavy_tails) if padded else own

    # The spread of counts follows their mean, so a change in it is no news unless it is asked for.
    unwanted = [VARIANCE.name] * (kinds is None and are_counts(series.values, series.period))

    @lru_cache(maxsize=1)
    def read(fit: Fit) -> tuple[dict[str, np.ndarray], Episodes, list[Event]]:
        shapes, shocks = responses.of_kinds(fit), _notable(fit, kinds, unwanted)
        episodes = _episodes(fit, shapes, shocks) if groups else Episodes(shocks, shocks)
        if kinds:
            wanted = episodes.events.where(np.isin(episodes.events.kind, list(kinds)))
            episodes = replace(episodes, events=wanted)
        return shapes, episodes, find_events(episodes.events)

    def more(fit: Fit) -> int:
        _, episodes, candidates = read(fit)
        return 0 if draws else monte_carlo_error.further_draws(fit, episodes.events, candidates)

    warmup, first = monte_carlo_error.first_run(len(series.grid), is_everyday and not heavy_tails)
    options = {"chains": _CHAINS, "warmup": max(warmup, (draws or 0) // 4), "draws": draws or first}
    given = program, series, "auto", priors, fixed, seed, progress, options, transform
    fit = fitting.run(*given, padded=padded, more=more)
    shapes, episodes, candidates = read(fit)
    error, least_sure = monte_carlo_error.worst_error(episodes.events, candidates, _CHAINS)
    problems = fit.posterior.problems
    if least_sure is not None and error > monte_carlo_error.TOLERATED_ERROR:
        problems += (monte_carlo_error.advice(fit, least_sure, error),)
    fit, layout = replace(fit, warnings=problems), fit.program.layout

    events = [event for event in candidates if len(event.members) > fit.posterior.total / 2]
    linked = Effects if layout.structure.is_linear else LinkedEffects
    effects = linked(fit, episodes, events, shapes)
    table, index = effects.table(), series.grid.index
    names, hint = recurring.named(
        series, table, series.calendar.holidays if series.calendar else {}
    )
    return Detection(
        events=table.assign(name=pd.Series(names, dtype=str)),
        probabilities=_probabilities(fit, episodes.events, kinds, groups),
        cleaned=pd.Series(effects.cleaned(), index, name=series.names[0]),
        description=describe(fit) + hint,
        series=series,
        method=fit.method,
        log=log,
        warnings=fit.warnings,
        fitted=padding.Padded(fit, own) if padded else fit,
        level=effects.band,
        calendar=recurring.calendar_table(fit),
        _course=effects.course,
        _kinds=layout.kinds,
    )


def _notable(fit: Fit, kinds: Sequence[str] | None, unwanted: list[str]) -> Sample:
    shocks, layout = shocks_of(fit), fit.program.layout
    slight = (shocks.kind == VARIANCE.name) & (np.abs(shocks.size) < np.log(_LEAST_RATIO))
    wanted = layout.event_kinds if kinds is None or TEMPORARY.name in kinds else kinds
    return shocks.where(np.isin(shocks.kind, [k for k in wanted if k not in unwanted]) & ~slight)


def _episodes(fit: Fit, shapes: dict[str, np.ndarray], shocks: Sample) -> Episodes:
    data, rows, reach = fit.program.data, len(fit.series.grid), reach_of(fit.series.grid)
    units = np.full(rows, float(data.robust_scale))
    if not fit.program.layout.structure.is_linear:
        units[:] = 1 / np.sqrt(1 + abs(data.mean))  # About what one value says of its signal.
    elif data.known is not None:
        units *= np.exp(data.known.noise[:rows])
    units[np.isnan(fit.observed)] = np.nan
    grouping = Grouping(shapes, units, reach, max(min(10 * reach, rows // 6), reach))
    decays = fit.posterior.params.get("decay")
    return grouping.episodes(shocks, None if decays is None else decays.ravel())


def _probabilities(
    fit: Fit, events: Sample, kinds: Sequence[str] | None, grouped: bool
) -> pd.DataFrame:
    """That an event of each kind starts at each date."""
    layout = fit.program.layout
    names = [*layout.event_kinds, *[TEMPORARY.name] * grouped]
    names = [name for name in dict.fromkeys(names) if name in (kinds or names)]
    if grouped or layout.competing:
        return pd.DataFrame(events.shares(tuple(names)).clip(max=1), fit.series.grid.index, names)
    by_date = shock_probabilities(fit).mean(axis=0)
    return pd.DataFrame(by_date, fit.series.grid.index, layout.shock_kinds)[names]
