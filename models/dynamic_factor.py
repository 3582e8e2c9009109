"""The dynamic factor model."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.limits import check_states
from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.errors import ModelError
from ssm_zoo.models._identified import Loadings
from ssm_zoo.models._intercept import intercept
from ssm_zoo.models._vectors import series_count, with_vector_regression
from ssm_zoo.statespace import (
    VARMA,
    Block,
    Component,
    Data,
    Gaussian,
    Offset,
    StateSpace,
    Stationary,
    reusable,
    stationary_matrices,
)
from ssm_zoo.statespace.components.block import Readout


@reusable()
def dynamic_factor(data: Data, *, factors: int = 1, order: int = 1, error_order: int = 0) -> None:
    """Several stationary series that are moved by a few common factors.

        y[t]        = intercept + x[t] . beta + loadings factor[t] + error[t]
        factor[t]   = phi[0] factor[t-1] + ... + N(0, I)
        error[t, j] = phi_error[j, 0] error[t-1, j] + ... + N(0, sigma_obs[j]^2)

    `loadings` is zero above its diagonal and positive on it, which fixes the factors' signs and
    rotation. So put first the series that load most surely. With several factors `phi` is a
    function of the site `phi_free`, as in `varma`.

    Priors: `loadings` is normal and `sigma_obs` half-normal, at each series' SD. `phi_error`
    and one factor's `phi` are uniform over the stationary region, `phi_free` is standard normal,
    and `intercept` and `beta` are wide and normal. The states start stationary.

    Source: Stock and Watson (1991), "A probability model of the coincident economic indicators";
    Geweke and Zhou (1996), "Measuring the pricing error of the arbitrage pricing theory".

    Args:
        data: The series, of shape (steps, p), as `sz.as_data` gives them.
        factors: How many, fewer than p.
        order: The factors' number of lags.
        error_order: That of each series' own error.

    Raises:
        ModelError: If there are not more series than factors.
    """
    series, count = series_count(data, "dynamic_factor"), whole("factors", factors)
    order, error_order = whole("order", order, 0), whole("error_order", error_order, 0)
    if count >= series:
        raise ModelError(f"{series} series allow at most {series - 1} factors, not {count}.")
    check_states(count * order + series * error_order, data.steps)
    loadings, phi = numpyro.sample("loadings", Loadings(data.spread, count)), None
    if order and count == 1:
        phi = jnp.reshape(numpyro.sample("phi", Stationary(order)), (order, 1, 1))
    elif order:
        free = numpyro.sample("phi_free", dist.Normal().expand([order, count, count]))
        phi = numpyro.deterministic("phi", stationary_matrices(free))
    sigma = numpyro.sample("sigma_obs", dist.HalfNormal(data.spread))
    states = _Factors(loadings, phi) + Offset(intercept(data)[None], "mean")
    if error_order:
        own = numpyro.sample("phi_error", Stationary(error_order).expand([series]))
        states, sigma = states + VARMA(jnp.diag(sigma), jax.vmap(jnp.diag, 1)(own)), 0.0
    model = StateSpace(with_vector_regression(states, data), Gaussian(sigma), data.steps)
    numpyro.sample("y", model, obs=data.y)


@pytree
class _Factors(Component):
    loadings: Any
    phi: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.loadings.shape[:1]

    def block(self, steps: int) -> Block:
        block = VARMA(np.eye(self.loadings.shape[1]), self.phi).block(steps)
        names = ["factor"] if len(block.design) == 1 else None
        names = names or [f"factor_{j}" for j in range(len(block.design))]
        readouts = dict(zip(names, map(Readout, block.design), strict=True))
        return replace(block, design=self.loadings @ block.design, readouts=readouts)
