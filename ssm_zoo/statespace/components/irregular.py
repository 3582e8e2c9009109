"""Observations at irregular times, and the Ornstein-Uhlenbeck process."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.operators import Matrix, Selection
from ssm_zoo.kalman.system import Varying
from ssm_zoo.statespace.components.block import Block, Channel, Readout
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.distributions.noise import Noise, NoiseLike, as_noise


@pytree
class OrnsteinUhlenbeck(Component):
    """Stationary noise whose correlation over a time d is exp(-d / timescale).

    It is an AR(1) in continuous time, and starts from its stationary distribution.

    Args:
        timescale: Positive, in the units of `times`.
        noise: Its stationary standard deviation; or a `Gaussian` or `StudentT` of that scale.
        times: (steps,) The times of the observations, such as a column of `data.x`. By default they
            are one apart.

    Raises:
        ModelError: When the model is used, if `times` has another shape.
    """

    timescale: ArrayLike
    noise: NoiseLike
    times: ArrayLike | None = None

    def block(self, steps: int) -> Block:
        noise = as_noise(self.noise)
        gap = jnp.ones(steps) if self.times is None else gaps(self.times, steps)
        # Equal times would put a zero under the root, whose gradient is not finite there.
        renewed = jnp.sqrt(-jnp.expm1(-2 * jnp.where(gap == 0, 1, gap) / self.timescale))
        return Block(
            design=np.ones(1),
            transition=Matrix(Varying(jnp.exp(-gap / self.timescale)[:, None, None])),
            loading=Selection((0,), 1),
            channels=(Channel("ar", scaled(noise, renewed * (gap != 0))),),
            initial_mean=np.zeros(1),
            initial_cov=jnp.ravel(noise.scale)[0] ** 2 * np.eye(1),
            readouts={"ornstein_uhlenbeck": Readout(np.ones(1))},
        )


def gaps(times: Any, steps: int) -> Array:
    """(steps,) From each time to the next; NaN, which engines refuse, where time goes back."""
    times = jnp.asarray(times) * 1.0
    if times.shape not in ((steps,), (steps, 1)):
        raise ModelError(f"times must have shape ({steps},), as data.x[:, 0], not {times.shape}.")
    times = times.ravel()
    gap = jnp.diff(times, append=times[-1])
    # The regressors of a padded series end in zeros.
    padding = jnp.cumsum(jnp.append(times[1:], 0)[::-1] != 0)[::-1] == 0
    return jnp.where(gap >= 0, gap, jnp.where(padding, 0, jnp.nan))


def scaled(noise: Noise, factor: Array) -> Noise:
    return replace(noise, scale=noise.scale * factor)  # type: ignore[type-var]
