"""`sz.detect`: a series in; outliers and breaks out."""

from typing import Any

import pandas as pd

from ssm_zoo.data.series import as_series
from ssm_zoo.detection.result import Detection
from ssm_zoo.detection.table import events_table, find_events
from ssm_zoo.inference import fitting
from ssm_zoo.models import anomalies
from ssm_zoo.results import convergence
from ssm_zoo.results.shocks import shock_probabilities


def detect(
    y: Any,
    period: float | None = None,
    seed: int = 0,
    *,
    log: bool = False,
    progress: bool | None = None,
) -> Detection:
    """Find the outliers, level shifts and slope changes of a series."""
    series = as_series(y, None, period)
    modelled = series.log() if log else series
    fit = fitting.run(anomalies, modelled, "auto", None, None, seed, progress, {})
    fit = fitting.warned(fit, convergence.problems(fit.posterior, fit.posterior.params, 1.1, 40))
    table = events_table(fit, find_events(fit), log)
    probabilities = pd.DataFrame(
        shock_probabilities(fit).mean(axis=0), series.grid.index, fit.program.layout.shock_kinds
    )
    events = table[table["probability"] > 0.5].reset_index(drop=True)
    return Detection(events, probabilities, fit, series, log)
