"""The distribution of each component at each time, given the series so far or the whole of it."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo import kalman
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.system import Varying, is_varying, over_time
from ssm_zoo.results.draws.by_step import with_sites
from ssm_zoo.results.draws.mixture import Normals
from ssm_zoo.results.draws.per_draw import mixed_over, over_series
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.gaussian import projections
from ssm_zoo.results.posterior import LatentDraws
from ssm_zoo.results.transform import Transform
from ssm_zoo.statespace.components.block import Readout
from ssm_zoo.statespace.components.component import added
from ssm_zoo.statespace.linear import Linear

Summary = dict[str, np.ndarray]


def summaries(fit: Fitted, kind: str, level: float, draws: int | None) -> dict[str, Summary]:
    """Every component, the signal, and the level with what is known added to it, if anything is.

    The signal and the level lie among the data, and are in their units.
    """
    layout = fit.program.layout
    if kind == "filtered" and (fit.posterior.shocks or layout.weight_kinds or layout.regimes):
        what = "shocks" if fit.posterior.shocks else "regimes" if layout.regimes else "weights"
        raise ModelError(
            f"This fit's {what} were found with the whole series, so filtering with them would "
            f'look ahead. Use "smoothed", or a model without {what}.'
        )
    joint = 1 if fit.program.layout.pooled else len(fit.series.names)
    check_memory(
        16 * fit.program.layout.states * fit.program.data.y.size * joint,
        "Smoothing the components",
        "For a long season use a few harmonics, or resample the series.",
    )
    function = smoothed if kind == "smoothed" else _filtered
    found = over_series(function, fit, mixed_over(fit, draws))
    described = {}
    for (_, name), distribution in found.items():
        among_data = name in ("signal", "level") or name.startswith("level + ")
        described[name] = distribution.describe(level, fit.transform if among_data else Transform())
    return with_sites(described, fit, kind, level)


def smoothed(linear: Linear, y: Array, sizes: Array, _key: Array) -> dict:
    system, readouts = linear.with_shocks(sizes), _readouts(linear)
    weights = _stacked(linear, readouts)
    states = kalman.smooth_means(system, y.ravel())
    mean = jnp.sum(over_time(weights, y.size) * states[:, None], axis=2)
    variance = projections.smoothed_variances(system, y.ravel(), weights)
    return _named(linear, readouts, Normals(mean, variance))


def _filtered(linear: Linear, y: Array, _sizes: Array, _key: Array) -> dict:
    readouts = _readouts(linear)
    found = projections.filtered(linear.system, y.ravel(), _stacked(linear, readouts))
    return _named(linear, readouts, Normals(*found))


def _readouts(linear: Linear) -> dict[str, Readout]:
    readouts = {"signal": Readout(linear.system.design, linear.system.obs_offset)}
    readouts |= linear.readouts
    names = [name for name in ("level", "regression", "offset") if name in readouts]
    if names[:1] == ["level"] and names[1:]:
        length = linear.steps * math.prod(linear.shape)
        weights = added([readouts[name].weights for name in names], length)
        offset = added([readouts[name].offset for name in names], length)
        readouts[" + ".join(names)] = Readout(weights, offset)
    return readouts


def _stacked(linear: Linear, readouts: dict[str, Readout]) -> Array | Varying:
    """(k, m) weights for each step. With p series, every step of a row has all p of each."""
    rows, series = [readout.weights for readout in readouts.values()], math.prod(linear.shape)
    if not any(map(is_varying, rows)):
        return jnp.stack(rows)
    by_row = [
        over_time(row, linear.steps * series).reshape(linear.steps, series, -1) for row in rows
    ]
    return Varying(jnp.repeat(jnp.concatenate(by_row, axis=1), series, axis=0))


def _named(
    linear: Linear, readouts: dict[str, Readout], found: Normals
) -> dict[tuple[int, str], Normals]:
    """Read each row once all its values are in. JAX sorts keys, so a name comes after its place."""
    series, shape = math.prod(linear.shape), (linear.steps, *linear.shape)
    mean, variance = (
        each[series - 1 :: series].reshape(linear.steps, -1, series) for each in found
    )
    named = {}
    for place, (name, readout) in enumerate(readouts.items()):
        offset = over_time(readout.offset, linear.steps * series).reshape(shape)
        distribution = Normals(
            mean[:, place].reshape(shape) + offset, variance[:, place].reshape(shape)
        )
        shared = linear.shape and not is_varying(readout.weights)
        named[place, name] = (
            jax.tree.map(lambda each: each[:, -1], distribution) if shared else distribution
        )
    return named


def component_draws(fit: Fitted, draws: np.ndarray) -> dict[str, np.ndarray]:
    """name -> (len(draws), n): one path of each component for each of those posterior draws."""
    return over_series(_draw_components, fit, draws)


def _draw_components(linear: Linear, y: Array, sizes: Array, key: Array) -> dict[str, Array]:
    return linear.read(kalman.draw_states(key, linear.with_shocks(sizes), y.ravel()))


def path_indices(latents: LatentDraws) -> np.ndarray:
    return latents.draw
