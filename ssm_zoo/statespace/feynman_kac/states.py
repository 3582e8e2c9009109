"""The Feynman-Kac model of a sum of components, by its whole state.

Each particle draws every noise, shock and Student-t weight, so this serves any model made of
components, and parameters that differ between particles. It gives no transition density.

A diffuse start is exact. At a step that resolves a diffuse direction the signal is proposed from
the observation, and the state moves along that direction to match.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ssm_zoo._runtime.randoms import normals
from ssm_zoo.kalman.diffuse import diffuse_phase
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.simulation import lower_root
from ssm_zoo.kalman.system import System, aligned, by_step
from ssm_zoo.particle.laws import Laws
from ssm_zoo.statespace.components.block import Channel
from ssm_zoo.statespace.feynman_kac.observing import NormalObserver, Observer
from ssm_zoo.statespace.feynman_kac.signal import advanced, diffuse_terms, signal_of
from ssm_zoo.statespace.linear import Linear


class Particles(NamedTuple):
    """The noises, shocks and weights of the state are those that entered at the step before."""

    state: Array
    """(N, m)"""
    signal: Array
    """(N,) With any outlier only under a Family. It means nothing at a missing diffuse step."""
    noise: Array
    """(N, q) The state's noises without their shocks; zero at step 0."""
    shocks: Array
    """(N, kinds)"""
    weights: Array
    """(N, kinds)"""
    seen: Array
    """(N, kinds) How many shocks there have been, which sets the odds of the next."""


