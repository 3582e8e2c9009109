"""Run Markov chains side by side, in chunks, so that a progress bar and Ctrl-C work.

Each chain is a thread that calls compiled code, which releases the interpreter. On a CPU that
beats `vmap`, under which every chain waits for the longest trajectory. An iteration's key depends
on the seed, the chain and its index alone, so the number of cores changes no draw.
"""

import sys
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array, lax
from tqdm import tqdm

from ssm_zoo._limits import check_memory
from ssm_zoo._runtime import cores
from ssm_zoo.inference.compiling import compiled_for
from ssm_zoo.inference.target import PRIOR_DRAWS, Target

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

    A run that continues another says how many iterations are `skipped`, so that its keys are new.
    `length` is the number of iterations in a chunk.
    """
    for name, value, least in (("chains", chains, 1), ("warmup", warmup, 0), ("draws", draws, 1)):
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    check_memory(_PLAN_VALUES * warmup, f"A warm-up of {warmup:,} iterations", "Ask for fewer.")
    total, length = warmup + draws, length or _chunk_length(target)
    plans = sampler.schedule(warmup, total + length)
    stop, x64 = threading.Event(), jax.numpy.result_type(float) == np.float64
    compiled = compiled_for(_advance, target.program.layout.states, static_argnums=0)
    target_on_device = jax.device_put(target)

    def advance(state: Any, chain: int, first: int) -> tuple[Any, Any]:
        plan = jax.tree.map(lambda rows: rows[first : first + length], plans)
        where = np.array([seed, chain, skipped + first])
        return compiled(sampler, target_on_device, state, plan, where)

    def run(chain: int) -> Any:
        state, piles = states[chain], defaultdict[int, list[np.ndarray]](list)
        with jax.enable_x64(x64):
            for first in range(0, total, length):
                if stop.is_set():
                    return None
                state, records = (
                    opening if (chain, first) == (0, 0) else advance(state, chain, first)
                )
                kept = slice(max(warmup - first, 0), total - first)
                records = jax.tree.map(lambda rows, kept=kept: np.asarray(rows)[kept], records)
                if first + length > warmup:
                    packed = sampler.pack(records, chain * draws + max(first - warmup, 0))
                    form = _pile_up(piles, packed)
                bar.update(min(length, total - first))
        return form.unflatten(map(np.concatenate, piles.values()))

    with progress_bar(chains * total, progress) as bar:
        states = [sampler.start(target, chain) for chain in range(chains)]
        opening = advance(states[0], 0, 0)  # Compile once, before the threads start.
        bar.set_description("Sampling")
        bar.reset()
        with ThreadPoolExecutor(min(chains, cores())) as pool:
            try:
                running = [pool.submit(run, chain) for chain in range(chains)]
                for ended in as_completed(running):
                    ended.result()  # One chain's failure must not wait for the others.
                return [each.result() for each in running]
            finally:
                stop.set()


def progress_bar(total: int, shown: bool | None) -> tqdm:
    """On standard error; by default only on a terminal or in a notebook."""
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    layout = "{desc} {percentage:3.0f}% |{bar:30}| {remaining} left"
    return tqdm(total=total, desc="Compiling", bar_format=layout, leave=False, disable=not shown)


def _pile_up(piles: defaultdict[int, list[np.ndarray]], packed: Any) -> Any:
    """Add each array of a chunk to its pile, and give the structure that holds them."""
    leaves, form = jax.tree.flatten(packed, is_leaf=lambda node: isinstance(node, Total))
    for place, leaf in enumerate(leaves):
        if isinstance(leaf, Total):
            piles[place] = [sum(piles[place], leaf.value)]
        else:
            piles[place].append(leaf)
    return form


def _chunk_length(target: Target) -> int:
    """Iterations that take some tenths of a second at most."""
    work = target.program.data.steps * (target.program.layout.states**2 + 30)
    return int(np.clip(2e7 // work, 1, 100))


def _advance(sampler: Sampler, target: Target, state: Any, plans: Any, where: Array) -> Any:
    seed, chain, first = where
    length = len(jax.tree.leaves(plans)[0])
    # The first children of the seed went to the draws from the prior.
    root = jax.random.fold_in(jax.random.key(seed), PRIOR_DRAWS + chain)
    keys = jax.vmap(partial(jax.random.fold_in, root))(first + np.arange(length))
    return lax.scan(lambda state, row: sampler.step(target, state, *row), state, (keys, plans))
