"""State-space models in JAX and NumPyro: what happened in this series, and how sure are we?"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ssm_zoo._runtime.process import widen_small_loops

__version__ = "1.1.0"

widen_small_loops()

# In a checkout `models` is a link to the zoo. Without symbolic links, git makes it a plain file.
if os.path.isfile(os.path.join(__path__[0], "models")):
    __path__.append(os.path.dirname(__path__[0]))

if TYPE_CHECKING:
    from ssm_zoo import data, errors, kalman, laplace, models, particle, regimes, statespace
    from ssm_zoo._loading import load
    from ssm_zoo.analysis.backtesting import backtest
    from ssm_zoo.analysis.forecasting import forecast
    from ssm_zoo.analysis.intervention import impact
    from ssm_zoo.batch.detect_many import detect_many
    from ssm_zoo.batch.fit_many import fit_many
    from ssm_zoo.data import datasets
    from ssm_zoo.data.interventions import interventions
    from ssm_zoo.data.program_input import as_data
    from ssm_zoo.detection import charts
    from ssm_zoo.detection.detect import detect
    from ssm_zoo.detection.monitor.many import Monitors
    from ssm_zoo.detection.monitor.monitor import Monitor
    from ssm_zoo.detection.result import Detection
    from ssm_zoo.detection.segmentation.result import Segmentation
    from ssm_zoo.detection.segmentation.segment import segment
    from ssm_zoo.inference.fitting import fit
    from ssm_zoo.inference.importance.resampling import importance_resample
    from ssm_zoo.inference.mle.bootstrap import bootstrap
    from ssm_zoo.inference.numpyro_draws import from_numpyro
    from ssm_zoo.results import extremes
    from ssm_zoo.results.fit import Fit
    from ssm_zoo.selection.calendars.columns import calendar_columns
    from ssm_zoo.selection.sarima import choose_sarima

__all__ = [
    "Detection",
    "Fit",
    "Monitor",
    "Monitors",
    "Segmentation",
    "as_data",
    "backtest",
    "bootstrap",
    "calendar_columns",
    "charts",
    "choose_sarima",
    "data",
    "datasets",
    "detect",
    "detect_many",
    "errors",
    "extremes",
    "fit",
    "fit_many",
    "forecast",
    "from_numpyro",
    "impact",
    "importance_resample",
    "interventions",
    "kalman",
    "laplace",
    "load",
    "models",
    "particle",
    "regimes",
    "segment",
    "statespace",
]

# Names load on first use, so that `ssm-zoo --help` does not wait for JAX.
_MODULES = {
    "charts": "detection.charts",
    "data": "data",
    "datasets": "data.datasets",
    "errors": "errors",
    "extremes": "results.extremes",
    "kalman": "kalman",
    "laplace": "laplace",
    "models": "models",
    "particle": "particle",
    "regimes": "regimes",
    "statespace": "statespace",
}
_ATTRIBUTES = {
    "Detection": "detection.result",
    "Fit": "results.fit",
    "Monitor": "detection.monitor.monitor",
    "Monitors": "detection.monitor.many",
    "Segmentation": "detection.segmentation.result",
    "as_data": "data.program_input",
    "backtest": "analysis.backtesting",
    "bootstrap": "inference.mle.bootstrap",
    "calendar_columns": "selection.calendars.columns",
    "choose_sarima": "selection.sarima",
    "detect": "detection.detect",
    "detect_many": "batch.detect_many",
    "fit": "inference.fitting",
    "fit_many": "batch.fit_many",
    "forecast": "analysis.forecasting",
    "from_numpyro": "inference.numpyro_draws",
    "impact": "analysis.intervention",
    "importance_resample": "inference.importance.resampling",
    "interventions": "data.interventions",
    "load": "_loading",
    "segment": "detection.segmentation.segment",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"ssm_zoo.{_MODULES[name]}")
    if name in _ATTRIBUTES:
        return getattr(import_module(f"ssm_zoo.{_ATTRIBUTES[name]}"), name)
    raise AttributeError(f"module 'ssm_zoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
