"""`sz.segment` with no options, on the examples of Davis, Lee and Rodriguez-Yam."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from family_accuracy import autoregression
from timing import Row, alone

import ssm_zoo as sz


def counts() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    log_rate = 0.7 + np.r_[tuple(autoregression(rng, 250, phi, 0.3**0.5) for phi in (0.5, -0.5))]
    y = rng.poisson(np.exp(log_rate))
    yield alone("Segmentation, 500 counts", partial(sz.segment, y, "poisson"))


def returns() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    calm, rough = autoregression(rng, 1500, 0.975, 0.05**0.5), autoregression(rng, 1500, 0.9, 0.5)
    y = rng.normal(size=3000) * np.exp(np.r_[calm - 2, rough - 2.5] / 2)
    yield alone("Segmentation, 3,000 returns", partial(sz.segment, y, "volatility"))


CASES = counts, returns
