"""What events do to a series, in the data's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.detection.bayesian import responses
from ssm_zoo.detection.bayesian.course import Course, gaussian_course
from ssm_zoo.detection.bayesian.episodes import Episodes
from ssm_zoo.detection.events import Event, alternatives, own_members
from ssm_zoo.detection.sample import Sample
from ssm_zoo.detection.table import NEAR_THE_END, events_table
from ssm_zoo.results.backend import backend
from ssm_zoo.results.fit import Fit
from ssm_zoo.statespace.shocks import LEVEL, SLOPE, TEMPORARY, VARIANCE, kind_named

_QUANTILES = 0.5, 0.025, 0.975
_END_ROWS, _LIKELY = 3, 0.75
_MOST_DRAWS, _FEWEST_DRAWS, _PATH_VALUES = 400, 64, 10**6


@dataclass(frozen=True)
class Effects:
    """Shocks add to the values, or to a transform of them."""

    fit: Fit
    episodes: Episodes
    events: list[Event]
    shapes: dict[str, np.ndarray]
    """By kind, the effect of a unit shock from its date on."""

    @property
    def sample(self) -> Sample:
        return self.episodes.events

    def table(self) -> pd.DataFrame:
        events = self.events
        rows, first, last = (
            np.array([[e.row, e.first, e.last] for e in events], int).reshape(-1, 3).T
        )
        peaks = np.array(list(map(self._peak, events)), int)
        sizes, ratios = self._sizes(peaks)
        spread = np.array([event.kind == VARIANCE.name for event in events], bool)
        if spread.any():
            sizes[:, spread] = np.exp(quantiles(list(map(self.shocks, events)))[:, spread])
            ratios = {name: np.where(spread, np.nan, each) for name, each in ratios.items()}
        return events_table(
            self.fit.series.grid.index.take,
            rows,
            [event.kind for event in events],
            sizes,
            list(map(self._note, events)),
            probability=np.array([len(event.members) for event in events]) / self.sample.total,
            span=(first, last),
            extent=(list(map(self._end, events)), np.array(list(map(self._total, events)), float)),
            **ratios,
        )

    def cleaned(self) -> np.ndarray:
        """The series less the median, at each row, of the draws' whole effects.

        Outside the table's rows a passing effect must be likely, and not just even, to count.
        """
        whole, lasting = self.paths
        counts = np.mean(whole != lasting, axis=0) >= _LIKELY
        for event in self.events:
            counts[event.row : event.end + 1] = True
        return self._without(np.median(np.where(counts, whole, lasting), axis=0), slice(None))

    def course(self) -> Course:
        return gaussian_course(self.fit, self.draws, *self.paths)

    def band(self) -> tuple[str, np.ndarray] | None:
        """The level's name, and (draws, rows) paths of it."""
        fit = self.fit
        level = level_of(
            backend(fit.program).component_draws(fit, fit.posterior.spaced(_MOST_DRAWS))
        )
        return level and (level[0], fit.transform.inverse(level[1]))

    @cached_property
    def draws(self) -> np.ndarray:
        """Those that agree best with the table, so that an event in it is taken out whole."""
        counts, candidates = np.zeros(self.sample.total), self._candidates()
        for event in self.events:
            counts[self.sample.draw[event.members]] += 1
            counts[self.sample.draw[own_members(self.sample, event)]] += 1
        best = candidates[counts[candidates] >= np.sort(counts[candidates])[len(candidates) // 2]]
        most = int(np.clip(_PATH_VALUES // self.sample.rows, _FEWEST_DRAWS, _MOST_DRAWS))
        return best[np.linspace(0, len(best) - 1, min(most, len(best))).round().astype(int)]

    @cached_property
    def paths(self) -> tuple[np.ndarray, np.ndarray]:
        """(draws, rows) What all events add to the signal, and what the lasting ones add."""
        shocks = self.episodes.lasting
        stays = [name for name, shape in self.shapes.items() if abs(shape[len(shape) // 2]) > 0.1]
        lasts = np.isin(shocks.kind, stays)
        lasting, whole = (
            responses.of_draws(self.fit, shocks.where(own), self.draws) for own in (lasts, ~lasts)
        )
        before = np.minimum(np.arange(self.sample.rows), self._last_unshifted(stays))
        lasting = lasting - lasting[:, before]
        whole = whole + lasting
        for path, draw in zip(whole, self.draws, strict=True):
            for row, effect in self.episodes.pieces.get(draw, ()):
                path[row : row + len(effect)] += effect
        return whole, lasting

    def shocks(self, event: Event) -> np.ndarray:
        return self.sample.size[self.members(event)]

    def members(self, event: Event) -> np.ndarray:
        """Those of the event's own kind and its commoner sign."""
        own = own_members(self.sample, event)
        signs = np.sign(self.sample.size[own])
        return own[signs == (np.sign(signs.sum()) or signs[0])]

    def is_passing(self, event: Event) -> bool:
        return event.end > event.row or not kind_named(event.kind, self.sample.kinds).window

    def effect(self, event: Event) -> np.ndarray:
        """The event's own median effect on the signal, from its date on."""
        if event.kind == TEMPORARY.name and self.episodes.pieces:
            passing = (self.paths[0] - self.paths[1])[:, event.row : event.end + 1]
            return np.median(passing[passing.any(axis=1)], axis=0) if passing.any() else passing[0]
        return (
            np.median(self.shocks(event)) * self.shapes[event.kind][: self.sample.rows - event.row]
        )

    def _last_unshifted(self, stays: list[str]) -> int:
        """Up to this row, lasting shocks are the level's own wandering.

        From then on all count, since what undoes a listed event may be too unsure to be listed.
        """
        rows = [event.first - _END_ROWS - 1 for event in self.events if event.kind in stays]
        return max(min(rows, default=self.sample.rows), 0)

    def _candidates(self) -> np.ndarray:
        return np.arange(self.sample.total)

    def _peak(self, event: Event) -> int:
        if event.end == event.row:
            return event.row
        effect = self.effect(event) * np.sign(self.shocks(event)[0])
        return event.row + int(
            np.nanargmax(effect + 0 * self.fit.observed[event.row :][: len(effect)])
        )

    def _end(self, event: Event) -> int | None:
        """The last row that it moves by a twentieth of its first effect, unless it lasts."""
        if self.is_passing(event) or (event.kind == TEMPORARY.name and self.episodes.pieces):
            return event.end
        shape = np.abs(self.shapes[event.kind][: self.sample.rows // 2])
        shown = np.flatnonzero(shape > shape[0] / 20)
        if not len(shown) or shape[-len(shape) // 2 :].max() > shape[0] / 20:
            return None
        return min(event.row + int(shown[-1]), self.sample.rows - 1)

    def _total(self, event: Event) -> float:
        if event.kind == VARIANCE.name:
            return np.nan
        effect = self.effect(event)
        if event.kind == SLOPE.name:
            # On its own a slope grows without end, so it counts until the next lasting event.
            later = [
                e.row
                for e in self.events
                if e.row > event.row and e.kind in (LEVEL.name, SLOPE.name)
            ]
            path = self.paths[1][:, event.row - 1 : min(later, default=None)]
            effect = np.median(path[:, 1:] - path[:, :1], axis=0)
        rows = slice(event.row, event.row + len(effect))
        return float(np.nansum(self.fit.observed[rows] - self._without(effect, rows)))

    def _without(self, effect: np.ndarray, rows: Any) -> np.ndarray:
        fit = self.fit
        moved = fit.transform.inverse(fit.series.values[rows] - effect)
        return np.where(effect == 0, fit.observed[rows], moved)

    def _sizes(self, rows: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """(3, events) sizes at those rows, and any columns of ratios."""
        sizes, transform = quantiles(list(map(self.shocks, self.events))), self.fit.transform
        if not transform:
            return sizes, {}
        ratios = {} if transform.power else {"percent": 100 * np.expm1(sizes[0])}
        return self.fit.observed[rows] - self._without(sizes, rows), ratios

    def _note(self, event: Event) -> str:
        observed = np.flatnonzero(~np.isnan(self.fit.observed))
        if event.row == observed[-1] or (event.rivals and event.last >= observed[-_END_ROWS]):
            return NEAR_THE_END
        if event.row < event.end == observed[-1]:
            return "not over when the series ends"
        return alternatives(self.sample, event)


def level_of(paths: dict[str, np.ndarray]) -> tuple[str, np.ndarray] | None:
    """The level where it lies among the data: with what is known added in, such as regressors."""
    if "level" not in paths:
        return None
    known = [name for name in ("regression", "offset") if name in paths]
    return " + ".join(["level", *known]), paths["level"] + sum(paths[name] for name in known)


def quantiles(draws: list[np.ndarray]) -> np.ndarray:
    """(3, len(draws)) The median and the ends of the 95% interval."""
    return np.reshape([np.quantile(each, _QUANTILES) for each in draws], (-1, 3)).T
