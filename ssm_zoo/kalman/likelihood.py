"""The log-likelihood, with its derivative taken from the smoother."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from ssm_zoo.kalman.multivariate.decorrelation import Decorrelated
from ssm_zoo.kalman.passes import Backward, total_log_density
from ssm_zoo.kalman.routes import IN_TURN, STEADY, Route, likelihood_route
from ssm_zoo.kalman.steady import padded
from ssm_zoo.kalman.system import (
    AnySystem,
    MultivariateSystem,
    System,
    aligned,
    each_step,
    is_varying,
    over_time,
)


@partial(jax.jit, static_argnames="parallel")
def log_likelihood(model: AnySystem, y: ArrayLike, *, parallel: bool | None = None) -> Array:
    """The exact diffuse log-likelihood of `y`.

    Every observed value contributes -log(2 pi)/2, those of the diffuse phase too, and a diffuse
    state has prior variance kappa in its own units: this is the limit of the ordinary
    log-likelihood plus log(kappa)/2 for each diffuse state, and statsmodels' convention.

    Derivatives in variances, offsets, loadings, the initial distribution and `y` take one backward
    pass and store no covariance. Those in the design, the transition or `obs_cov` go through the
    filter by automatic differentiation. On a long series of scalar observations the covariance is
    held once it has settled.

    Args:
        model: The system, with m states and q noises.
        y: (n,) The series, or (n, p) for vector observations. NaN is a missing value.
        parallel: Whether to run in parallel over time; by default for a long series on an
            accelerator.

    Returns:
        A scalar.

    Raises:
        ValueError: If the shape of `y` does not fit the system, or what varies in it over time.
    """
    if isinstance(model, MultivariateSystem):
        flat = Decorrelated(model, y)
        model, y = flat.system, flat.y
    model, y = aligned(model, y)
    passes = likelihood_route(model, y, parallel)
    return _log_likelihood(passes, *(padded(model, y) if passes is STEADY else (model, y)))


def _by_filter(passes: Route, model: System, y: Array) -> Array:
    return total_log_density(model, passes.forward(model, y))


_log_likelihood = jax.custom_jvp(_by_filter, nondiff_argnums=(0,))


def _jvp(
    passes: Route, primals: tuple[System, Array], tangents: tuple[System, Array]
) -> tuple[Array, Array]:
    model, y = primals
    if _moves((tangents[0].design, tangents[0].transition)):
        # A covariance can settle before its derivative does.
        passes = IN_TURN if passes is STEADY else passes
        return _jvp_of_moving(partial(_by_filter, passes), primals, tangents)
    passed = passes.forward(model, y)
    scores = passes.backward(model, passed)
    linear = _linearised(model, scores, loading_moves=_moves(tangents[0].loading))
    return total_log_density(model, passed), _jvp_of_moving(linear, primals, tangents)[1]


_log_likelihood.defjvp(_jvp, symbolic_zeros=True)


def _linearised(at: System, scores: Backward, loading_moves: bool) -> Callable[..., Array]:
    """A linear function that has the log-likelihood's gradient at `at`.

    A noise with mean c and variance V has dL/dc = r and dL/dV = (r r' - N)/2, where r and N
    are the smoother's score and information for that noise.
    """
    steps = len(scores.obs_score)

    def linear(model: System, y: Array) -> Array:
        residual = over_time(model.obs_offset, steps) - jnp.where(jnp.isnan(y), 0, y)
        obs_weight = scores.obs_score**2 - scores.obs_information
        first = scores.initial_score
        total = (
            jnp.sum(scores.obs_score * residual)
            + jnp.sum(obs_weight * over_time(model.obs_var, steps)) / 2
            + jnp.sum(first * model.initial_mean)
            + jnp.sum((jnp.outer(first, first) - scores.initial_information) * model.initial_cov)
            / 2
        )
        if is_varying(model.state_var):
            noise_weight = scores.noise_score**2 - scores.noise_information
            total += jnp.sum(noise_weight * model.state_var.values) / 2
        else:
            total += jnp.sum(scores.summed_noise_weight * model.state_var) / 2
        if model.state_offset is not None:
            total += jnp.sum(scores.state_score * over_time(model.state_offset, steps))
        if loading_moves:
            weight = scores.noise_score[:, :, None] * scores.state_score[:, None, :]
            weight = (weight - scores.noise_coupling) * over_time(at.state_var, steps)[:, :, None]
            terms = each_step(lambda now, w: jnp.sum(now.dense().T * w), model.loading, weight)
            total += jnp.sum(terms)
        return total.astype(y.dtype)

    return linear


def _moves(tangents: Any) -> bool:
    return any(not isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangents))


def _jvp_of_moving(function: Callable[..., Array], primals: Any, tangents: Any) -> Any:
    """`jax.jvp`, with the inputs whose tangents are symbolic zeros held constant."""
    leaves, structure = jax.tree.flatten(primals)
    moving = {i: leaf for i, leaf in enumerate(jax.tree.leaves(tangents)) if _moves(leaf)}

    def of_moving(values: dict[int, Array]) -> Array:
        return function(
            *jax.tree.unflatten(structure, [values.get(i, x) for i, x in enumerate(leaves)])
        )

    return jax.jvp(of_moving, ({i: leaves[i] for i in moving},), (moving,))
