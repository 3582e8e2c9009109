"""How often `sz.detect` with a family raises a false alarm, and finds what was planted.

python benchmarks/family_accuracy.py [SERIES_A_DESIGN [DRAWS]]
"""

import sys
import warnings

import numpy as np
from scipy.signal import lfilter

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning

ROWS, RETURNS = 100, 250


def autoregression(rng: np.random.Generator, rows: int, phi: float, sigma: float) -> np.ndarray:
    return lfilter([sigma], [1, -phi], rng.normal(size=rows + 200))[200:]


def planted(rows: int, outlier: float, shift: float) -> np.ndarray:
    """Factors for one row a quarter of the way in, and for the second half."""
    factors = np.where(np.arange(rows) < rows // 2, 1.0, shift)
    factors[rows // 4] = outlier
    return factors


def overdispersed(rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(rng.gamma(2, 2.5, ROWS))


def planted_returns(rng: np.random.Generator) -> np.ndarray:
    errors = rng.normal(size=RETURNS)
    errors[RETURNS // 4] = 1
    return errors * planted(RETURNS, 7, 2.5)


# Each design's family and generator. Those named "planted" have an outlier and a shift.
DESIGNS = {
    "rate 0.3": ("poisson", lambda rng: rng.poisson(0.3, ROWS)),
    "rate 500": ("poisson", lambda rng: rng.poisson(500, ROWS)),
    "AR(1) log rate": (
        "poisson",
        lambda r: r.poisson(2 * np.exp(autoregression(r, ROWS, 0.6, 0.5))),
    ),
    "overdispersed": ("poisson", overdispersed),
    "planted in rate 5": ("poisson", lambda rng: rng.poisson(5 * planted(ROWS, 5, 2))),
    "overdispersed too": ("negative_binomial", overdispersed),
    "stochastic volatility": (
        "volatility",
        lambda rng: rng.normal(size=RETURNS) * np.exp(autoregression(rng, RETURNS, 0.95, 0.26) / 2),
    ),
    "Student-t, 5 df": ("volatility", lambda rng: rng.standard_t(5, RETURNS)),
    "planted in returns": ("volatility", planted_returns),
}


def main(count: int = 50, draws: int | None = None) -> None:
    warnings.simplefilter("ignore", InferenceWarning)
    for name, (family, generate) in DESIGNS.items():
        alarms, outliers, shifts = 0, 0, 0
        for seed in range(count):
            y = generate(np.random.default_rng(seed))
            events = sz.detect(y, period=1, seed=seed, family=family, draws=draws).events
            real = name.startswith("planted")
            outlier = real & (events["kind"] == "outlier") & (events["row"] == len(y) // 4)
            shift = real & (events["kind"] == "level") & (abs(events["row"] / len(y) - 0.5) <= 0.05)
            alarms += (~outlier & ~shift).any()
            outliers, shifts = outliers + outlier.any(), shifts + shift.any()
        found = f"; the outlier in {outliers}, the shift in {shifts}" if real else ""
        print(f"{family}, {name}: a false alarm in {alarms} of {count}{found}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
