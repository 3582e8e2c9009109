"""Compute something of the model for each latent path."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo import kalman
from ssm_zoo._runtime.checks import whole
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.simulation import signal
from ssm_zoo.kalman.system import System
from ssm_zoo.results.draws.future_shocks import with_future
from ssm_zoo.results.draws.per_draw import in_batches
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.posterior import LatentDraws, Posterior
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.markov import Markov
from ssm_zoo.statespace.programs.fingerprint import require_unchanged
from ssm_zoo.statespace.programs.program import Program


class Path(NamedTuple):
    """A model at one draw of its parameters, with what the engine drew of its states."""

    model: StateSpace
    y: Array
    latents: dict[str, Array]
    sizes: Array
    """(kinds, steps) Its shocks."""
    known: Array
    """The rows that were fitted. The rest pad the series, or are to be forecast."""
    log_prior: Array

    def up_to(self, known: Array) -> "Path":
        """Without what the engine drew of the later rows."""
        latents = dict(self.latents)
        if not isinstance(self.model.states, Markov):
            kept = jnp.arange(len(self.y)) < known
            latents["signal"] = jnp.where(kept, latents["signal"].T, jnp.nan).T
        return self._replace(latents=latents, known=known)

    def states(self) -> Any:
        """Free-form states, in the form that the model's functions take."""
        chain = self.model.states
        assert isinstance(chain, Markov)
        leaves = [self.latents[name] for name in chain.names()]
        return chain.as_state(jax.tree.unflatten(jax.tree.structure(chain.example()), leaves))

    def linear(self, key: Array) -> tuple[Linear, Array]:
        """The bare signal's model given its weights, and its shocks; both are new in the future."""
        linear, (weight_key, shock_key) = self.model.linear(), jax.random.split(key)
        if linear.weighted:
            past = jnp.arange(linear.steps) < self.known
            new = linear.sample_weights(weight_key)
            linear = linear.with_weights(jnp.where(past, self.latents["weights"].T, new))
        return linear, with_future(linear, self.y, self.sizes, shock_key)

    def system(self, key: Array) -> tuple[Linear, System]:
        """The model, and its system with the shocks in."""
        linear, sizes = self.linear(jax.random.split(key)[0])
        return linear, linear.with_shocks(sizes)

    def drawn_states(self, key: Array) -> tuple[Linear, System, Array]:
        """Those, and the states given the engine's signal."""
        (linear, system), state_key = self.system(key), jax.random.split(key)[1]
        return linear, system, kalman.draw_states(state_key, system, self.latents["signal"].ravel())

    def signal(self, key: Array) -> Any:
        """What the family takes, at every step."""
        if isinstance(self.model.states, Markov):
            return self.model.states.continued(key, self.states(), self.known)
        _, system, states = self.drawn_states(key)
        held = self.latents["signal"]
        return jnp.where(jnp.isnan(held), signal(system, states).reshape(held.shape), held)


PerPath = Callable[[Path, Array], Any]
"""(a path, a key) -> arrays by time. A function of module level, since it is compiled once."""


def latents_of(posterior: Posterior) -> LatentDraws:
    if posterior.latents is None:
        raise ModelError("This fit holds no draws of the states.")
    return posterior.latents


def spaced(fit: Fitted, count: int | None) -> np.ndarray:
    """`count` indices for `per_path`, spread over the paths; by default one for each."""
    held = len(latents_of(fit.posterior).draw)
    count = held if count is None else whole("draws", count)
    return np.arange(count) if count >= held else np.linspace(0, held - 1, count).astype(int)


def per_path(
    function: PerPath, program: Program, posterior: Posterior, indices: np.ndarray, seed: int
) -> Any:
    """Stack `function` over paths. An index past the last starts again, with a new key."""
    latents, steps = latents_of(posterior), program.data.steps

    def padded(name: str, paths: np.ndarray) -> np.ndarray:
        widths = [(0, 0), (0, steps - paths.shape[1])] + [(0, 0)] * (paths.ndim - 2)
        is_signal = name == "signal" and not program.layout.structure.is_chain
        return np.pad(paths, widths, constant_values=np.nan if is_signal else 1)

    def batch(chosen: np.ndarray) -> Any:
        held = chosen % len(latents.draw)
        draws, shocks = latents.draw[held], posterior.shocks
        sizes = shocks.dense(draws, steps) if shocks else np.zeros((len(chosen), 0, steps))
        paths = {name: padded(name, each[held]) for name, each in latents.paths.items()}
        known = next(iter(latents.paths.values())).shape[1]
        rows = posterior.take(draws), paths, sizes, chosen
        return jax.device_get(_batch(function, program, rows, known, seed))

    return in_batches(batch, indices, steps)


def over_series(
    function: PerPath, fit: Fitted, indices: np.ndarray, seed: int | None = None
) -> Any:
    """`per_path`, without the rows that pad the series."""
    require_unchanged(fit.program)
    found = per_path(
        function, fit.program, fit.posterior, indices, fit.seed if seed is None else seed
    )
    return jax.tree.map(lambda each: each[:, : len(fit.series.grid)], found)


@partial(jax.jit, static_argnums=0)
def _batch(function: PerPath, program: Program, rows: Any, known: Array, seed: Array) -> Any:
    # Samplers take their keys from other children of the seed.
    root = jax.random.fold_in(jax.random.key(seed), 2**31 - 1)

    def one(row: Any) -> Any:
        params, latents, sizes, index = row
        y, key = program.data.y, jax.random.fold_in(root, index)
        found = program.at(params, jax.random.fold_in(key, 5))

        def of_series(model: StateSpace, y: Array, latents: Any, key: Array) -> Any:
            prior = found.log_prior + found.log_extra
            return function(Path(model, y, latents, sizes, known, prior), key)

        keys = jax.random.split(key, y.shape[1]) if program.layout.pooled else key
        return found.model.by_column(of_series, y, latents, keys)

    return lax.map(one, rows)
