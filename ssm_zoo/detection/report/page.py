"""The page around a report's contents, and its file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from ssm_zoo._runtime.files import destination, write_bytes
from ssm_zoo.detection.report import SUFFIXES
from ssm_zoo.detection.report.charts import Axes, Figure
from ssm_zoo.detection.report.tables import Table
from ssm_zoo.results.wording import printable


@dataclass(frozen=True)
class Page:
    """All text here is plain; the template escapes it."""

    title: str
    subtitle: str
    summary: Sequence[str]
    highlights: Sequence[str]
    """The main events, a sentence each."""
    charts: Sequence[tuple[str, Figure]]
    """A name and a chart for each series. The page shows one at a time."""
    caption: str
    axes: Axes
    tables: Sequence[Table]
    caveats: Sequence[str]
    method: Sequence[str]
    meanings: dict[str, str]
    closing: Sequence[str] = ()
    overview: Figure | None = None
    overview_caption: str = ""
    overview_tables: Sequence[Table] = ()


def checked_path(path: str | os.PathLike[str]) -> Path:
    path = destination(path, "report")
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"A report is a web page, so its name must end in .html, unlike {path}.")
    return path


def write(path: Path, page: Page) -> None:
    folder = files(__package__) / "templates"
    template, style, script = (
        (folder / f"page.{suffix}").read_text("utf-8") for suffix in ("html", "css", "js")
    )
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["text"] = printable
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    data: dict[str, Any] = {
        "charts": [figure for _, figure in page.charts],
        "overview": page.overview,
        "times": page.axes.times,
    }
    html = environment.from_string(template).render(
        page=page, data=data, style=style, script=script, plotly=get_plotlyjs()
    )
    write_bytes(path, html.encode())
