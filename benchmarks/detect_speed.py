"""`sz.detect` with no options, beside R's tsoutliers, which answers a like question."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from classical import with_tsoutliers
from timing import Row, alone

import ssm_zoo as sz


def nile() -> Iterator[Row]:
    row = alone("`detect`, the Nile", partial(sz.detect, sz.datasets.load("nile")), repeats=5)
    yield with_tsoutliers(row, "tso(Nile)")


def monthly() -> Iterator[Row]:
    y = np.log(sz.datasets.load("uk_driver_deaths"))[-170:]
    row = alone("`detect`, 170 months of driver deaths", partial(sz.detect, y), repeats=3)
    yield with_tsoutliers(row, "tso(window(log(UKDriverDeaths), start = c(1970, 11)))")


CASES = nile, monthly
