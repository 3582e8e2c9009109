"""Frozen dataclasses that JAX can trace through."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax

T = TypeVar("T")


def static(**options: Any) -> Any:
    """Mark a field as structure: it must be hashable, and changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass whose fields, but for the `static` ones, are JAX data."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def choose(condition: Any, new: T, old: T) -> T:
    """`jnp.where` on every leaf."""
    return jax.tree.map(lambda a, b: jax.numpy.where(condition, a, b), new, old)
