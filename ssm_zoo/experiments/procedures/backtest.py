"""Forecasts from rolling origins, with the scores of `sz.backtest`."""

from typing import Any

from ssm_zoo.analysis.backtesting import SCORES, scored_forecasts
from ssm_zoo.experiments.loading import ConfigError
from ssm_zoo.experiments.procedures import Case, Named

SEVERAL_SERIES = True


def run(
    case: Case,
    *,
    steps: int,
    origins: int | tuple[Any, ...] = 1,
    level: float = 0.95,
    settings: dict[str, Any] | None = None,
) -> Named:
    """Each score's mean over all origins and series, and under `NAME_by_horizon` by horizon.

    They are in the data's units, whatever the model's transform. The `settings` go to `sz.fit`, or
    without a model to `sz.forecast`.
    """
    series, program, options = case.observed, None, dict(settings or {})
    if (model := case.model) is not None:
        program = model.program
        options = {"priors": model.priors, "fixed": model.fixed} | options
        options = {"transform": model.transform} | options
    elif series.values.ndim > 1:
        raise ConfigError("forecasts of several series need a [model] table.")
    periods, options["seed"] = (series.period or 1,), case.seed
    table = scored_forecasts(series, steps, origins, program, periods, level, False, options)
    table = table[SCORES].assign(mse=(table["actual"] - table["mean"]) ** 2)
    by_horizon = table.groupby("horizon").mean().add_suffix("_by_horizon")
    return {str(name): each for name, each in (*table.mean().items(), *by_horizon.items())}
