"""How hard to optimise. Compiling is most of what a user waits for."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

_MOST_SCALAR_STATES = 4


@cache
def compiled_quickly(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` at half the compile time on a CPU, for code that runs once or has tiny arrays."""
    if jax.default_backend() != "cpu":
        return jax.jit(function, **options)
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 1}, **options)


@cache
def compiled_for(function: Callable[..., Any], states: int, **options: Any) -> Any:
    """Full optimisation doubles the speed of a filter with many states, and not of one with few."""
    few = states <= _MOST_SCALAR_STATES
    return compiled_quickly(function, **options) if few else jax.jit(function, **options)
