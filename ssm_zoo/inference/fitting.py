"""`sz.fit`: bind a program to a series, run an engine, and check the result."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from ssm_zoo._runtime.checks import checked_seed, whole
from ssm_zoo._runtime.devices import computing, current, on_host
from ssm_zoo._runtime.limits import check_draws, check_states
from ssm_zoo._runtime.process import keep_compiled_code
from ssm_zoo.data.program_input import data_of
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.errors import DataError, InferenceWarning, ModelError, dated
from ssm_zoo.inference import float32
from ssm_zoo.inference.engines import Engine, choose
from ssm_zoo.inference.initial_values import initialised
from ssm_zoo.inference.regime_paths import with_regime_paths
from ssm_zoo.inference.support import check_support
from ssm_zoo.inference.target import Target, standardised
from ssm_zoo.kalman.routes import suits_parallel
from ssm_zoo.results import convergence
from ssm_zoo.results.diagnostics import gross_outliers
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.gaussian.likelihood import in_data_units
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.results.transform import Transform
from ssm_zoo.statespace.data import Data
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.binding import bind
from ssm_zoo.statespace.programs.identity import split
from ssm_zoo.statespace.programs.lags import missing_lags
from ssm_zoo.statespace.programs.program import Program

# About how many numbers a sampler records of each draw, besides the parameters.
_STATISTICS = 8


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
    transform: str | float | None = None,
    resample: str | None = None,
    progress: bool | None = None,
    device: str | None = None,
    precision: str | None = None,
    **options: Any,
) -> Fit:
    """Fit a NumPyro program whose observed site is a `StateSpace`.

    `method="auto"` is an exact sampler, chosen by the model's structure. A method that cannot run
    the model names those that can.

    | The model | "auto" | For speed |
    |---|---|---|
    | is linear and Gaussian | "nuts" | "mle" |
    | has regimes | "nuts" | "mle" |
    | has rare shocks | "collapsed_gibbs" | "mixture_kalman" |
    | has a path of regimes among components | "collapsed_gibbs" | |
    | has Student-t noises | "gibbs" | "mixture_kalman" |
    | is for counts, returns or another family | "laplace" | "mle" |
    | has such a family, and shocks | "collapsed_laplace" | |
    | is for extremes, or has free-form states | "pmmh"; all fixed, "particle_filter" | "mle" |

    The others are "particle_gibbs" and "single_site" (MCMC); "smc2", "resample_move", "storvik",
    "particle_learning", "liu_west", "artificial_evolution" and "particle_filter" (sequential);
    "svi" (variational, and approximate); "map" and "importance_mle" (points); and "flat_gibbs",
    "two_stage" and "hybrid_filter" (schemes as published).

    Args:
        model: A program from `sz.models`, or your own. Set a program's options with
            `functools.partial`.
        y: (n,) A Series, frame, array or list; (n, p) needs a program for several series. NaN is a
            missing value.
        x: (n, k) Regressors, one row for each row of `y`.
        period: The steps in a season. None reads it from the dates, and 1 means no season.
        method: One of the names above.
        priors: NumPyro distributions to use in place of the program's, by site. Every `sigma*` site
            is a standard deviation in the data's units, after any transform.
        fixed: Values at which to hold sites.
        seed: One seed gives one answer.
        transform: "log" or a Box-Cox power. The program sees the transformed values; forecasts and
            likelihoods come back in the data's units.
        resample: How to merge repeated or irregular times, such as "day" or "day:sum".
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        device: "cpu", "gpu" or "tpu"; by default the CPU, unless the series is long enough to gain
            from an accelerator.
        precision: "float64", the default but on a TPU, or "float32", which some methods refuse.
        **options: The method's own. MCMC takes `chains`, and `warmup` and `draws` for each chain;
            "nuts" and "laplace" also `target_accept`, `dense_mass` and `max_tree_depth`. Particle
            methods take `particles` or `draws`, `proposal`, `resampling` and `threshold`.
            Optimisers take `restarts` and `iterations`. MCMC and optimisers take `init`: initial
            values of some or all sites as a dict, or a list of one dict for each chain. An unknown
            option gets a list of the method's own.

    Returns:
        A `Fit`, with `params`, `summary()`, `components()`, `forecast(steps)`, `residuals()`,
        `diagnostics()`, `plot()`, `to_arviz()` and `save(path)`.

    Raises:
        DataError: The series or the regressors cannot be used, or lie outside the model's support.
        ModelError: The program is malformed, or the method cannot run it.
        ValueError: An option is unknown or out of range.

    Warns:
        InferenceWarning: The chains disagree, are too short, or diverged.

    Examples:
        >>> import ssm_zoo as sz
        >>> fit = sz.fit(sz.models.local_level, sz.datasets.load("nile"), method="mle")
        >>> {name: round(value) for name, value in fit.params.items()}
        {'sigma_obs': 123, 'sigma_level': 38}
        >>> fit.forecast(2)[["mean", "low", "high"]].round().to_numpy()
        array([[ 798.,  517., 1080.],
               [ 798.,  507., 1090.]])
    """
    split(model)  # Swapped arguments should be reported as such, not as a bad series.
    series = as_series(y, x, period, vector=True, resample=resample)
    with computing(device, precision):
        result = run(model, series, method, priors, fixed, seed, progress, options, transform)
    layout = result.program.layout
    # A regime that is beyond doubt never moves.
    free = [site.name for site in layout.sites if site.name not in (layout.regimes or ())]
    problems = [*result.posterior.problems, *missing_lags(result.program)]
    if result.posterior.optimum is None:
        problems += convergence.problems(result.posterior, free)
    elif layout.free_per_step:
        problems.append(
            f"{layout.free_per_step[0]!r} has a value a step, and a joint maximum over those and "
            'the other parameters can be far from what is likely. Use method="auto".'
        )
    return warned(result, problems + gross_outliers(result))


def run(
    model: Callable[..., None],
    series: TimeSeries,
    method: str | Engine,
    priors: Mapping[str, Any] | None,
    fixed: Mapping[str, Any] | None,
    seed: int,
    progress: bool | None,
    options: Mapping[str, Any],
    transform: str | float | Transform | None = None,
    *,
    scaled_as: TimeSeries | None = None,
    padded: Callable[[Data], Data] | None = None,
    more: Callable[[Fit], int] | None = None,
) -> Fit:
    """`fit`, for a caller that judges convergence itself. `series` is in the data's units.

    The priors scale with the summaries of `scaled_as`, if it is given, in place of the series' own.
    The program sees its data `padded`. `more` says how many more draws each chain of a fit needs,
    and is asked until it says none. An engine that cannot go on starts again with that many more.
    """
    seed, change = checked_seed(seed), Transform.named(transform)
    original, series = series.values, change.apply(series)
    keep_compiled_code()
    single = current().precision == "float32"
    with on_host():
        program = bound(model, series, priors, fixed, scaled_as, padded)
        layout = program.layout
        engine = choose(method, layout, options) if isinstance(method, str) else method
        function = engine.load(options)
        shape = _draws_wanted(function, options, layout.dimension)
        if layout.sites:
            _require_variation(series)
        if single:
            float32.check_able(engine, program)
        target = standardised(program, seed)
        check_support(target, series)
        options = dict(options)
        target = initialised(target, options.pop("init", None), shape[0] if shape else 1)

    def infer(target: Target, **lengths: int) -> Posterior:
        if shape and not layout.sites and layout.structure.is_closed_form:
            return _all_fixed(target.program, shape)
        return function(target, seed, progress, **{**options, **lengths})

    def sampled(sample: Callable[[Target], Posterior]) -> Posterior:
        wide = engine.parallel and suits_parallel(series.values.size, layout.states)
        try:
            with computing(wide=wide):
                return float32.run(sample, target) if single else sample(target)
        except ModelError as error:
            error.args = (dated(str(error), series.grid.label),)
            raise

    def finished(posterior: Posterior) -> Fit:
        if layout.structure is Structure.REGIMES and posterior.latents is None:
            posterior = with_regime_paths(posterior, program, seed)
        # JAX returns dictionaries sorted by name; users expect the program's order.
        order = [site.name for site in layout.sites]
        params = {name: posterior.params[name] for name in [*order, *posterior.params]}
        problems = tuple(dated(problem, series.grid.label) for problem in posterior.problems)
        posterior = replace(posterior, params=params, problems=problems, further=None)
        posterior, exact = (
            posterior.trimmed(len(series.grid)),
            engine.exact and not posterior.approximate,
        )
        result = Fit(program, series, posterior, engine.name, exact, seed, (), change, original)
        return in_data_units(result)

    def longer(posterior: Posterior, count: int) -> Posterior:
        if further := posterior.further:
            return posterior.followed_by(sampled(lambda _: further(count)))
        draws = posterior.shape[1] + count
        return sampled(partial(infer, draws=draws, warmup=max(options["warmup"], draws // 4)))

    posterior = sampled(infer)
    result = finished(posterior)
    while more and (count := more(result)):
        posterior = longer(posterior, count)
        result = finished(posterior)
    return result


def warned(result: Fit, problems: list[str]) -> Fit:
    """Tell the caller's caller of each problem, and keep them with the result."""
    for problem in problems:
        warnings.warn(problem, InferenceWarning, stacklevel=3)
    return replace(result, warnings=(*result.warnings, *problems))


