"""Other libraries as detectors: each turns a case into a frame of `kind` and `row`."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from everyday import Case


class Peer(NamedTuple):
    package: str
    detect: Callable[[Case], pd.DataFrame]


def beast(y: pd.Series, period: float | None, seed: int) -> Any:
    """Rbeast with its defaults, the period and outliers."""
    import Rbeast

    season = {"period": period} if period else {"season": "none"}
    values = y.to_numpy(dtype=float, copy=True)
    return Rbeast.beast(
        values, start=0, deltat=1, hasOutlier=True, mcmc_seed=seed, quiet=True, **season
    )


def rbeast(case: Case) -> pd.DataFrame:
    """Outliers, and changes of trend as "level", of probability above one half.

    It takes one period and no calendar. Its changes of season are not held against it.
    """
    fit = beast(case.y, case.period, 1)
    events = [
        (kind, round(row))
        for kind, part in (("level", fit.trend), ("outlier", fit.outlier))
        for row, probability in zip(np.ravel(part.cp), np.ravel(part.cpPr), strict=True)
        if probability > 0.5
    ]
    return pd.DataFrame(events, columns=["kind", "row"])


def prophet(case: Case) -> pd.DataFrame:
    """Runs of points outside the 99% band: an outlier if of one point, and else temporary."""
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = logging.getLogger("prophet").disabled = True
    y, dates = case.y.to_numpy(), case.y.index
    if not case.period:  # It fits months no shorter season, and 300 years would overflow.
        dates = pd.date_range(end="2020-01-01", periods=len(y), freq="MS")
    model = Prophet(interval_width=0.99, yearly_seasonality="auto" if case.period else False)
    if "holidays" in case.options:
        model.add_country_holidays(case.options["holidays"])
    np.random.seed(0)  # Its band is simulated from the global stream.
    band = model.fit(pd.DataFrame({"ds": dates, "y": y})).predict()
    outside = (y < band.yhat_lower.to_numpy()) | (y > band.yhat_upper.to_numpy())
    starts, ends = np.flatnonzero(np.diff(np.r_[0, outside, 0])).reshape(-1, 2).T
    return pd.DataFrame(
        {"kind": np.where(ends - starts > 1, "temporary", "outlier"), "row": starts}
    )


PEERS = {"rbeast": Peer("Rbeast", rbeast), "prophet": Peer("prophet", prophet)}
