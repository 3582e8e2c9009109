"""Impulse and step indicator saturation: a dummy at every date, tried a block at a time.

Sources: Hendry, Johansen and Santos (2008), "Automatic selection of indicators in a fully saturated
regression"; Castle, Doornik, Hendry and Pretis (2015), "Detecting location shifts during model
selection by step-indicator saturation".
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.detection.classical import locate
from ssm_zoo.detection.classical.baseline import Baseline, Model
from ssm_zoo.detection.classical.joint import estimated, settled
from ssm_zoo.detection.classical.report import flag, modelled, positive, reported
from ssm_zoo.detection.classical.shocks import Shapes, Shock
from ssm_zoo.detection.result import Detection
from ssm_zoo.models.regression import regression

_LARGEST_BLOCK, _MOST_FITS = 200, 4


def indicator_saturation(
    series: TimeSeries,
    log: bool,
    seed: int,
    progress: bool | None,
    *,
    model: Model | None = None,
    fixed: Mapping[str, Any] | None = None,
    kinds: Sequence[str] = ("outlier", "level"),
    alpha: float | None = None,
    sequential: bool = True,
) -> Detection:
    """Keep each half's significant dummies, then those of their union. `alpha` is for one dummy.

    The default model is a constant mean, with any regressors. A `sequential` selection drops the
    weakest dummy at a time; otherwise all weak ones go at once, which finds few steps.
    """
    shapes, data = Shapes.named(kinds, series.period), modelled(series, log)
    values, at_once = data.values, not flag("sequential", sequential)
    baseline = Baseline.of(data, model or regression, fixed)
    rows = np.flatnonzero(~np.isnan(values))
    alpha = 1 / len(rows) if alpha is None else positive("alpha", alpha, below=1)
    spare = int(np.count_nonzero(baseline.errors[1]))
    size = min((spare + 1) // 2, _LARGEST_BLOCK)
    limit = float(-stdtrit(spare - size, alpha / 2))
    blocks = [
        [Shock(row, kind) for row in part.tolist() if kind != "level" or row > rows[0]]
        for kind in shapes.kinds
        for part in np.array_split(rows, -(-len(rows) // size))
    ]
    shocks: list[Shock] = []
    for _ in range(_MOST_FITS):
        kept = [estimated(baseline, values, each, shapes, limit, at_once) for each in blocks]
        union = [shock for each in kept for shock in each.shocks]
        before, shocks = shocks, estimated(baseline, values, union, shapes, limit, at_once).shocks
        baseline, effects = settled(baseline, values, shocks, shapes)
        if shocks == before:
            break
    by_date = baseline.tests(values, shapes).ratios[:, :, 0]
    return reported(
        "indicator_saturation",
        series,
        log,
        effects,
        dict(zip(shapes.kinds, by_date.T, strict=True)),
        limit,
        baseline,
        warnings=[locate.TOO_MANY] * locate.is_full(baseline, shocks),
    )
