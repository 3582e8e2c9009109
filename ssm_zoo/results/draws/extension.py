"""A fitted program on a longer series, and the check that it is still the same model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from ssm_zoo._runtime.devices import on_host
from ssm_zoo.data.calendars.known import known
from ssm_zoo.errors import ModelError
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.programs.binding import padded_steps
from ssm_zoo.statespace.programs.fingerprint import require_unchanged
from ssm_zoo.statespace.programs.lags import lags_forbid
from ssm_zoo.statespace.programs.program import Program

Signature = Callable[[Program, Posterior], tuple[float, float]]


def extended(fit: Fitted, steps: int, x: Any, signature: Signature) -> tuple[Program, slice]:
    """The program with `steps` more rows, all missing, and which rows those are."""
    series, program = fit.series, fit.program
    require_unchanged(program)
    future_x, length = series.future_x(x, steps), len(series.grid)
    data = replace(program.data, y=series.values, x=series.x, steps=length)
    if series.calendar:
        data = replace(data, known=known(series.calendar, series.grid, steps))
    longer = program.with_data(data.extended(padded_steps(program, length + steps), future_x))
    if program.layout.feedback:
        # A lag that the program takes from y itself would be NaN until its value is drawn.
        inputs = longer.data.y.copy()
        inputs[length:] = data.start
        longer = replace(longer, inputs=inputs)
    if not program.source.is_reusable:
        _require_same_past(fit, longer, signature)
    rows = slice(length, length + steps)
    if program.layout.lags_held:
        _require_known_lags(fit, longer, rows)
    return longer, rows


def _require_known_lags(fit: Fitted, longer: Program, rows: slice) -> None:
    """A forecast is right as far as its lags are observed values, and not its own."""
    data, y, layout = longer.data, longer.data.y.copy(), longer.layout
    # One draw of a site may come out the same from two distributions.
    if layout.lagged_sites and layout.free_per_step and rows.stop - rows.start > 1:
        raise ModelError(lags_forbid(longer, "forecast past step 1"))
    y[rows] = (data.mean + data.spread * np.random.default_rng(0).normal(size=y.shape))[rows]
    params = {name: each[-1, -1] for name, each in fit.posterior.params.items()}
    with on_host():
        blank, filled = (
            np.asarray(_simulated(each, params))[rows].reshape(rows.stop - rows.start, -1)
            for each in (longer, longer.with_data(replace(data, y=y)))
        )
    if not (same := (blank == filled).all(axis=1)).all():
        raise ModelError(lags_forbid(longer, f"forecast past step {np.argmin(same)}"))


@jax.jit
def _simulated(program: Program, params: Any) -> Array:
    return program.at(params).model.sample(jax.random.key(0))


def _require_same_past(fit: Fitted, longer: Program, signature: Signature) -> None:
    advice = (
        f"{fit.program.source.name} cannot forecast. A forecast runs it again with a longer "
        "data.y and data.x, and then"
    )
    try:
        after = signature(longer, fit.posterior)[0]
    except (TypeError, ValueError) as error:
        raise ModelError(f"{advice} it fails: {error}") from error
    if not np.isclose(after, signature(fit.program, fit.posterior)[0], rtol=1e-8):
        raise ModelError(
            f"{advice} it gives the past another likelihood. Take summaries from `data` (such as "
            "data.mean or data.x_scale), not from its whole columns or its length."
        )
