"""Maximum likelihood through `sz.fit`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from peers import installed, outside
from timing import Row, alone, best_times, first_call

import ssm_zoo as sz


def airline() -> Iterator[Row]:
    y = np.log(sz.datasets.load("airline"))
    ours = partial(sz.fit, sz.models.sarima, y, method="mle")
    work, cold = "Maximum likelihood, airline SARIMA", first_call(ours)
    if not installed("statsmodels"):
        yield Row(work, best_times({"": ours})[""], *cold)
        return
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    def peer() -> Any:
        """With its defaults: one start, and an approximate diffuse start, which is its quicker."""
        return SARIMAX(y.to_numpy(), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit(disp=False)

    theta, seasonal_theta, sigma = ours().params.values()
    np.testing.assert_allclose(np.r_[theta, seasonal_theta, sigma**2], peer().params, rtol=5e-3)
    best = best_times({"ours": ours, "peer": peer}, rounds=3, repeats=3)
    yield Row(work, best["ours"], *cold, "statsmodels", best["peer"])


def polio() -> Iterator[Row]:
    x = outside("polio")
    ours = partial(sz.fit, sz.models.poisson_ar, x.pop("value"), x, method="mle")
    yield alone("Approximate maximum likelihood, polio", ours, repeats=20)
    np.testing.assert_allclose(ours().log_likelihood, -248.1398, atol=1e-4)


CASES = airline, polio
