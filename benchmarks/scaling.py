"""Time and peak memory at the usual size and at ten times that. Unix only.

    python benchmarks/scaling.py [likelihood] [smoother] [detect] [--size POINTS]

Each size has its own process. The time is that of a warm call, and "added" is the peak memory less
that of the same work on 100 points, which is JAX and the compiled code. Linear growth gives ratios
near 10, or a little off it for `detect`, which pads a series by up to a quarter.
"""

import argparse
import json
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from timing import best_times, megabytes, timed

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import InferenceWarning

SIZES = {"likelihood": 100_000, "smoother": 100_000, "detect": 5000}
SMALLEST = 100


def planted(rows: int) -> np.ndarray:
    """A local level series with one outlier and one level shift."""
    rng = np.random.default_rng(0)
    y = 0.2 * rng.normal(size=rows).cumsum() + rng.normal(size=rows)
    y[rows // 4] += 8
    y[rows // 2 :] += 8
    return y


def seasonal(scales: Any, steps: int) -> ss.StateSpace:
    """A trend and 12 seasons: 13 states."""
    states = ss.Trend(scales[0], scales[1]) + ss.Seasonal(12, scales[2])
    return ss.StateSpace(states, ss.Gaussian(scales[3]), steps)


def likelihood(scales: Any, y: Any) -> Any:
    """With its gradient."""
    return jax.value_and_grad(lambda at: seasonal(at, len(y)).log_prob(y))(scales)


def smoother(scales: Any, y: Any) -> Any:
    """The states' means, and the noises' means and variances."""
    system = seasonal(scales, len(y)).linear().system
    return sz.kalman.smooth_means(system, y), sz.kalman.smooth_disturbances(system, y)


def kernel_seconds(kernel: Callable[..., Any], y: np.ndarray) -> float:
    jax.config.update("jax_enable_x64", True)
    call = partial(jax.jit(kernel), np.array([0.2, 0.01, 0.05, 1.0]), jax.device_put(y))
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(call())):
        raise SystemExit("The result is not finite.")
    return best_times({"call": call}, rounds=1, repeats=3)["call"]


def detect_seconds(y: np.ndarray) -> float:
    """The default's 250 draws are named, so that a short series is not run a second time."""
    warnings.simplefilter("ignore", InferenceWarning)
    sz.detect(y, draws=10)  # To compile.
    found, seconds = timed(partial(sz.detect, y, draws=250))
    if not {len(y) // 4, len(y) // 2} <= set(found.events["row"]):
        print(f"A planted event was missed at {len(y):,} points.", file=sys.stderr)
    return seconds


def here(work: str, points: int) -> tuple[float, float]:
    """Seconds and megabytes."""
    y, kernels = planted(points), {"likelihood": likelihood, "smoother": smoother}
    seconds = detect_seconds(y) if work == "detect" else kernel_seconds(kernels[work], y)
    return seconds, megabytes(resource.getrusage(resource.RUSAGE_SELF))


def apart(work: str, points: int) -> tuple[float, float]:
    command = [sys.executable, __file__, work, "--size", str(points), "--here"]
    return tuple(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def compare(work: str, size: int) -> None:
    floor, found = apart(work, SMALLEST)[1], []
    for points in (size, 10 * size):
        seconds, peak = apart(work, points)
        found.append((seconds, added := peak - floor))
        print(f"{work}, {points:,} points: {seconds:.3g} s, peak {peak:.0f} MB, added {added:.0f}")
    (short, small), (long, large) = found
    memory = f"{large / small:.1f}" if small > 0 else "too small to tell"
    print(f"{work}, ratios: time {long / short:.1f}, added memory {memory}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("work", nargs="*", help=f"some of {', '.join(SIZES)}; by default all")
    parser.add_argument("--size", type=int, help="the smaller number of points")
    parser.add_argument("--here", action="store_true", help="that size alone, in this process")
    arguments = parser.parse_args()
    if not set(arguments.work) <= SIZES.keys():
        parser.error(f"the work is some of {', '.join(SIZES)}")
    for work in arguments.work or SIZES:
        size = arguments.size or SIZES[work]
        if arguments.here:
            print(json.dumps(here(work, size)))
        else:
            compare(work, size)
