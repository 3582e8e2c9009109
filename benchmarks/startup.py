"""Wall time and peak memory of `ssm-zoo detect nile` as a whole process. Unix only."""

import os
import subprocess
import sys
import tempfile
import time


def run(label: str, arguments: list[str], cache: str) -> None:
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
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{label}: {time.perf_counter() - start:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run("detect nile, empty cache", ["detect", "nile"], folder)
        for _ in range(3):
            run("detect nile, again", ["detect", "nile"], folder)
        run("--help", ["--help"], folder)
