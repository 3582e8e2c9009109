"""Find a program that takes past values of `data.y` as inputs, and refuse what that spoils.

Simulation feeds such a model its own draws (`statespace/feedback.py`), which needs each step to
read earlier rows alone.
"""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.errors import ModelError
from ssm_zoo.statespace.programs.contents import contents
from ssm_zoo.statespace.programs.data_flow import propagate
from ssm_zoo.statespace.programs.program import Program
from ssm_zoo.statespace.seasons import has_value, observed_span


def reads_lags(program: Program, observed: str) -> tuple[bool, bool]:
    """Whether rows of `y` reach the model's steps, and whether they reach another site's
    distribution. Its gaps and its summaries do not count."""
    data = program.data

    def model(y: Array) -> Any:
        trace = program.with_data(replace(data, y=y)).prior_trace(jax.random.key(0))
        series = contents(trace.pop(observed)["fn"])
        return series, [site["fn"] for site in trace.values() if site["type"] == "sample"]

    def carries_rows(equation: Any, inputs: list[bool]) -> list[bool]:
        is_nan = equation.primitive.name == "ne" and equation.invars[0] is equation.invars[1]
        passed = any(inputs) and not is_nan
        row = math.prod(data.y.shape[1:])
        return [passed and math.prod(var.aval.shape) > row for var in equation.outvars]

    traced, forms = jax.make_jaxpr(model, return_shape=True)(data.y)
    reached = propagate(traced, [True], lambda _: False, carries_rows)
    pairs = zip(reached, traced.out_avals, strict=True)
    found = [rows and {data.steps, data.y.size} & set(each.shape) for rows, each in pairs]
    count = len(jax.tree.leaves(forms[0]))
    return any(found[:count]), any(found[count:])


def is_causal(program: Program) -> bool:
    """Whether a simulated row stays as it is when `y` changes from that row on."""
    seen = np.flatnonzero(has_value(np.asarray(program.data.y)))
    try:
        return bool(compiled_quickly(_unmoved)(program, seen[[0, len(seen) // 2, -1]]))
    except NotImplementedError:
        return False  # Its distributions cannot be drawn from, which a fit may not need.


def _unmoved(program: Program, rows: Array) -> Array:
    data, key, row = program.data, jax.random.key(0), jnp.arange(program.data.steps)
    trace = program.prior_trace(key)
    params = {site.name: trace[site.name]["value"] for site in program.layout.sites}

    def drawn(first: Array) -> Array:
        y = jnp.where(row >= first, (data.y + data.spread).T, data.y.T).T
        return replace(program, inputs=y).at(params).model.sample(key)

    found = lax.map(drawn, jnp.append(data.steps, rows)).reshape(1 + len(rows), data.steps, -1)
    same = jnp.isclose(found[1:], found[0], 1e-9, 0, equal_nan=True).all(axis=2)
    return jnp.all(same | (row > rows[:, None]))


def missing_lags(program: Program) -> list[str]:
    """A warning, if a lag may fall in a gap."""
    y = np.asarray(program.data.y)
    gaps = int(np.isnan(y)[observed_span(has_value(y))].sum()) if program.layout.lagged else 0
    doubt = (
        f"{program.source.name} reads lagged values, and the series lacks {gaps}. A missing lag is "
        "not integrated out, so the fit rests on what the program puts in its place. AR and ARIMA "
        "components take gaps exactly."
    )
    return [doubt] if gaps else []


def refuse_lags(program: Program, what: str) -> None:
    """For work that changes values and leaves their lags, such as "monitor it"."""
    if program.layout.lagged:
        raise ModelError(lags_forbid(program, what))


def require_feedback(program: Program, what: str) -> None:
    """For work that a lagged program can do if it can be fed its own draws."""
    if program.layout.lags_held:
        refuse_lags(program, what)


def lags_forbid(program: Program, what: str) -> str:
    layout = program.layout
    if layout.feedback:
        how, remedy = "as inputs", "Write the lags as states, with AR or ARIMA."
    elif layout.pooled:
        how, remedy = "in a plate", "Write the lags as states, with AR or ARIMA."
    elif layout.lagged_sites:
        how, remedy = "in another site", "Use them in a component, a transition or a family."
    else:
        how = "and some that are not past ones"
        remedy = "Take lags from data.lag, and summaries from `data`, such as data.mean."
    name = program.source.name
    return f"{name} uses lagged values of data.y {how}, so ssm_zoo cannot {what}. {remedy}"
