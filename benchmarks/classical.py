"""Warm times of the Forward Search, and of Chen-Liu against R's tsoutliers."""

import shutil
import subprocess
from functools import partial

import numpy as np
from timing import best_times

import ssm_zoo as sz

AIRLINE = np.log(sz.datasets.load("airline"))
CHEN_LIU = partial(sz.detect, method="chen_liu")
# Our call, R's, and the seconds that tsoutliers 0.6-10 took on one core of an AMD EPYC.
CASES = {
    "log airline, model given": (
        partial(CHEN_LIU, AIRLINE, model=sz.models.sarima),
        'tso(log(AirPassengers), tsmethod = "arima")',
        0.4,
    ),
    "log airline, automatic order": (partial(CHEN_LIU, AIRLINE), "tso(log(AirPassengers))", 11.6),
    "Nile, automatic order": (partial(CHEN_LIU, sz.datasets.load("nile")), "tso(Nile)", 0.2),
    "log driver deaths, automatic order": (
        partial(CHEN_LIU, np.log(sz.datasets.load("uk_driver_deaths"))),
        "tso(log(UKDriverDeaths))",
        7.5,
    ),
}


def seconds_in_r(call: str, repeats: int) -> float | None:
    """The least time that R itself measures; None without R or the package."""
    if shutil.which("Rscript") is None:
        return None
    timed = f'min(sapply(1:{repeats}, function(i) system.time({call})[["elapsed"]]))'
    command = ["Rscript", "-e", f"library(tsoutliers); cat({timed})"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return None if done.returncode else float(done.stdout)


if __name__ == "__main__":
    for name, (ours, call, stated) in CASES.items():
        own = best_times({name: ours}, rounds=1)[name]
        peer = seconds_in_r(call, repeats=3 if stated < 1 else 1)
        where = "in this run" if peer else "a stated baseline from another machine"
        peer = peer or stated
        print(
            f"Chen-Liu, {name}: {own:.3f} s; tsoutliers {peer:.2f} s ({where}); {peer / own:.0f}x"
        )
    search = partial(sz.detect, AIRLINE, method="forward_search", progress=False)
    searches = {
        "as published": partial(search, residuals="one_step", rule="quantile", alpha=0.01),
        "deletion residuals, no envelopes": partial(search, threshold=4.0),
        "deletion residuals, 99 simulated searches": search,
    }
    for name, seconds in best_times(searches, rounds=1, repeats=1).items():
        print(f"Forward Search, log airline, {name}: {seconds:.2f} s")
