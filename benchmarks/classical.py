"""The Forward Search, and Chen-Liu beside R's tsoutliers. The manual compares the answers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from peers import in_r
from timing import Row, alone

import ssm_zoo as sz

AIRLINE = np.log(sz.datasets.load("airline"))
CHEN_LIU = partial(sz.detect, AIRLINE, method="chen_liu")


def with_tsoutliers(row: Row, call: str) -> Row:
    """The least time that R itself measures; a quick call is repeated."""
    script = f"f <- function() system.time({call})[[3]]; s <- f(); "
    found = in_r("tsoutliers", script + "cat(if (s < 1) min(s, f(), f()) else s)")
    return row if found is None else row._replace(peer="tsoutliers", theirs=found[0, 0])


def model_given() -> Iterator[Row]:
    row = alone("Chen-Liu, airline model given", partial(CHEN_LIU, model=sz.models.sarima), 5)
    yield with_tsoutliers(row, 'tso(log(AirPassengers), tsmethod = "arima")')


def order_chosen() -> Iterator[Row]:
    row = alone("Chen-Liu, airline, order chosen", CHEN_LIU, 5)
    yield with_tsoutliers(row, "tso(log(AirPassengers))")


def forward_search() -> Iterator[Row]:
    search = partial(sz.detect, AIRLINE, method="forward_search")
    published = partial(search, residuals="one_step", rule="quantile", alpha=0.01)
    yield alone("Forward Search, airline, as published", published)
    yield alone("The same with deletion residuals, no envelopes", partial(search, threshold=4.0))
    yield alone("The same with 99 simulated searches, the default", search)


CASES = model_given, order_chosen, forward_search
