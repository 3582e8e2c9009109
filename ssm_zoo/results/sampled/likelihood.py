"""Log densities of the observations given the latent paths."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo import kalman
from ssm_zoo.kalman.simulation import signal as signal_of
from ssm_zoo.results.draws.lagged import changes
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.results.sampled.paths import Path, latents_of, over_series, per_path
from ssm_zoo.statespace.distributions.family import Family
from ssm_zoo.statespace.markov import Markov, log_density
from ssm_zoo.statespace.programs.program import Program

_OTHER_VALUES = 16


def given_states(fit: Fitted, indices: np.ndarray) -> np.ndarray:
    """log p(y[t] | the state at t, the parameters), in the data's units; NaN where y[t] is.

    Where y[t] is an input to later steps, it is given those too.
    """
    function = _with_later_steps if fit.program.layout.lagged else _terms
    return over_series(function, fit, indices) + fit.transform.log_jacobian(fit.observed)


def signature(program: Program, posterior: Posterior) -> tuple[float, float]:
    """The log density of the last path with the data, and that of its parameters."""
    last = np.array([len(latents_of(posterior).draw) - 1])
    joint, prior = per_path(_signature, program, posterior, last, 0)
    return float(joint.sum()), float(prior.flat[0])


def _terms(path: Path, key: Array) -> Array:
    terms = path.model.each_step(Family.log_density, path.signal(key), path.y)
    if terms.shape != path.y.shape:  # One density for a whole row is shared among its values.
        terms = jnp.broadcast_to(terms[:, None] / path.y.shape[1], path.y.shape)
    return jnp.where(jnp.isnan(path.y), jnp.nan, terms)


def scored(path: Path, signal: Any) -> Array:
    """Which values count: not missing ones, nor those that the family masks, to condition on."""

    def one(family: Family, row: Any, y: Array) -> Array:
        return ~jnp.isnan(y) & getattr(family.given(row), "_mask", True)

    return path.model.each_step(one, signal, path.y)


def _with_later_steps(path: Path, key: Array) -> Array:
    """One over its exponential is an unbiased estimate of one over the density, as `az.loo` needs.

    The later steps' density is averaged over a few values drawn in place of the observed one. NaN
    if the lags move Gaussian states, or the transition is a simulator, which has no density.
    """
    model, y, (signal_key, *keys) = path.model, path.y, jax.random.split(key, 1 + _OTHER_VALUES)
    given_lags, chain = model.given_lags, model.states
    assert given_lags is not None
    if y.ndim > 1 or (isinstance(chain, Markov) and chain.is_simulator):
        return y * jnp.nan
    if isinstance(chain, Markov):
        signal = path.states()
    else:
        _, system, states = path.drawn_states(signal_key)
        signal = signal_of(system, states)

    def terms(y: Array) -> Array:
        other = given_lags(y)
        if isinstance(other.states, Markov):
            moved, moves = other.states.replayed(signal)
            return other.each_step(Family.log_density, moved, y) + jnp.where(
                jnp.arange(len(y)) < path.known, moves, 0
            )
        own = path._replace(model=other).system(signal_key)[1]
        dynamics = (jax.tree.leaves((s.transition, s.loading, s.state_var)) for s in (own, system))
        same = [jnp.allclose(a, b, 1e-12, 0) for a, b in zip(*dynamics, strict=True)]
        return jnp.where(
            jnp.array(same).all(),
            other.each_step(Family.log_density, signal_of(own, states), y),
            jnp.nan,
        )

    others = jax.vmap(lambda key: model.observe(key, signal) * 1.0)(jnp.stack(keys))
    own = jax.vmap(lambda values: model.each_step(Family.log_density, signal, values))(others)
    found = np.log(_OTHER_VALUES) - jax.nn.logsumexp(changes(terms, y, others) - own, axis=0)
    return jnp.where(scored(path, signal) & jnp.isfinite(found), found, jnp.nan)


def _signature(path: Path, key: Array) -> tuple[Array, Array]:
    return _joint(path, key), path.log_prior


def _joint(path: Path, key: Array) -> Array:
    chain, total = path.model.states, jnp.nansum(_terms(path, key))
    if not isinstance(chain, Markov):
        linear = path.linear(key)[0]
        system = linear.with_shocks(path.sizes)
        states = kalman.log_likelihood(system, path.latents["signal"].ravel())
        return total + jnp.where(jnp.isfinite(states), states, 0)
    steps, states = jnp.arange(1, path.model.steps), path.states()

    def move(t: Array) -> Array:
        before, after = (jax.tree.map(lambda rows, i=i: rows[i], states) for i in (t - 1, t))
        return log_density(chain.following(before, t), after)

    moves = jax.vmap(move)(steps)
    return total + jnp.sum(jnp.where((steps < path.known) & jnp.isfinite(moves), moves, 0))


def pointwise(fit: Fitted) -> dict[str, Callable[[Fitted, np.ndarray], np.ndarray]]:
    return {"log_likelihood": given_states}
