"""A grid: one plain config for each combination of its values."""

import copy
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

from ssm_zoo.experiments.config import Config
from ssm_zoo.experiments.loading import ConfigError, unknown, validated

_ROOTS = ("simulation", "data", "model", "methods")
_MOST_CELLS = 10_000

Path = tuple[str, ...]


@dataclass(frozen=True)
class Cell:
    values: dict[str, Any]
    """By the grid's dotted keys; empty without a grid."""
    config: Config
    """With those values in place, and one number for each figure's truth and published value."""


def cells(config: Config) -> list[Cell]:
    """The last key varies fastest."""
    axes = list(_axes(config.grid, ()))
    paths = [path for path, _ in axes]
    for one, other in permutations(paths, 2):
        if other[: len(one)] == one:
            raise ConfigError(f"grid: {'.'.join(one)} and {'.'.join(other)} set the same thing.")
    count = math.prod(len(values) for _, values in axes)
    if count > _MOST_CELLS:
        raise ConfigError(f"grid: it has {count} cells, and the most is {_MOST_CELLS}.")
    plain = config.model_dump(exclude_unset=True, exclude_none=True, exclude={"grid"})
    for table, method in zip(plain["methods"], config.methods, strict=True):
        table["label"] = method.key
    found = []
    for number, chosen in enumerate(product(*(values for _, values in axes))):
        document = copy.deepcopy(plain)
        for path, value in zip(paths, chosen, strict=True):
            holder, key = _located(document, path, "grid")
            holder[key] = value
        for index, figure in enumerate(document["figures"], 1):
            _settle(figure, document, number, count, f"figures[{index}]")
        values = dict(zip(map(".".join, paths), chosen, strict=True))
        found.append(Cell(values, validated(document, f"grid ({described(values)})")))
    return found


def described(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in values.items())


def shown(value: Any) -> str:
    """A value of the grid as text."""
    if isinstance(value, dict | list | bool):
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)


def _axes(table: Mapping[str, Any], above: Path) -> Iterator[tuple[Path, list[Any]]]:
    """TOML makes tables of a dotted key, unless the whole key is in quotes."""
    for key, value in table.items():
        path = (*above, key) if above else tuple(key.split("."))
        place = f"grid.{'.'.join(path)}"
        if path[0] not in _ROOTS:
            raise ConfigError(f"{place}: " + unknown("table to vary called", path[0], _ROOTS))
        if isinstance(value, dict) and value:
            yield from _axes(value, path)
        elif not isinstance(value, list) or not value:
            raise ConfigError(f"{place}: give a list of the values to try.")
        elif len(set(map(repr, value))) < len(value):
            raise ConfigError(f"{place}: a value is listed twice.")
        elif path[0] == "methods" and path[2:] in ((), ("label",)):
            raise ConfigError(f"{place}: vary a method's key, as in methods.LABEL.options.draws.")
        else:
            yield path, value


def _located(document: dict[str, Any], path: Path, place: str) -> tuple[Any, Any]:
    """What holds the value at `path`, and its key there. Absent tables are made on the way."""
    holder: Any = document
    for depth, part in enumerate(path):
        key: Any = part
        if isinstance(holder, list):
            labelled = path[:depth] == ("methods",)
            names = [each["label"] if labelled else str(n) for n, each in enumerate(holder, 1)]
            if part not in names:
                what = "method" if labelled else "entry"
                raise ConfigError(f"{place}: in {'.'.join(path)} " + unknown(what, part, names))
            key = names.index(part)
        elif not isinstance(holder, dict):
            raise ConfigError(f"{place}: {'.'.join(path[:depth])} is not a table.")
        if depth < len(path) - 1:
            holder = holder.setdefault(key, {}) if isinstance(holder, dict) else holder[key]
    return holder, key


def _settle(
    figure: dict[str, Any], document: dict[str, Any], number: int, count: int, place: str
) -> None:
    for key in ("truth", "published", "tolerance"):
        if isinstance(given := figure.get(key), list):
            if len(given) != count:
                raise ConfigError(
                    f"{place}.{key}: give one number, or one for each of the grid's {count} "
                    f"cells, not {len(given)}."
                )
            figure[key] = given[number]
    if isinstance(name := figure.get("truth"), str):
        holder, key = _located(document, tuple(name.split(".")), f"{place}.truth")
        if isinstance(holder, dict) and key not in holder:
            raise ConfigError(f"{place}.truth: in {name} " + unknown("key", key, holder))
        if isinstance(holder[key], bool) or not isinstance(holder[key], int | float):
            raise ConfigError(f"{place}.truth: {name} is not one number.")
        figure["truth"] = holder[key]
