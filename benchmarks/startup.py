"""The command as a whole process. Unix only."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from timing import Row, megabytes


def run(arguments: list[str], cache: str) -> tuple[float, float]:
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "ssm_zoo", *arguments],
        env={**os.environ, "SSM_ZOO_CACHE": cache},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"ssm-zoo {' '.join(arguments)} failed.")
    return time.perf_counter() - start, megabytes(usage)


def commands() -> Iterator[Row]:
    for arguments in (["detect", "nile"], ["--help"]):
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak = run(arguments, folder)
            later = min(run(arguments, folder)[0] for _ in range(3))
        # A child's peak starts from its parent's, which would hide that of a small one.
        peak = None if arguments == ["--help"] else peak
        yield Row(f"`ssm-zoo {' '.join(arguments)}`, the whole process", later, seconds, peak)


CASES = (commands,)
