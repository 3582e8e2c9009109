"""Initial values: from a user's values by site to the points at which an engine starts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.target import Target
from ssm_zoo.statespace.programs.program import Program


def initialised(target: Target, init: Any, chains: int) -> Target:
    """With `Target.initial` set from one mapping for all chains, or a sequence of one a chain."""
    if init is None:
        return target
    each = [init] if isinstance(init, Mapping) else init
    if not isinstance(each, Sequence) or not all(isinstance(one, Mapping) for one in each):
        raise ValueError(
            f"init must be a dict of values by site, or a list of one for each chain, not {init!r}."
        )
    if len(each) not in (1, chains):
        raise ValueError(f"init has {len(each)} sets of values, where {chains} can be used.")
    # Each chain gets one try under some samplers, so the other sites keep clear of the tails.
    others = target.centre + target.width * np.insert(target.prior_points[1:], 0, 0, axis=0) / 2
    positions = [_positions(target.program, _checked(target, one), others) for one in each]
    return replace(target, initial=(np.stack(positions) - target.centre) / target.width)


def _checked(target: Target, given: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The values of free sites. Whatever else `Fit.params` holds may come with them."""
    program = target.program
    drawn = program.layout.regimes or ()  # A sampler draws its own first path of regimes.
    shapes = {site.name: site.shape for site in program.layout.sites if site.name not in drawn}
    known = set(shapes)
    if known & given.keys():
        known |= {f"rate_{kind}" for kind in program.layout.shock_kinds}
        known |= set(jax.eval_shape(lambda z: target.evaluate(z).params, target.centre))
    if unknown := [name for name in given if name not in known]:
        raise ModelError(
            f"init names {unknown[0]!r}, but the free sites of {program.source.name} are: "
            f"{', '.join(shapes) or 'none'}."
        )
    values = {}
    for name in shapes.keys() & given.keys():
        try:
            values[name] = np.broadcast_to(np.asarray(given[name], float), shapes[name])
        except (TypeError, ValueError):
            raise ModelError(
                f"The initial value of {name!r} must be a number or an array of shape "
                f"{shapes[name]}."
            ) from None
    return values


def _positions(program: Program, values: dict[str, np.ndarray], others: np.ndarray) -> np.ndarray:
    """The rows of `others` with those values in place, but for rows that then have no position."""
    positions, reached = jax.device_get(compiled_quickly(_placed)(program, values, others))
    usable = np.isfinite(positions).all(axis=1)
    for site in program.layout.sites:
        if site.name in values:
            # The way there and back changes a value that is outside a simplex, say.
            same = np.isclose(reached[site.name], values[site.name], 1e-5, 1e-8)
            usable &= same.reshape(len(others), -1).all(axis=1)
    if not usable.any():
        _refuse(program, values, others)
    return np.resize(positions[usable], positions.shape)


def _refuse(program: Program, values: dict[str, np.ndarray], others: np.ndarray) -> None:
    """Name one site, if one is at fault alone."""
    for name in values if len(values) > 1 else ():
        _positions(program, {name: values[name]}, others)
    shown = ", ".join(f"{name}={value}" for name, value in values.items())
    raise ModelError(
        f"The initial value {shown} is not inside the prior's support. An edge, such as a scale "
        "of zero, will not do."
    )


def _placed(program: Program, values: dict[str, Array], others: Array) -> Any:
    # A site's support may depend on those before it, so the program runs with the values held.
    holding = replace(program, fixed=program.fixed | values)

    def one(position: Array) -> Any:
        params = holding.evaluate(position).params
        position = program.unconstrained({s.name: params[s.name] for s in program.layout.sites})
        return position, program.evaluate(position).params

    return lax.map(one, others)
