"""`sz.fit`: bind a program to a series, run an engine, and check the result."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import jax
import numpy as np

from ssm_zoo._runtime import keep_compiled_code
from ssm_zoo.data.program_input import summarised
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import DataError, InferenceWarning, ModelError
from ssm_zoo.inference.engines import choose
from ssm_zoo.inference.target import standardised
from ssm_zoo.results import convergence
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.binding import bind
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.identity import split
from ssm_zoo.statespace.program import Program

_POINT = ("mle", "map")


def fit(
    model: Callable[..., None],
    y: Any,
    x: Any = None,
    period: float | None = None,
    method: str = "auto",
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int = 0,
    *,
    resample: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Fit a NumPyro program whose observed site is a `StateSpace`, in float64.

    Args:
        model: A program from `sz.models`, or your own.
        y: A Series, one-column frame, array or list. NaN is a missing value.
        x: Regressors, one row for each row of `y`.
        period: The steps in a season. None reads it from the dates, and 1 means no season.
        method: "auto" chooses by the model's structure: "nuts" if it is linear and Gaussian,
            "collapsed_gibbs" if it has shocks.
        priors: NumPyro distributions to use in place of the program's, by site.
        fixed: Values at which to hold sites.
        seed: One seed gives one answer.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        **options: The method's own, such as `chains`, `warmup` and `draws`.

    Warns:
        InferenceWarning: If the chains disagree, are too short, or diverged.
    """
    split(model)  # Swapped arguments should be reported as such, not as a bad series.
    series = as_series(y, x, period, resample=resample)
    result = run(model, series, method, priors, fixed, seed, progress, options)
    free = [site.name for site in result.program.layout.sites]
    problems = list(result.posterior.problems)
    if result.posterior.optimum is None:
        problems += convergence.problems(result.posterior, free)
    return warned(result, problems)


def run(
    model: Callable[..., None],
    series: TimeSeries,
    method: str,
    priors: Mapping[str, Any] | None,
    fixed: Mapping[str, Any] | None,
    seed: int,
    progress: bool | None,
    options: Mapping[str, Any],
) -> Fit:
    """`fit`, for a caller that judges convergence by its own measure."""
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise ValueError(f"The seed must be a whole number from 0 to 2^63 - 1, not {seed!r}.")
    keep_compiled_code()
    with jax.enable_x64(True):
        program = bind(model, summarised(series.values, series.x, series.period), priors, fixed)
        layout = program.layout
        engine = choose(method, layout)
        function = engine.load(options)
        if layout.sites and np.nanmin(series.values) == np.nanmax(series.values):
            raise DataError("The series is constant, so there is no variation to model.")
        target = standardised(program, int(seed))
        if not layout.sites and layout.structure is Structure.GAUSSIAN and engine.name not in _POINT:
            posterior = _all_fixed(program, options)
        else:
            posterior = function(target, int(seed), progress, **options)
    # JAX returns dictionaries sorted by name; users expect the program's order.
    order = [site.name for site in layout.sites]
    params = {name: posterior.params[name] for name in [*order, *posterior.params]}
    posterior = replace(posterior, params=params)
    return Fit(program, series, posterior, engine.name, engine.exact, int(seed))


def warned(result: Fit, problems: list[str]) -> Fit:
    """Tell the caller's caller of each problem, and keep them with the result."""
    for problem in problems:
        warnings.warn(problem, InferenceWarning, stacklevel=3)
    return replace(result, warnings=(*result.warnings, *problems))


def _all_fixed(program: Program, options: Mapping[str, Any]) -> Posterior:
    """Nothing is left to sample but the states, which are drawn on demand."""
    shape = options.get("chains", 4), options.get("draws", 1000)
    params, log_density = jax.device_get(_at_fixed(program))
    if not np.isfinite(log_density):
        raise ModelError("At the fixed values the data are impossible, or the model is undefined.")
    draws = {name: np.broadcast_to(value, shape + value.shape) for name, value in params.items()}
    return Posterior(shape, draws, {"lp": np.full(shape, log_density)})


@jax.jit
def _at_fixed(program: Program) -> Any:
    nothing = jax.numpy.zeros(0)
    return program.evaluate(nothing).params, program.log_posterior(nothing)
