"""The law of each component at each time, given the series so far or the whole of it."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ssm_zoo import kalman
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.system import Varying, is_varying, over_time
from ssm_zoo.results import projections
from ssm_zoo.results.limits import check_memory
from ssm_zoo.results.mixture import Normals, tail_area
from ssm_zoo.results.per_draw import mixed_over, over_series
from ssm_zoo.results.transform import Transform
from ssm_zoo.statespace.blocks import Readout, added
from ssm_zoo.statespace.linear import Linear

if TYPE_CHECKING:
    from ssm_zoo.results.fit import Fit

Summary = dict[str, np.ndarray]


def components(fit: "Fit", kind: str, level: float, draws: int | None) -> pd.DataFrame:
    columns = {}
    for name, summary in summaries(fit, kind, level, draws).items():
        if name.startswith("level + "):
            continue
        for head, values in summary.items():
            if values.ndim == 1:
                columns[name, head] = values
            else:
                for series, each in zip(fit.series.names, values.T, strict=True):
                    columns[f"{name}[{series}]", head] = each
    table = pd.DataFrame(columns, fit.series.grid.index)
    return table[list(dict.fromkeys(name for name, _ in columns))]


def summaries(fit: "Fit", kind: str, level: float, draws: int | None) -> dict[str, Summary]:
    """Every component, the signal, and the level with what is known added to it, if anything is.

    The signal and the level lie among the data, and are in their units.
    """
    tail_area(level)
    if kind not in ("smoothed", "filtered"):
        raise ValueError(f'Components are "smoothed" or "filtered", not {kind!r}.')
    if kind == "filtered" and fit.posterior.shocks is not None:
        raise ModelError(
            "This fit's shocks were found with the whole series, so filtering with them would "
            'look ahead. Use "smoothed", or a model without shocks.'
        )
    check_memory(
        16 * fit.program.layout.states * fit.program.data.y.size,
        "Smoothing the components",
        "For a long season use a few harmonics, or resample the series.",
    )
    function = _smoothed if kind == "smoothed" else _filtered
    found = over_series(function, fit, mixed_over(fit, draws))
    described = {}
    for (_, name), law in found.items():
        among_data = name in ("signal", "level") or name.startswith("level + ")
        described[name] = law.describe(level, fit.transform if among_data else Transform())
    return described


def _smoothed(linear: Linear, y: Array, sizes: Array, _key: Array) -> dict:
    system, readouts = linear.with_shocks(sizes), _readouts(linear)
    weights = _stacked(readouts, y.size)
    states = kalman.smooth_means(system, y.ravel())
    mean = jnp.sum(over_time(weights, y.size) * states[:, None], axis=2)
    return _named(readouts, mean, projections.smoothed_variances(system, y.ravel(), weights), y)


def _filtered(linear: Linear, y: Array, _sizes: Array, _key: Array) -> dict:
    readouts = _readouts(linear)
    mean, variance = projections.filtered(linear.system, y.ravel(), _stacked(readouts, y.size))
    return _named(readouts, mean, variance, y)


def _readouts(linear: Linear) -> dict[str, Readout]:
    readouts = {"signal": Readout(linear.system.design, linear.system.obs_offset)}
    readouts |= linear.readouts
    names = [name for name in ("level", "regression", "offset") if name in readouts]
    if names[:1] == ["level"] and names[1:]:
        weights = added([readouts[name].weights for name in names], linear.steps)
        offset = added([readouts[name].offset for name in names], linear.steps)
        readouts[" + ".join(names)] = Readout(weights, offset)
    return readouts


def _stacked(readouts: dict[str, Readout], steps: int) -> Array | Varying:
    rows = [readout.weights for readout in readouts.values()]
    if any(map(is_varying, rows)):
        return Varying(jnp.stack([over_time(row, steps) for row in rows], axis=1))
    return jnp.stack(rows)


def _named(
    readouts: dict[str, Readout], mean: Array, variance: Array, y: Array
) -> dict[tuple[int, str], Normals]:
    """JAX sorts a dictionary, so each name comes after its place."""
    named = {}
    for place, (name, readout) in enumerate(readouts.items()):
        law = Normals(mean[:, place] + over_time(readout.offset, y.size), variance[:, place])
        named[place, name] = jax.tree.map(lambda each: each.reshape(y.shape), law)
    return named
