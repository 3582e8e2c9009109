"""Warm time of `sz.segment` with no options, beside the times that its source reports."""

from functools import partial

import numpy as np
from family_accuracy import autoregression
from timing import best_times

import ssm_zoo as sz


def examples() -> dict[str, tuple[np.ndarray, str, float]]:
    """Each series, its family, and the seconds that Davis, Lee and Rodriguez-Yam took."""
    rng = np.random.default_rng(0)
    log_rate = 0.7 + np.r_[tuple(autoregression(rng, 250, phi, 0.3**0.5) for phi in (0.5, -0.5))]
    calm, rough = autoregression(rng, 1500, 0.975, 0.05**0.5), autoregression(rng, 1500, 0.9, 0.5)
    returns = rng.normal(size=3000) * np.exp(np.r_[calm - 2, rough - 2.5] / 2)
    deaths = sz.datasets.load("uk_driver_deaths")[-120:].diff(12).to_numpy()
    return {
        "seat belts, 108 values": (deaths, "ar", 4.4),
        "Poisson, 500 values": (rng.poisson(np.exp(log_rate)), "poisson", 267),
        "volatility, 3,000 values": (returns, "volatility", 1049),
    }


if __name__ == "__main__":
    for name, (y, family, published) in examples().items():
        seconds = best_times({name: partial(sz.segment, y, family)}, rounds=1, repeats=1)[name]
        print(f"{name}: {seconds:.2f} s (published: {published} s, on a machine of its day)")
