"""The one MCMC driver: chains side by side, in chunks, so that a progress bar and Ctrl-C work.

On one CPU each chain is a thread. With several devices or an accelerator the chains go together, as
one sharded batch.
"""

from collections import defaultdict
from operator import itemgetter
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.devices import on_one_cpu
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo._runtime.progress import progress_bar
from ssm_zoo._runtime.threads import check_cancelled, map_threads
from ssm_zoo.inference.mcmc.chunks import Alone, Together
from ssm_zoo.inference.target import Target

_PLAN_VALUES = 6  # About what a schedule holds for each iteration.


class Total(NamedTuple):
    """A packed array that is added up over the chunks, not stacked.

    A longer series has more chunks, so an array by time for each would take quadratic memory.
    """

    value: np.ndarray


class Sampler(Protocol):
    """A Markov kernel. It must be hashable, since it is compiled once for each program."""

    def schedule(self, warmup: int, iterations: int) -> Any:
        """Arrays with one row an iteration, which tell `step` how to adapt."""

    def start(self, target: Target, chain: int) -> Any:
        """A chain's first state."""

    def step(self, target: Target, state: Any, key: Array, plan: Any) -> tuple[Any, Any]:
        """The next state, and what to record of it."""

    def pack(self, records: Any, first: int) -> Any:
        """Reduce a chunk of kept records, the first being draw `first`, to arrays that stack."""


def run_chains(
    sampler: Sampler,
    target: Target,
    *,
    chains: int,
    warmup: int,
    draws: int,
    seed: int,
    progress: bool | None,
    skipped: int = 0,
    length: int | None = None,
) -> list[Any]:
    """For each chain, its packed records joined along their first axis.

    A run that follows another says how many iterations are `skipped`, so that its keys are new.
    `length` is the number of iterations in a chunk.
    """
    return Chains(sampler, target, chains, seed, progress, skipped, length).run(warmup, draws)


class Chains:
    """Each `run` goes on from where the last one ended."""

    def __init__(
        self,
        sampler: Sampler,
        target: Target,
        count: int,
        seed: int,
        progress: bool | None,
        skipped: int = 0,
        length: int | None = None,
    ) -> None:
        self.sampler, self.count, self.progress = sampler, whole("chains", count), progress
        self.done, self.skipped, self.length = 0, skipped, length or chunk_length(target)
        self.way = way = (Alone if on_one_cpu() else Together)(sampler, target, seed, count)
        self.states = [way.joined([sampler.start(target, i) for i in own]) for own in way.groups]

    def run(self, warmup: int, draws: int) -> list[Any]:
        """As `run_chains`. Only the first may have a warm-up. Each numbers its draws from 0."""
        warmup, draws = whole("warmup", warmup, 0), whole("draws", draws)
        check_memory(_PLAN_VALUES * warmup, f"A warm-up of {warmup:,} iterations", "Ask for fewer.")
        total, length, way = warmup + draws, self.length, self.way
        plans = self.sampler.schedule(warmup, self.done + total + length)
        plans = jax.tree.map(itemgetter(slice(self.done, None)), plans)

        def advance(group: list[int], state: Any, first: int) -> tuple[Any, list[Any]]:
            plan = jax.tree.map(lambda rows: rows[first : first + length], plans)
            return way.advance(group, state, plan, self.skipped + self.done + first)

        def run(group: list[int], state: Any) -> tuple[Any, list[Any]]:
            piles = [defaultdict[int, list[np.ndarray]](list) for _ in group]
            for first in range(0, total, length):
                check_cancelled()
                is_opening = (group[0], first) == (0, 0)
                state, found = opening if is_opening else advance(group, state, first)
                if first + length > warmup:
                    kept = itemgetter(slice(max(warmup - first, 0), total - first))
                    for chain, records, own in zip(group, found, piles, strict=True):
                        draw = chain * draws + max(first - warmup, 0)
                        form = _pile_up(own, self.sampler.pack(jax.tree.map(kept, records), draw))
                bar.update(len(group) * min(length, total - first))
            return state, [form.unflatten(map(np.concatenate, own.values())) for own in piles]

        with progress_bar(self.count * total, self.progress) as bar:
            opening = advance(way.groups[0], self.states[0], 0)  # Compile before the threads start.
            bar.set_description("Sampling")
            bar.reset()
            ended = map_threads(lambda work: run(*work), zip(way.groups, self.states, strict=True))
        self.states = [state for state, _ in ended]
        self.done += -(-total // length) * length
        return [records for _, group in ended for records in group]

    def restart(self, sources: np.ndarray) -> None:
        """Each chain goes on from where that of its entry has ended, with its own keys."""
        self.states = self.way.copied(self.states, sources)


def _pile_up(piles: defaultdict[int, list[np.ndarray]], packed: Any) -> Any:
    """Add each array of a chunk to its pile, and give the structure that holds them."""
    leaves, form = jax.tree.flatten(packed, is_leaf=lambda node: isinstance(node, Total))
    for place, leaf in enumerate(leaves):
        if isinstance(leaf, Total):
            piles[place] = [sum(piles[place], leaf.value)]
        else:
            piles[place].append(leaf)
    return form


def chunk_length(target: Target) -> int:
    """Iterations that take some tenths of a second at most."""
    work = target.program.data.steps * (target.program.layout.states**2 + 30)
    return int(np.clip(2e7 // work, 1, 100))
