"""Bind a user's program to data, priors and fixed values, and refuse what cannot work."""

import difflib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from ssm_zoo._runtime.pytree import Constant
from ssm_zoo.errors import ModelError
from ssm_zoo.statespace import unscented
from ssm_zoo.statespace.data import Data
from ssm_zoo.statespace.distribution import StateSpace, Structure
from ssm_zoo.statespace.distributions.family import Family
from ssm_zoo.statespace.markov import Markov
from ssm_zoo.statespace.programs.aliasing import without_aliased
from ssm_zoo.statespace.programs.fingerprint import fingerprint
from ssm_zoo.statespace.programs.handlers import NUMPYRO_LOCK, is_latent
from ssm_zoo.statespace.programs.identity import Source, split
from ssm_zoo.statespace.programs.lags import is_causal, reads_lags
from ssm_zoo.statespace.programs.observed import (
    check_observed,
    check_rows,
    plate_axes,
    pooled_sites,
    regime_site,
    series_site,
)
from ssm_zoo.statespace.programs.per_step import Shapes, time_axes
from ssm_zoo.statespace.programs.program import Layout, Program, Site
from ssm_zoo.statespace.programs.start import check_start
from ssm_zoo.statespace.regimes import RegimePath

_KEY = np.zeros(2, np.uint32)
# A site by step may lack some first steps, or have some before them.
_NEAR = 24
_REAL = type(dist.constraints.real)


