"""What a component is: a block of a linear system. Blocks add by stacking their states."""

import math
import re
import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import block_diagonal
from ssm_zoo.kalman.system import Varying, is_varying, over_time
from ssm_zoo.statespace.components.block import Block, Channel, Readout

_REGISTERING = threading.Lock()


class Component:
    """A linear part of the signal. Components add with `+`.

    A component checks its arguments when a `StateSpace` reads it, and raises `ModelError` for a
    wrong shape. A subclass of your own need only give its `block`; the example is at `Block`.
    """

    def block(self, steps: int) -> Block:
        """Its system matrices, noises and named parts.

        Args:
            steps: The length of the series.

        Returns:
            The block, whose states a sum stacks with the others'.
        """
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the signal at one step: () for one series, and (p,) for p of them."""
        return ()

    def __add__(self, other: "Component") -> "Component":
        if hasattr(other, "transition") and not isinstance(other, Component):
            return NotImplemented  # Markov states say why they do not add.
        if not isinstance(other, Component):
            raise ModelError(
                f"Only components add to a component, not a {type(other).__name__}. "
                "Wrap a number or a known series in Offset(...)."
            )
        return Sum(parts_of(self) + parts_of(other))


@pytree
class Sum(Component):
    parts: tuple[Component, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        first = self.parts[0]
        for part in self.parts:
            if part.shape != first.shape:
                raise ModelError(
                    f"{type(first).__name__} describes {math.prod(first.shape)} series and "
                    f"{type(part).__name__} {math.prod(part.shape)}, so they cannot be added."
                )
        return first.shape

    def block(self, steps: int) -> Block:
        blocks = [block_of(part, steps) for part in self.parts]
        sizes = [block.transition.shape[0] for block in blocks]
        starts = list(accumulate(sizes, initial=0))
        channels: list[Channel] = []
        readouts: dict[str, Readout] = {}
        for block, start, size in zip(blocks, starts, sizes, strict=False):
            for channel in block.channels:
                kind = _unused(channel.kind, [taken.kind for taken in channels])
                column = sum(taken.width for taken in channels)
                channels.append(replace(channel, kind=kind, column=column))
            for name, readout in block.readouts.items():
                before, after = (
                    np.zeros((*readout.weights.shape[:-1], count))
                    for count in (start, starts[-1] - start - size)
                )
                weights = joined([before, readout.weights, after], steps)
                readouts[_unused(name, list(readouts))] = Readout(weights, readout.offset)
        stateful = [block for block, size in zip(blocks, sizes, strict=True) if size] or blocks[:1]
        return Block(
            design=joined([block.design for block in stateful], steps),
            transition=block_diagonal([block.transition for block in stateful]),
            loading=block_diagonal([block.loading for block in stateful]),
            channels=tuple(channels),
            initial_mean=joined([block.initial_mean for block in stateful], steps),
            initial_cov=block_diag(*[block.initial_cov for block in stateful]),
            diffuse=tuple(a + i for a, b in zip(starts, blocks, strict=False) for i in b.diffuse),
            offset=added([block.offset for block in blocks], steps),
            readouts=readouts,
            delicate=any(block.delicate for block in blocks),
            effects=tuple(each for block in blocks for each in block.effects),
        )


@pytree
class Anchored(Sum):
    """A sum in which the `aliased` states start at their initial mean, and not diffuse."""

    aliased: tuple[int, ...] = static()

    def block(self, steps: int) -> Block:
        block = Sum(self.parts).block(steps)
        return replace(block, diffuse=tuple(i for i in block.diffuse if i not in self.aliased))


def block_of(component: Component, steps: int) -> Block:
    """Its block, as the kernels take it."""
    name = type(component).__name__
    if type(component).block is Component.block:
        raise ModelError(f"{name} must have a method block(self, steps) that gives a Block.")
    block = component.block(steps)
    if not isinstance(block, Block):
        raise ModelError(f"{name}.block must give a Block, not a {type(block).__name__}.")
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).strip("_").lower()
    return block.completed(steps, component.shape, words)


def register(component: Component) -> None:
    """Let JAX see the numbers in plain subclasses, as it must to take a plate's series apart."""
    with _REGISTERING:
        for part in parts_of(component):
            if jax.tree_util.all_leaves([part]):
                jax.tree_util.register_pytree_node(type(part), _taken_apart, _put_together)


def _taken_apart(part: Component) -> tuple[list[Any], Any]:
    def is_data(value: Any) -> bool:
        leaves = jax.tree.leaves(value)
        return bool(leaves) and all(isinstance(leaf, float | np.ndarray | Array) for leaf in leaves)

    data = {name: value for name, value in vars(part).items() if is_data(value)}
    rest = tuple((name, value) for name, value in vars(part).items() if name not in data)
    return list(data.values()), (type(part), tuple(data), rest)


def _put_together(form: Any, data: Any) -> Component:
    part: Component = object.__new__(form[0])
    vars(part).update(zip(form[1], data, strict=True), **dict(form[2]))
    return part


def joined(vectors: Sequence[Any], steps: int) -> Any:
    """Concatenate along the last axis arrays, any of which may be `Varying`."""
    if any(map(is_varying, vectors)):
        return Varying(jnp.concatenate([over_time(each, steps) for each in vectors], axis=-1))
    if all(isinstance(each, np.ndarray) for each in vectors):
        return np.concatenate(vectors, axis=-1) if vectors else np.zeros(0)
    return jnp.concatenate(vectors, axis=-1)


def added(terms: Sequence[Any], steps: int) -> Any:
    """Sum terms, any of which may be `Varying`."""
    if any(map(is_varying, terms)):
        return Varying(sum(term.values if is_varying(term) else term for term in terms))
    return sum(terms)


def parts_of(component: Component) -> tuple[Component, ...]:
    return component.parts if isinstance(component, Sum) else (component,)


def _unused(name: str, taken: Sequence[str]) -> str:
    candidates = (name if count == 1 else f"{name}_{count}" for count in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate not in taken)
