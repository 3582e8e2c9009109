"""Gibbs sampling for Student-t noises as scale mixtures of normals: West (1984), Wanjohi (2014).

Wanjohi alternates the states, the degrees of freedom, the weights and the parameters, and a
break then hardly ever changes its date. An iteration here has the same posterior, and more moves:

1. The parameters, with the states integrated out (`moves`).
2. One weight at a time, with its place summed out (`weights.relocate`).
3. The noises; given them the weights' distribution; and then the degrees of freedom and the
   weights.
4. Any shocks, as in the collapsed sampler.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime import randoms
from ssm_zoo._runtime.checks import whole as counted
from ssm_zoo._runtime.pytree import choose, stacked
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mcmc.collapsed_gibbs import Collapsed
from ssm_zoo.inference.mcmc.driver import Total, run_chains
from ssm_zoo.inference.mcmc.moves import differential_evolution, gamma
from ssm_zoo.inference.mcmc.scale_mixture import moves, weights
from ssm_zoo.inference.mcmc.scale_mixture.sites import Roles, concentrations, roles
from ssm_zoo.inference.mcmc.scale_mixture.state import TINY, GivenWeights, Point
from ssm_zoo.inference.mcmc.shocks import gerlach_carter_kohn, relocation
from ssm_zoo.inference.mcmc.shocks.records import gathered, listed
from ssm_zoo.inference.mcmc.shocks.state import ShockState
from ssm_zoo.inference.target import Target, coordinates_but
from ssm_zoo.results.posterior import LatentDraws, Posterior
from ssm_zoo.results.weights import SMALL, dated

MOST_PATHS, MOST_PATH_VALUES = 1000, 10**7
_ARCHIVE, _OPENING_POWER = 64, 0.25


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1500,
) -> Posterior:
    program = target.program
    size = len(program.layout.weight_kinds) * program.data.steps
    each = max(min(MOST_PATHS, MOST_PATH_VALUES // size) // counted("chains", chains), 1)
    kept = np.arange(0, draws, -(-counted("draws", draws) // each))
    kept = (draws * np.arange(chains)[:, None] + kept).ravel()
    records = run_chains(
        _Gibbs(roles(program), kept),
        target,
        chains=chains,
        warmup=warmup,
        draws=draws,
        seed=seed,
        progress=progress,
    )
    params, stats = stacked(each[:2] for each in records)
    paths, means, small = map(np.concatenate, zip(*(each[2:5] for each in records), strict=True))
    if not (np.isfinite(stats["lp"]).all() and np.isfinite(means).all()):
        raise ModelError(
            "A chain found no parameters with a finite posterior density. Look for variances that "
            "are all zero, or an AR component that is not stationary; or try more warmup=."
        )
    found = None
    if program.layout.shock_kinds:
        found = gathered([each[5] for each in records], draws)
    by_time = dated(program, *(each.sum(axis=0) / (chains * draws) for each in (means, small)))
    latents = LatentDraws(kept, {"weights": paths})
    return Posterior((chains, draws), params, stats, found, latents=latents, by_time=by_time)


class _State(NamedTuple):
    point: Point
    archive: Any


@dataclass(frozen=True)
class _Gibbs:
    roles: Roles
    kept: np.ndarray = field(compare=False)
    """The draws whose weights are stored."""

    def schedule(self, warmup: int, iterations: int) -> Any:
        """That of shocks. While they wait, the weights stay at 1 and the prior is flattened.

        Else a scale that starts tiny stays so, with every one of its noises far out in the tails.
        """
        return Collapsed().schedule(warmup, iterations)

    def start(self, target: Target, chain: int) -> _State:
        layout, steps = target.program.layout, target.program.data.steps
        shapes = {site.name: site.shape for site in layout.sites}
        gammas = {name: np.ones(shapes[name]) / shapes[name] for name, _ in self.roles.simplexes}
        z, moving = target.start(chain), coordinates_but(target, gammas)
        if gammas and target.initial is not None:
            params = target.evaluate(jnp.asarray(z)).params
            gammas = {name: np.asarray(params[name]) for name in gammas}
        none = np.zeros((len(layout.shock_kinds), steps))
        logs = np.zeros((len(layout.weight_kinds), steps))
        point = Point(z[moving], gammas, logs, ShockState(none > 0, none))
        return _State(point, target.prior_points[:_ARCHIVE, moving])

    def step(self, target: Target, state: _State, key: Array, plan: Any) -> tuple[_State, Any]:
        (point, archive), keys, settled = state, jax.random.split(key, 5), plan.boost > 0
        power = jnp.where(settled, 1, _OPENING_POWER)
        opening, lp, accepted = moves.move_system(
            target, self.roles, point, archive, power, keys[0]
        )
        point, y = opening, target.program.data.y
        if self.roles.simplexes or self.roles.tails:
            point = moves.move_tails(target, self.roles, point, archive, keys[1])
        linear = point.evaluate(target).model.linear()
        given = partial(point.system, linear)
        logs = weights.relocate(linear, given, y, point.logs, keys[2])
        point, means = self._given_noises(target, point._replace(logs=logs), archive, keys[3])
        stats, shocks = {"lp": lp, "acceptance_rate": accepted}, ()
        if linear.shocked:
            swept = _redraw_shocks(target, point, plan.boost, keys[4])
            point, stats["n_shocks"] = point._replace(shocks=swept.shocks), swept.shocks.on.sum()
            shocks = swept.shocks.on, swept.sizes, swept.probability  # type: ignore[assignment]
        point = choose(settled, point, opening)
        archive = differential_evolution.archived(archive, plan.slot, point.z)
        record = point.evaluate(target).params, stats, point.logs, means, shocks
        return _State(point, archive), record

    def pack(self, records: Any, first: int) -> Any:
        params, stats, logs, means, shocks = records
        paths = np.exp(logs[np.isin(first + np.arange(len(logs)), self.kept)]).transpose(0, 2, 1)
        sums = [Total(each.sum(axis=0)[None]) for each in (means, logs < np.log(SMALL))]
        if not shocks:
            return params, stats, paths, *sums
        on, sizes, probabilities = shocks
        return params, stats, paths, *sums, listed(on, sizes, probabilities, first)

    def _given_noises(
        self, target: Target, point: Point, archive: Array, key: Array
    ) -> tuple[Point, Array]:
        """The new point, and the weights' means given the noises."""
        y, keys = target.program.data.y, iter(jax.random.split(key, 3 + 2 * len(point.gammas)))
        linear = point.evaluate(target).model.linear()
        felt, shapes = linear.felt(y), concentrations(target.program, self.roles)
        squares = weights.draw_squares(
            linear, partial(point.system, linear), y, point.logs, next(keys)
        )
        if self.roles.only_tails:
            point = moves.move_df(target, self.roles, point, archive, squares, next(keys))
        table = weights.likelihoods(point.evaluate(target).model.linear().tails, squares, felt)
        gammas = dict(point.gammas)
        for name, rows in self.roles.simplexes:
            own = jnp.concatenate([table[row, : len(shapes[name])] for row in rows], axis=1)
            gammas[name] = moves.move_simplex(gammas[name], shapes[name], own, next(keys))
        tails = point._replace(gammas=gammas).evaluate(target).model.linear().tails
        labels, logs, means = weights.draw_weights(tails, table, squares, felt, next(keys))
        for name, rows in self.roles.simplexes:
            gammas[name] = _draw_simplex(shapes[name], labels[np.array(rows)], next(keys))
        return point._replace(gammas=gammas, logs=logs), means