class StateFeynmanKac(Laws):
    """`observer` is that of a `Family`; None stands for the linear model's own noise."""

    def __init__(self, linear: Linear, observer: Observer | None, y: Array, guided: bool) -> None:
        self.system, y = aligned(linear.system, y)
        self.linear, self.observer, self.guided = linear, observer, guided
        self._varying, self._at = by_step(self.system)
        observed = ~jnp.isnan(y)
        self.diffuse, self.log_constants = diffuse_terms(self.system, observed)
        self.diffuse_gain = diffuse_phase(self.system, observed, y.dtype).gain
        if linear.shocked:
            self.places = linear.places(observed)
            self.places_so_far = jnp.cumsum(self.places, axis=1)

    def start(self, key: Array, count: int) -> Particles:
        system, kinds = self.system, len(self.linear.shocked)
        spread = normals(key, (count, system.size)) @ lower_root(system.initial_cov).T
        return Particles(
            state=system.initial_mean + spread,
            signal=jnp.full(count, jnp.nan),
            noise=jnp.zeros((count, system.loading.shape[1])),
            shocks=jnp.zeros((count, kinds)),
            weights=jnp.ones((count, len(self.linear.weighted))),
            seen=jnp.zeros((count, kinds)),
        )

    def move(self, key: Array, states: Particles, y: Array, t: Array) -> tuple[Particles, Array]:
        shock_key, weight_key, noise_key, signal_key = jax.random.split(key, 4)
        count, before, now = len(states.state), self._now(jnp.maximum(t - 1, 0)), self._now(t)
        shocks = self._shocks(shock_key, states.seen, t)
        weights = self._weights(weight_key, count)
        outlier, pushes = by_place(self.linear, self.linear.shocked, shocks, 0)
        obs_weight, noise_weights = by_place(self.linear, self.linear.weighted, weights, 1)
        variances = jnp.where(t > 0, before.state_var / noise_weights, 0)
        noise = jnp.sqrt(variances) * normals(noise_key, variances.shape)
        centre = self._centre(states, t) + before.loading.apply(pushes.T).T
        first_noise = jnp.where(t > 0, 0, states.state - self.system.initial_mean)
        state = centre + first_noise + before.loading.apply(noise.T).T
        blind, mean = signal_of(now, state), signal_of(now, centre)
        noise_cross, state_cross, variance = self._crosses(variances, t)
        observer, seen = self._observer(now.obs_var / obs_weight), y - outlier
        if self.observer is not None:
            blind, mean, seen = blind + outlier, mean + outlier, y

        def ordinary() -> tuple[Array, Array]:
            if not self.guided:
                return blind, observer.log_density(blind, seen, t)
            signal = observer.guided(signal_key, mean, variance, seen, t)
            return signal, observer.log_guided(signal, mean, variance, seen, t)

        def diffuse() -> tuple[Array, Array]:
            signal = observer.free(signal_key, count, seen, t)
            return signal, observer.log_free(signal, seen, t) + self.log_constants[t]

        is_diffuse = self.diffuse[t]
        signal, gained = lax.cond(is_diffuse, diffuse, ordinary) if now.diffuse else ordinary()
        signal, gained = jnp.where(jnp.isnan(y), blind, signal), jnp.where(jnp.isnan(y), 0, gained)
        # Conditioning a draw on its signal adds the regression on the signal's change.
        change = (signal - blind)[:, None]
        state += change * self.diffuse_gain[t]
        if self.guided:
            slope = jnp.where(~is_diffuse & (variance > 0), 1 / variance, 0)[:, None] * change
            state, noise = state + slope * state_cross, noise + slope * noise_cross
        return Particles(state, signal, noise, shocks, weights, states.seen + (shocks != 0)), gained

    def look_ahead(self, states: Particles, y: Array, t: Array) -> Array:
        """As if there were no shock, and each weight were 1."""
        before, now = self._now(jnp.maximum(t - 1, 0)), self._now(t)
        variances = jnp.where(t > 0, before.state_var, 0)[None]
        mean, variance = signal_of(now, self._centre(states, t)), self._crosses(variances, t)[2]
        found = self._observer(now.obs_var).look_ahead(mean, variance, y, t)
        return jnp.where(jnp.isnan(y) | self.diffuse[t], 0, found)

    def value(self, states: Particles) -> dict[str, Array]:
        return {"signal": states.signal, "shocks": states.shocks, "weights": states.weights}

    def signal(self, values: dict[str, Array]) -> Array:
        return values["signal"]

    def _now(self, t: Array) -> System:
        return self._at([rows[t] for rows in self._varying])

    def _observer(self, variance: Array) -> Observer:
        return self.observer or NormalObserver(lambda t: variance)

    def _centre(self, states: Particles, t: Array) -> Array:
        moved = advanced(self._now(jnp.maximum(t - 1, 0)), states.state)
        return jnp.where(t > 0, moved, self.system.initial_mean)

    def _crosses(self, variances: Array, t: Array) -> tuple[Array, Array, Array]:
        """The covariances of the new noises and state with the signal, and its variance."""
        loading, design = self._now(jnp.maximum(t - 1, 0)).loading, self._now(t).design
        noise_cross = variances * loading.apply_transpose(design)
        first = jnp.where(t > 0, 0, contract(design, self.system.initial_cov))
        state_cross = loading.apply(noise_cross.T).T + first
        return noise_cross, state_cross, contract(design, state_cross.T)

    def _shocks(self, key: Array, seen: Array, t: Array) -> Array:
        drawn = jnp.zeros_like(seen)
        kinds = zip(self.linear.shocked, self.linear.shocks, strict=True)
        for k, (channel, shocks) in enumerate(kinds):
            uniform_key, normal_key = jax.random.split(jax.random.fold_in(key, k))
            for_place, for_size = jax.random.uniform(uniform_key, (2, len(seen)))
            step, none = t if channel.column is None else t - 1, jnp.zeros(len(seen))
            odds = shocks.odds(seen[:, k], self.places_so_far[k, step])
            occurs = (step >= 0) & self.places[k, step] & (for_place * (1 + odds) < odds)
            size = shocks.size.draw(none, none, for_size, normals(normal_key, none.shape))[1]
            drawn = drawn.at[:, k].set(jnp.where(occurs, size, 0))
        return drawn

    def _weights(self, key: Array, count: int) -> Array:
        if not self.linear.weighted:
            return jnp.ones((count, 0))
        return self.linear.tails.sample(key, count).T


def by_place(
    linear: Linear, channels: tuple[Channel, ...], values: Array, usual: float
) -> tuple[Any, Array]:
    """(N, channels) values, as those of the observations and (N, q) for the state's noises."""
    obs: Any = usual
    state = jnp.full((len(values), linear.system.loading.shape[1]), usual, values.dtype)
    for channel, column in zip(channels, values.T, strict=True):
        if channel.column is None:
            obs = column
        else:
            state = state.at[:, channel.column].set(column)
    return obs, state
