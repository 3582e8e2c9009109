"""Run the speed benchmarks, and print the table of docs/performance.md.

    python benchmarks/run.py [MODULE[.CASE] ...]

Each case runs in a process of its own, with no compiled code kept from before. It checks that its
peers give our answer, and leaves out those that are not installed.
"""

import json
import os
import platform
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version

MODULES = (
    "likelihood",
    "regimes",
    "maximum_likelihood",
    "posteriors",
    "bootstrap_filter",
    "detect_speed",
    "classical",
    "segmentation",
    "startup",
    "reading",
    "streams",
    "many_series",
    "scaling",
)
HEAD = "| Work | First call | Peak memory | Warm | Peer | Its figure | Ours is faster by |"


def figure(value: float | None, unit: str = "s") -> str:
    if value is None:
        return ""
    if unit == "s" and value < 1:
        value, unit = 1e3 * value, "ms"
    return f"{float(f'{value:.3g}'):,g} {unit}"


def line(row: dict, repeated: bool) -> str:
    """Ours stands once for all the peers of a piece of work."""
    ours, theirs, unit = row["ours"], row["theirs"], row["unit"]
    own = [row["work"], figure(row["first"]), figure(row["megabytes"], "MB"), figure(ours, unit)]
    ratio = None if theirs is None else theirs / ours if unit == "s" else ours / theirs
    by_core = f"({figure(row['by_core'], 'a core')})" if row["by_core"] else ""
    peer = [row["peer"], figure(theirs, unit), f"{figure(ratio, '')}{by_core}".strip()]
    return "| " + " | ".join(([""] * 4 if repeated else own) + peer) + " |"


def cases(name: str) -> list[str]:
    if "." in name:
        return [name]
    return [f"{name}.{case.__name__}" for case in import_module(name).CASES]


def main(names: list[str]) -> int:
    print(f"Python {platform.python_version()}, jax {version('jax')}, {os.cpu_count()} cores\n")
    print(HEAD, "|---|--:|--:|--:|---|--:|--:|", sep="\n", flush=True)
    failed = 0
    for case in [case for name in names or MODULES for case in cases(name)]:
        command = [sys.executable, "-W", "ignore", __file__, "--case", case]
        settings = {**os.environ, "SSM_ZOO_CACHE": "off"}
        run = subprocess.run(command, env=settings, stdout=subprocess.PIPE, text=True)
        last = None
        for row in map(json.loads, run.stdout.splitlines()):
            print(line(row, row["work"] == last), flush=True)
            last = row["work"]
        if run.returncode:
            print(f"{case} did not finish.", file=sys.stderr)
            failed = 1
    return failed


if __name__ == "__main__":
    if sys.argv[1:2] != ["--case"]:
        sys.exit(main(sys.argv[1:]))
    import ssm_zoo  # noqa: F401  It sets XLA's flags, which must come before JAX computes.

    module, case = sys.argv[2].split(".")
    for row in getattr(import_module(module), case)():
        print(json.dumps(row._asdict()), flush=True)
