"""What the programs with a link function share: the family, its exposure, and their priors."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ssm_zoo.errors import ModelError
from ssm_zoo.statespace import Component, Data, Offset, Regression, families
from ssm_zoo.statespace.distributions.family import Family

FAMILIES = ("poisson", "negative_binomial", "binomial", "gamma")
# On the scale of logs or log odds: the prior SD of an intercept, or of one SD of a regressor.
WIDE = 2.5
# Keeps a concentration finite at a `sigma_obs` of zero.
_LEAST_DISPERSION = 1e-12


class Link(NamedTuple):
    family: Family
    centre: Any
    """The constant signal that gives the series' mean."""


def linked(name: str, data: Data) -> Link:
    """The family of that name, with the data's exposure or trials. It may draw `sigma_obs`."""
    if name not in FAMILIES:
        raise ModelError(f"There is no family {name!r}. Choose from {', '.join(FAMILIES)}.")
    column = data.exposure_column
    size, usual = (1.0, 1.0) if column is None else (data.x[:, column], data.x_mean[column])
    # Data that the family cannot have are refused by date, so they must not spoil the priors first.
    mean = jnp.abs(data.mean) / jnp.where(usual > 0, usual, 1)
    centre = jnp.log(jnp.where(mean > 0, mean, 1 / data.count))
    if name == "poisson":
        return Link(families.poisson(size), centre)
    if name == "binomial":
        rest = jnp.where(mean < 1, 1 - mean, 1 / data.count)
        return Link(families.binomial(size), centre - jnp.log(rest))
    dispersion = numpyro.sample("sigma_obs", dist.HalfNormal(1.0)) ** 2
    concentration = 1 / (dispersion + _LEAST_DISPERSION)
    if name == "negative_binomial":
        return Link(families.negative_binomial(concentration, size), centre)
    if column is not None:
        raise ModelError("The gamma family takes no exposure. Divide the series by it instead.")
    return Link(families.gamma(concentration), centre)


def with_regression(states: Component, data: Data) -> Component:
    """Add the columns of x, if any, but for an exposure."""
    if not (columns := regressor_columns(data)).size:
        return states
    beta = numpyro.sample("beta", dist.Normal(0.0, WIDE / data.x_scale[columns]))
    return states + Regression(data.x[:, columns], beta)


def intercept(name: str, data: Data, centre: Any, width: Any = WIDE) -> Offset:
    """Wide about `centre`, and wider by what regressors far from zero may add to it."""
    if (columns := regressor_columns(data)).size:
        width += WIDE * jnp.sum(jnp.abs(data.x_mean / data.x_scale)[columns])
    return Offset(numpyro.sample(name, dist.Normal(centre, width)), "mean")


def regressor_columns(data: Data) -> np.ndarray:
    count = 0 if data.x is None else data.x.shape[1]
    return np.array([column for column in range(count) if column != data.exposure_column], int)
