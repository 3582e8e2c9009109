"""Imports point down the layers of docs/architecture.md, and every folder is installed."""

import ast
import graphlib
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = (
    "kalman",
    "particle",
    "laplace",
    "statespace",
    "models",
    "data",
    "results",
    "inference",
    "detection",
    "experiments",
    "cli",
)


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (each.name.split(".") for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), each.name] for each in node.names)


def files_of(layer):
    return list((ROOT / "ssm_zoo" / layer).rglob("*.py"))


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_none_above_it(layer):
    banned = [["ssm_zoo", name] for name in LAYERS[LAYERS.index(layer) + 1 :]]
    if layer in ("inference", "kalman", "laplace", "particle"):
        banned.append(["ssm_zoo", "models"])
    # The search for SARIMA orders is about that one program, and is no engine.
    files = [path for path in files_of(layer) if path.name != "order.py"]
    assert files
    assert not [(p.name, name) for p in files for name in imported(p) if name[:2] in banned]


@pytest.mark.parametrize("layer", ["kalman", "particle", "laplace"])
def test_the_kernels_need_no_pandas(layer):
    assert "pandas" not in {name[0] for path in files_of(layer) for name in imported(path)}


def test_no_modules_import_each_other_as_they_load():
    """Such a ring works or fails by which of its modules a user happens to reach first."""
    paths = [path for layer in LAYERS for path in files_of(layer) if path.stem != "__init__"]
    needs = {}
    for path in paths:
        lines = [n for n in ast.parse(path.read_text()).body if isinstance(n, ast.ImportFrom)]
        inner = {f"{line.module}.{each.name}" for line in lines for each in line.names}
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        needs[name] = inner | {line.module for line in lines}
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= set(needs)


def test_every_package_is_built():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for layer in LAYERS for path in files_of(layer)}
    assert set(listed) == {"ssm_zoo", *(".".join(each.relative_to(ROOT).parts) for each in folders)}
