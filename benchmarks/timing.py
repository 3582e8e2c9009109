"""Timing that compares fairly on a busy machine."""

import time
from collections.abc import Callable
from typing import Any

import jax


def best_times(calls: dict[str, Callable[[], Any]], repeats: int = 15) -> dict[str, float]:
    """Each call's least time in seconds, after one to warm up. The calls take turns."""
    best = dict.fromkeys(calls, float("inf"))
    for repeat in range(repeats + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            jax.block_until_ready(call())
            if repeat:
                best[name] = min(best[name], time.perf_counter() - start)
    return best
