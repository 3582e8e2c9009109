"""The backend for `Regimes`: that of sampled paths, but exact wherever their filter allows."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ssm_zoo._runtime.devices import on_host
from ssm_zoo.errors import ModelError
from ssm_zoo.regimes import passes
from ssm_zoo.results import sampled
from ssm_zoo.results.draws.by_step import regime_frequencies, regime_summary, with_sites
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.results.sampled import (
    forecast_draws,
    forecast_table,
    from_posterior,
    observation_band,
    path_indices,
    shock_statistics,
    simulated,
)
from ssm_zoo.results.sampled.likelihood import scored
from ssm_zoo.results.sampled.paths import Path, PerPath, over_series, spaced
from ssm_zoo.results.sampled.residuals import judged, mean_and_tails
from ssm_zoo.results.tables import by_time
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.program import Program
from ssm_zoo.statespace.regimes import Regimes

__all__ = [
    "component_draws",
    "forecast_draws",
    "forecast_table",
    "from_posterior",
    "observation_band",
    "one_step",
    "path_indices",
    "pointwise",
    "residual_table",
    "shock_statistics",
    "signature",
    "simulated",
    "summaries",
]

_RESIDUAL_DRAWS = 100


def probabilities(fit: Fitted, kind: str, draws: int | None) -> np.ndarray:
    """(rows, k) Of each regime, "smoothed" or "filtered"."""
    layout = fit.program.layout
    if layout.structure is Structure.REGIMES:
        return _over_draws(_smoothed if kind == "smoothed" else _filtered, fit, draws).mean(axis=0)
    if not layout.regimes:
        raise ModelError(f"{fit.program.source.name} has no regimes.")
    if kind != "smoothed":
        raise ModelError('These regimes were drawn given the whole series. Use "smoothed".')
    return regime_frequencies(fit)


def summaries(fit: Fitted, kind: str, level: float, draws: int | None) -> dict[str, Any]:
    found = {"regime": regime_summary(probabilities(fit, kind, draws), level)}
    return with_sites(found, fit, kind, level)


def component_draws(fit: Fitted, indices: np.ndarray) -> dict[str, np.ndarray]:
    return over_series(_regime, fit, indices)


def one_step(fit: Fitted, draws: int | None) -> dict[str, np.ndarray]:
    return judged(fit, *_over_draws(_predictions, fit, _RESIDUAL_DRAWS if draws is None else draws))


def residual_table(fit: Fitted, draws: int | None) -> pd.DataFrame:
    return by_time(one_step(fit, draws), fit.series.grid.index, fit.series.names)


def pointwise(fit: Fitted) -> dict[str, Callable[[Fitted, np.ndarray], np.ndarray]]:
    def in_data_units(function: PerPath) -> Callable[[Fitted, np.ndarray], np.ndarray]:
        return lambda fit, indices: (
            over_series(function, fit, indices) + fit.transform.log_jacobian(fit.observed)
        )

    found = {"log_likelihood_one_step": in_data_units(_one_step)}
    if fit.program.layout.lagged:
        return sampled.pointwise(fit) | found
    return {"log_likelihood": in_data_units(_leave_one_out), **found}


def signature(program: Program, posterior: Posterior) -> tuple[float, float]:
    params = {name: each[-1, -1] for name, each in posterior.params.items()}
    with on_host():
        likelihood, prior = _densities(program, params)
        return float(likelihood), float(prior)


@jax.jit
def _densities(program: Program, params: Any) -> tuple[Array, Array]:
    found = program.at(params)
    return found.model.log_prob(program.data.y), found.log_prior + found.log_extra


def _over_draws(function: PerPath, fit: Fitted, draws: int | None) -> Any:
    one = fit.is_point or not fit.program.layout.sites
    return over_series(function, fit, spaced(fit, 1 if one else draws))


def _forward(path: Path) -> tuple[Regimes, passes.Filtered]:
    states = path.model.states
    assert isinstance(states, Regimes)
    densities = states.log_densities(path.model.family, path.y)
    return states, passes.forward_filter(states.chain, densities)


def _regime(path: Path, _key: Array) -> dict[str, Array]:
    return {"regime": path.latents["regime"].reshape(len(path.y), -1)[:, 0]}


def _filtered(path: Path, _key: Array) -> Array:
    states, passed = _forward(path)
    return states.chain.by_regime(passed.filtered)


def _smoothed(path: Path, _key: Array) -> Array:
    states, passed = _forward(path)
    return states.chain.by_regime(passed.filtered * passes.backward(states.chain, passed))


def _by_value(path: Path, terms: Array) -> Array:
    """A row's one density is shared among its values."""
    counted = scored(path, path.states())
    shares = terms / counted.reshape(len(terms), -1).sum(axis=1)
    return jnp.where(counted.T, shares, jnp.nan).T


def _one_step(path: Path, _key: Array) -> Array:
    return _by_value(path, _forward(path)[1].log_densities)


def _leave_one_out(path: Path, _key: Array) -> Array:
    states, passed = _forward(path)
    without = jnp.sum(passed.predicted * passes.backward(states.chain, passed), axis=1)
    return _by_value(path, passed.log_densities - jnp.log(without))


def _predictions(path: Path, key: Array) -> Any:
    states, passed = _forward(path)

    def mixed(family: Any, y: Array, weights: Array, key: Array) -> Any:
        found = jax.vmap(lambda state: mean_and_tails(family.given(state), y, key))(states.values)
        return [jnp.tensordot(weights, each, 1) for each in found]

    keys = jax.random.split(key, len(path.y))
    found = path.model.each_step(mixed, path.y, passed.predicted, keys)
    terms = _by_value(path, passed.log_densities)
    return [jnp.where(jnp.isnan(terms), jnp.nan, each) for each in (*found, terms)]
