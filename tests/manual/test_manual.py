"""Every Python sample of the manual and every notebook runs. Select them with -m manual."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from ssm_zoo import cli

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.manual
@pages_with("python")
def test_the_samples_of_a_page_run_in_order(page, tmp_path):
    (tmp_path / "samples.py").write_text("\n".join(blocks(page, "python")))
    run = subprocess.run([sys.executable, "samples.py"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pages_with("sh")
def test_the_commands_of_a_page_have_such_flags(page):
    """Most of them name the reader's own files, so they are parsed and not run."""
    commands = typer.main.get_command(cli.app).commands
    for line in re.findall(r"ssm-zoo (.*)", "".join(blocks(page, "sh"))):
        name, *arguments = shlex.split(line, comments=True)
        assert commands[name].make_context(name, arguments).args == []


@pytest.mark.manual
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_from_top_to_bottom(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    def pictures(notebook):
        outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
        return sum("image/png" in each.get("data", {}) for each in outputs)

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    stored = pictures(notebook)
    assert pictures(nbclient.execute(notebook, cwd=tmp_path)) == stored > 0
