"""From each draw's shocks to its events, by what a run of shocks does to the series.

A box may be drawn as two level shifts, as a row of outliers or as decays that renew each other, and
a gradual shift as several steps or two turns. What counts is the run's whole effect: if it passes,
the run is one temporary event, or an outlier if it lasts one row. If it stays, it is one shift.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ssm_zoo.detection.sample import Sample
from ssm_zoo.statespace.shocks import LEVEL, OUTLIER, SLOPE, TEMPORARY

KINDS = OUTLIER.name, LEVEL.name, SLOPE.name, TEMPORARY.name
# An effect shows while it is this share of its peak, or this many ordinary changes if that is less;
# but never while it is below the least share.
_STARTS, _ENDS, _LEAST_SHARE = (0.3, 2.5), (0.25, 1.0), 0.12
# It has passed if no more is left than the first share of its peak, and either of the others.
_MOST_LEFT, _LEFT_CHANGES, _LEFT_SHARE = 0.5, 4.0, 0.35
# A run is so many outliers, if the rows with this share of its peak stand apart.
_MOST_OUTLIERS, _SECOND_ROW = 3, 0.4


class Shock(NamedTuple):
    row: int
    kind: str
    size: float


class Found(NamedTuple):
    """An event in one draw. A passing one's size is its peak."""

    row: int
    kind: str
    size: float
    end: int


class Piece(NamedTuple):
    """The passing part of a run's effect."""

    row: int
    effect: np.ndarray


@dataclass(frozen=True)
class Episodes:
    events: Sample
    lasting: Sample
    """Shocks whose responses, with the `pieces`, add up to each draw's effect."""
    pieces: Mapping[int, list[Piece]] = field(default_factory=dict)
    """By draw."""