def bound(
    model: Callable[..., None],
    series: TimeSeries,
    priors: Mapping[str, Any] | None,
    fixed: Mapping[str, Any] | None,
    scaled_as: TimeSeries | None = None,
    padded: Callable[[Data], Data] | None = None,
) -> Program:
    try:
        data = data_of(replace(series, values=(scaled_as or series).values))
        data = replace(data, y=series.values)
        program = bind(model, padded(data) if padded else data, priors, fixed)
    except MemoryError as error:
        raise ModelError(
            f"The model's state is too large to hold ({error}). For a long season use a few "
            "harmonics, or resample the series."
        ) from None
    check_states(program.layout.states, series.values.size)
    return program


def _draws_wanted(
    engine: Callable[..., Posterior], options: Mapping[str, Any], dimension: int
) -> tuple[int, int] | None:
    """The chains and draws that a sampler is to give, if they fit in memory."""
    taken = inspect.signature(engine).parameters
    if "draws" not in taken or "chains" not in taken:
        return None
    chains, draws = (whole(n, options.get(n, taken[n].default)) for n in ("chains", "draws"))
    check_draws(chains * draws, dimension + _STATISTICS)
    return chains, draws


def _require_variation(series: TimeSeries) -> None:
    columns = series.values.reshape(len(series.grid), -1).T
    for name, values in zip(series.names, columns, strict=True):
        if np.nanmin(values) == np.nanmax(values):
            which = "The series" if len(columns) == 1 else f"The series {name!r}"
            raise DataError(f"{which} is constant, so there is no variation to model.")


def _all_fixed(program: Program, shape: tuple[int, int]) -> Posterior:
    """Nothing is left to sample but the states, which are drawn on demand."""
    params, log_density, log_likelihood = jax.device_get(_at_fixed(program))
    if not np.isfinite(log_density):
        raise ModelError("At the fixed values the data are impossible, or the model is undefined.")
    draws = {name: np.broadcast_to(value, shape + value.shape) for name, value in params.items()}
    # With paths of regimes a fit is no point, and so must be told its likelihood.
    figures = {"log_likelihood": float(log_likelihood)} if program.layout.structure.is_chain else {}
    return Posterior(shape, draws, {"lp": np.full(shape, log_density)}, figures=figures)


@jax.jit
def _at_fixed(program: Program) -> Any:
    nothing = jax.numpy.zeros(0)
    found, log_density = program.evaluate(nothing), program.log_posterior(nothing)
    return found.params, log_density, log_density - found.log_weight
