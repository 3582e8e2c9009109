"""Timing that compares fairly on a busy machine."""

import time
from collections.abc import Callable
from typing import Any

import jax


def best_times(
    calls: dict[str, Callable[[], Any]], rounds: int = 5, repeats: int = 5
) -> dict[str, float]:
    """Each call's least time in seconds. The calls take turns, each warming up first."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            jax.block_until_ready(call())
            for _ in range(repeats):
                start = time.perf_counter()
                jax.block_until_ready(call())
                best[name] = min(best[name], time.perf_counter() - start)
    return best
