"""The run of Wanjohi (2014): 180 points after a start-up of 20, with 20,000 particles.

The thesis reports under 12 minutes for its filter, and about 40 for 20,500 Gibbs sweeps.
"""

import sys
import time
import warnings

import numpy as np

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning

RUNS = {
    "z_score": {"method": "hybrid_filter"},
    "bridge": {"method": "hybrid_filter", "proposal": "bridge"},
    "gibbs": {"method": "gibbs"},
}


def planted() -> np.ndarray:
    y = np.random.default_rng(0).normal(20, 2, 200)
    y[99] += 12
    y[154:] += 10
    return y


if __name__ == "__main__":
    warnings.simplefilter("ignore", InferenceWarning)
    for name in sys.argv[1:] or RUNS:
        for state in ("first call", "warm"):
            start = time.perf_counter()
            fit = sz.fit(sz.models.student_t, planted(), **RUNS[name])
            seconds = time.perf_counter() - start
            least = fit.weights().xs("mean", axis=1, level=1).idxmin().to_dict()
            print(f"{name}, {state}: {seconds:.1f} s; least weights at {least}")
