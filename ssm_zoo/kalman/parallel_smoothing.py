"""The backward passes in parallel over time. Given the gains they are linear recursions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ssm_zoo.kalman.diffuse import first_factor
from ssm_zoo.kalman.passes import Backward, Forward, backward_step
from ssm_zoo.kalman.scans import by_blocks
from ssm_zoo.kalman.steps import Moments, reciprocal
from ssm_zoo.kalman.system import System, each_step, over_time


class _Affine(NamedTuple):
    """The map of r to matrix r + score, and of N to matrix N matrix' + information."""

    matrix: Array
    score: Array
    information: Array


def backward(model: System, passed: Forward) -> Backward:
    """`passes.backward`: every r and N by one scan, and then its step at all times at once."""
    design = over_time(model.design, len(passed.gain))
    maps = _Affine(
        _closed_loop(model, passed.gain).mT,
        design * (passed.innovation * passed.precision)[:, None],
        _outer(design, design) * passed.precision[:, None, None],
    )
    _, score, information = _from_the_end(maps)
    later = [jnp.concatenate([x[1:], jnp.zeros_like(x[:1])]) for x in (score, information)]
    matrices = model.design, model.transition, model.loading
    inputs = passed.innovation * passed.precision, passed.precision, passed.gain
    _, rows = each_step(backward_step, matrices, *later, *inputs)
    summed = jnp.sum(rows[3] ** 2 - rows[4], axis=0)
    return Backward._make([*rows, score[0], information[0], summed])


def smoothed(model: System, passed: Forward) -> Moments:
    """The states given the series, from a pass that recorded the predicted moments.

    The terms of r and N in 1/kappa follow one recursion of twice the size.
    """
    design, (mean, cov) = over_time(model.design, len(passed.gain)), passed.recorded
    matrix, outer = _closed_loop(model, passed.gain).mT, _outer(design, design)
    score = design * (passed.innovation * passed.precision)[:, None]
    information, weights = outer * passed.precision[:, None, None], cov
    with jax.default_matmul_precision("highest"):
        if model.diffuse:
            inverse = reciprocal(passed.diffuse_variance, passed.diffuse_variance > 0)
            correction = -_moved(model, _outer(passed.gain_correction, design)).mT
            matrix = jnp.block([[matrix, jnp.zeros_like(matrix)], [correction, matrix]])
            score = jnp.hstack([score, design * (passed.innovation * inverse)[:, None]])
            first = outer * inverse[:, None, None]
            second = -first * (passed.variance * inverse)[:, None, None]
            information = jnp.block([[information, first], [first, second]])
            factor = diffuse_factors(model, passed)[0]
            weights = jnp.block([cov, factor @ factor.mT])
        _, score, information = _from_the_end(_Affine(matrix, score, information))
        cov = cov - weights @ information @ weights.mT
    return Moments(mean + jnp.sum(weights * score[:, None], axis=2), (cov + cov.mT) / 2)


def diffuse_factors(model: System, passed: Forward) -> tuple[Array, Array]:
    """`diffuse.diffuse_factors`, as running products of the steps' matrices."""
    resolves = passed.diffuse_variance > 0
    going = (jnp.cumsum(resolves) < len(model.diffuse))[:, None, None]
    gain, design = jnp.where(resolves[:, None], passed.gain, 0), over_time(model.design, len(going))
    first, matrices = first_factor(model, gain.dtype), _closed_loop(model, gain)
    with jax.default_matmul_precision("highest"):
        products = by_blocks(lambda a, b: b @ a, jnp.where(going, matrices, 0))
        before = jnp.concatenate([first[None], products[:-1] @ first])
        return before, jnp.where(going, before - _outer(gain, design) @ before, 0)


def _from_the_end(maps: _Affine) -> _Affine:
    def joined(later: _Affine, earlier: _Affine) -> _Affine:
        return _Affine(
            earlier.matrix @ later.matrix,
            earlier.matrix @ later.score + earlier.score,
            earlier.matrix @ later.information @ earlier.matrix.T + earlier.information,
        )

    with jax.default_matmul_precision("highest"):
        backwards = by_blocks(joined, jax.tree.map(lambda rows: rows[::-1], maps))
    return jax.tree.map(lambda rows: rows[::-1], backwards)


def _closed_loop(model: System, gain: Array) -> Array:
    """L = T (I - gain design'), which carries an error in one predicted state to the next."""
    design = over_time(model.design, len(gain))
    return _moved(model, jnp.eye(model.size, dtype=gain.dtype) - _outer(gain, design))


def _moved(model: System, matrices: Array) -> Array:
    return each_step(lambda transition, x: transition.apply(x), model.transition, matrices)


def _outer(a: Array, b: Array) -> Array:
    return a[:, :, None] * b[:, None]
