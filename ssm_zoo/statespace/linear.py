"""A sum of components with Gaussian observations, as the Kalman kernels take it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ssm_zoo.kalman.simulation import signal
from ssm_zoo.kalman.smoothing import propagate
from ssm_zoo.kalman.system import (
    System,
    Varying,
    aligned,
    each_step,
    is_varying,
    over_time,
)
from ssm_zoo.statespace.components.block import Channel, FixedEffects, Readout
from ssm_zoo.statespace.components.component import added
from ssm_zoo.statespace.distributions.noise import Gaussian, StudentT
from ssm_zoo.statespace.distributions.scale_mixture import Tails
from ssm_zoo.statespace.hazard import Hazard
from ssm_zoo.statespace.shocks import Shocks

_FEWEST_FOR_A_SCALE = 8


@dataclass(frozen=True)
class Linear:
    """The system without its shocks, and the means to put them in.

    Arrays about shocks have shape (len(shocked), steps), which vectorises over time. Step t is
    where a shock enters, `delay` steps before the first observation that it moves.

    With p series `system` and `readouts` have steps * p scalar steps, and take `y.ravel()`.
    """

    system: System
    steps: int
    channels: tuple[Channel, ...]
    """Every noise, that of the observations first."""
    readouts: dict[str, Readout]
    shape: tuple[int, ...] = ()
    """That of one row of observations."""
    delicate: bool = False
    weights: Any = None
    """Those that `system` has for the Student-t noises; None if each is 1."""
    effects: tuple[FixedEffects, ...] = ()
    known_offset: Any = 0.0
    """The system's `obs_offset` without the `effects`."""
    given_lags: "Callable[[Array], Linear] | None" = None
    """See `StateSpace.given_lags`."""

    @property
    def shocked(self) -> tuple[Channel, ...]:
        """One for each kind of shock: those that add to a noise, then any shifts of variance."""
        return (*self.additive, *(each for each in self.channels if each.span is not None))

    @property
    def additive(self) -> tuple[Channel, ...]:
        """The kinds of event that add to a noise, then the noises' tails."""
        own = [c for c in self.channels if c.noise.shocks is not None and c.span is None]
        tails = [
            replace(
                c, kind=f"{c.kind}_tail", noise=Gaussian(c.noise.scale, tail), lead=0, routine=True
            )
            for c in self.channels
            if (tail := getattr(c.noise, "tails", None)) is not None
        ]
        return (*own, *tails)

    @property
    def shocks(self) -> tuple[Shocks, ...]:
        return tuple(each.noise.shocks for each in self.shocked if each.noise.shocks is not None)

    @property
    def competing(self) -> bool:
        """Whether the kinds of shock compete for dates, under the prior `hazard`."""
        runs = any(shocks.aftershocks is not None for shocks in self.shocks)
        return runs or any(each.routine or each.span is not None for each in self.shocked)

    @property
    def hazard(self) -> Hazard:
        return Hazard.of(self.shocks[: len(self.additive)])

    def by_date(self, by_step: Array, back: bool = False) -> Array:
        """Move each kind's row on to the first observations that it moves, or `back` again."""
        pairs = zip(self.shocked, by_step, strict=False)
        return jnp.stack([jnp.roll(row, -c.delay if back else c.delay) for c, row in pairs])

    def volatility(self, log_ratios: Array) -> Array:
        """(steps,) What shifts of those sizes make of the logarithm of each noise's scale."""
        path, span = jnp.cumsum(log_ratios), self.shocked[-1].span
        return path - jnp.sum(jnp.where(jnp.arange(self.steps) < span, path, 0)) / span

    def scaled(self, factor: Array) -> "Linear":
        """The model with every noise's variance multiplied by a factor for each date."""
        system, ahead = self.system, jnp.append(factor[1:], factor[-1])
        obs_var = Varying(over_time(system.obs_var, self.steps) * factor)
        state_var = Varying(over_time(system.state_var, self.steps) * ahead[:, None])
        return replace(self, system=replace(system, obs_var=obs_var, state_var=state_var))

    def size_units(self) -> list[Any]:
        """By step, what multiplies the variances of each additive kind's size prior."""
        variances = (over_time(v, self.steps) for v in (self.system.obs_var, self.system.state_var))
        own = zip(self.shocks, self.at_shocks(*variances), strict=False)
        return [row if getattr(shocks.size, "relative", False) else 1.0 for shocks, row in own]

    @property
    def weighted(self) -> tuple[Channel, ...]:
        """The Student-t noises, one for each series or column that has one."""
        found: list[Channel] = []
        for each in self.channels:
            count = math.prod(self.shape) if each.column is None else each.width
            for j in range(count if isinstance(each.noise, StudentT) else 0):
                place = {"series": j} if each.column is None else {"column": each.column + j}
                kind = each.kind if count == 1 else f"{each.kind}_{j}"
                found.append(replace(each, kind=kind, width=1, **place))  # type: ignore[arg-type]
        return tuple(found)

    @property
    def tails(self) -> Tails:
        return Tails.of([c.noise for c in self.weighted if isinstance(c.noise, StudentT)])

    def with_weights(self, weights: Array) -> "Linear":
        """The model with (len(weighted), steps) weights, which divide those noises' variances."""
        rows = weights if self.weights is None else weights / self.weights
        by_place = {(c.column, c.series): row for c, row in zip(self.weighted, rows, strict=True)}
        system, series, one = self.system, math.prod(self.shape), jnp.ones(self.steps)
        length, noises = self.steps * series, system.loading.shape[1]
        if any(column is None for column, _ in by_place):
            obs = jnp.stack([by_place[None, j] for j in range(series)], axis=1).ravel()
            system = replace(system, obs_var=Varying(over_time(system.obs_var, length) / obs))
        if any(column is not None for column, _ in by_place):
            state = jnp.stack([by_place.get((j, 0), one) for j in range(noises)], axis=1)
            state_var = over_time(system.state_var, length) / jnp.repeat(state, series, axis=0)
            system = replace(system, state_var=Varying(state_var))
        lags = self.given_lags
        given_lags = (lambda y: lags(y).with_weights(weights)) if lags else None
        return replace(self, system=system, weights=weights, given_lags=given_lags)

    def at_weights(self, obs: Array, state: Array) -> Array:
        """Pick, from values for the observation and state noises, those of the weighted ones."""
        series = math.prod(self.shape)
        rows = [
            obs[c.series :: series] if c.column is None else state[series - 1 :: series, c.column]
            for c in self.weighted
        ]
        return jnp.stack(rows)

    def felt(self, y: Array) -> Array:
        """(len(weighted), steps) False where a weight cannot bear on any observed value."""
        seen, step = ~jnp.isnan(y).reshape(self.steps, -1), jnp.arange(self.steps)
        last = jnp.max(jnp.where(seen.any(axis=1), step, -1))
        return jnp.stack(
            [
                seen[:, c.series] if c.column is None else step + c.delay <= last
                for c in self.weighted
            ]
        )

    def places(self, observed: Array) -> Array:
        """Where a shock may be: inside the observed span, and able to move an observation."""
        step = jnp.arange(self.steps)
        first = jnp.min(jnp.where(observed, step, self.steps))
        last = jnp.max(jnp.where(observed, step, -1))
        rows = [
            observed
            if channel.column is None
            else (step >= first + channel.lead) & (step + channel.delay <= last)
            for channel in self.shocked
        ]
        if self.competing:
            # A shock in a gap would only repeat that of the gap's end.
            rows = [
                r & jnp.roll(observed, -c.delay) for r, c in zip(rows, self.shocked, strict=True)
            ]
        if self.shocked[-1].span is not None:
            earlier = jnp.cumsum(observed) - observed
            rows[-1] &= (earlier >= _FEWEST_FOR_A_SCALE) & (
                observed.sum() - earlier >= _FEWEST_FOR_A_SCALE
            )
        return jnp.stack(rows)

    def with_shocks(self, mean: Array | None = None, variance: Array | None = None) -> System:
        """The system when each shock is normal with that mean and variance.

        The row for shifts of variance may be left out. Its `mean` holds their log ratios.
        """
        system = self.system
        if mean is not None and len(mean) > len(self.additive):
            system = self.scaled(jnp.exp(2 * self.volatility(mean[-1]))).system
        if mean is not None and self.additive:
            obs, state = self._scatter(mean)
            offset = each_step(lambda loading, row: loading.apply(row), system.loading, state)
            system = replace(
                system,
                obs_offset=added([system.obs_offset, Varying(obs)], self.steps),
                state_offset=Varying(offset),
            )
        if variance is not None and self.additive:
            obs, state = self._scatter(variance)
            system = replace(
                system,
                obs_var=added([system.obs_var, Varying(obs)], self.steps),
                state_var=added([system.state_var, Varying(state)], self.steps),
            )
        return system

    def impulse_response(self, sizes: Array) -> Array:
        """(steps,) What shocks of those sizes add to the signal, with no noise."""
        bare = replace(self, system=replace(self.system, obs_offset=0.0, state_offset=None))
        system = aligned(bare.with_shocks(sizes), sizes[0])[0]
        silence = jnp.zeros((self.steps, system.loading.shape[1]))
        return signal(system, propagate(system, jnp.zeros(system.size), silence))

    def at_shocks(self, obs: Array, state: Array) -> Array:
        """Pick, from values for the observation and state noises, those of the shocked ones."""
        rows = [obs if c.column is None else state[:, c.column] for c in self.additive]
        return jnp.stack(rows)

    def sample_shocks(self, key: Array) -> Array:
        """Sizes from the prior, zero where there is no shock."""
        if not self.shocked:
            return jnp.zeros((0, self.steps))
        if self.competing:
            return self.sample_competing(key, jnp.zeros((len(self.shocked), self.steps)), -1)
        keys = jax.random.split(key, len(self.shocked))
        sizes = [shocks.sample(k, self.steps) for k, shocks in zip(keys, self.shocks, strict=True)]
        return jnp.stack(sizes) * self.places(jnp.ones(self.steps, bool))

    def sample_competing(self, key: Array, sizes: Array, last: Any) -> Array:
        """`sizes` up to the date `last`, and after it a draw from the prior."""
        kind_key, *keys = jax.random.split(key, 1 + len(self.shocked))
        count, ahead = len(self.additive), jnp.arange(self.steps) > last
        sizes = jnp.where(ahead, 0, self.by_date(sizes))
        free, scaled = self.by_date(self.places(jnp.ones(self.steps, bool))) & ahead, self
        if count < len(sizes):
            shifts = jnp.where(free[-1], self.shocks[-1].sample(keys[-1], self.steps), sizes[-1])
            shifts = _spaced(shifts, self.shocked[-1].spacing)
            sizes = sizes.at[-1].set(shifts)
            scaled = self.scaled(jnp.exp(2 * self.volatility(shifts)))
        kinds = self.hazard.sample(kind_key, free[:count], sizes[:count] != 0)
        for k, unit in enumerate(scaled.size_units()):
            unit = jnp.roll(jnp.broadcast_to(unit, self.steps), self.shocked[k].delay)
            new = self.shocks[k].sizes(keys[k], self.steps) * jnp.sqrt(unit)
            sizes = sizes.at[k].set(jnp.where(free[k] & (kinds == k), new, sizes[k]))
        return self.by_date(sizes, back=True)

    def sample_weights(self, key: Array) -> Array:
        """Weights from the prior."""
        return self.tails.sample(key, self.steps)

    def read(self, states: Array) -> dict[str, Array]:
        """The named components of a path of states: (steps,), or (steps, p) if one a series."""
        length = self.steps * math.prod(self.shape)

        def path(readout: Readout) -> Array:
            values = jnp.sum(over_time(readout.weights, length) * states, axis=1)
            values = (values + over_time(readout.offset, length)).reshape(self.steps, *self.shape)
            return values[:, -1] if self.shape and not is_varying(readout.weights) else values

        return {name: path(readout) for name, readout in self.readouts.items()}

    def _scatter(self, values: Array) -> tuple[Array, Array]:
        by_column: dict[int | None, Array] = {}
        for k, channel in enumerate(self.additive):
            shared = channel.column in by_column
            by_column[channel.column] = (
                by_column[channel.column] + values[k] if shared else values[k]
            )
        zero, noises = jnp.zeros_like(values[0]), self.system.loading.shape[1]
        state = [by_column.get(column, zero) for column in range(noises)]
        return by_column.get(None, zero), jnp.stack([zero, *state], axis=1)[:, 1:]


def _spaced(sizes: Array, spacing: int) -> Array:
    """Without those that follow a kept one by fewer steps than that."""

    def step(wait: Array, size: Array) -> tuple[Array, Array]:
        kept = jnp.where(wait > 0, 0, size)
        return jnp.where(kept != 0, spacing, wait) - 1, kept

    return jax.lax.scan(step, jnp.zeros((), int), sizes)[1]
