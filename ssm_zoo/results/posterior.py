"""What an engine returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ssm_zoo._runtime.limits import check_draws


@dataclass(frozen=True)
class ShockDraws:
    """Every shock of every draw, one entry each, in the order of the draws."""

    draw: np.ndarray
    """The draw it belongs to, counting through the chains one after another."""
    step: np.ndarray
    """The step at which it enters the model."""
    kind: np.ndarray
    """Its index among the program's kinds of shock."""
    size: np.ndarray
    probability: np.ndarray
    """(chains, steps, kinds) The probability of a shock, averaged over each chain's
    conditionals."""

    def dense(self, draws: np.ndarray, steps: int) -> np.ndarray:
        """(len(draws), kinds, steps) The sizes in those draws, zero where there is no shock."""
        sizes = np.zeros((len(draws), self.probability.shape[-1], steps))
        starts, ends = (np.searchsorted(self.draw, draws, side) for side in ("left", "right"))
        for into, start, end in zip(sizes, starts, ends, strict=True):
            np.add.at(into, (self.kind[start:end], self.step[start:end]), self.size[start:end])
        return sizes


@dataclass(frozen=True)
class LatentDraws:
    """Paths of what the Kalman filter cannot integrate out, each drawn with some parameters."""

    draw: np.ndarray
    """(k,) The draw of each path, rising through the chains, with as many paths in each chain."""
    paths: dict[str, np.ndarray]
    """Each (k, steps, ...): "signal" under a `Family`, "weights" with one column for each Student-t
    noise, by the step at which it enters, and the leaves of a free-form state."""


@dataclass(frozen=True)
class Optimum:
    """What an optimiser knows besides the point it found."""

    log_likelihood: float
    standard_errors: dict[str, np.ndarray]
    """By site, in the site's own shape and units."""
    free: int
    """The number of estimated values that the criteria charge for."""
    observations: int
    aic: float
    bic: float
    aicc: float


@dataclass(frozen=True)
class Posterior:
    """Draws of a program's parameters. Every array starts with the axes (chain, draw)."""

    shape: tuple[int, int]
    params: dict[str, np.ndarray]
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    """The sampler's own record, under ArviZ's names."""
    shocks: ShockDraws | None = None
    optimum: Optimum | None = None
    """Set by an optimiser, whose one point has the shape (1, 1)."""
    problems: tuple[str, ...] = ()
    """Reasons for doubt that the engine found itself. `fit` warns of each."""
    latents: LatentDraws | None = None
    by_time: dict[str, np.ndarray] = field(default_factory=dict)
    """What the engine recorded at each step, such as a filter's ESS. Time is the first axis."""
    figures: dict[str, float] = field(default_factory=dict)
    """Single numbers, such as the log evidence."""
    approximate: bool = False
    """Whether the options of an engine that is otherwise exact made this run approximate."""
    further: "Callable[[int], Posterior] | None" = None
    """From an engine that can go on: the next so many draws of each chain. No `Fit` keeps it."""

    @property
    def total(self) -> int:
        return self.shape[0] * self.shape[1]

    def spaced(self, count: int) -> np.ndarray:
        """The indices of at most `count` draws, spread evenly over all chains."""
        return np.linspace(0, self.total - 1, min(count, self.total)).round().astype(int)

    def repeated(self, count: int) -> np.ndarray:
        """Just `count` indices for `per_draw`, which goes round the draws again if need be."""
        check_draws(count, 1)
        return self.spaced(count) if count <= self.total else np.arange(count)

    def trimmed(self, steps: int) -> "Posterior":
        """Without the steps that pad the series."""
        latents = self.latents
        if latents is not None:
            paths = {name: each[:, :steps] for name, each in latents.paths.items()}
            latents = LatentDraws(latents.draw, paths)
        by_time = {name: each[:steps] for name, each in self.by_time.items()}
        return replace(self, latents=latents, by_time=by_time)

    def followed_by(self, more: "Posterior") -> "Posterior":
        """With the draws from `further` at the end of each chain."""
        assert self.shocks is not None
        assert more.shocks is not None
        old, new = self.shape[1], more.shape[1]
        params, stats = (
            {name: np.concatenate([values, theirs[name]], axis=1) for name, values in ours.items()}
            for ours, theirs in ((self.params, more.params), (self.stats, more.stats))
        )
        first, second = self.shocks, more.shocks
        draw = np.r_[
            first.draw + first.draw // old * new, second.draw + (second.draw // new + 1) * old
        ]
        order = np.argsort(draw, kind="stable")
        step, kind, size = (
            np.r_[getattr(first, name), getattr(second, name)][order]
            for name in ("step", "kind", "size")
        )
        probability = (old * first.probability + new * second.probability) / (old + new)
        shocks = ShockDraws(draw[order], step, kind, size, probability)
        shape = self.shape[0], old + new
        return replace(self, shape=shape, params=params, stats=stats, shocks=shocks)

    def take(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        chain, draw = np.divmod(draws, self.shape[1])
        return {name: values[chain, draw] for name, values in self.params.items()}
