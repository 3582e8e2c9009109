"""The Feynman-Kac model of `Markov` states."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax

from ssm_zoo._runtime.pytree import choose
from ssm_zoo._runtime.randoms import normals
from ssm_zoo.errors import ModelError
from ssm_zoo.particle.laws import PathLaws
from ssm_zoo.statespace.distributions.family import Family
from ssm_zoo.statespace.markov import (
    Markov,
    draw,
    each_distribution,
    is_distribution,
    joined,
    log_density,
)


class FreeFormFeynmanKac(PathLaws):
    """A value is the whole state. `start` draws the first, so step 0 only weighs it."""

    def __init__(self, chain: Markov, family: Family, steps: int, guided: bool) -> None:
        self.chain, self.family, self.steps = chain, family, steps
        self.guided = guided and chain.proposal is not None
        self.singular = chain.is_singular
        self.markov = not self.singular

    def start(self, key: Array, count: int) -> Any:
        return jax.vmap(self.chain.first)(*self._randoms(key, count))

    def propose(self, key: Array, states: Any, y: Array, t: Array) -> Any:
        def one(state: Any, key: Array, z: Any) -> Any:
            moved = self.chain.moved(key, state, t, z)
            if not self.guided:
                return moved
            proposed = self.chain.as_state(draw(key, self._proposal(state, y, t), z))
            return choose(self._guides(y, t), proposed, moved)

        count = len(jax.tree.leaves(states)[0])
        return choose(t > 0, jax.vmap(one)(states, *self._randoms(key, count)), states)

    def absorb(self, states: Any, values: Any, y: Array, t: Array) -> tuple[Any, Array]:
        def one(state: Any, value: Any) -> Array:
            weight = self._log_observation(value, y, t)
            if not self.guided:
                return weight
            ratio = log_density(self.chain.following(state, t), value)
            ratio -= log_density(self._proposal(state, y, t), value)
            return weight + jnp.where(self._guides(y, t), ratio, 0)

        return values, jax.vmap(one)(states, values)

    def look_ahead(self, states: Any, y: Array, t: Array) -> Array:
        """The observation's density at the mean of the next state."""

        def one(state: Any) -> Array:
            distribution = self.chain.following(state, t)
            return self._log_observation(
                jax.tree.map(_mean, distribution, is_leaf=is_distribution), y, t
            )

        return jax.vmap(one)(states)

    def log_future(self, states: Any, future: Any, t: Array) -> Array:
        return jax.vmap(lambda state: log_density(self.chain.following(state, t), future))(states)

    def has_density(self, t: Array) -> bool:
        return not self.singular

    def log_path(self, path: Any, y: Array) -> Array:
        first, before, after, steps = self._pairs(path)
        moves = jax.vmap(lambda a, b, t: log_density(self.chain.following(a, t), b))
        total = log_density(self.chain.initial, first) + jnp.sum(moves(before, after, steps))
        return total + self.log_observations(path, y)

    def whitened(self, path: Any) -> Any:
        """The normal parts of each state are standardised, and the others stay as they are."""

        def one(distribution: Any, state: Any) -> Any:
            return jax.tree.map(_standardised, distribution, state, is_leaf=is_distribution)

        first, before, after, steps = self._pairs(path)
        rest = jax.vmap(lambda a, b, t: one(self.chain.following(a, t), b))(before, after, steps)
        return joined(one(self.chain.initial, first), rest)

    def coloured(self, noises: Any, y: Array) -> tuple[Any, Array]:
        def one(distribution: Any, noise: Any) -> tuple[Any, Array]:
            state = jax.tree.map(_restored, distribution, noise, is_leaf=is_distribution)
            parts = zip(each_distribution(distribution), jax.tree.leaves(state), strict=True)
            held = [log_density(*part) for part in parts if type(part[0]) is not dist.Normal]
            return state, sum(held, jnp.zeros(()))

        def step(state: Any, row: Any) -> tuple[Any, Any]:
            found = one(self.chain.following(state, row[1]), row[0])
            return found[0], found

        first_noise, _, after, steps = self._pairs(noises)
        first, density = one(self.chain.initial, first_noise)
        rest, densities = lax.scan(step, first, (after, steps))[1]
        path = joined(first, rest)
        return path, density + jnp.sum(densities) + self.log_observations(path, y)

    def log_observations(self, path: Any, y: Array) -> Array:
        return jnp.sum(jax.vmap(self._log_observation)(path, y, jnp.arange(self.steps)))

    def _log_observation(self, state: Any, y: Array, t: Array) -> Array:
        return jnp.sum(self.family.at(t, self.steps).log_density(state, y))

    def _guides(self, y: Array, t: Array) -> Array:
        return (t > 0) & ~jnp.isnan(y).any()

    def _proposal(self, state: Any, y: Array, t: Array) -> Any:
        return self.chain.proposed(state, jnp.nan_to_num(y), t)

    def _randoms(self, key: Array, count: int) -> tuple[Array, Any]:
        """A key and normal numbers for each particle. Whichever goes unused costs nothing."""
        parts, form = jax.tree.flatten(self.chain.example())
        own, shared = jax.random.split(key)
        sizes = [math.prod(part.shape) for part in parts]
        flat = normals(shared, (sum(sizes), count))
        rows = jnp.split(flat, [sum(sizes[: i + 1]) for i in range(len(sizes) - 1)])
        shaped = [row.T.reshape(count, *part.shape) for row, part in zip(rows, parts, strict=True)]
        return jax.random.split(own, count), jax.tree.unflatten(form, shaped)

    def _pairs(self, path: Any) -> tuple[Any, Any, Any, Array]:
        if self.chain.is_simulator:
            raise ModelError(
                "This method needs the density of the states, and Markov's transition is a "
                'simulator. Use method="pmmh" or "smc2", or let the transition give distributions.'
            )
        first, before, after = (
            jax.tree.map(lambda rows, which=which: rows[which], path)
            for which in (0, slice(-1), slice(1, None))
        )
        return first, before, after, jnp.arange(1, self.steps)


def _standardised(distribution: Any, value: Array) -> Array:
    if type(distribution) is not dist.Normal:
        return value
    return jnp.where(distribution.scale > 0, (value - distribution.loc) / distribution.scale, 0)


def _restored(distribution: Any, noise: Array) -> Array:
    if type(distribution) is dist.Normal:
        return jnp.asarray(distribution.loc + distribution.scale * noise, noise.dtype)
    if isinstance(distribution, dist.Delta):
        return jnp.asarray(distribution.v, noise.dtype)
    return noise if is_distribution(distribution) else jnp.asarray(distribution, noise.dtype)


def _mean(distribution: Any) -> Any:
    """Or the mode, for a state that is discrete."""
    try:
        if is_distribution(distribution) and distribution.support.is_discrete:
            return distribution.mode
        return distribution.mean if is_distribution(distribution) else distribution
    except NotImplementedError:
        raise ModelError(
            f"The auxiliary filter looks ahead by the next state's mean, and a "
            f'{type(distribution).__name__} has none to use. Use proposal="bootstrap".'
        ) from None
