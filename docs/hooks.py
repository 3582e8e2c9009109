"""The two pages that MkDocs makes as it builds: the README, and a card for each program."""

import inspect
import re
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from mkdocs.structure.files import File, Files

import ssm_zoo as sz
from ssm_zoo.inference.engines import able
from ssm_zoo.statespace.programs.binding import bind

_NEEDED = {"linear_gaussian": {"design": [1.0], "transition": [[1.0]]}}
_SEVERAL = ("dynamic_factor", "multivariate_local_level", "pooled_local_level", "varma")


def on_files(files: Files, config: Any) -> Files:
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    # The site holds docs/ alone, so links to the rest of the repository become plain text.
    home = re.sub(r"\[([^]]*)\]\((?!docs/)[^)]*\)", r"\1", readme).replace("(docs/", "(")
    cards = "\n".join(["# A card for each program\n", *map(_card, sz.models.__all__)])
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "cards.md", content=cards))
    return files


def _card(name: str) -> str:
    program = getattr(sz.models, name)
    options = list(inspect.signature(program).parameters.values())[1:]
    rows = np.arange(24.0)
    y = np.c_[rows % 5, rows % 7] if name in _SEVERAL else rows % 5
    with jax.enable_x64(True):
        data = sz.as_data(y, x=rows % 3, period=4)
        layout = bind(partial(program, **_NEEDED.get(name, {})), data).layout
    default, *others = (f"`{engine.name}`" for engine in able(layout))
    text, _, arguments = (inspect.getdoc(program) or "").partition("\n\nArgs:\n")
    meanings = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", arguments, re.M))
    listed = "".join(
        f"- `{each.name}={each.default!r}`: {' '.join(meanings[each.name].split())}\n"
        for each in options
    )
    return (
        f"## {name}\n\n{text}\n\n{listed}\n"
        f"[Methods](methods.md) at those options: {default} by default; {', '.join(others)}.\n"
    )
