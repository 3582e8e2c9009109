"""`sz.extremes`: block maxima, and what a fit with GEV observations says of rare values.

The functions read the fit's observation distribution, so they serve any program. For a distribution
of minima, "exceed" means "fall below".
"""

from typing import TYPE_CHECKING, Any

from ssm_zoo.results.extremes.blocks import block_maxima, block_minima
from ssm_zoo.results.extremes.evidence import bayes_factors, evidence
from ssm_zoo.results.extremes.levels import exceedance, return_levels

if TYPE_CHECKING:
    from ssm_zoo.results.extremes.plots import plot_bayes_factors, plot_checks, plot_return_levels

__all__ = [
    "bayes_factors",
    "block_maxima",
    "block_minima",
    "evidence",
    "exceedance",
    "plot_bayes_factors",
    "plot_checks",
    "plot_return_levels",
    "return_levels",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ssm_zoo.extremes' has no attribute {name!r}")
    from ssm_zoo.results.extremes import plots  # It imports matplotlib.

    return getattr(plots, name)
