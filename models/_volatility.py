"""What the stochastic volatility programs share."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.system import over_time
from ssm_zoo.models._families import intercept, with_regression
from ssm_zoo.statespace import Data, Gaussian, Offset
from ssm_zoo.statespace.assembly import assemble

WIDTH = 10.0
"""The prior SD of the log variance's mean."""


def usual_log_variance(data: Data) -> Any:
    if data.exposure_column is not None:
        raise ModelError("Returns have no exposure or trials. Rename that column of x.")
    return jnp.log(data.mean**2 + data.spread**2)


def persistence() -> Any:
    return numpyro.sample("phi", shifted(WholeBeta(20.0, 1.5), -1.0, 2.0))


def volatility_path(data: Data) -> tuple[Any, Any]:
    """The returns' SD by step, and the standard noises that move it on, as sites."""
    phi, sigma = persistence(), numpyro.sample("sigma", dist.HalfNormal(1.0))
    first = numpyro.sample("first", dist.Normal()) * sigma / jnp.sqrt(1 - phi**2)
    noise = numpyro.sample("noise", dist.Normal().expand([data.steps]))
    ar = jax.lax.scan(lambda ar, step: (phi * ar + step, ar), first, sigma * noise)[1]
    # The data fix mu plus the mean of ar, and neither alone. With that sum for the site, mu keeps
    # its prior and NUTS meets no ridge.
    drift = jnp.sum(ar * (jnp.arange(data.steps) < data.count)) / data.count
    average = intercept("average", data, usual_log_variance(data) + drift, WIDTH)
    mean = Offset(numpyro.deterministic("mu", average.value - drift))
    known = assemble(with_regression(mean, data), Gaussian(0.0), data.steps).system.obs_offset
    path = over_time(known, data.steps) + ar
    return numpyro.deterministic("volatility", jnp.exp(path / 2)), noise


def shifted(distribution: dist.Distribution, by: float, times: float = 1.0) -> dist.Distribution:
    move = dist.transforms.AffineTransform(by, times, domain=distribution.support)
    return dist.TransformedDistribution(distribution, move)


class WholeBeta(dist.Beta):
    """A Beta distribution whose parameters are whole or half numbers.

    It is drawn as a ratio of chi-squares, since a gamma sampler takes seconds to compile.
    """

    pytree_aux_fields = ("counts",)

    def __init__(self, first: float, second: float) -> None:
        self.counts = round(2 * first), round(2 * (first + second))
        super().__init__(first, second)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        squares = jax.random.normal(key, (self.counts[1], *sample_shape)) ** 2
        return jnp.sum(squares[: self.counts[0]], axis=0) / jnp.sum(squares, axis=0)
