"""Data that a model cannot have: refuse them before a fit, or say why a fit could not start."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.data.series import TimeSeries
from ssm_zoo.inference.target import Target
from ssm_zoo.statespace.distribution import StateSpace, Structure
from ssm_zoo.statespace.distributions.family import Family, has_moving_support
from ssm_zoo.statespace.programs.program import Layout


def check_support(target: Target, series: TimeSeries) -> None:
    """The message names the first date that breaks a rule."""
    if target.program.layout.structure not in (Structure.GAUSSIAN_STATES, Structure.GENERAL):
        return
    for rule in jax.device_get(compiled_quickly(_breaches)(target)):
        ((words, wrong),) = rule.items()
        series.refuse(np.asarray(wrong)[: len(series.grid)] & ~np.isnan(series.values), words)


def usual_causes(layout: Layout) -> str:
    """What to look for when a likelihood is nowhere finite."""
    if layout.structure.is_linear:
        return (
            "Look for variances that are all zero, an AR component that is not stationary, or a "
            "component's times that go backwards."
        )
    if layout.structure is Structure.REGIMES:
        return "Look for a value that no regime allows, or transition rows that do not sum to 1."
    if layout.nonlinear_gaussian:
        return 'The unscented filter may have left the model\'s domain; try method="pmmh".'
    return (
        "Newton's method found no mode of the states, or the data are impossible. Look for a "
        "diffuse state that sees only zero counts, an AR component that is not stationary, or a "
        'density that is not smooth; or try method="particle_gibbs" or "pmmh".'
    )


def _breaches(target: Target) -> list[dict[str, Array]]:
    """Each rule with the values that break it, the more particular rules first."""
    return target.evaluate(0 * target.centre).model.by_column(_of_series, target.program.data.y)


def _of_series(model: StateSpace, y: Array) -> list[dict[str, Array]]:
    family = model.observation
    if not isinstance(family, Family):
        return []
    distribution = family.given(jnp.zeros_like(y))
    if distribution.event_shape or has_moving_support(distribution):
        return []
    support, outside = distribution.support, ~distribution.support(y)
    rules = {}
    if support.is_discrete:
        rules["Counts cannot be negative"] = outside & (y < 0)
        rules["Counts must be whole numbers"] = outside & (y % 1 > 0)
        if (trials := getattr(support, "upper_bound", None)) is not None:
            rules["A count's trials must be a whole number"] = trials % 1 > 0
            rules['Counts cannot exceed their trials (the column "trials" of x, or 1)'] = y > trials
    else:
        rules["The model's family needs positive values"] = outside & (y <= 0) & support(1e-9)
    rules[f"The model's family needs values in {_named(support)}"] = outside
    # One of these signals is valid under any usual link.
    possible = [jnp.isfinite(family.log_density(signal, y)) for signal in (0 * y, 0.5 + 0 * y, y)]
    rules[
        "Each value must be possible under the model's family (a negative exposure allows none, "
        "and an exposure of zero only a count of zero)"
    ] = ~jnp.any(jnp.stack(possible), axis=0)
    return [{words: jnp.broadcast_to(wrong, y.shape)} for words, wrong in rules.items()]


def _named(support: object) -> str:
    low, high = (getattr(support, end, None) for end in ("lower_bound", "upper_bound"))
    if isinstance(low, int | float) and isinstance(high, int | float):
        return f"the range from {low:g} to {high:g}"
    return "its support"
