"""A regression's coefficients given all else, with the states integrated out: generalised least
squares by the augmented filter of de Jong (1991), "The diffuse Kalman filter".

The filter's gains do not depend on the data, so its mean recursion whitens all k columns at once,
in O(n m k). As states the coefficients would cost O(n (m + k)^2) in every pass of every move.

The columns are taken in tiles, and those of zeros are skipped, so that padding costs little.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from ssm_zoo._runtime.loops import row_of, scan_rows, with_row
from ssm_zoo.inference.sites import CoefficientSite, sample_sites
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.system import System, aligned, by_step
from ssm_zoo.statespace.components.component import added
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.programs.program import Program

_TILE_ROWS, _TILE_COLUMNS = 512, 32
# A Cholesky factor is taken of the first of these many tiles that hold the used ones, or of all.
_FACTORED_TILES = 1, 4, 8
_RANK = 4
_IDLE_PERIOD = 25  # Where every column is padding, a draw only repeats the prior.

_product = partial(jnp.matmul, precision="highest")


class Columns(NamedTuple):
    """The regressors of some sites."""

    sites: list[Array]
    """Each site's, padded to whole tiles."""
    places: np.ndarray
    """Where each coefficient lies among all those columns."""
    shape: tuple[int, int]
    """That of a tile."""
    order: Array
    """The tiles' numbers across the sites, the `used` ones first."""
    used: Array

    @classmethod
    def of(cls, linear: Linear, sites: Sequence[CoefficientSite]) -> "Columns":
        own = [jnp.asarray(linear.effects[site.regression].x, float) for site in sites]
        widest = max((x.shape[1] for x in own), default=1)
        shape = min(_TILE_ROWS, linear.steps + -linear.steps % _RANK), min(_TILE_COLUMNS, widest)
        padded = [jnp.pad(x, [(0, spare) for spare in -np.array(x.shape) % shape]) for x in own]
        real = [
            np.arange(whole.shape[1]) < x.shape[1] for whole, x in zip(padded, own, strict=True)
        ]
        used = jnp.concatenate([np.zeros(0, bool), *(jnp.any(x != 0, axis=0) for x in padded)])
        used = used.reshape(-1, shape[1]).any(axis=1)
        places = np.flatnonzero(np.concatenate([[], *real]))
        return cls(padded, places, shape, jnp.argsort(~used), used.sum())

    def is_due(self, iteration: Array) -> Array:
        """As often as keeps the draws near the cost of a sampler's other moves."""
        return iteration % jnp.where(self.used > 0, self.used + 1, _IDLE_PERIOD) == 0

    def tile(self, block: Array, rank: Array) -> Array:
        """That block of rows, of the tile that has that place in `order`."""
        column = row_of(self.order, rank) * self.shape[1]
        edges = np.cumsum([0, *(x.shape[1] for x in self.sites)])
        sliced = [
            partial(lax.dynamic_slice, x, (block * self.shape[0], column - edge), self.shape)
            for x, edge in zip(self.sites, edges, strict=False)
        ]
        return lax.switch(jnp.sum(column >= edges[1:]), sliced)

    def blocks(self, rows: Any) -> Array:
        return jnp.asarray(-(-rows // self.shape[0]), int)

    def tiled(self, values: Array, fill: float = 0.0) -> Array:
        """(tiles, width) From one value a coefficient, in the tiles' `order`."""
        whole = jnp.full(len(self.order) * self.shape[1], fill).at[self.places].set(values)
        return whole.reshape(-1, self.shape[1])[self.order]

    def untiled(self, tiles: Array) -> Array:
        return tiles[jnp.argsort(self.order)].ravel()[self.places]

    def times(self, coefficients: Array, rows: Any) -> Array:
        """What they add to the signal, up to those `rows` at least; padded to whole tiles."""
        tiles = self.tiled(coefficients)

        def step(_: None, block: Array) -> tuple[None, Array]:
            def add(rank: Array, total: Array) -> Array:
                return total + _product(self.tile(block, rank), row_of(tiles, rank))

            return None, lax.fori_loop(0, self.used, add, jnp.zeros(self.shape[0]))

        into = jnp.zeros(len(self.sites[0])).reshape(-1, self.shape[0])
        return scan_rows(step, None, into, self.blocks(rows))[1].ravel()


def priors(
    program: Program, sites: Sequence[CoefficientSite], params: Mapping[str, Array]
) -> tuple[Array, Array]:
    """Each coefficient's prior mean and standard deviation."""
    found = sample_sites(program, dict(params))
    each = [(params[site.name], found[site.name]["fn"]) for site in sites]
    mean = jnp.concatenate([jnp.broadcast_to(prior.mean, own.shape) for own, prior in each])
    variance = jnp.concatenate([jnp.broadcast_to(prior.variance, own.shape) for own, prior in each])
    return mean, jnp.sqrt(variance)


def draw(
    columns: Columns,
    system: System,
    passed: Any,
    rows: Any,
    priors: tuple[Array, Array],
    old: Array,
    normals: Array,
) -> Array:
    """New coefficients. `passed` is the filter under the `old`, with no precision after `rows`."""
    gram, score = _normal_equations(columns, system, passed, rows)
    sd, normals = columns.tiled(priors[1], 1.0).ravel(), columns.tiled(normals).ravel()
    score = sd * score + columns.tiled((priors[0] - old) / priors[1]).ravel()

    def solved(size: int) -> Array:
        # In units of the prior's SD the precision has no eigenvalue below 1, whatever the columns.
        precision = sd[:size, None] * gram[:size, :size] * sd[:size] + jnp.eye(size)
        root = lax.linalg.cholesky(precision, symmetrize_input=False)
        half = solve_triangular(root, score[:size], lower=True) + normals[:size]
        own = solve_triangular(root, half, trans="T", lower=True)
        return jnp.append(own, (score + normals)[size:])

    counts = np.array([*(n for n in _FACTORED_TILES if n < len(columns.order)), len(columns.order)])
    branches = [partial(solved, count * columns.shape[1]) for count in counts]
    step = sd * lax.switch(jnp.sum(columns.used > counts), branches)
    step = columns.untiled(step.reshape(-1, columns.shape[1]))
    return old + jnp.where(jnp.isfinite(step).all(), step, 0)


def without_effects(linear: Linear, sites: Sequence[CoefficientSite]) -> Linear:
    """The model of the series less those sites' effects, which cost more than a filter's pass."""
    taken = {site.regression for site in sites}
    others = [each.offset for k, each in enumerate(linear.effects) if k not in taken]
    offset = added([linear.known_offset, *others], linear.steps)
    return replace(linear, system=replace(linear.system, obs_offset=offset))


def _normal_equations(
    columns: Columns, system: System, passed: Any, rows: Any
) -> tuple[Array, Array]:
    """The whitened columns' Gram matrix, in its lower tiles, and their product with the errors."""
    (height, width), tiles = columns.shape, len(columns.order)
    system, root = aligned(system, passed.precision)[0], jnp.sqrt(passed.precision)
    errors = jnp.pad(root * passed.innovation, (0, -len(root) % height)).reshape(-1, height)
    varying, at = by_step((system.design, system.transition))

    def whitened(means: Array, block: Array, rank: Array) -> tuple[Array, Array]:
        """A tile's standardised innovations, from and to the (m, width) predicted states."""
        x, first = columns.tile(block, rank), block * height

        def step(means: Array, row: Array) -> tuple[Array, Array]:
            own, gain, scale = row_of((varying, passed.gain, root), first + row)
            design, transition = at(own)
            innovations = row_of(x, row) - contract(design, means)
            return transition.apply(means + gain[:, None] * innovations[None]), scale * innovations

        return scan_rows(step, means, jnp.zeros_like(x), jnp.minimum(rows - first, height))

    def add_tile(block: Array, rank: Array, carry: Any) -> Any:
        means, white, gram, score = carry
        own, tile = whitened(row_of(means, rank), block, rank)
        total = row_of(score, rank) + _product(row_of(errors, block), tile)
        means, white, score = with_row((means, white, score), rank, (own, tile, total))

        def add_pair(other: Array, gram: Array) -> Array:
            corner = rank * width, other * width
            part = lax.dynamic_slice(gram, corner, (width, width))
            part += _cross_product(
                tile, row_of(white, other), jnp.minimum(rows - block * height, height)
            )
            return lax.dynamic_update_slice(gram, part, corner)

        return means, white, lax.fori_loop(0, rank + 1, add_pair, gram), score

    def add_block(block: Array, carry: Any) -> Any:
        return lax.fori_loop(0, columns.used, partial(add_tile, block), carry)

    shapes = (
        (tiles, system.size, width),
        (tiles, height, width),
        (tiles * width,) * 2,
        (tiles, width),
    )
    *_, gram, score = lax.fori_loop(
        0, columns.blocks(rows), add_block, tuple(map(jnp.zeros, shapes))
    )
    return gram, score.ravel()


def _cross_product(left: Array, right: Array, rows: Array) -> Array:
    """left'right, a few rows at a time. Inside a small loop XLA's own is twenty times slower."""
    parts = [each.reshape(-1, _RANK, each.shape[1]) for each in (left, right)]

    def add(index: Array, total: Array) -> Array:
        a, b = row_of(parts, index)
        return total + sum(a[j, :, None] * b[j] for j in range(_RANK))

    return lax.fori_loop(0, -(-rows // _RANK), add, jnp.zeros((left.shape[1], right.shape[1])))
