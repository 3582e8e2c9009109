"""Timing that compares fairly on a busy machine."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Row(NamedTuple):
    """A line of the table. `ours` and `theirs` are warm."""

    work: str
    ours: float | None
    first: float | None = None
    """The seconds of the first call, compiling included."""
    megabytes: float | None = None
    """The process's peak after that call."""
    peer: str = ""
    theirs: float | None = None
    unit: str = "s"
    """Or a rate, such as "ESS/s"."""
    by_core: float | None = None
    """The peer's processor time over ours."""


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return result, time.perf_counter() - start


def both_times(call: Callable[[], Any]) -> tuple[float, float]:
    """The seconds on the clock, and those of the processor."""
    start = time.process_time()
    return timed(call)[1], time.process_time() - start


def first_call(call: Callable[[], Any]) -> tuple[float, float]:
    """A row's `first` and `megabytes`. Call it before a peer is imported."""
    return timed(call)[1], megabytes(resource.getrusage(resource.RUSAGE_SELF))


def megabytes(usage: Any) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def alone(work: str, call: Callable[[], Any], repeats: int = 1) -> Row:
    """The row of a call that has no peer."""
    cold = first_call(call)
    return Row(work, min(timed(call)[1] for _ in range(repeats)), *cold)


def best_times(
    calls: dict[str, Callable[[], Any]], rounds: int = 5, repeats: int = 5
) -> dict[str, float]:
    """Each call's least time in seconds. The calls take turns, each warming up first."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            timed(call)
            best[name] = min(best[name], *(timed(call)[1] for _ in range(repeats)))
    return best
