"""The result of fitting a program, whichever engine ran."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.program import Program

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted program. `sz.fit` makes one; methods import ArviZ and matplotlib when needed."""

    program: Program
    series: TimeSeries
    posterior: Posterior
    method: str
    """The engine that ran."""
    exact: bool
    """Whether it targets the program's posterior with no error but that of Monte Carlo."""
    seed: int
    warnings: tuple[str, ...] = ()
    """The reasons found not to trust the result."""

    @property
    def params(self) -> dict[str, Any]:
        """The posterior mean of each parameter, fixed ones included."""
        means = {name: values.mean(axis=(0, 1)) for name, values in self.posterior.params.items()}
        return {name: mean if mean.ndim else float(mean) for name, mean in means.items()}

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at an optimiser's point."""
        if self.posterior.optimum is None:
            raise ValueError('Only an optimiser has one log-likelihood. Use method="mle".')
        return self.posterior.optimum.log_likelihood

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a parameter: mean, SD, a central interval, Monte Carlo error, ESS and R-hat."""
        from ssm_zoo.results.export import summary

        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}.")
        return summary(self, level)

    def to_arviz(self, states: bool = True) -> Any:
        """An `InferenceData` under ArviZ 0.23, and an `xarray.DataTree` under ArviZ 1.

        `posterior` holds the parameters and, unless `states` is False, one path of each component
        a draw. Past ten million values a component, the paths are thinned and go in the group
        `states`.
        """
        from ssm_zoo.results.export import for_arviz, to_tree

        return for_arviz(to_tree(self, states))

    def plot(self) -> "Figure":
        """The series with its level, and the other components below it."""
        from ssm_zoo.results.plots import plot_fit

        return plot_fit(self)

    def __repr__(self) -> str:
        chains, draws = self.posterior.shape
        return (
            f"<Fit of {self.program.source.name} to {len(self.series.grid)} points by "
            f"{self.method} ({'exact' if self.exact else 'approximate'}), {chains} x {draws} draws>"
        )
