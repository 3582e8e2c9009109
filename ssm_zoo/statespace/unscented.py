"""The unscented Kalman filter: an approximate likelihood for nonlinear Gaussian states.

It keeps a normal distribution of the state, and passes a few points of it through the means and
variances of the transition and of the observation. It is exact for a linear Gaussian model.

Source: Julier and Uhlmann (2004), "Unscented filtering and nonlinear estimation".
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import block_diag, solve_triangular

from ssm_zoo.kalman.operators import product
from ssm_zoo.statespace.markov import Markov, each_distribution, has_density, is_distribution
from ssm_zoo.statespace.programs.handlers import unwrapped

if TYPE_CHECKING:
    from ssm_zoo.statespace.distribution import StateSpace

Moments = tuple[Array, ...]
# A part without noise leaves a covariance singular, so this share of its diagonal is added.
_JITTER = 1e-10


def applies(model: "StateSpace") -> bool:
    """Whether the states are real, their noises are normal, and an observation has two moments."""
    chain = model.states
    if not isinstance(chain, Markov) or chain.is_simulator:
        return False
    state = chain.example()
    if not all(jnp.issubdtype(part.dtype, jnp.floating) for part in jax.tree.leaves(state)):
        return False
    noises = filter(has_density, each_distribution(chain.following(state, jnp.asarray(1))))
    try:
        _moments([chain.initial, model.family.at(0, model.steps).given(state)])
    except NotImplementedError:
        return False
    return all(
        isinstance(unwrapped(each), dist.Normal | dist.MultivariateNormal) for each in noises
    )


def log_likelihood(model: "StateSpace", y: Array) -> Array:
    """Each observation is taken as normal, with the mean and the variance that it is predicted."""
    chain = model.states
    assert isinstance(chain, Markov)
    restore = ravel_pytree(chain.example())[1]

    def observed(state: Moments, value: Array, t: Array) -> tuple[Moments, Array]:
        family, seen = model.family.at(t, model.steps), ~jnp.isnan(jnp.ravel(value))
        mean, cov, cross = _transformed(lambda point: family.given(restore(point)), *state)
        root = _cholesky(jnp.where(seen & seen[:, None], cov, jnp.eye(len(seen))))
        error = _solved(root, jnp.where(seen, jnp.nan_to_num(jnp.ravel(value)) - mean, 0))
        gain = _solved(root, jnp.where(seen, cross, 0).T)
        density = -(jnp.sum(error**2) + seen.sum() * np.log(2 * np.pi)) / 2
        mean = state[0] + jnp.sum(gain * error[:, None], axis=0)
        return (mean, state[1] - product(gain.T, gain)), density - jnp.log(jnp.diag(root)).sum()

    def step(state: Moments, row: Any) -> tuple[Moments, Array]:
        ahead = _transformed(lambda point: chain.following(restore(point), row[1]), *state)
        return observed(ahead[:2], *row)

    y = jnp.asarray(y)
    first, density = observed(_moments(chain.initial), y[0], jnp.asarray(0))
    return density + jnp.sum(lax.scan(step, first, (y[1:], jnp.arange(1, len(y))))[1])


def _transformed(given: Callable[[Array], Any], mean: Array, cov: Array) -> tuple[Array, ...]:
    """The mean and covariance of a draw from `given(state)`, and its covariance with the state."""
    size = len(mean)
    # Three matches a normal's fourth moment. Past three states that would take a negative weight.
    reach = max(size, 3)
    weights = np.r_[1 - size / reach, np.full(2 * size, 0.5 / reach)][:, None]
    floor = _JITTER * jnp.abs(jnp.diag(cov)) + jnp.finfo(cov.dtype).tiny ** 0.5
    root = np.sqrt(reach) * _cholesky(cov + jnp.diag(floor)).T
    offsets = jnp.concatenate([jnp.zeros((1, size)), root, -root])
    means, covs = jax.vmap(lambda offset: _moments(given(mean + offset)))(offsets)
    centre = jnp.sum(weights * means, axis=0)
    apart = weights * (means - centre)
    within = jnp.sum(weights[:, :, None] * covs, axis=0)
    return centre, within + product(apart.T, means - centre), product(offsets.T, apart)


def _moments(distribution: Any) -> Moments:
    """Of a distribution, or of a dict or tuple of independent ones and plain values, laid flat."""
    means, covs = [], []
    for each in each_distribution(distribution):
        if isinstance(each, dist.MultivariateNormal) and not each.batch_shape:
            mean, cov = each.mean, each.covariance_matrix
        elif not is_distribution(each):
            mean, cov = each, np.zeros((np.size(each),) * 2)
        elif has_density(each) and unwrapped(each).event_shape:
            raise NotImplementedError
        else:
            mean, variance = (jnp.broadcast_to(m, each.shape()) for m in (each.mean, each.variance))
            cov = jnp.diag(variance.ravel())
        means.append(jnp.ravel(mean) * 1.0)
        covs.append(cov * 1.0)
    return jnp.concatenate(means), block_diag(*covs)


# A call to LAPACK inside a loop costs more than a small step's arithmetic.
def _cholesky(cov: Array) -> Array:
    return jnp.sqrt(cov) if len(cov) == 1 else jnp.linalg.cholesky(cov)


def _solved(root: Array, right: Array) -> Array:
    return right / root[0, 0] if len(root) == 1 else solve_triangular(root, right, lower=True)
