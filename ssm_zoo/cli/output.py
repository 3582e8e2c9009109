"""Tables, JSON, messages and output files."""

import io
import json
import math
import os
import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssm_zoo.results.wording import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ssm_zoo.data import TimeGrid

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_table(
    heads: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[str]
) -> None:
    """Aligned columns, never wrapped or cut; those named in `right` are numbers."""
    lines = [[printable(cell).replace("\n", r"\n") for cell in line] for line in (heads, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, heads, widths, strict=True)
        print("  ".join(c.rjust(w) if h in right else c.ljust(w) for c, h, w in cells).rstrip())


def print_json(document: Any) -> None:
    def strict(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(document), indent=2, allow_nan=False))


def json_time(grid: "TimeGrid", row: int) -> int | str:
    """Years and row numbers stay numbers; other times are their labels."""
    return int(grid.index[row]) if grid.index.dtype.kind in "iu" else grid.label(row)


def check_outputs(inputs: Sequence[str | Path | None], **outputs: Path | None) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = [Path(each).expanduser() for each in inputs if each is not None]
    taken = [path for path in taken if path.exists()]
    for flag, path in outputs.items():
        if path is None:
            continue
        if flag == "plot" and path.suffix.lower() not in PICTURES:
            raise ValueError(f"--plot takes a file that ends in one of {', '.join(PICTURES)}.")
        if path.exists() and not path.is_file():
            raise ValueError(f"--{flag} takes the name of an ordinary file, and {path} is not one.")
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"--{flag}: {path.parent} is not a folder that can be written to.")
        redirected = "-" in map(str, inputs) and _is_standard_input(path)
        if redirected or any(_same_file(path, other) for other in taken):
            raise ValueError(f"--{flag} would replace {path}, which this command also uses.")
        taken.append(path)


def save_figure(draw: Any, path: Path) -> None:
    """Call `draw` for a figure with no screen in play, and write it."""
    import matplotlib

    from ssm_zoo._runtime.files import write_bytes

    matplotlib.use("agg")
    figure: Figure = draw()
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    write_bytes(path, picture.getvalue())
    note(f"Wrote {path}.")


def save_csv(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    from ssm_zoo._runtime.files import write_csv

    write_csv(path, [list(rows[0]), *(list(row.values()) for row in rows)])
    note(f"Wrote {path}.")


def _is_standard_input(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    except (OSError, ValueError, AttributeError):  # No such file yet, or no file behind the stream.
        return False


def _same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()
