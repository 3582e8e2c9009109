"""A block of a linear system: what a component gives, and how its defaults are filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import Matrix, Operator, Selection
from ssm_zoo.kalman.system import Varying, is_varying
from ssm_zoo.statespace.distributions.noise import Noise, NoiseLike, as_noise


@dataclass(frozen=True)
class Channel:
    """One noise and where it enters."""

    kind: str
    """The name of its shocks."""
    noise: Noise
    column: int | None = 0
    """Its first column of the loading; None is the observation noise."""
    width: int = 1
    """How many independent columns share its scale."""
    delay: int = 1
    """The steps from a shock to the first observation that it moves."""
    lead: int = 0
    """The steps at the start in which a shock cannot be told from the diffuse first state."""
    series: int = 0
    """Which of several series, once their observation noise is split by `Linear.weighted`."""
    routine: bool = False
    """Whether its shocks are a noise's heavy tails, and so no events."""
    span: Any = None
    """Set if its shocks multiply the noises and add nothing: see `VarianceShifts`."""
    spacing: int = 1
    """The fewest steps from one such shock to the next."""


class FixedEffects(NamedTuple):
    """x[t] . coefficients, kept apart so that a sampler can draw the coefficients at once."""

    x: Any
    coefficients: Any

    @property
    def offset(self) -> Varying:
        return Varying(jnp.sum(self.x * self.coefficients, axis=1))


@dataclass(frozen=True)
class Readout:
    """A named quantity, weights . state + offset. Either may be `Varying`."""

    weights: Any
    offset: Any = 0.0


@dataclass(frozen=True)
class Block:
    """What a `Component` adds to the system, with m states and q noises.

        signal[t]  = offset + design . state[t]
        state[t+1] = transition state[t] + loading noise[t]

    `design`, `transition`, `loading`, `noise`, `offset` and each readout vary over time if they
    have a first axis of steps. For p series `design` is (p, m), `offset` is (p,), and the
    component's `shape` is (p,).

    Args:
        design: (m,).
        transition: (m, m).
        loading: (m, q); by default the identity.
        channels: Made from `noise`; leave it out.
        initial_mean: (m,) The mean of the first state; by default zero.
        initial_cov: (m, m) Its covariance.
        diffuse: The states whose first value has infinite variance; by default all of them if there
            is no `initial_cov`.
        offset: A known addition to the signal.
        readouts: By name, the (m,) weights of each sum of states that results report. By default
            that is the block's signal, under the name of its class.
        delicate: Whether a fit checks that its start costs the filter no digits. It always does for
            a block of plain arrays.
        effects: Regressions that add to `offset`; leave it out.
        noise: One standard deviation for all, (q,) of them, or a tuple of q noises.

    Examples:
        >>> import numpy as np
        >>> from ssm_zoo.statespace import Block, Component, Gaussian, StateSpace
        >>> class Zigzag(Component):
        ...     def __init__(self, sigma):
        ...         self.sigma = sigma
        ...
        ...     def block(self, steps):
        ...         return Block(design=np.ones(1), transition=-np.eye(1), noise=self.sigma)
        >>> list(StateSpace(Zigzag(0.1), Gaussian(1.0), 20).linear().readouts)
        ['zigzag']
    """

    design: Any
    transition: Any
    loading: Any = None
    channels: tuple[Channel, ...] = ()
    initial_mean: Any = None
    initial_cov: Any = None
    diffuse: Any = None
    offset: Any = 0.0
    readouts: dict[str, Any] = field(default_factory=dict)
    delicate: bool = False
    effects: tuple[FixedEffects, ...] = ()
    noise: NoiseLike | Sequence[NoiseLike] = 0.0

    def completed(self, steps: int, shape: tuple[int, ...], name: str) -> "Block":
        """As the kernels take it: checked, with operators for matrices and with no default left."""
        if isinstance(self.transition, Operator):
            return replace(self, diffuse=self.diffuse or ())
        size = np.shape(jnp.atleast_1d(jnp.asarray(self.design)))[-1]
        design = per_step("The design", self.design, steps, (*shape, size))
        loading: Operator = Selection(tuple(range(size)), size)
        if self.loading is not None:
            noises = np.shape(jnp.atleast_1d(jnp.asarray(self.loading)))[-1]
            loading = Matrix(per_step("The loading", self.loading, steps, (size, noises)))
        offset = per_step("The offset", self.offset, steps, shape if np.ndim(self.offset) else ())
        readouts = {
            key: Readout(per_step(f"The readout {key!r}", weights, steps, (size,)))
            for key, weights in self.readouts.items()
        }
        diffuse = self.diffuse
        if diffuse is None:
            diffuse = range(size) if self.initial_cov is None else ()
        if not all(state in range(size) for state in diffuse):
            raise ModelError(f"diffuse must list states from 0 to {size - 1}, not {self.diffuse}.")
        return Block(
            design=design,
            transition=Matrix(per_step("The transition", self.transition, steps, (size, size))),
            loading=loading,
            channels=one_channel_each(name, self.noise, loading.shape[1], steps),
            initial_mean=_first("initial_mean", self.initial_mean, (size,)),
            initial_cov=_first("initial_cov", self.initial_cov, (size, size)),
            diffuse=tuple(sorted({int(state) for state in diffuse})),
            offset=offset if is_varying(offset) or np.ndim(offset) else self.offset,
            readouts=readouts or {name: Readout(design, offset)},
            delicate=True,
        )


def per_step(name: str, value: Any, steps: int, shape: tuple[int, ...] = ()) -> Any:
    """Check a user's input: `shape` is constant, and `shape` after a time axis is `Varying`."""
    value = jnp.asarray(value)
    if value.shape == shape:
        return value
    if value.shape == (steps, *shape):
        return Varying(value)
    constant = f"have shape {shape}" if shape else "be a number"
    raise ModelError(
        f"{name} has shape {value.shape}. It must {constant}, or have shape {(steps, *shape)} to "
        "vary over time. What varies must come from `data`, which is longer for a forecast."
    )


def one_channel_each(kind: str, noise: Any, count: int, steps: int = 0) -> tuple[Channel, ...]:
    """Channels from one noise for all, a tuple of noises, or scales along an array's last axis."""
    if not isinstance(noise, tuple | list):
        shape = () if isinstance(noise, Noise) else np.shape(as_noise(noise).scale)
        shared = not shape or (count == 1 and shape == (steps,))
        noise = [noise] * count if shared else list(jnp.asarray(noise).T)
    if len(noise) != count:
        raise ModelError(f"There must be one {kind} noise or {count} of them, not {len(noise)}.")
    return tuple(Channel(f"{kind}_{j}", as_noise(each), column=j) for j, each in enumerate(noise))


def _first(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    if value is None:
        return np.zeros(shape)
    value = jnp.asarray(value) * 1.0
    if value.shape != shape:
        raise ModelError(f"{name} has shape {value.shape}, but must have shape {shape}.")
    return value
