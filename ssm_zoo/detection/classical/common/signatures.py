"""The signatures of shocks, and the score test for each of them at every date.

A signature is what a shock of size 1 adds to the series. Most are the impulse response of
1 / (1 - c[0] B - c[1] B^2 - ...), so each is a small block of states that no noise moves. With
those blocks beside the model's, one backward pass gives the exact score and information of every
shock, in O(n) and with gaps: de Jong and Penzer (1998), "Diagnosing shocks in time series".

An innovation shock moves one prediction error and no other, so its signature is the model's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import block_diag, solve_banded

from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import BlockDiagonal, Gated, Matrix, Operator, Selection, contract
from ssm_zoo.kalman.passes import Forward, backward, forward
from ssm_zoo.kalman.system import System, Varying, by_step, over_time
from ssm_zoo.statespace.components.component import joined

KINDS = ("outlier", "level", "temporary", "innovation", "slope", "seasonal")
"""Where two kinds explain the data equally well, as at the last date, the earlier is taken."""
DECAY = 0.7
_LONGEST_PERIOD = 60


class Shock(NamedTuple):
    row: int
    """That of the first observation that it moves."""
    kind: str
    column: int = 0
    """Which series it is in."""


@dataclass(frozen=True)
class Shapes:
    """The kinds of shock that are looked for."""

    kinds: tuple[str, ...]
    decay: float = DECAY
    period: int = 0

    @classmethod
    def named(cls, kinds: Sequence[str], period: float | None, decay: Any = DECAY) -> "Shapes":
        names = [kinds] if isinstance(kinds, str) or not np.iterable(kinds) else list(kinds)
        if not names or any(name not in KINDS for name in names):
            raise ValueError(f"kinds must name at least one of {', '.join(KINDS)}, not {kinds!r}.")
        if not isinstance(decay, Real) or not 0 < float(decay) < 1:
            raise ValueError(f"decay must lie between 0 and 1, not {decay!r}.")
        season = (period or 0) if "seasonal" in names else 0
        if "seasonal" in names and season not in range(2, _LONGEST_PERIOD + 1):
            raise ModelError(
                f"Seasonal shifts need a whole period of at most {_LONGEST_PERIOD}, not {period}."
            )
        return cls(tuple(kind for kind in KINDS if kind in names), float(decay), int(season))

    def feedback(self, kind: str) -> np.ndarray:
        """The c of a signature."""
        if kind == "seasonal":
            return np.eye(self.period)[-1]
        fixed = {"outlier": [0.0], "level": [1.0], "temporary": [self.decay], "slope": [2.0, -1.0]}
        return np.array(fixed[kind])


def impulse_response(feedback: np.ndarray, row: int, rows: int) -> np.ndarray:
    """Zero before `row`, 1 there, and then x[t] = feedback[0] x[t-1] + feedback[1] x[t-2] + ..."""
    bands = np.outer(np.append([1.0], -feedback), np.ones(rows))
    impulse = (np.arange(rows) == row).astype(float)
    return solve_banded((len(feedback), 0), bands, impulse, check_finite=False)


def shock_scores(
    system: System, y: Array, shapes: Shapes, width: int = 1
) -> tuple[Array, Array, Array]:
    """For `width` series, flat in `y`: residuals, and each shock's score and information.

    The residuals are the standardised prediction errors, NaN at a missing or diffuse step. Scores
    have the shape (rows, kinds, width), and information has one more axis of `width`.
    """
    rows, driven = len(y) // width, [kind for kind in shapes.kinds if kind != "innovation"]
    if driven:
        system, entries = _with_blocks(system, [shapes.feedback(k) for k in driven], rows, width)
    passed = forward(system, y)
    residuals = passed.innovation * jnp.sqrt(passed.precision)
    found = {"innovation": _innovation_scores(system, passed, residuals.reshape(rows, width))}
    if driven:
        back, count = backward(system, passed), entries.size
        # A noise of the last step of one row enters the first state of the next.
        before = slice(width - 1, -1, width)
        score = jnp.vstack([back.initial_score[entries], back.noise_score[before, -count:]])
        first = back.initial_information[entries][None]
        information = jnp.vstack([first, back.noise_coupling[before, -count:]])[:, :, entries]
        for index, kind in enumerate(driven):
            own = slice(index * width, (index + 1) * width)
            found[kind] = score[:, own], information[:, own, own]
    score, information = (jnp.stack([found[k][i] for k in shapes.kinds], axis=1) for i in (0, 1))
    return jnp.where(passed.precision > 0, residuals, jnp.nan), score, information


def responses(
    system: System, passed: Forward, added: Array, follows: Array, first: Any = 0.0
) -> tuple[Array, Array]:
    """What columns added to the series do to it, and to its prediction errors: both (steps, k).

    Where `follows` is set a column adds to the error, and the series moves with its prediction.
    `first` is what each column adds to the first predicted state.
    """
    varying, at = by_step((system.design, system.transition))

    def step(state: Array, inputs: Any) -> Any:
        now, gain, value, following = inputs
        design, transition = at(now)
        predicted = contract(design, state)
        moved = value + jnp.where(following, predicted, 0)
        error = moved - predicted
        return transition.apply(state + gain[:, None] * error), (moved, error)

    start = first + jnp.zeros((system.size, added.shape[1]))
    return lax.scan(step, start, (varying, passed.gain, added, follows))[1]


def _with_blocks(
    system: System, feedbacks: list[np.ndarray], rows: int, width: int
) -> tuple[System, np.ndarray]:
    """The system with a block for each signature and series, and the states that shocks enter."""
    blocks = [np.column_stack([c, np.eye(len(c))[:, :-1]]) for c in feedbacks]
    heads = np.concatenate([np.eye(len(c))[0] for c in feedbacks])
    size, entries = len(heads) * width, np.flatnonzero(np.repeat(heads, width))
    transition: Operator = Matrix(np.kron(block_diag(*blocks), np.eye(width)))
    design: Any = heads
    if width > 1:
        transition = Gated(transition, Varying(np.arange(rows * width) % width == width - 1))
        design = Varying(np.tile(np.kron(heads, np.eye(width)), (rows, 1)))
    wider = replace(
        system,
        design=joined([system.design, design], rows * width),
        transition=BlockDiagonal((system.transition, transition)),
        loading=BlockDiagonal((system.loading, Selection(tuple(entries.tolist()), size))),
        state_var=joined([system.state_var, np.zeros(len(entries))], rows * width),
        initial_mean=jnp.pad(system.initial_mean, (0, size)),
        initial_cov=jnp.pad(system.initial_cov, (0, size)),
    )
    return wider, system.size + entries


def _innovation_scores(system: System, passed: Forward, residuals: Array) -> tuple[Array, Array]:
    """Within a row, each element's error is net of the earlier elements' errors."""
    rows, width = residuals.shape
    design = over_time(system.design, rows * width).reshape(rows, width, -1)
    passed_on = jnp.tril(design @ passed.gain.reshape(rows, width, -1).transpose(0, 2, 1), -1)
    net = jnp.eye(width)
    for _ in range(width - 1):
        net = jnp.eye(width) - passed_on @ net
    whitened = jnp.sqrt(passed.precision).reshape(rows, width, 1) * net
    return jnp.einsum("tij,ti->tj", whitened, residuals), whitened.transpose(0, 2, 1) @ whitened
