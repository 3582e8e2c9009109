"""Other libraries, where they are installed, and the series that are not bundled."""

import io
import os
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd


def installed(package: str) -> bool:
    return find_spec(package) is not None


def in_r(package: str, script: str, data: pd.DataFrame | None = None) -> np.ndarray | None:
    """The rows of numbers that `script` prints, with `data` as `d`; None without the package."""
    load = f"suppressMessages(library({package}))"
    if not shutil.which("Rscript"):
        return None
    if subprocess.run(["Rscript", "-e", load], capture_output=True).returncode:
        return None
    read = "" if data is None else 'd <- read.csv("stdin")'
    run = subprocess.run(
        ["Rscript", "-e", "; ".join(filter(None, [load, read, script.replace("\n", " ")]))],
        input=None if data is None else data.to_csv(index=False),
        capture_output=True,
        text=True,
    )
    if run.returncode:
        raise SystemExit(f"{package} failed: {run.stderr}")
    return np.loadtxt(io.StringIO(run.stdout), ndmin=2)


def outside(name: str) -> pd.DataFrame:
    """A file of the folder that SSM_ZOO_DATA names. The case is skipped without it."""
    path = Path(os.environ.get("SSM_ZOO_DATA", ".")) / f"{name}.csv"
    if not path.is_file():
        raise SystemExit(f"SSM_ZOO_DATA names no folder with {name}.csv.")
    return pd.read_csv(path, index_col=0, parse_dates=True)