@dataclass(frozen=True)
class Grouping:
    responses: Mapping[str, np.ndarray]
    """By kind, the effect of a unit shock from its date on."""
    units: np.ndarray
    """An ordinary change at each row; NaN where the value is missing."""
    reach: int
    """Shocks no more rows apart than this are one run."""
    longest: int
    """The most rows after which a shift that is undone still makes an episode."""

    def episodes(self, sample: Sample, decays: np.ndarray | None = None) -> Episodes:
        """`decays` is each draw's own factor for a temporary shock, which its sizes assume."""
        grouped = np.isin(sample.kind, KINDS)
        own = sample.where(grouped)
        own = own.where(np.lexsort((own.row, own.draw)))
        shocks = list(map(Shock, own.row.tolist(), own.kind.tolist(), own.size.tolist()))
        bounds = np.searchsorted(own.draw, np.arange(sample.total + 1))
        events, lasting, pieces = [], [], dict[int, list[Piece]]()
        for draw in np.flatnonzero(np.diff(bounds)).tolist():
            reader = self if decays is None else self._decaying(decays[draw])
            for run in reader._joined(list(reader._runs(shocks[bounds[draw] : bounds[draw + 1]]))):
                found, piece, remainders = reader._read(run)
                events += [(draw, *each) for each in found]
                stay = [each for each in found if each.kind in (LEVEL.name, SLOPE.name)]
                lasting += [(draw, *each) for each in stay + remainders]
                if piece:
                    pieces.setdefault(draw, []).append(piece)
        others = sample.where(~grouped)
        return Episodes(_with(others, events), _with(others, lasting), pieces)

    def _decaying(self, decay: float) -> "Grouping":
        response = decay ** np.arange(len(self.units))
        return replace(self, responses={**self.responses, TEMPORARY.name: response})

    def _runs(self, shocks: list[Shock]) -> Iterator[list[Shock]]:
        run: list[Shock] = []
        until = 0
        for shock in shocks:
            if run and shock.row > until:
                yield run
                run = []
            run.append(shock)
            until = max(until, shock.row + self.reach)
            if shock.kind == TEMPORARY.name:
                shows = abs(shock.size) * self.responses[shock.kind][: self.longest]
                until = max(until, shock.row + int(np.sum(shows > 2 * self.units[shock.row])))
        yield run

    def _joined(self, runs: list[list[Shock]]) -> Iterator[list[Shock]]:
        """Take in later runs, if they soon undo a run's shift or its turn."""
        index = 0
        while index < len(runs):
            run, taken = runs[index], 1
            if len(runs) > index + 1 and (turns := _turns(run)) | self._stays(run):
                for count in range(2, len(runs) - index + 1):
                    whole = [shock for each in runs[index : index + count] for shock in each]
                    # A longer climb is two turns, and not a shift.
                    if runs[index + count - 1][0].row - run[0].row > (
                        2 * self.longest // 3 if turns else self.longest
                    ):
                        break
                    if not _turns(whole) and (turns or self._is_undone(whole)):
                        run, taken = whole, count
                        break
            yield run
            index += taken

    def _is_undone(self, run: list[Shock]) -> bool:
        """Beside a large spike a shift looks small, but only lasting shocks can undo it."""
        lasting = [shock for shock in run if shock.kind in (LEVEL.name, SLOPE.name)]
        return not self._stays(run) and not self._stays(lasting)

    def _stays(self, run: list[Shock]) -> bool:
        if all(shock.kind in (OUTLIER.name, TEMPORARY.name) for shock in run):
            return False
        if len(run) == 1:
            return True
        path, left = self._path(run)
        peak, unit = np.nanmax(np.abs(path)), self.units[run[0].row]
        return bool(
            abs(left) > min(_MOST_LEFT * peak, max(_LEFT_CHANGES * unit, _LEFT_SHARE * peak))
        )

    def _path(self, run: list[Shock]) -> tuple[np.ndarray, float]:
        """The run's effect from its first row until it settles, and the level that it leaves."""
        first, last = run[0].row, run[-1].row
        decays = any(shock.kind == TEMPORARY.name for shock in run)
        length = min(last + 1 + decays * self.longest, len(self.units)) - first
        path, left = np.zeros(length), 0.0
        for row, kind, size in run:
            start = row - first
            if kind == SLOPE.name:  # The slopes all but cancel, and the rest is the trend's.
                effect = size * np.minimum(np.arange(1, length - start + 1), last - row + 1)
            else:
                effect = size * self.responses[kind][: length - start]
            path[start:] += effect
            left += effect[-1] if kind in (LEVEL.name, SLOPE.name) else 0
        return path + 0 * self.units[first : first + length], left

    def _read(self, run: list[Shock]) -> tuple[list[Found], Piece | None, list[Found]]:
        """Its events, the passing part of its effect, and what lasts without being an event."""
        found, remainders = list[Found](), list[Found]()
        if slopes := [shock for shock in run if shock.kind == SLOPE.name]:
            turns, total = _turns(run), sum(shock.size for shock in slopes)
            row = max(slopes, key=lambda shock: abs(shock.size)).row if turns else run[-1].row
            (found if turns else remainders).append(Found(row, SLOPE.name, total, row))
            # The other slopes now cancel, but on the way they may have moved the level.
            ramp = sum(shock.size * (row - shock.row) for shock in slopes)
            if turns and abs(ramp) < _LEFT_CHANGES * self.units[row]:
                remainders += [Found(row, LEVEL.name, ramp, row)] * bool(ramp)
                run = [shock for shock in run if shock.kind != SLOPE.name]
            else:
                run = sorted([*run, Shock(row, SLOPE.name, -total)])
        if not run:
            return found, None, remainders
        first, kind, size = run[0]
        if len(run) == 1 and kind != TEMPORARY.name:
            piece = Piece(first, np.array([size])) if kind == OUTLIER.name else None
            return [*found, Found(first, kind, size, first)], piece, remainders
        path, left = self._path(run)
        units, least = self.units[first : first + len(path)], 0.0
        if self._stays(run):
            start = int(np.argmax(path * np.sign(left) >= _STARTS[0] * abs(left)))
            found.append(Found(first + start, LEVEL.name, left, first + start))
            path[start:] -= left
            least = 1.25 * max(abs(left), _LEFT_CHANGES * units[start])
        sizes = np.nan_to_num(np.abs(path))
        top = int(sizes.argmax())
        if not (peak := sizes[top]):
            return found, None, remainders
        if left and not least:
            # What is left of a shift that was undone is no part of the episode.
            last = run[-1].row
            path[last - first :] -= left
            remainders.append(Found(last, LEVEL.name, left, last))
            sizes = np.nan_to_num(np.abs(path))

        def showing(share: float, changes: float) -> np.ndarray:
            limit = np.clip(changes * units, _LEAST_SHARE * peak, share * peak)
            return np.union1d(np.flatnonzero(sizes >= limit), top)

        start, end = int(showing(*_STARTS)[0]), int(showing(*_ENDS)[-1])
        large = np.flatnonzero(sizes >= np.fmin(_SECOND_ROW * peak, _LEFT_CHANGES * units))
        passing = [Found(first + start, TEMPORARY.name, float(path[top]), first + end)]
        if _are_apart(large, path):
            rows = np.union1d(large, top).tolist()
            passing = [Found(first + r, OUTLIER.name, float(path[r]), first + r) for r in rows]
            start, end = rows[0], rows[-1]
        found += [each for each in passing if abs(each.size) > least]
        # Its fringes are taken out too, where they stand above the noise.
        taken = np.r_[start, end, np.flatnonzero(sizes >= units)]
        effect = np.nan_to_num(path[taken.min() : taken.max() + 1])
        return found, Piece(first + taken.min(), effect), remainders


def _are_apart(rows: np.ndarray, path: np.ndarray) -> bool:
    """Whether they are few, and no two of one sign are neighbours among the observed."""
    neighbours = np.diff(np.cumsum(~np.isnan(path))[rows]) == 1
    return len(rows) <= _MOST_OUTLIERS and not any(neighbours & (np.diff(path[rows] > 0) == 0))


def _turns(run: list[Shock]) -> bool:
    """Whether its slope shocks leave a slope."""
    slopes = [shock.size for shock in run if shock.kind == SLOPE.name]
    return bool(slopes) and abs(sum(slopes)) > 0.3 * max(map(abs, slopes))


def _with(sample: Sample, entries: list[tuple]) -> Sample:
    """With more entries, in the order of the draws."""
    names = "draw", "row", "kind", "size", "end"
    columns = zip(*entries, strict=True) if entries else [()] * len(names)
    more: dict[str, Any] = {
        name: np.concatenate([getattr(sample, name), column]) if column else getattr(sample, name)
        for name, column in zip(names, columns, strict=True)
    }
    return replace(sample, **more).where(np.argsort(more["draw"], kind="stable"))
