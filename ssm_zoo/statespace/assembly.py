"""From components and a noise to a checked linear system."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.system import System, Varying, by_step, is_varying
from ssm_zoo.statespace.components.block import Channel, Readout, per_step
from ssm_zoo.statespace.components.component import Component, added, block_of, joined
from ssm_zoo.statespace.components.trend import Level
from ssm_zoo.statespace.distributions.noise import Gaussian, Noise, StudentT
from ssm_zoo.statespace.flattening import flattened
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.shocks import OUTLIER, Shocks
from ssm_zoo.statespace.sizes import Mixture


def assemble(states: Component, observation: Noise, steps: int) -> Linear:
    block, shape = block_of(states, steps), states.shape
    if not block.transition.shape[0]:
        # The kernels need a state, so a pure regression gets one that is always zero.
        nothing = replace(Level().block(steps), diffuse=())
        zero = np.zeros((*shape, 1))
        readouts = {name: Readout(zero, r.offset) for name, r in block.readouts.items()}
        kept: dict[str, Any] = {"offset": block.offset, "effects": block.effects}
        block = replace(nothing, design=zero + 1, readouts=readouts, **kept)
    channels = (Channel(OUTLIER.name, observation, column=None, delay=0), *block.channels)
    columns = [_repeated(_variance(channel, steps), channel.width) for channel in block.channels]
    system = System(
        design=block.design,
        transition=block.transition,
        loading=block.loading,
        obs_var=_variance(channels[0], steps, shape),
        state_var=joined(columns, steps),
        initial_mean=block.initial_mean,
        initial_cov=block.initial_cov,
        obs_offset=added([block.offset, *(each.offset for each in block.effects)], steps),
        diffuse=block.diffuse,
    )
    readouts = block.readouts
    if shape:
        if any(c.noise.shocks or getattr(c.noise, "tails", None) for c in channels):
            raise ModelError("A model of several series takes no shocks.")
        system, readouts = flattened(system, readouts, steps, *shape)
    linear = Linear(system, steps, tuple(map(_checked, channels)), readouts, shape, block.delicate)
    linear = replace(linear, effects=block.effects, known_offset=block.offset)
    kinds = [channel.kind for channel in linear.shocked]
    if twice := [kind for kind in kinds if kinds.count(kind) > 1]:
        raise ModelError(
            f"Two noises have shocks of the kind {twice[0]!r}. Give each its own Kind."
        )
    if linear.competing:
        _check_competing(linear)
        return linear
    return replace(linear, channels=tuple(map(_in_absolute_units, linear.channels)))


def _variance(channel: Channel, steps: int, shape: tuple[int, ...] = ()) -> Any:
    name = "observation" if channel.column is None else channel.kind
    scale = channel.noise.scale
    if shape and not np.ndim(scale):
        scale = jnp.full(shape, scale)
    scale = per_step(f"The scale of the {name} noise", scale, steps, shape)
    return jax.tree.map(lambda value: value**2.0, scale)


def _repeated(variance: Any, width: int) -> Any:
    if is_varying(variance):
        return Varying(jnp.repeat(variance.values[:, None], width, axis=1))
    return jnp.full(width, variance)


def _checked(channel: Channel) -> Channel:
    """Check a channel's noise, and give it the name of its shocks."""
    noise = channel.noise
    if isinstance(noise, StudentT):
        noise.check()
    if not isinstance(noise, Gaussian):
        return channel
    for shocks in (noise.shocks, noise.tails):
        if shocks is None:
            continue
        if not isinstance(shocks, Shocks):
            raise ModelError("A noise's shocks must be Shocks(size, rate).")
        if channel.width > 1:
            raise ModelError(
                f"The {channel.kind} component has several noises, and takes no shocks."
            )
        shocks.check()
    return (
        replace(channel, kind=noise.shocks.kind.name)
        if noise.shocks and noise.shocks.kind
        else channel
    )


def _in_absolute_units(channel: Channel) -> Channel:
    noise = channel.noise
    if not isinstance(noise, Gaussian) or noise.shocks is None:
        return channel
    size = noise.shocks.size.in_noise(jnp.asarray(noise.scale) ** 2)
    return replace(channel, noise=replace(noise, shocks=replace(noise.shocks, size=size)))


def _check_competing(linear: Linear) -> None:
    which = "A model with aftershocks, tails or shifts of variance"
    if any(isinstance(shocks.rate, dist.Distribution) for shocks in linear.shocks):
        raise ModelError(
            f"{which} takes a number for each rate. Draw it with numpyro.sample first."
        )
    if not all(isinstance(shocks.size, Mixture) for shocks in linear.shocks):
        raise ModelError(f"{which} takes sizes that are mixtures of normals, not uniform ones.")
    if linear.weighted or by_step((linear.system.transition, linear.system.loading))[0]:
        raise ModelError(f"{which} takes no Student-t noise, and no transition that varies.")
    if not linear.additive or len(linear.shocked) > len(linear.additive) + 1:
        raise ModelError(f"{which} needs shocks on some noise, and at most one VarianceShifts.")
