"""The forward and backward recursions from which every other kernel is made.

The notation is that of Durbin and Koopman, "Time Series Analysis by State Space Methods", but
the gain is the one that updates the present state, without the transition. Neither pass keeps a
covariance matrix for each step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ssm_zoo.kalman.diffuse import diffuse_phase, initial_scale
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.system import System, by_step, is_varying, over_time


class Moments(NamedTuple):
    mean: Array
    cov: Array


class Forward(NamedTuple):
    """One row a step. At a diffuse step `variance` holds only the finite part."""

    observed: Array
    prediction: Array
    innovation: Array
    """v: the observation less its prediction, and zero where it is missing."""
    variance: Array
    """F: the variance of the prediction error."""
    precision: Array
    """1/F, and zero at a step that is missing, diffuse or without variance."""
    gain: Array
    diffuse_variance: Array
    gain_correction: Array
    """The gain's term in 1/kappa at a diffuse step."""
    recorded: Any


class Backward(NamedTuple):
    """Derivatives of the log-likelihood in the mean of each noise, one row a step."""

    obs_score: Array
    """u: the first derivative for the observation noise."""
    obs_information: Array
    """D: minus the second."""
    state_score: Array
    """r: the first derivative for the next state."""
    noise_score: Array
    """R'r: the first derivative for each noise that enters the next state."""
    noise_information: Array
    """diag(R'NR): minus the second."""
    noise_coupling: Array
    """R'N, (n, q, m): how a change in the next predicted state lowers `noise_score`."""
    obs_coupling: Array
    """T'NT gain: how a change in the updated state raises `obs_score`."""
    initial_score: Array
    initial_information: Array
    summed_noise_weight: Array
    """(q,) noise_score^2 - noise_information, summed in the loop, where it is quickest."""

    def by_time(self) -> "Backward":
        """Only the fields that have a row for each step, to scan over."""
        return self._replace(**dict.fromkeys(self._fields[-3:]))  # type: ignore[arg-type]


def forward(
    model: System, y: Array, record: Callable[[System, Moments, Moments], Any] | None = None
) -> Forward:
    """Run the exact diffuse filter. `record(system now, predicted, updated)` is kept each step."""
    observed = ~jnp.isnan(y)
    phase = diffuse_phase(model, observed, y.dtype)
    varying, at = by_step(model)
    noise_varies = is_varying(model.state_var) or bool(by_step(model.loading)[0])
    constant_noise = None if noise_varies else model.loading.spread(model.state_var)

    def step(predicted: Moments, inputs: Any) -> tuple[Moments, Any]:
        rows, value, seen, diffuse_gain, diffuse = inputs
        now = at(rows)
        cross = jnp.sum(predicted.cov * now.design[None], axis=1)
        variance = contract(now.design, cross) + now.obs_var
        prediction = contract(now.design, predicted.mean) + now.obs_offset
        gain = diffuse_gain + cross * reciprocal(variance, seen & ~diffuse)
        # Joseph's form P - kM' - Mk' + Fkk' holds for any gain k, so for the diffuse one too.
        half = cross - 0.5 * variance * gain
        updated = Moments(
            predicted.mean + gain * (value - prediction),
            predicted.cov - (gain[:, None] * half[None] + half[:, None] * gain[None]),
        )
        noise = now.loading.spread(now.state_var) if noise_varies else constant_noise
        following = Moments(now.advance(updated.mean), now.transition.sandwich(updated.cov) + noise)
        kept = record(now, predicted, updated) if record else None
        return following, (prediction, variance, cross, kept)

    filled, diffuse = jnp.where(observed, y, 0), phase.variance > 0
    start = Moments(model.initial_mean, model.initial_cov)
    inputs = (varying, filled, observed, phase.gain, diffuse)
    prediction, variance, cross, recorded = lax.scan(step, start, inputs)[1]
    precision = reciprocal(variance, observed & ~diffuse)
    diffuse_precision = reciprocal(phase.variance, diffuse)
    return Forward(
        observed=observed,
        prediction=prediction,
        innovation=jnp.where(observed, filled - prediction, 0),
        variance=variance,
        precision=precision,
        gain=phase.gain + cross * precision[:, None],
        diffuse_variance=phase.variance,
        gain_correction=(cross - phase.gain * variance[:, None]) * diffuse_precision[:, None],
        recorded=recorded,
    )


def step_log_densities(passed: Forward) -> Array:
    """Each observation's term of the log-likelihood."""
    ordinary, diffuse = passed.precision > 0, passed.diffuse_variance > 0
    variance = jnp.where(ordinary, passed.variance, jnp.where(diffuse, passed.diffuse_variance, 1))
    terms = -0.5 * (jnp.log(2 * jnp.pi * variance) + passed.innovation**2 * passed.precision)
    # Without variance an observation is either certain or impossible.
    slack = jnp.finfo(terms.dtype).eps ** 0.75 * jnp.abs(passed.prediction)
    certain = jnp.where(jnp.abs(passed.innovation) <= slack, 0, -jnp.inf)
    terms = jnp.where(ordinary | diffuse, terms, certain)
    return jnp.where(passed.observed & jnp.isnan(passed.variance), jnp.nan, terms)


def total_log_density(model: System, passed: Forward) -> Array:
    scale = initial_scale(model, passed.variance.dtype)
    return jnp.sum(step_log_densities(passed)) + jnp.sum(jnp.log(jnp.where(scale > 0, scale, 1)))


def backward(model: System, passed: Forward) -> Backward:
    """Run the disturbance smoother. Under `jit` the outputs that go unused cost nothing."""
    varying, at = by_step((model.design, model.transition, model.loading))

    def step(carry: tuple[Array, Array, Array], inputs: Any) -> Any:
        score, information, summed = carry
        rows, weighted, precision, gain = inputs
        design, transition, loading = at(rows)
        coupling = loading.apply_transpose(information)
        noise_information = loading.project(information)
        pulled_score = transition.apply_transpose(score)
        pulled = transition.sandwich_transpose(information)
        obs_score = weighted - contract(gain, pulled_score)
        obs_coupling = jnp.sum(pulled * gain[None], axis=1)
        obs_information = precision + contract(gain, obs_coupling)
        half = obs_coupling - 0.5 * obs_information * design
        noise_score = loading.apply_transpose(score)
        earlier = (
            pulled_score + design * obs_score,
            pulled - (design[:, None] * half[None] + half[:, None] * design[None]),
            summed + noise_score**2 - noise_information,
        )
        kept = obs_score, obs_information, score, noise_score, noise_information
        return earlier, (*kept, coupling, obs_coupling)

    noises = jnp.zeros(model.loading.shape[1], passed.variance.dtype)
    end = jnp.zeros_like(model.initial_mean), jnp.zeros_like(model.initial_cov), noises
    inputs = (varying, passed.innovation * passed.precision, passed.precision, passed.gain)
    initial, rows = lax.scan(step, end, inputs, reverse=True)
    return Backward(*rows, *initial)


def noise_means(model: System, scores: Backward) -> tuple[Array, Array]:
    """E(noise | y) for the observation equation, (n,), and the state equation, (n, q)."""
    steps = len(scores.obs_score)
    return (
        over_time(model.obs_var, steps) * scores.obs_score,
        over_time(model.state_var, steps) * scores.noise_score,
    )


def reciprocal(variance: Array, usable: Array) -> Array:
    usable = usable & (variance > jnp.finfo(variance.dtype).tiny)
    return jnp.where(usable, 1 / jnp.where(usable, variance, 1), 0)
