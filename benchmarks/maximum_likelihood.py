"""A warm maximum likelihood fit of the airline model through `sz.fit`, beside statsmodels'."""

from typing import Any

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX
from timing import best_times

import ssm_zoo as sz

PASSENGERS = np.log(sz.datasets.load("airline"))


def ours() -> sz.Fit:
    return sz.fit(sz.models.sarima, PASSENGERS, method="mle")


def peer() -> Any:
    """With its defaults: one start, and an approximate diffuse likelihood, which is its quicker."""
    model = SARIMAX(PASSENGERS.to_numpy(), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
    return model.fit(disp=False)


if __name__ == "__main__":
    theta, seasonal_theta, sigma = ours().params.values()
    estimates = np.r_[theta, seasonal_theta, sigma**2]
    np.testing.assert_allclose(estimates, [-0.4018, -0.5569, 0.001348], rtol=2e-4)
    np.testing.assert_allclose(estimates, peer().params, rtol=5e-3)
    best = best_times({"ours": ours, "peer": peer}, repeats=3)
    print(
        f"airline model: ssm_zoo {1e3 * best['ours']:.1f} ms, statsmodels "
        f"{1e3 * best['peer']:.0f} ms, ratio {best['peer'] / best['ours']:.1f}"
    )