def _draw_simplex(shapes: Array, labels: Array, key: Array) -> Array:
    """The conjugate draw of the shares, and a draw of the gammas' total from its prior."""
    numbers = randoms.draw(key, gamma=gamma.needs(len(shapes) + 1))
    counts = jnp.sum(labels.ravel() == jnp.arange(len(shapes))[:, None], axis=1)
    drawn = gamma.sample(jnp.append(shapes + counts, shapes.sum()), numbers.gamma)
    return jnp.maximum(drawn[:-1] / drawn[:-1].sum() * jnp.maximum(drawn[-1], 1e-100), TINY)


def _redraw_shocks(
    whole: Target, point: Point, boost: Array, key: Array
) -> gerlach_carter_kohn.Swept:
    target = GivenWeights(**vars(point.target(whole)), weights=jnp.exp(point.logs))
    linear, y = target.evaluate(point.z).model.linear(), whole.program.data.y
    places, still = linear.places(~jnp.isnan(y)), jnp.zeros((2, len(point.z)))
    drawn = randoms.draw(
        key, sweep=gerlach_carter_kohn.needs(linear), relocation=relocation.needs(steps=len(still))
    )
    shocks = relocation.relocate(target, point.z, point.shocks, places, still, drawn.relocation)[1]
    return gerlach_carter_kohn.sweep(linear, y, places, shocks, drawn.sweep, boost)
