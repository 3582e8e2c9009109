"""`sz.load`: open whichever kind of file ssm_zoo saved."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def load(
    path: str | os.PathLike[str],
    model: Callable[..., None] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> Any:
    """Open a file that a `Fit`, a `Monitor` or `Monitors` saved. Nothing in it is imported or run.

    Args:
        path: The file.
        model: Your own program, if it is not one from `sz.models`. Options that the file holds
            are set again; give any other with `functools.partial`.
        priors: Those of the `priors=` that a file cannot hold. The error names them.

    Returns:
        What was saved.

    Raises:
        DataError: The file is damaged, is of another kind, or has a newer format.
        ModelError: The program is missing, or is not the one that was saved.
    """
    path = Path(path).expanduser()
    if _is_archive(path):
        from ssm_zoo.detection.monitor import many

        return many.load(path, model, priors)
    from ssm_zoo.results.io import loading

    return loading.load(path, model, priors)


def _is_archive(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"
