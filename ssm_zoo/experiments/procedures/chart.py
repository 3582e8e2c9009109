"""A control chart, whose `signal` is 1 at each time that it passes a limit."""

from typing import Literal

from ssm_zoo.detection import charts
from ssm_zoo.experiments.procedures import Case, Named


def run(
    case: Case,
    *,
    kind: Literal["shewhart", "cusum", "ewma", "fences"],
    baseline: int | None = None,
) -> Named:
    chart = getattr(charts, kind)(case.series, baseline=baseline)
    return {name: column.to_numpy() for name, column in chart.table.items()}
