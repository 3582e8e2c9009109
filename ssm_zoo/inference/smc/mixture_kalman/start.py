"""The first particles: draws of a batch sampler, each with its Kalman filter brought up to date."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mcmc.shocks.state import ShockState
from ssm_zoo.inference.smc.mixture_kalman.filtering import MixtureCloud
from ssm_zoo.inference.smc.mixture_kalman.particle import (
    NEVER,
    NOTABLE,
    Particle,
    Recent,
    channels_of,
)
from ssm_zoo.inference.target import Target
from ssm_zoo.kalman.passes import backward, forward
from ssm_zoo.kalman.system import aligned, over_time
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.results.weights import SMALL
from ssm_zoo.statespace.programs.program import Program


class Past(NamedTuple):
    """Each particle's noises, as (particles, noises, steps), by the step at which they enter."""

    loud: Any
    notable: Any
    component: Any
    size: Any
    variance: Any


def first_cloud(
    target: Target, posterior: Posterior, count: int, remembered: int
) -> tuple[MixtureCloud, Past]:
    """`count` particles at the last observed step, each with its last `remembered` shocks.

    The posterior is that of the target's program and data. Under a `Family`, a particle's filter
    has seen its path of the signal in place of the data.
    """
    layout, data = target.program.layout, target.program.data
    if data.y.ndim > 1:
        raise ModelError(
            "The mixture Kalman filter takes one series, not several columns. Give one at a time, "
            'or fit them together with method="auto".'
        )
    observed = np.flatnonzero(~np.isnan(data.y))
    picks, draws = spread_over(posterior, count)
    sizes = np.zeros((count, 0, data.steps))
    if posterior.shocks is not None:
        sizes = posterior.shocks.dense(draws, data.steps)
    weights = np.ones((count, len(layout.weight_kinds), data.steps))
    paths = {} if posterior.latents is None else posterior.latents.paths
    if layout.weight_kinds:
        weights[:, :, : paths["weights"].shape[1]] = paths["weights"][picks].transpose(0, 2, 1)
    y = np.tile(data.y, (count, 1))
    if not layout.structure.is_linear:
        y[:, observed] = paths["signal"][picks][:, observed]
    # A weight that has moved no observation yet is the filter's to draw.
    weights[:, _due(layout.weight_delays, data.steps) > observed[-1]] = 1
    uniforms = (np.arange(count) * 0.6180339887 + 0.5) % 1
    inputs = posterior.take(draws), y, sizes, weights, uniforms
    found = compiled_quickly(_catch_up)(target, observed[-1], inputs)
    points, mean, cov, past = jax.device_get(found)

    due = _due(layout.shock_delays + layout.weight_delays, data.steps)
    recent = recent_of(past, target.program, remembered)
    particles = Particle(mean, cov, past.loud.sum(axis=2, dtype=float), recent, np.zeros_like(mean))
    span = observed[-1] - observed[0]
    places = np.where(due[:, 0] > 0, span + 1.0 - due[:, 0], len(observed))
    equal, never = np.full(count, 1 / count), np.full(count, NEVER)
    return MixtureCloud(particles, points, equal, never, places, np.asarray(len(observed))), past


def spread_over(posterior: Posterior, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`count` evenly spaced paths, and the draws that they go with."""
    draws = np.arange(posterior.total) if posterior.latents is None else posterior.latents.draw
    picks = np.linspace(0, len(draws) - 1, count).round().astype(int)
    return picks, draws[picks]


def recent_of(past: Past, program: Program, most: int | None = None) -> Recent:
    """Each particle's last `most` shocks, or all of them."""
    layout, count = program.layout, len(past.loud)
    most = most or int(past.notable.sum(axis=(1, 2)).max()) + 1
    due = _due(layout.shock_delays + layout.weight_delays, program.data.steps)
    stamps = np.searchsorted(np.flatnonzero(~np.isnan(program.data.y)), due)
    kinds = np.broadcast_to(np.arange(len(due))[:, None], past.loud.shape)
    dense = np.where(past.notable, stamps, NEVER), kinds, past.size, past.variance
    columns = [
        np.pad(each.reshape(count, -1), [(0, 0), (0, most)], constant_values=empty)
        for each, empty in zip(dense, (NEVER, 0, 0, 0), strict=True)
    ]
    newest = np.argsort(-columns[0], axis=1, kind="stable")[:, :most]
    return Recent(*(np.take_along_axis(each, newest, axis=1) for each in columns))


def _due(delays: tuple[int, ...], steps: int) -> np.ndarray:
    """(noises, steps) The first step that each noise can move."""
    return np.array(delays, int)[:, None] + np.arange(steps)


def _catch_up(target: Target, last: Array, inputs: Any) -> Any:
    def one(inputs: Any) -> Any:
        params, y, sizes, weights, uniform = inputs
        point = (target.program.unconstrained(params) - target.centre) / target.width
        linear = target.evaluate(point).model.linear()
        if linear.weighted:
            linear = linear.with_weights(weights)
        # A size is forgotten but for its mixture component, so that later observations can still
        # revise it.
        sharp = 1e6 / jnp.where(sizes != 0, sizes**2, 1)
        components = [
            shocks.size.draw(sizes[k] * sharp[k], sharp[k], uniform, 0 * uniform)[0]
            for k, shocks in enumerate(linear.shocks)
        ]
        shocks = ShockState(sizes != 0, jnp.reshape(jnp.array(components), sizes.shape))
        mean, variance = shocks.moments(linear) if components else (sizes, sizes)
        for k, unit in enumerate(linear.size_units() if components else ()):
            variance = variance.at[k].multiply(unit)
        system, y = aligned(linear.with_shocks(mean, variance), y)
        passed = forward(system, y, record=lambda _now, _predicted, updated: updated)
        scores = backward(system, passed)

        def rows(obs: Array, state: Array) -> Array:
            each = [obs if c.column is None else state[:, c.column] for c in channels_of(linear)]
            return jnp.reshape(jnp.array(each), (len(each), len(y)))

        whole = rows(over_time(system.obs_var, len(y)), over_time(system.state_var, len(y)))
        variance = jnp.concatenate([variance, whole[len(sizes) :]])
        mean = jnp.concatenate([mean, 0 * weights])
        information = rows(scores.obs_information, scores.noise_information)
        small = (weights < SMALL) & (information[len(sizes) :] > 0)
        usual = 1 / jnp.max(passed.precision)
        events = np.array([not each.routine for each in linear.shocked], bool)
        past = Past(
            jnp.concatenate([shocks.on, small]),
            jnp.concatenate(
                [shocks.on & events[:, None], small & (whole[len(sizes) :] > NOTABLE * usual)]
            ),
            jnp.concatenate([shocks.component, weights]),
            mean + variance * rows(scores.obs_score, scores.noise_score),
            variance * (1 - variance * information),
        )
        return point, passed.recorded.mean[last], passed.recorded.cov[last], past

    return lax.map(one, inputs)
