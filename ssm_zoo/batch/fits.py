"""What `sz.fit_many` returns."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ssm_zoo.batch.result import Batch
from ssm_zoo.batch.running import Outcome, attempted
from ssm_zoo.data._messages import quoted
from ssm_zoo.errors import InferenceWarning
from ssm_zoo.results.fit import Fit

if TYPE_CHECKING:
    import xarray as xr


class Draws(NamedTuple):
    fit: Fit
    whole: bool
    """False if the paths of its states were dropped."""

    @classmethod
    def of(cls, fit: Fit) -> Self:
        if fit.posterior.latents is None:
            return cls(fit, True)
        return cls(replace(fit, posterior=replace(fit.posterior, latents=None)), False)


class Fits(Batch[Fit]):
    """`fits[name]` is that series' `Fit`.

    A batch keeps no paths of states, so a fit that needs them is run again when it is asked for.
    """

    @property
    def without_paths(self) -> dict[Hashable, Fit]:
        """The fits as they are kept: enough for their parameters, criteria and warnings."""
        return {name: each.fit for name, each in self._kept.items()}

    @property
    def params(self) -> pd.DataFrame:
        """One row a series: the posterior mean or the optimised value of each parameter."""
        return pd.DataFrame([_flat(each.fit) for each in self._kept.values()], self._index())

    @property
    def criteria(self) -> pd.DataFrame:
        """One row a series: the log-likelihood, AIC, AICc and BIC at an optimiser's point."""
        heads = ["log_likelihood", "aic", "aicc", "bic"]
        rows = [[getattr(each.fit, head) for head in heads] for each in self._kept.values()]
        return pd.DataFrame(rows, self._index(), heads)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each `Fit.summary`.

        Args:
            level: The probability inside each central interval.

        Returns:
            One row for each (series, parameter).
        """
        tables = {name: each.fit.summary(level) for name, each in self._kept.items()}
        return stacked(tables, "parameter")

    def forecast(
        self, steps: int, x: Any = None, *, level: float = 0.95, draws: int | None = None
    ) -> pd.DataFrame:
        """Each `Fit.forecast`. A series that cannot be forecast is left out, with a warning.

        Args:
            steps: How many rows ahead.
            x: (steps, k) Future regressors that all series share, or a dict of them by series.
            level: The probability inside each central interval.
            draws: How many posterior draws to use; by default all, or fewer for a long series.

        Returns:
            One row for each (series, time).

        Raises:
            ValueError: No series can be forecast.
        """
        tables, errors = {}, []
        for name in self:
            own = x.get(name) if isinstance(x, Mapping) else x
            ahead = partial(Fit.forecast, steps=steps, x=own, level=level, draws=draws)
            table, error, doubts = attempted(ahead, self[name])
            if error is None:
                tables[name] = table
            else:
                errors.append(f"The series {quoted(name)} has no forecast. {error}")
            for doubt in doubts:
                warnings.warn(f"{quoted(name)}: {doubt}", InferenceWarning, stacklevel=2)
        if not tables:
            raise ValueError(errors[0])
        for error in errors:
            warnings.warn(error, InferenceWarning, stacklevel=2)
        return stacked(tables, "time")

    def _whole(self, outcome: Outcome) -> Fit:
        assert outcome.series is not None
        return outcome.result.fit if outcome.result.whole else self._job.again(outcome.series)

    def _groups(self) -> "dict[str, xr.Dataset]":
        from ssm_zoo.batch.export import fit_groups

        return fit_groups(self.without_paths)


def _flat(fit: Fit) -> dict[str, float]:
    """The parameters, an array's under the names that `Fit.summary` gives its elements."""
    draws = fit.posterior.params
    if all(values.ndim == 2 for values in draws.values()):
        return {name: draws[name].item() for name in draws} if fit.posterior.optimum else fit.params
    from ssm_zoo.results.summary import summary

    labels = summary(fit, 0.95, judge_chains=False).index
    return dict(zip(labels, np.concatenate([*map(np.ravel, fit.params.values())]), strict=True))


def stacked(tables: dict[Hashable, pd.DataFrame], inner: str) -> pd.DataFrame:
    joined = pd.concat(tables.values())
    names = pd.Index(list(tables), tupleize_cols=False).repeat([*map(len, tables.values())])
    joined.attrs = {}
    return joined.set_axis(
        pd.MultiIndex.from_arrays([names, joined.index], names=["series", inner])
    )
