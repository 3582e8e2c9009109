"""Advance chains by a chunk of iterations: each alone on one CPU, or all together on devices.

An iteration's key depends on the seed, the chain and its index alone, so the way changes no random
number.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.batching import sharded
from ssm_zoo._runtime.compiling import options_for
from ssm_zoo._runtime.devices import local_devices
from ssm_zoo._runtime.pytree import stacked
from ssm_zoo._runtime.traces import run_compiled
from ssm_zoo.inference.target import PRIOR_DRAWS, Target


class Alone:
    """Chains for threads. On a CPU that beats `vmap`, where all wait for the longest trajectory."""

    def __init__(self, sampler: Any, target: Target, seed: int, chains: int) -> None:
        self.sampler, self.target, self.seed = sampler, jax.device_put(target), seed
        self.groups = [[chain] for chain in range(chains)]

    def joined(self, states: list[Any]) -> Any:
        """A group's state, from those of its chains."""
        return states[0]

    def copied(self, states: list[Any], sources: np.ndarray) -> list[Any]:
        """The groups' states, with each chain's taken from its entry of `sources`."""
        return [states[source] for source in sources]

    def advance(self, group: list[int], state: Any, plans: Any, first: int) -> tuple[Any, list]:
        """The group's next state, and each of its chains' records."""
        states, where = self.target.program.layout.states, _where(self.seed, group, first)[0]
        state, records = run_compiled(
            _advance, states, (self.sampler,), self.target, state, plans, where
        )
        return state, [jax.device_get(records)]


class Together(Alone):
    """One group, spread over the devices, with copies of the last chain to fill them."""

    def __init__(self, sampler: Any, target: Target, seed: int, chains: int) -> None:
        super().__init__(sampler, target, seed, chains)
        self.groups = [list(range(chains))]
        each = -(-chains // len(local_devices()))
        devices = -(-chains // each)
        self._chains = np.minimum(np.arange(each * devices), chains - 1).tolist()
        options = options_for(target.program.layout.states)
        self._compiled = sharded(_of_one_chain(sampler), devices, **options)

    def joined(self, states: list[Any]) -> Any:
        return stacked(states[i] for i in self._chains)

    def copied(self, states: list[Any], sources: np.ndarray) -> list[Any]:
        return [jax.tree.map(itemgetter(sources[self._chains]), jax.device_get(states[0]))]

    def advance(self, group: list[int], state: Any, plans: Any, first: int) -> tuple[Any, list]:
        where = _where(self.seed, self._chains, first)
        state, records = self._compiled((state, where), (self.target, plans))
        records = jax.device_get(records)
        return state, [jax.tree.map(itemgetter(chain), records) for chain in group]


def _where(seed: int, chains: Sequence[int], first: int) -> np.ndarray:
    """In 32-bit words, since float32 mode has no longer integers."""
    return np.array([[*divmod(seed, 2**32), chain, first] for chain in chains], np.uint32)


@cache
def _of_one_chain(sampler: Any) -> Callable[..., Any]:
    return lambda own, target, plans: _advance(sampler, target, own[0], plans, own[1])


def _advance(sampler: Any, target: Target, state: Any, plans: Any, where: Array) -> Any:
    seed, (chain, first) = jax.random.wrap_key_data(where[:2], impl="threefry2x32"), where[2:]
    length = len(jax.tree.leaves(plans)[0])
    # The first children of the seed went to the draws from the prior.
    root = jax.random.fold_in(seed, PRIOR_DRAWS + chain)
    keys = jax.vmap(partial(jax.random.fold_in, root))(first + np.arange(length, dtype=np.uint32))
    return lax.scan(lambda state, row: sampler.step(target, state, *row), state, (keys, plans))
