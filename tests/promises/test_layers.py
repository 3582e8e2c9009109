"""The layout of docs/architecture.md: layers, no circles, small folders, and a file a method."""

import ast
import graphlib
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from ssm_zoo.detection.methods import METHODS
from ssm_zoo.inference.engines import ENGINES

ROOT = Path(__file__).parents[2]
LAYERS = (
    *("errors", "_runtime", "kalman", "particle", "laplace", "regimes", "optimize"),
    *(
        "statespace",
        "models",
        "data",
        "results",
        "inference",
        "selection",
        "detection",
        "batch",
        "analysis",
    ),
    *("experiments", "_loading", "cli", "__main__"),
)
FILES = {
    ".".join(("ssm_zoo", *path.relative_to(base).with_suffix("").parts)): path
    for base, folder in ((ROOT / "ssm_zoo", ROOT / "ssm_zoo"), (ROOT, ROOT / "models"))
    for path in folder.rglob("*.py")
}
FILES = {name.removesuffix(".__init__"): path for name, path in FILES.items()}
del FILES["ssm_zoo"]  # It names what is public, and loads each name on first use.


def imported(module, for_types=True):
    """What a module imports anywhere, functions included."""
    pending = [ast.parse(FILES[module].read_text())]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{each.name}" for each in node.names)
            yield from (name if name in FILES else node.module for name in names)
        elif for_types or getattr(getattr(node, "test", None), "id", "") != "TYPE_CHECKING":
            pending += ast.iter_child_nodes(node)


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_imports_point_down():
    pairs = [(module, name) for module in FILES for name in imported(module) if name in FILES]
    assert [(module, name) for module, name in pairs if layer(name) > layer(module)] == []


def test_no_engine_imports_a_model():
    engines = [module for module in FILES if module.startswith("ssm_zoo.inference")]
    assert not [n for each in engines for n in imported(each) if n.startswith("ssm_zoo.models")]


@pytest.mark.parametrize("kernels", ["kalman", "particle", "laplace", "regimes", "optimize"])
def test_the_kernels_need_no_pandas(kernels):
    own = [module for module in FILES if layer(module) == LAYERS.index(kernels)]
    assert "pandas" not in {name for module in own for name in imported(module)}


@pytest.mark.parametrize(("package", "for_types"), [("ssm_zoo", False), ("ssm_zoo.results", True)])
def test_no_files_import_each_other_in_a_circle(package, for_types):
    needs = {m: set(imported(m, for_types)) for m in FILES if m.startswith(package)}
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= set(needs)


def test_no_folder_is_crowded():
    """The zoo is a catalogue, with a file for each program."""
    counts = Counter(path.parent for path in FILES.values() if path.stem != "__init__")
    assert [folder for folder, count in counts.items() if count > 16] == [ROOT / "models"]


def test_each_method_is_in_a_file_or_folder_of_its_name():
    places = [(engine.name, engine.function) for engine in ENGINES]
    places += [(name, method.function) for name, method in METHODS.items() if name != "auto"]
    assert [name for name, place in places if name not in place.split(":")[0].split(".")] == []
    manual = (ROOT / "docs" / "architecture.md").read_text()
    assert [p for _, p in places if p.split(":")[0].replace(".", "/") + ".py" not in manual] == []


def test_every_package_is_built():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {"ssm_zoo", *(m for m, path in FILES.items() if path.stem == "__init__")}
