"""The result of fitting a program, whichever engine ran."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ssm_zoo._runtime.checks import checked_seed, whole
from ssm_zoo._runtime.limits import check_draws
from ssm_zoo.results import diagnostics, learning, view
from ssm_zoo.results.backend import backend
from ssm_zoo.results.closed import open_forecast, open_history
from ssm_zoo.results.draws.mixture import tail_area
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.gaussian import likelihood
from ssm_zoo.results.posterior import Optimum
from ssm_zoo.results.prior_predictive import prior_series
from ssm_zoo.results.sampled.regimes import probabilities
from ssm_zoo.results.tables import by_component, by_draw
from ssm_zoo.results.weights import THRESHOLD, weights
from ssm_zoo.statespace.programs.fingerprint import require_unchanged
from ssm_zoo.statespace.programs.lags import require_feedback

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted):
    """A fitted program. `sz.fit` makes one; methods import ArviZ and matplotlib when needed.

    After "mle" or "map" every band and draw is at the one point found, and so leaves out the
    uncertainty of the parameters. Below, n is the number of rows and k that of regressors.
    """

    @property
    def log_likelihood(self) -> float:
        """At an optimiser's point or at fixed parameters, in the data's own units.

        After "particle_filter" it is that filter's estimate.

        Raises:
            ValueError: The fit is a sample of draws, which has no one log-likelihood.
            ModelError: Every parameter is fixed, and the program has changed since it was fitted.
        """
        if self.posterior.optimum is None and "log_likelihood" in self.posterior.figures:
            return self.posterior.figures["log_likelihood"]
        if self.is_point and self.posterior.optimum is None:
            require_unchanged(self.program)
            at_fixed = likelihood.signature(self.program, self.posterior)[0]
            return at_fixed + likelihood.log_jacobian(self)
        return self._optimum("log-likelihood").log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, after "mle" or "map". A sample of draws raises `ValueError`."""
        return self._optimum("AIC").aic

    @property
    def aicc(self) -> float:
        """`aic` with its correction for short series."""
        return self._optimum("AICc").aicc

    @property
    def bic(self) -> float:
        """Schwarz's criterion, on the same terms as `aic`."""
        return self._optimum("BIC").bic

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters, with their uncertainty.

        Args:
            level: The probability inside each central interval.

        Returns:
            One row a parameter: mean, SD, interval, Monte Carlo error, ESS and R-hat. For an
                optimiser: estimate, standard error and Wald interval, with the criteria in `attrs`.
        """
        from ssm_zoo.results.summary import summary

        return summary(self, level)

    def components(
        self, kind: str = "smoothed", *, level: float = 0.95, draws: int | None = None
    ) -> pd.DataFrame:
        """Each component by time.

        After a transform `signal` and `level` are in the data's units, and the rest in the model's.
        Under a `Family` all are on the signal's scale, and only the signal is filtered.

        Args:
            kind: "smoothed" is given the whole series, and "filtered" the series so far.
            level: The probability inside each central interval.
            draws: How many posterior draws to use; by default all, or fewer for a long series.

        Returns:
            One row a time. The columns are (component, statistic), as in `["level"]["low"]`.
            `signal` is the sum. Derived sites with a value a step are among the smoothed ones.

        Raises:
            ValueError: `kind` is neither of the two, or `level` is not between 0 and 1.
            ModelError: "filtered" would look ahead, as in a linear model with shocks or Student-t
                weights; the work would pass the memory limit; or the program has changed since it
                was fitted.
        """
        tail_area(level)
        _check_kind("Components", kind)
        found = backend(self.program).summaries(self, kind, level, draws)
        return open_history(self, by_component(found, self.series.grid.index, self.series.names))

    def regimes(self, kind: str = "smoothed", *, draws: int | None = None) -> pd.DataFrame:
        """The probability of each regime by time, averaged over the parameters' draws.

        Args:
            kind: "smoothed" is given the whole series, and "filtered" the series so far.
            draws: How many posterior draws to use; by default all that have paths.

        Returns:
            One row a time, and one column a regime, from 0.

        Raises:
            ValueError: `kind` is neither of the two.
            ModelError: The model has no regimes, or "filtered" is asked of a site's path of them.
        """
        _check_kind("Regimes", kind)
        table = pd.DataFrame(probabilities(self, kind, draws), self.series.grid.index)
        return table.rename_axis(columns="regime")

    def forecast(
        self, steps: int, x: Any = None, *, level: float = 0.95, draws: int | None = None
    ) -> pd.DataFrame:
        """Predict the values that follow the series.

        Args:
            steps: How many rows ahead.
            x: (steps, k) The regressors' future values, if the fit has regressors.
            level: The probability inside each central interval.
            draws: How many posterior draws to use; by default all, or fewer for a long series.

        Returns:
            One row a time: `mean`, `low`, `high`, `median` and `sd`, in the data's units. A time
            at which the series is never observed, such as a shop's night, is NaN, with a notice.

        Raises:
            DataError: `x` is lacking, not wanted, or does not cover those times.
        """
        table = backend(self.program).forecast_table(self, steps, x, level, draws)
        return open_forecast(self, table)

    def forecast_draws(
        self, steps: int, x: Any = None, *, draws: int = 1000, seed: int | None = None
    ) -> pd.DataFrame:
        """Whole future paths, for totals, peaks and other joint questions.

        Args:
            steps: How many rows ahead.
            x: (steps, k) The regressors' future values, if the fit has regressors.
            draws: How many paths.
            seed: By default the fit's own.

        Returns:
            (steps, draws) One path a column, in the data's units. It is NaN where `forecast` is.

        Raises:
            DataError: `x` is lacking, not wanted, or does not cover those times.
        """
        paths = backend(self.program).forecast_draws(self, steps, x, draws, self._seed(seed))
        return open_forecast(self, paths)

    def predictive(
        self, kind: str = "posterior", *, draws: int = 500, seed: int | None = None
    ) -> pd.DataFrame:
        """Simulate series over the fitted times.

        Args:
            kind: "posterior" draws each value given all the others, or given its fitted state where
                the observations are not Gaussian. "replicate" draws a whole new series from the
                fitted parameters and first state. "prior" takes the parameters from their priors.
            draws: How many series.
            seed: By default the fit's own.

        Returns:
            (n, draws) One series a column, in the data's units.

        Raises:
            ModelError: The program reads values of `y` that are not past ones, or a prior cannot
                be drawn from.
        """
        require_feedback(self.program, "simulate its series")
        if kind not in ("posterior", "replicate", "prior"):
            raise ValueError(f'A predictive is "posterior", "replicate" or "prior", not {kind!r}.')
        check_draws(whole("draws", draws), self.series.values.size)
        if kind == "prior":
            paths = prior_series(self, draws, self._seed(seed))
        else:
            paths = backend(self.program).simulated(self, kind, draws, self._seed(seed))
        return open_history(self, by_draw(paths, self.series.grid.index, self.series.names))

    def residuals(self, *, draws: int | None = None) -> pd.DataFrame:
        """How each value departs from its prediction.

        Args:
            draws: How many posterior draws to use; by default all, or fewer for a long series.

        Returns:
            One row a time: one-step predictions, errors, PIT values and log scores, and auxiliary
                residuals.
        """
        return backend(self.program).residual_table(self, draws)

    def shock_statistics(self, *, draws: int | None = None) -> pd.DataFrame:
        """De Jong and Penzer's test for a shock of each kind at each time.

        Args:
            draws: How many posterior draws to use; by default all, or fewer for a long series.

        Returns:
            The columns are (kind, statistic): the `size` that a dummy would get, its
            `standard_error` and their ratio, in the model's units and dated by the first
            observation moved.

        Raises:
            ModelError: The observations are not Gaussian.
        """
        return backend(self.program).shock_statistics(self, draws)

    def diagnostics(self, lags: int | None = None) -> pd.DataFrame:
        """Test the one-step residuals for autocorrelation, normality and constant variance.

        Args:
            lags: How many autocorrelations to test together; by default from the length and the
                period.

        Returns:
            One row a test, with its statistic and p-value.
        """
        return diagnostics.diagnostics(self, lags)

    def weights(self, *, threshold: float = THRESHOLD) -> pd.DataFrame:
        """The weights of the Student-t noises. A small one marks an outlier or a break.

        Args:
            threshold: The mean weight below which a value is flagged. An ordinary weight is about
                1.

        Returns:
            The columns are (kind, statistic): the `mean`, the probability that it is `small` (below
            0.1), and whether it is `flagged`. A row is the first observation that the noise moves.

        Raises:
            ModelError: The model has no Student-t noise.
        """
        return weights(self, threshold)

    def plot_weights(self, *, threshold: float = THRESHOLD) -> "Figure":
        """The series, above the mean weight of each Student-t noise.

        Args:
            threshold: The mean weight below which a value is flagged. An ordinary weight is about
                1.

        Returns:
            A matplotlib figure.

        Raises:
            ModelError: The model has no Student-t noise.
        """
        from ssm_zoo.results.plots.weights import plot_weights

        return plot_weights(self, threshold)

    def learning(self) -> pd.DataFrame:
        """What a sequential method knew at each time.

        Returns:
            One row a time: its `ess`, the parameters and the signal.

        Raises:
            ModelError: The method was not a sequential one.
        """
        return learning.table(self)

    def plot_learning(self) -> "Figure":
        """Each parameter as a filtering method learnt it, above the effective particles.

        Returns:
            A matplotlib figure.

        Raises:
            ModelError: The method was not a sequential one.
        """
        from ssm_zoo.results.plots.learning import plot_learning

        return plot_learning(self)

    def plot(self) -> "Figure":
        """The series with its level, and the other components below it.

        Returns:
            A matplotlib figure.
        """
        from ssm_zoo.results.plots.components import plot_components

        return plot_components(self)

    def plot_forecast(self, steps: int, x: Any = None, *, level: float = 0.95) -> "Figure":
        """The end of the series and its forecast.

        Args:
            steps: How many rows ahead.
            x: (steps, k) The regressors' future values, if the fit has regressors.
            level: The probability inside the band.

        Returns:
            A matplotlib figure.

        Raises:
            DataError: `x` is lacking, not wanted, or does not cover those times.
        """
        from ssm_zoo.results.plots.components import plot_forecast

        return plot_forecast(self, self.forecast(steps, x, level=level), level)

    def plot_diagnostics(self) -> "Figure":
        """The residuals by time, their autocorrelations, normal quantiles and PIT histogram.

        Returns:
            A matplotlib figure.
        """
        from ssm_zoo.results.plots.diagnostics import plot_diagnostics

        return plot_diagnostics(self)

    def to_arviz(
        self, states: bool = True, predictive: bool = True, log_likelihood: bool = True
    ) -> Any:
        """Export the draws for ArviZ.

        Args:
            states: Add one path of each component a draw to `posterior`. Past ten million values
                a component, the paths are thinned and go in the group `states`.
            predictive: Add `posterior_predictive`, `prior` and `prior_predictive`.
            log_likelihood: Add each value's density given all the others, which is what `az.loo`
                needs, and `log_likelihood_one_step`, its density given the earlier ones. Where the
                observations are not Gaussian there is only the first, given the value's state.

        Returns:
            An `InferenceData` under ArviZ 0.23, and an `xarray.DataTree` under ArviZ 1.
        """
        from ssm_zoo._runtime.arviz import for_arviz
        from ssm_zoo.results.io.export import to_tree

        return for_arviz(to_tree(self, states, predictive, log_likelihood))

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        full: bool = False,
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> None:
        """Write one NetCDF file, for `sz.load` or `az.from_netcdf`.

        Args:
            path: The file. If the write fails, an earlier one there stays whole.
            full: Add all that `to_arviz` computes.
            tables: Frames to store beside the fit, each as a group of its name.

        Raises:
            ModelError: The program has changed since it was fitted.
        """
        from ssm_zoo.results.io.saving import save

        require_unchanged(self.program)
        save(self, path, full, tables or {})

    def _seed(self, seed: int | None) -> int:
        return self.seed if seed is None else checked_seed(seed)

    def _optimum(self, wanted: str) -> Optimum:
        if self.posterior.optimum is None:
            raise ValueError(
                f'A sample of draws has no one {wanted}. Fit with method="mle", or compare fits '
                "with az.loo(fit.to_arviz())."
            )
        return self.posterior.optimum

    def _repr_html_(self) -> str:
        return view.html(self)

    def __repr__(self) -> str:
        return f"<{view.headline(self)}>"


def _check_kind(what: str, kind: str) -> None:
    if kind not in ("smoothed", "filtered"):
        raise ValueError(f'{what} are "smoothed" or "filtered", not {kind!r}.')