def bind(
    model: Callable[..., None],
    data: Data,
    priors: Mapping[str, dist.Distribution] | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> Program:
    """Trace `model` once, without computing, to learn its layout. Call it under `enable_x64`."""
    program, delicate = laid_out(model, data, priors, fixed)
    program = without_aliased(program)
    if delicate:
        check_start(program)
    return program


def laid_out(
    model: Callable[..., None],
    data: Data,
    priors: Mapping[str, dist.Distribution] | None,
    fixed: Mapping[str, Any] | None,
) -> tuple[Program, bool]:
    """The program, and whether `check_start` has yet to judge it."""
    source, options = split(model)
    _check_signature(source, options)
    priors, values = _checked_priors(priors or {}), _checked_values(fixed or {})
    if both := sorted(priors.keys() & values.keys()):
        raise ModelError(f"{both[0]!r} has both a prior and a fixed value; give one of them.")
    program = Program(data, priors, values, options, source)
    program = program.with_data(data.extended(padded_steps(program, data.steps)))
    try:
        if not source.is_reusable:
            source = replace(source, fingerprint=fingerprint(program))
            program = replace(program, source=source)
        layout, found = _describe.eval_shape(program)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise ModelError(
            f"{source.name} uses a parameter or a field of `data` as a plain number. Programs are "
            "compiled: use jax.numpy for NumPy, and jnp.where for `if`."
        ) from error
    except (TypeError, ValueError) as error:
        if data.y.ndim == 1 or isinstance(error, ModelError):
            raise
        raise ModelError(
            f"{source.name} fails on a series of {data.y.shape[1]} columns ({error}). If it models "
            "one series, select one column. In a plate, a Family takes values by series as params."
        ) from error
    supports, delicate, joint, shapes = found.value
    if joint and np.any(np.ptp(np.isnan(data.y).astype(int), axis=1)):
        raise ModelError(
            f"{source.name} gives a whole row one distribution, and some rows are partly missing. "
            "Give each column its own, or make those rows wholly missing."
        )
    for name, value in values.items():
        _check_support(name, value, supports[name])
    program = replace(program, layout=replace(layout, per_step=_per_step(program, shapes)))
    if layout.pooled:
        check_rows(program)
    elif layout.lagged and not layout.lagged_sites and is_causal(program):
        program = replace(program, layout=replace(program.layout, feedback=True))
    return program, delicate


def _per_step(program: Program, shapes: Shapes) -> tuple[tuple[str, int], ...]:
    """Only a longer series can tell an axis of time from one that happens to be as long."""
    data = program.data
    if not any(abs(size - data.steps) <= _NEAR for shape in shapes.values() for size in shape):
        return ()
    try:
        longer = _site_shapes.eval_shape(program.with_data(data.extended(data.steps + 1)))
    except Exception:
        return ()  # It cannot forecast, and will say so if it is asked to.
    return tuple(time_axes(shapes, longer.value).items())


@jax.jit
def _site_shapes(program: Program) -> Constant:
    return Constant(_shapes(program.prior_trace(jax.numpy.asarray(_KEY))))


def _shapes(trace: Mapping[str, Any]) -> Shapes:
    valued = {key: site for key, site in trace.items() if site["type"] != "plate"}
    return {key: np.shape(site["value"]) for key, site in valued.items()}


def padded_steps(program: Program, steps: int) -> int:
    """The length to compile for."""
    return usual_length(steps) if program.source.is_reusable else steps


def usual_length(steps: int) -> int:
    """The first of 64, 80, 96, 112, 128, 160 and so on that holds `steps`."""
    grain = 1 << max((steps - 1).bit_length() - 3, 0)
    return max(64, -(-steps // grain) * grain)


@jax.jit
def _describe(program: Program) -> tuple[Layout, Constant]:
    trace, name = program.prior_trace(jax.numpy.asarray(_KEY)), program.source.name
    series = series_site(trace, name)
    observed = trace.pop(series)
    model = observed["fn"]
    pooled, count = pooled_sites(observed, trace, program), math.prod(model.batch_shape)
    if pooled:
        model = model.first_series()
    else:
        check_observed(observed, program)
    sites = tuple(_site(key, site) for key, site in trace.items() if _is_free(key, site))
    held = {key: s["infer"]["support"] for key, s in trace.items() if "fixed" in s.get("infer", ())}
    _check_names([*program.priors, *program.fixed], [*(site.name for site in sites), *held], name)
    supports = {key: _bounds(support) for key, support in held.items()}
    joint, lagged = (
        _is_joint(model, () if pooled else program.data.y.shape[1:]),
        reads_lags(program, series),
    )
    shared: dict[str, Any] = {"lagged": lagged[0], "lagged_sites": lagged[1]}
    shared["plates"] = plate_axes(trace)
    regimes = regime_site(trace, model, name)
    if isinstance(model.states, Markov):
        size = sum(part.size for part in jax.tree.leaves(model.states.example()))
        shared["nonlinear_gaussian"] = unscented.applies(model)
        layout = Layout(sites, series, model.structure, size, (), (), **shared)
        return layout, Constant((supports, False, joint, _shapes(trace)))
    linear = model.linear()
    if linear.competing and not model.structure.is_linear:
        raise ModelError("Aftershocks, tails and shifts of variance need Gaussian observations.")
    layout = Layout(
        sites=sites,
        observed=series,
        structure=Structure.SWITCHING if regimes else model.structure,
        states=linear.system.size,
        shock_kinds=tuple(channel.kind for channel in linear.shocked),
        shock_delays=tuple(channel.delay for channel in linear.shocked),
        diffuse=count * len(linear.system.diffuse),
        weight_kinds=tuple(channel.kind for channel in linear.weighted),
        weight_delays=tuple(channel.delay for channel in linear.weighted),
        pooled=pooled,
        regimes=regimes,
        kinds=tuple(shocks.kind for shocks in linear.shocks if shocks.kind),
        competing=linear.competing,
        routine_kinds=tuple(channel.kind for channel in linear.shocked if channel.routine),
        **shared,
    )
    return layout, Constant((supports, linear.delicate, joint, _shapes(trace)))


def _is_joint(model: StateSpace, row: tuple[int, ...]) -> bool:
    """Whether a row of observations has one density, which a partly missing row would lose."""
    states = model.states
    if not isinstance(states, Markov) and not isinstance(model.observation, Family):
        return False
    signal = states.example() if isinstance(states, Markov) else jax.numpy.ones(states.shape)
    distribution = model.family.at(1, model.steps).given(signal)
    if distribution.shape() != row:
        raise ModelError(
            f"At one step the Family gives a distribution of shape {distribution.shape()}, but "
            f"an observation has shape {row}. What varies over time must be among its "
            "params."
        )
    if distribution.event_shape and not isinstance(states, Markov):
        raise ModelError("Under components, a Family must give each series its own distribution.")
    return bool(distribution.event_shape)


def _is_free(name: str, site: dict[str, Any]) -> bool:
    if site["type"] == "param":
        raise ModelError(f"{name!r} is a numpyro.param. Use numpyro.sample, with a prior.")
    return is_latent(site)


def _site(name: str, site: dict[str, Any]) -> Site:
    support, shape = site["fn"].support, tuple(site["value"].shape)
    if support.is_discrete and not isinstance(site["fn"], RegimePath):
        raise ModelError(
            f"{name!r} is discrete. Fix it with fixed=, sum it out in the program, or use Regimes."
        )
    free_shape = tuple(dist.biject_to(support).inverse_shape(shape))
    bounded = not isinstance(getattr(support, "base_constraint", support), _REAL)
    return Site(name, shape, free_shape, bounded, from_zero=_bounds(support)[0] == 0)


def _bounds(support: Any) -> tuple[float, float]:
    """The ends of a support, where they are plain numbers."""
    support = getattr(support, "base_constraint", support)
    low, high = (getattr(support, end, None) for end in ("lower_bound", "upper_bound"))
    plain = int | float
    return low if isinstance(low, plain) else -np.inf, high if isinstance(high, plain) else np.inf


def _check_support(name: str, value: np.ndarray, bounds: tuple[float, float]) -> None:
    if np.any(value < bounds[0]) or np.any(value > bounds[1]):
        raise ModelError(f"{name!r} cannot be {value}: it lies from {bounds[0]} to {bounds[1]}.")


def _check_names(given: Iterable[str], known: list[str], program: str) -> None:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ModelError(
                f"{program} has no parameter {name!r} with these data and options.{hint} "
                f"It has: {', '.join(known) or 'none'}."
            )


def _check_signature(source: Source, options: Mapping[str, Any]) -> None:
    try:
        inspect.signature(source.function).bind(None, **source.options, **options)
    except TypeError as error:
        raise ModelError(
            f"{source.name} must take the data, then only options by keyword: {error}."
        ) from None


def _checked_priors(priors: Mapping[str, Any]) -> dict[str, dist.Distribution]:
    for name, prior in priors.items():
        if not isinstance(prior, dist.Distribution):
            raise ModelError(
                f"The prior of {name!r} must be a NumPyro distribution; fixed= takes a number."
            )
    # A prior made outside float64 mode holds float32 arrays.
    with NUMPYRO_LOCK:
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), dict(priors))


def _checked_values(fixed: Mapping[str, Any]) -> dict[str, np.ndarray]:
    values = {}
    for name, value in fixed.items():
        try:
            values[name] = np.asarray(value, float)
        except (TypeError, ValueError):
            raise ModelError(f"The fixed value of {name!r} must be a number or an array.") from None
        if not np.isfinite(values[name]).all():
            raise ModelError(f"The fixed value of {name!r} must be finite, not {value}.")
    return values
