"""The genetic algorithm of Davis, Lee and Rodriguez-Yam (2006), with elitism and islands.

A chromosome has a gene for each value: the order of the segment that starts there, or -1.
"""

from dataclasses import dataclass

import numpy as np

from ssm_zoo._runtime.checks import whole, within
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo._runtime.progress import progress_bar
from ssm_zoo.detection.segmentation.criterion import Criterion, Path

_NO_BREAK = -1
_KEPT, _CLEARED = 0.3, 0.3
_FIRST_BREAKS = 10
_GENERATIONS, _MIGRANTS = 5, 2


@dataclass(frozen=True)
class Settings:
    islands: int = 40
    population: int = 40
    """Of each island."""
    elite: int = 1
    """How many of an island's best pass unchanged to the next generation."""
    migrations: int = 20
    patience: int = 10
    """The search ends after this many migrations without a gain."""
    nudges: float = 0.2
    """The share of children whose breaks slide by a place or two, or that gain a break. The
    source has none, and can miss the optimum, as its mutation rarely keeps the other genes."""

    def __post_init__(self) -> None:
        for name in ("islands", "population", "migrations", "patience"):
            whole(name, getattr(self, name))
        whole("elite", self.elite, least=0)
        within("nudges", self.nudges, 0, 1)
        if self.population <= max(self.elite, _MIGRANTS):
            raise ValueError(
                f"population must exceed both elite and the {_MIGRANTS} that migrate, and "
                f"{self.population} does not."
            )


def search(criterion: Criterion, settings: Settings, seed: int, progress: bool | None) -> Path:
    """The breaks of the best chromosome that ever lived."""
    shape = settings.islands, settings.population, criterion.count
    check_memory(3.0 * np.prod(shape, dtype=float), "The population", "Use fewer islands.")
    rng, judge = np.random.default_rng(seed), _Judge(criterion)
    rare = min(_FIRST_BREAKS / criterion.count, 0.5)
    fresh = _orders(rng, criterion, shape)
    genes = np.where(rng.random(shape) < rare, fresh, _NO_BREAK)
    genes[..., 0] = fresh[..., 0]
    genes, stale = judge.ranked(_repaired(genes, criterion.shortest)), 0
    with progress_bar(settings.migrations * _GENERATIONS, progress) as bar:
        bar.set_description("Searching")
        for _ in range(settings.migrations):
            before = judge.least
            for _ in range(_GENERATIONS):
                children = _children(rng, criterion, genes, rare)
                children = _nudged(rng, children, settings.nudges, criterion.min_order)
                children = _repaired(children, criterion.shortest)
                children[:, : settings.elite] = genes[:, : settings.elite]
                genes = judge.ranked(children)
                bar.update()
            genes[:, -_MIGRANTS:] = np.roll(genes[:, :_MIGRANTS], 1, axis=0)
            genes, stale = judge.ranked(genes), 0 if judge.least < before else stale + 1
            if stale == settings.patience:
                break
    return judge.best


class _Judge:
    """Scores chromosomes, and remembers each segment's lengths and the best path."""

    def __init__(self, criterion: Criterion) -> None:
        self.criterion, self.least = criterion, np.inf
        self.best: Path = (0, criterion.count)
        self.known: dict[int, np.ndarray] = {}

    def ranked(self, genes: np.ndarray) -> np.ndarray:
        """Each island's chromosomes, the shortest description first."""
        flat, count = genes.reshape(-1, genes.shape[-1]), self.criterion.count
        owner, starts = np.nonzero(flat != _NO_BREAK)
        ends = np.roll(starts, -1)
        ends[ends == 0] = count
        keys, which = np.unique(ends * count + starts, return_inverse=True)
        shares = self._lengths(keys)[which, flat[owner, starts]]
        totals = np.bincount(owner, shares) + self.criterion.of_number(np.bincount(owner))
        if totals.min() < self.least:
            self.least = totals.min()
            self.best = (*starts[owner == totals.argmin()].tolist(), count)
        order = np.argsort(totals.reshape(genes.shape[:2]), axis=1, kind="stable")
        return np.take_along_axis(genes, order[..., None], axis=1)

    def _lengths(self, keys: np.ndarray) -> np.ndarray:
        new = np.array([key for key in keys.tolist() if key not in self.known], int)
        ends, starts = np.divmod(new, self.criterion.count)
        for end in np.unique(ends).tolist():
            lengths = self.criterion.lengths(starts[ends == end], end).T
            self.known.update(zip(new[ends == end].tolist(), lengths, strict=True))
        return np.array([self.known[key] for key in keys.tolist()])


def _orders(rng: np.random.Generator, criterion: Criterion, shape: tuple[int, ...]) -> np.ndarray:
    beyond = np.sum(criterion.shortest <= criterion.count)
    return rng.integers(criterion.min_order, beyond, size=shape, dtype=np.int16)


def _children(
    rng: np.random.Generator, criterion: Criterion, ranked: np.ndarray, mutation: float
) -> np.ndarray:
    """By crossover, or with the probability `mutation` from one parent. Parents are chosen by
    rank."""
    islands, size, _ = ranked.shape
    ranks = np.arange(size, 0, -1)
    chosen = rng.choice(size, (2, islands, size), p=ranks / ranks.sum())
    first, second = ranked[np.arange(islands)[:, None], chosen]
    u, fresh = rng.random(ranked.shape, np.float32), _orders(rng, criterion, ranked.shape)
    mutated = np.where(u < _KEPT, first, np.where(u < _KEPT + _CLEARED, _NO_BREAK, fresh))
    mutated[..., 0] = np.where(mutated[..., 0] == _NO_BREAK, first[..., 0], mutated[..., 0])
    crossed = np.where(u < 0.5, first, second)
    mutates = rng.random((islands, size, 1)) < mutation
    return np.where(mutates, mutated, crossed)


def _nudged(rng: np.random.Generator, genes: np.ndarray, share: float, order: int) -> np.ndarray:
    count, u = genes.shape[-1], rng.random((*genes.shape[:2], 1))
    moves = (genes != _NO_BREAK) & (u < share / 2)
    moves[..., 0] = False
    island, member, position = np.nonzero(moves)
    steps = rng.choice([-2, -1, -1, 0, 0, 0, 1, 1, 2], len(position))
    slid = np.where(moves, _NO_BREAK, genes)
    slid[island, member, np.clip(position + steps, 1, count - 1)] = genes[moves]
    added = (u > 1 - share / 2) & (np.arange(count) == rng.integers(1, count, u.shape))
    return np.where(added, order, slid)


def _repaired(genes: np.ndarray, shortest: np.ndarray) -> np.ndarray:
    """Clear, from the left, each break that would leave a segment too short for its order."""
    count, free_from = genes.shape[-1], np.zeros(genes.shape[:-1], int)
    for position in range(count):
        gene = genes[..., position]
        until = position + shortest[gene]
        stays = (gene != _NO_BREAK) & (free_from <= position) & (until <= count)
        gene[~stays] = _NO_BREAK
        free_from = np.where(stays, until, free_from)
    return genes
