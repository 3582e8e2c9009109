"""A filter in which each particle redraws its noises' scales from their sufficient statistics.

The draw is conjugate, or else a Metropolis proposal. Either way the filter stays exact.

Source: Storvik (2002), "Particle filters for state-space models with the presence of unknown static
parameters".
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ssm_zoo._runtime import randoms
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mcmc.moves import conjugate
from ssm_zoo.inference.mcmc.moves.conjugate import SufficientStatistics
from ssm_zoo.inference.sites import ScaleSite, data_flow, reaches, scale_sites
from ssm_zoo.inference.smc.learner import Learner, Member
from ssm_zoo.inference.target import Target
from ssm_zoo.kalman.system import over_time
from ssm_zoo.statespace.components.block import Channel
from ssm_zoo.statespace.feynman_kac.states import Particles, by_place
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.programs.program import Program


@dataclass(frozen=True)
class SufficientLearner(Learner):
    sites: tuple[ScaleSite, ...]
    scales_first: bool

    def begun(self, target: Target, z: Array, key: Array) -> Member:
        state, none = self.single(target, z).start(key), jnp.zeros(len(self.sites))
        return Member(z, state, SufficientStatistics(none, none, state.state))

    def moved(
        self, target: Target, member: Member, shared: Any, y: Array, t: Array, key: Array
    ) -> tuple[Member, Array]:
        (z, state, past), (scale_key, key) = member, jax.random.split(key)
        if self.scales_first:
            z = jnp.where(t > 0, self._redrawn(target, z, past, scale_key), z)
        single = self.single(target, z)
        state, gained = single.move(key, state, y, t)
        linear = single.found.model.linear()
        added = [
            sum(_noises(linear, linear.channels[k], state, y, t) for k in site.channels)
            for site in self.sites
        ]
        counts, squares = jnp.stack(added, axis=1)
        first = jnp.where(t > 0, past.first_state, state.state)
        past = SufficientStatistics(past.counts + counts, past.squares + squares, first)
        if not self.scales_first:
            z = self._redrawn(target, z, past, scale_key)
        return Member(z, state, past), gained

    def _redrawn(self, target: Target, z: Array, past: SufficientStatistics, key: Array) -> Array:
        program, evaluated = target.program, target.evaluate(z).params
        params = {site.name: evaluated[site.name] for site in self.sites}
        drawn = randoms.draw(key, scales=conjugate.needs(self.sites))
        params = conjugate.draw_scales(program, self.sites, params, past, drawn.scales)
        moved = (program.unconstrained(params) - target.centre) / target.width
        return jnp.where(jnp.isfinite(moved), moved, z)


def learnable_sites(program: Program) -> tuple[ScaleSite, ...]:
    """Refuse a program with a free site that has no sufficient statistics."""
    instead = 'use method="resample_move" or "smc2"'
    if program.layout.structure.is_chain:
        raise ModelError(f"Free-form states have no known sufficient statistics; {instead}.")
    sites = program.layout.sites
    names = [site.name for site in sites]
    found = {site.name: site for site in scale_sites(program) if not site.in_sizes}
    if not program.layout.structure.is_linear:

        def distribution(values: list[Array]) -> Any:
            model = program.at(dict(zip(names, values, strict=True))).model
            return jax.tree.leaves(model.observation.given(jnp.zeros(model.event_shape)))

        flow = data_flow(distribution, [jnp.zeros(site.shape) for site in sites])
        found = {n: site for n, site in found.items() if not reaches(names.index(n), flow)}
    if others := [name for name in names if name not in found]:
        raise ModelError(
            "This method learns only a site that is just the scale of a noise, and has no "
            f"sufficient statistics for {', '.join(others)}. Give those in fixed=, or {instead}."
        )
    return tuple(found.values())


def _noises(linear: Linear, channel: Channel, state: Particles, y: Array, t: Array) -> Array:
    """How many of a channel's noises entered this step, and the sum of their weighted squares."""
    outlier = by_place(linear, linear.shocked, state.shocks[None], 0)[0]
    obs_weight, weights = by_place(linear, linear.weighted, state.weights[None], 1)
    if channel.column is None:
        counted, noise, weight = ~jnp.isnan(y), y - state.signal - outlier, obs_weight
    else:
        columns = slice(channel.column, channel.column + channel.width)
        variances = over_time(linear.system.state_var, linear.steps)[jnp.maximum(t - 1, 0)]
        # Between the elements of a vector observation the state has no noise.
        counted, noise = (t > 0) & (variances[columns] > 0), state.noise[columns]
        weight = weights[0, columns]
    squares = jnp.sum(jnp.where(counted, weight * noise**2, 0))
    return jnp.stack([jnp.sum(counted, dtype=float), squares])
