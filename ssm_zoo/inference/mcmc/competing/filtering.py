"""The filter and the disturbance smoother, given each date's shock.

The steps are those of `kalman.passes`. Here each looks up its own shocks, and the loops end at the
last observation, so that a pass costs the same however far the series is padded.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.loops import entries, row_of, scan_rows
from ssm_zoo.inference.mcmc.competing.components import NONE, Components
from ssm_zoo.kalman.diffuse import DiffusePhase, diffuse_phase
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.passes import (
    Forward,
    assembled,
    backward_step,
    diffuse_log_scale,
    form_of,
    step_log_densities,
)
from ssm_zoo.kalman.system import System, aligned, by_step
from ssm_zoo.statespace.hazard import Neighbour
from ssm_zoo.statespace.linear import Linear


class Given(NamedTuple):
    """What a pass is conditioned on, by date."""

    rows: Array
    """The dates up to the last observation."""
    chosen: Array
    """The entry of `Components`."""
    factor: Array
    """What multiplies every noise's variance."""
    sizes: Array
    sized: Array
    """Whether the shocks have those `sizes`. If not, their sizes are integrated out."""
    normals: Any
    """For the `first` state, the `noises` and the `shock`."""
    perturbed: Array
    """Whether a draw from the prior, made of those `normals`, is added to each mean."""


class Filtered(NamedTuple):
    """Those fields of `kalman.passes.Forward`."""

    innovation: Array
    precision: Array
    gain: Array

    @classmethod
    def empty(cls, linear: Linear) -> "Filtered":
        zeros = jnp.zeros(linear.steps)
        return cls(zeros, zeros, jnp.zeros((linear.steps, linear.system.size)))


class Scores(NamedTuple):
    """(dates, kinds) The derivatives of the log-likelihood in a shock of each kind."""

    score: Array
    information: Array
    coupling: Array
    """(dates, kinds, m) How the score falls with a change in the predicted state."""
    obs_coupling: Array
    """And with one in the observation's offset."""
    unit: Array
    """What multiplies the variances of the kind's sizes."""
    after: Neighbour

    @classmethod
    def empty(cls, linear: Linear) -> "Scores":
        zeros, dates = (
            jnp.zeros((linear.steps, len(linear.additive))),
            jnp.zeros(linear.steps, "i4"),
        )
        coupling = jnp.zeros((*zeros.shape, linear.system.size))
        return cls(zeros, zeros, coupling, zeros, zeros, Neighbour(dates, dates))


def forward(linear: Linear, y: Array, given: Given, into: Filtered) -> tuple[Array, Filtered]:
    """The log density of the series and the shocks, and the filter's rows."""
    system, y = aligned(linear.system, y)
    system = replace(
        system, initial_mean=system.initial_mean + given.perturbed * given.normals.first
    )
    components, hazard = Components.of(linear), linear.hazard
    phase = diffuse_phase(system, ~jnp.isnan(y), y.dtype)
    form = form_of(system, y, phase)

    def step(carry: Any, date: Array) -> tuple[Any, Filtered]:
        moments, before, total = carry
        inputs, diffuse_variance, chosen = row_of((form.inputs, phase.variance, given.chosen), date)
        now = _shocked(linear, components, form.at(inputs.rows), given, date)
        moments, row = form.step_of(now, moments, inputs)
        passed = assembled(inputs, DiffusePhase(diffuse_variance, inputs.diffuse_gain), row)
        kind = components.kinds(chosen)
        prior = hazard.chance(before, date, kind, inputs.seen) * entries(components.weight, chosen)
        carry = moments, hazard.following(before, date, kind), total.plus(passed, prior)
        return carry, Filtered(passed.innovation, passed.precision, passed.gain)

    start = (
        form.enter(form.start),
        hazard.start(),
        _Total(jnp.zeros(()), jnp.zeros(()), jnp.ones(())),
    )
    (*_, total), filtered = scan_rows(step, start, into, given.rows)
    return total.value() + diffuse_log_scale(system, y.dtype), filtered


class _Total(NamedTuple):
    """A log density whose latest factors wait in a product, since a logarithm a step is dear.

    Adding up in two stages also keeps the digits of a long series in float32.
    """

    settled: Array
    squares: Array
    product: Array

    def value(self) -> Array:
        return self.settled + (jnp.log(self.product) - self.squares) / 2

    def plus(self, passed: Forward, prior: Array) -> "_Total":
        product = self.product * prior**2 * passed.precision * (0.5 / np.pi)
        squares = self.squares + passed.innovation**2 * passed.precision

        def settle() -> _Total:
            settled = self.value() + step_log_densities(passed) + jnp.log(prior)
            return _Total(settled, jnp.zeros(()), jnp.ones(()))

        least = jnp.finfo(product.dtype).tiny ** 0.5
        waits = (least < product) & (product < 1 / least)
        return lax.cond(waits, lambda: _Total(self.settled, squares, product), settle)


