"""The states by time, given the whole series or the series so far."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo.particle.filtering import Filter, Step, step_key
from ssm_zoo.particle.resampling import systematic, take
from ssm_zoo.results.draws.by_step import with_sites
from ssm_zoo.results.draws.mixture import described
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.gaussian.components import smoothed
from ssm_zoo.results.posterior import LatentDraws
from ssm_zoo.results.sampled.paths import Path, over_series, spaced
from ssm_zoo.results.transform import Transform
from ssm_zoo.statespace.distribution import StateSpace, Structure
from ssm_zoo.statespace.markov import Markov

_FILTERS, _PARTICLES, _KEPT_EVERY = 20, 500, 10


def summaries(fit: Fitted, kind: str, level: float, draws: int | None) -> dict[str, Any]:
    """On the scale of the signal, such as the logarithm of a count's mean."""
    if kind == "filtered":
        found = over_series(_filtered, fit, spaced(fit, _FILTERS if draws is None else draws))
        axis = -2 if fit.program.layout.pooled else -1
        joined = {name: np.concatenate(np.moveaxis(each, axis, 0)) for name, each in found.items()}
        return {name: described(each, level) for name, each in joined.items()}
    if fit.program.layout.structure is Structure.FREE_FORM:
        found = component_draws(fit, spaced(fit, draws))
        own = {name: described(each, level) for name, each in found.items()}
    else:
        normals = over_series(_smoothed, fit, spaced(fit, draws))
        own = {name: each.describe(level, Transform()) for (_, name), each in normals.items()}
    return with_sites(own, fit, kind, level)


def component_draws(fit: Fitted, indices: np.ndarray) -> dict[str, np.ndarray]:
    return over_series(_components, fit, indices)


def _smoothed(path: Path, key: Array) -> Any:
    """Given its signal, a sum of components is a linear Gaussian model without noise."""
    linear, sizes = path.linear(key)
    return smoothed(linear, path.latents["signal"], sizes, key)


def _components(path: Path, key: Array) -> dict[str, Array]:
    if isinstance(path.model.states, Markov):
        return _columns(path.model, path.states())
    linear, _, states = path.drawn_states(key)
    return {"signal": path.signal(key), **linear.read(states)}


def _filtered(path: Path, key: Array) -> dict[str, Array]:
    """Some equally weighted particles of each step, along the last axis."""
    model, laws = path.model, path.model.laws(path.y)

    def record(step: Step) -> Any:
        chosen = systematic(step_key(key, step.t + path.y.size), jnp.exp(step.cloud.log_weights))
        return take(laws.signal(laws.value(step.cloud.states)), chosen[::_KEPT_EVERY])

    found = Filter(_PARTICLES).run(laws, model.by_step(path.y), key, record)[1]
    if isinstance(model.states, Markov):
        return jax.vmap(lambda states: _columns(model, states), 1, 1)(found)
    found = found.reshape(*path.y.shape, -1)
    return {"signal": jnp.where(jnp.isnan(path.y)[..., None], jnp.nan, found)}


def _columns(model: StateSpace, states: Any) -> dict[str, Array]:
    """One array by time for each number in a free-form state."""
    assert isinstance(model.states, Markov)
    found = {}
    for name, rows in zip(model.states.names(), jax.tree.leaves(states), strict=True):
        for index in np.ndindex(rows.shape[1:]):
            found["_".join([name, *map(str, index)])] = rows[(slice(None), *index)]
    return found


def path_indices(latents: LatentDraws) -> np.ndarray:
    return np.arange(len(latents.draw))
