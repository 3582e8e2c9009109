"""Keep traced programs on disk, for the command.

JAX finds compiled code by its traced program, so each process traces it again, which is a third
of a short run. Here a trace is found by the call instead. That is sound only if the call fixes the
computation: so only in the command's own process, where nobody has patched a module, and only if
all the code in the call is that of the packages whose state the key holds.
"""

import hashlib
import io
import pickle
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
from tqdm import tqdm

from ssm_zoo._runtime import process
from ssm_zoo._runtime.compiling import compiled_for
from ssm_zoo._runtime.devices import Setting, current, on_one_cpu
from ssm_zoo._runtime.files import replacing
from ssm_zoo._runtime.versions import own_version

_LIBRARIES = "blackjax", "jax", "jaxlib", "numpy", "numpyro", "scipy"
_KNOWN = {"builtins", "copyreg", "functools", "ssm_zoo", *_LIBRARIES}


def run_compiled(
    function: Callable[..., Any], states: int, static: tuple[Hashable, ...], *args: Any
) -> Any:
    """`function(*static, *args)`, compiled as by `compiled_for`."""
    if process.is_command and on_one_cpu():
        leaves, form = jax.tree.flatten(args)
        shapes = tuple((each.shape, each.dtype) for each in map(jax.typeof, leaves))
        if kept := _kept(function, static, form, shapes, current(), states):
            return kept(*leaves)
    return compiled_for(function, states, static_argnums=tuple(range(len(static))))(*static, *args)


@cache
def _kept(
    function: Callable[..., Any], static: Any, form: Any, shapes: Any, setting: Setting, states: int
) -> Callable[..., Any] | None:
    """The call as a function of its leaves, unless it is one that cannot be kept."""
    folder = process.cache_folder()
    key = folder and _key(function, list(map(_compared, static)), form, shapes, setting)
    if not folder or not key:
        return None
    path = Path(folder, f"{key}-trace")
    try:
        exported, outputs = _opened(path.read_bytes())
    except (OSError, ValueError):
        _announce()
        try:
            packed = _traced(partial(function, *static), form, shapes)
        except (ValueError, NotImplementedError):
            return None  # JAX exports only some kernels. A model's own error will come again.
        with suppress(OSError), replacing(path) as temporary:
            temporary.write_bytes(packed)
        # Use what a later run will read, so that it finds this run's compiled code.
        exported, outputs = _opened(packed)
    compiled = compiled_for(exported.call, states)
    # Its results are pinned to their device, and passing them back so would compile it again.
    return lambda *leaves: outputs.unflatten(jax.device_get(compiled(*leaves)))


@cache
def _announce() -> None:
    message = "Compiling for this model and size of series. This happens once: the code is kept."
    tqdm.write(message, sys.stderr)


def _traced(function: Callable[..., Any], form: Any, shapes: Any) -> bytes:
    outputs = []

    def flat(*leaves: Any) -> list[Any]:
        found, structure = jax.tree.flatten(function(*form.unflatten(leaves)))
        outputs.append(structure)
        return found

    # Unless it is told, JAX exports for its default backend, whatever the default device.
    export = jax.export.export(jax.jit(flat), platforms=["cpu"])
    exported = export(*(jax.ShapeDtypeStruct(*each) for each in shapes))
    body = pickle.dumps((exported.serialize(), outputs[0]))
    return hashlib.sha256(body).digest() + body


def _opened(packed: bytes) -> tuple[Any, Any]:
    digest, body = packed[:32], packed[32:]
    if hashlib.sha256(body).digest() != digest:
        raise ValueError("The trace is damaged.")
    serialised, outputs = pickle.loads(body)
    return jax.export.deserialize(serialised), outputs


def _compared(sampler: Any) -> Any:
    """The fields that shape its code. The others, such as a seed, would make each call new."""
    if not is_dataclass(sampler):
        return sampler
    return type(sampler), [getattr(sampler, each.name) for each in fields(sampler) if each.compare]


class _Describer(pickle.Pickler):
    """Refuses what a description does not fix.

    Pickle names a user's function or class without its code. And NumPyro flattens a distribution in
    the order of a set, which differs between processes, so a kept trace would swap its parameters.
    """

    def reducer_override(self, part: Any) -> Any:
        if callable(part) and str(getattr(part, "__module__", None)).split(".")[0] not in _KNOWN:
            raise pickle.PicklingError
        if hasattr(part, "gather_pytree_data_fields"):
            raise pickle.PicklingError
        return NotImplemented


def _key(*call: Any) -> str | None:
    settings = sorted((name, str(value)) for name, value in jax.config.values.items())
    described = io.BytesIO()
    try:
        _Describer(described).dump((call, settings, _installed()))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return hashlib.sha256(described.getvalue()).hexdigest()


@cache
def _installed() -> tuple[list[str], str]:
    """The libraries' versions, and ours with a digest of the source, which may have been edited."""
    return [metadata.version(name) for name in _LIBRARIES], own_version()
