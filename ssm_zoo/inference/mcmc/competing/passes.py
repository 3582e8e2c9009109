"""The one compiled loop of passes, in which every move evaluates the model.

XLA compiles a function again at each place that calls it, and the program with its filter is most
of the code. So a move only says which passes it needs, as run-time values.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ssm_zoo._runtime.loops import row_of, with_row
from ssm_zoo.inference.mcmc.competing import filtering, sweep
from ssm_zoo.inference.mcmc.competing.filtering import Filtered, Given, Scores
from ssm_zoo.inference.mcmc.competing.sweep import Choices, Placed, Swept
from ssm_zoo.inference.mcmc.moves import metropolis
from ssm_zoo.statespace.linear import Linear

Model = Callable[[Array], tuple[Linear, Array]]
"""From z to the model, and the log density of all but the series and the additive shocks."""


class Request(NamedTuple):
    """A pass at the present parameters, and then Metropolis steps on them."""

    steps: Any = 0
    first_step: Any = 0
    """The row of the iteration's jumps that the first takes."""
    smooths: Any = False
    visits: Any = False
    """Whether `sweep.visit` follows the smoother."""
    sized: Any = False
    perturbed: Any = False
    """These two are as in `Given`."""


class Point(NamedTuple):
    z: Array
    log_density: Array
    placed: Placed


class Rows(NamedTuple):
    """What the latest pass found at each date. Each writes over the last, to save allocating."""

    filtered: Filtered
    scores: Scores
    swept: Swept

    @classmethod
    def empty(cls, linear: Linear) -> "Rows":
        swept = Swept(jnp.zeros(linear.steps, jnp.int32), jnp.zeros(linear.steps))
        return cls(Filtered.empty(linear), Scores.empty(linear), swept)


def run(
    request: Request,
    model: Model,
    y: Array,
    given: Given,
    choices: Choices,
    jumps: tuple[Array, Array],
    z: Array,
    rows: Rows,
) -> tuple[Point, Array, Rows]:
    """Where the steps end, and their chances of acceptance. `jumps` has their uniform numbers."""

    def one(index: Array, carry: tuple[Point, Array, Rows]) -> tuple[Point, Array, Rows]:
        current, acceptance, rows = carry
        step = request.first_step + index - 1
        jump, uniform = row_of(jumps, step)
        z = current.z + jnp.where(index > 0, jump, 0)
        linear, log_weight = model(z)
        log_density, filtered = filtering.forward(linear, y, given, rows.filtered)
        # A loop of no rows does the work of a branch, and copies no array.
        smoothed = given._replace(rows=given.rows * request.smooths)
        scores = filtering.backward(linear, smoothed, filtered, rows.scores)
        visited = given._replace(rows=given.rows * request.visits)
        placed, swept = sweep.visit(linear, visited, filtered, scores, choices, rows.swept)
        log_density += log_weight + placed.log_total
        new = Point(z, jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf), placed)
        gain = new.log_density - current.log_density
        # Whether the removed shock can return is a matter of the first point alone.
        returns = jnp.where(index == 0, placed.returns, current.placed.returns)
        new = new._replace(placed=placed._replace(returns=returns))
        current = metropolis.step(uniform, gain, new, current, forced=index == 0)[0]
        return (
            current,
            with_row(acceptance, step, metropolis.probability(gain)),
            Rows(filtered, scores, swept),
        )

    start = Point(z, jnp.zeros(()), Placed.nowhere()), jnp.zeros_like(jumps[1]), rows
    return lax.fori_loop(0, 1 + request.steps, one, start)