def _shocked(
    linear: Linear, components: Components, now: System, given: Given, step: Array
) -> System:
    """That step's system with its shocks in. Arrays run over the noises, as in `_noises`."""
    noises, delays = _noises(linear), np.ones(1 + len(now.state_var), np.int32)
    delays[0], delays[noises] = 0, [channel.delay for channel in linear.additive]
    own = jnp.append(
        now.obs_var * row_of(given.factor, step), now.state_var * row_of(given.factor, step + 1)
    )

    def moments() -> tuple[Array, Array]:
        chosen, sizes, normals = (
            jnp.stack([row_of(each, step + delay) for delay in delays])
            for each in (given.chosen, given.sizes, given.normals.shock)
        )
        on = entries(np.append(noises, [-1])[components.kind], chosen) == np.arange(len(delays))
        relative = entries(np.append(components.relative, False)[components.kind], chosen)
        variance = entries(components.variance, chosen) * jnp.where(relative, own, 1)
        variance = jnp.where(on & ~given.sized, variance, 0)
        mean = jnp.where(on, jnp.where(given.sized, sizes, entries(components.mean, chosen)), 0)
        drawn = jnp.sqrt(own) * row_of(given.normals.noises, step) + jnp.sqrt(variance) * normals
        return jnp.where(given.perturbed, mean + drawn, mean), own + variance

    # Most steps have no shock to look up.
    near = sum(row_of(given.chosen, step + delay) for delay in np.unique(delays))
    mean, variance = lax.cond(
        given.perturbed | (near != NONE), moments, lambda: (jnp.zeros_like(own), own)
    )
    offset = now.loading.apply(mean[1:])
    return replace(
        now,
        obs_offset=now.obs_offset + mean[0],
        state_offset=offset if now.state_offset is None else now.state_offset + offset,
        obs_var=variance[0],
        state_var=variance[1:],
    )


def backward(linear: Linear, given: Given, filtered: Filtered, into: Scores) -> Scores:
    system = aligned(linear.system, filtered.innovation)[0]
    components, hazard = Components.of(linear), linear.hazard
    varying, at = by_step(system.design)

    def at_shocks(own: Array, of_states: Array) -> Array:
        """By kind, from what belongs to the observation and to the predicted state."""
        rows = []
        for channel in linear.additive:
            pulled = of_states
            for _ in range(channel.delay - 1):
                pulled = system.transition.apply_transpose(pulled)
            column = channel.column
            rows.append(own if column is None else system.loading.apply_transpose(pulled)[column])
        return jnp.stack(rows)

    is_outlier, moved = _noises(linear) == 0, directions(linear)

    def step(carry: Any, date: Array) -> tuple[Any, Scores]:
        design, (innovation, precision, gain) = at(row_of(varying, date)), row_of(filtered, date)
        matrices, ((score, information), after) = (design, system.transition, system.loading), carry
        earlier, kept = backward_step(
            matrices, score, information, innovation * precision, precision, gain
        )
        obs_score, obs_information, *_, obs_coupling = kept
        cross = obs_information * design - obs_coupling
        coupling = at_shocks(cross, earlier[1])
        found = Scores(
            at_shocks(obs_score, earlier[0]),
            jnp.where(is_outlier, obs_information, jnp.sum(coupling * moved, axis=1)),
            coupling,
            jnp.where(is_outlier, obs_information, contract(cross, moved.T)),
            _units(linear, components, system, given.factor, date),
            after,
        )
        kind = components.kinds(row_of(given.chosen, date))
        return (earlier, hazard.following(after, date, kind)), found

    end = jnp.zeros_like(system.initial_mean), jnp.zeros_like(system.initial_cov)
    last = hazard.start()._replace(date=given.rows - 1)
    return scan_rows(step, (end, last), into, given.rows, reverse=True)[1]


def directions(linear: Linear) -> Array:
    """(kinds, m) What a unit shock has added to the state by its date. An outlier adds nothing."""
    system, found = linear.system, []
    for channel in linear.additive:
        direction = jnp.zeros(system.size)
        if channel.column is not None:
            direction = system.loading.dense()[:, channel.column].astype(direction.dtype)
            for _ in range(channel.delay - 1):
                direction = system.transition.apply(direction)
        found.append(direction)
    return jnp.stack(found)


def _noises(linear: Linear) -> np.ndarray:
    """Each kind's noise, counted from that of the observation."""
    columns = [-1 if each.column is None else each.column for each in linear.additive]
    return np.array(columns, np.int32) + 1


def _units(
    linear: Linear, components: Components, system: System, factor: Array, date: Array
) -> Array:
    varying, at = by_step((system.obs_var, system.state_var))

    def unit(column: int | None, delay: int) -> Array:
        obs_var, state_var = at(row_of(varying, date - delay))
        own = obs_var if column is None else state_var[column]
        return own * row_of(factor, date - delay + min(delay, 1))

    pairs = zip(linear.additive, components.relative, strict=True)
    return jnp.array([unit(c.column, c.delay) if relative else 1.0 for c, relative in pairs])
