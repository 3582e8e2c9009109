"""Redraw every shock in turn, with the states integrated out, in O(n m).

This is the idea of Gerlach, Carter and Kohn, "Efficient Bayesian inference for dynamic mixture
models". Given their sizes, shocks move only means, so one backward pass gives each place's score
and information (de Jong and Penzer, "Diagnosing shocks in time series"). Going forward, the change
that the redrawn shocks make to the predicted state corrects the scores of the later ones.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ssm_zoo import kalman
from ssm_zoo.inference.shock_state import Configuration
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.passes import backward, forward
from ssm_zoo.kalman.system import aligned, by_step, over_time
from ssm_zoo.statespace.linear import Linear


class Swept(NamedTuple):
    shocks: Configuration
    sizes: Array
    probability: Array
    """The chance that each shock had, when it was redrawn."""


def draw_sizes(key: Array, linear: Linear, y: Array, shocks: Configuration, normals: Array) -> Array:
    """All sizes jointly: draw each noise with its shock inside, then split the two."""
    mean, variance = shocks.moments(linear)
    system = linear.with_shocks(mean, variance)
    noise = linear.at_shocks(*kalman.draw_disturbances(key, system, y))
    total = linear.at_shocks(over_time(system.obs_var, len(y)), over_time(system.state_var, len(y)))
    share = variance / jnp.where(total > 0, total, 1)
    return mean + share * noise + jnp.sqrt(variance * (1 - share)) * normals


def sweep(key: Array, linear: Linear, y: Array, places: Array, shocks: Configuration) -> Swept:
    size_key, uniform_key, normal_key = jax.random.split(key, 3)
    uniforms = jax.random.uniform(uniform_key, places.shape, y.dtype)
    normals = jax.random.normal(normal_key, (2, *places.shape), y.dtype)
    sizes = draw_sizes(size_key, linear, y, shocks, normals[0])
    system, y = aligned(linear.with_shocks(sizes), y)
    passed = forward(system, y)
    scores = backward(system, passed)
    varying, at = by_step((system.design, system.transition, system.loading))
    totals = places.sum(axis=0)

    def step(carry: tuple[Array, list[Array]], inputs: Any) -> Any:
        change, counts = carry[0], list(carry[1])
        rows, gain, now, free, was_on, old, uniform, normal = inputs
        design, transition, loading = at(rows)
        results = []

        def redraw(k: int, score: Array, information: Array) -> Array:
            prior, others = linear.shocks[k], counts[k] - was_on[k]
            score = score + information * old[k]
            evidence = prior.size.log_bayes_factor(score, information)
            chance = 1 / (1 + jnp.exp(-evidence) / prior.odds(others, totals[k]))
            chance = jnp.where(free[k], chance, 0)
            on = uniform[k] < chance
            # Given that it fell below the chance, the same number is uniform again.
            code, size = prior.size.draw(score, information, uniform[k] / chance, normal[k])
            code, size = jnp.where(on, code, 0), jnp.where(on, size, 0)
            counts[k] = others + on
            results.append((on, code, size, chance))
            return size - old[k]

        innovation = -contract(design, change)
        if linear.shocked[0].column is None:
            score = now.obs_score + now.obs_information * innovation
            innovation -= redraw(0, score + contract(now.obs_coupling, change), now.obs_information)
        change = transition.apply(change + gain * innovation)
        for k, channel in enumerate(linear.shocked):
            if (j := channel.column) is not None:
                score = now.noise_score[j] - contract(now.noise_coupling[j], change)
                change += loading.dense()[:, j] * redraw(k, score, now.noise_information[j])
        return (change, counts), [jnp.stack(each) for each in zip(*results, strict=True)]

    by_time = scores._replace(initial_score=None, initial_information=None)  # type: ignore[arg-type]
    inputs = (varying, passed.gain, by_time, places, shocks.on, sizes, uniforms, normals[1])
    start = jnp.zeros_like(system.initial_mean), list(shocks.on.sum(axis=0))
    on, code, sizes, probability = lax.scan(step, start, inputs)[1]
    return Swept(Configuration(on, code), sizes, probability)
