"""Passes that stop updating a covariance once it has settled, so that a step costs O(m).

They take the steps in blocks. A block is steady if it has no gap, and one whole step leaves the
covariance as it was. After a gap the covariance moves, and is followed until it settles again.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ssm_zoo.kalman.diffuse import diffuse_phase
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.passes import Backward, Forward, assembled, backward_inputs, summing_step
from ssm_zoo.kalman.steps import CovarianceForm, Inputs, Moments, gain_of
from ssm_zoo.kalman.system import System, Varying, by_step

# What is left of the drift is at most this times the length, relative to the covariance.
_TOLERANCE = 1e-12
_BLOCK = 128


def can_settle(model: System) -> bool:
    """Whether nothing but the offsets varies over time."""
    parts = model.design, model.transition, model.loading, model.obs_var, model.state_var
    return not by_step(parts)[0]


def padded(model: System, y: Array) -> tuple[System, Array]:
    """With missing values up to whole blocks, as the passes need. Padding later would copy more."""
    (varying, at), extra = by_step(model), -len(y) % _BLOCK
    longer = [jnp.pad(rows, [(0, extra)] + [(0, 0)] * (rows.ndim - 1)) for rows in varying]
    return at([Varying(rows) for rows in longer]), jnp.pad(y, (0, extra), constant_values=jnp.nan)


def forward(model: System, y: Array) -> Forward:
    phase = diffuse_phase(model, ~jnp.isnan(y), y.dtype)
    form = CovarianceForm(model, y, phase)

    def block(start: Moments, inputs: Inputs) -> Any:
        start = start._replace(cov=_symmetric(start.cov))
        first = jax.tree.map(itemgetter(0), inputs)
        following, row = form.step(start, first)
        gain = gain_of(first, row.cross, row.variance)

        def step(mean: Array, inputs: Inputs) -> tuple[Array, Array]:
            now = form.at(inputs.rows)
            prediction = contract(now.design, mean) + now.obs_offset
            return now.advance(mean + gain * (inputs.value - prediction)), prediction

        def steadily() -> Any:
            mean, predictions = lax.scan(step, start.mean, inputs)
            rows = _repeated(row)._replace(prediction=predictions)
            return start._replace(mean=mean), rows

        steady = jnp.all(inputs.seen & ~inputs.diffuse) & _same(start.cov, following.cov)
        return lax.cond(steady, steadily, lambda: lax.scan(form.step, start, inputs))

    return assembled(form.inputs, phase, _by_blocks(block, form.start, form.inputs)[1])


def backward(model: System, passed: Forward) -> Backward:
    matrices = model.design, model.transition, model.loading

    def step(carry: Any, inputs: Any) -> Any:
        return summing_step(matrices, carry, *inputs)

    def block(end: Any, inputs: Any) -> Any:
        (score, information, summed), (weighted, precision, gain) = end, inputs
        information = _symmetric(information)
        end = score, information, summed
        earlier, row = step(end, jax.tree.map(itemgetter(0), inputs))

        def of_score(score: Array, weighted: Array) -> Any:
            # Only what depends on the score is kept, so the rest is not compiled.
            earlier, row = step((score, information, summed), (weighted, precision[0], gain[0]))
            return earlier[0], (row[0], row[2], row[3])

        def steadily() -> Any:
            first, moving = lax.scan(of_score, score, weighted, reverse=True)
            rows = list(_repeated(row))
            rows[0], rows[2], rows[3] = moving
            return (first, information, summed + jnp.sum(rows[3] ** 2 - rows[4], 0)), tuple(rows)

        steady = jnp.all(precision == precision[0]) & jnp.all(gain == gain[0])
        steady &= _same(information, earlier[1])
        return lax.cond(steady, steadily, lambda: lax.scan(step, end, inputs, reverse=True))

    initial, rows = _by_blocks(block, *backward_inputs(model, passed), reverse=True)
    return Backward(*rows, *initial)


def _by_blocks(block: Callable[..., Any], carry: Any, inputs: Any, reverse: bool = False) -> Any:
    inputs = jax.tree.map(lambda rows: rows.reshape(-1, _BLOCK, *rows.shape[1:]), inputs)
    carry, kept = lax.scan(block, carry, inputs, reverse=reverse)
    return carry, jax.tree.map(lambda rows: lax.collapse(rows, 0, 2), kept)


def _symmetric(matrix: Array) -> Array:
    """Unit roots keep the antisymmetric rounding error moving, so it would never settle."""
    return (matrix + matrix.T) / 2


def _same(old: Array, new: Array) -> Array:
    scale = jnp.sqrt(jnp.abs(jnp.diagonal(old)))
    return jnp.all(jnp.abs(new - old) <= _TOLERANCE * scale[:, None] * scale[None])


def _repeated(row: Any) -> Any:
    return jax.tree.map(lambda each: jnp.broadcast_to(each, (_BLOCK, *each.shape)), row)
