"""Log densities of the observations, in the data's own units."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo import kalman
from ssm_zoo._runtime.devices import on_host
from ssm_zoo.kalman.diffuse import diffuse_phase
from ssm_zoo.kalman.passes import Forward, backward, forward
from ssm_zoo.kalman.system import System, aligned, over_time
from ssm_zoo.results.draws.lagged import changes
from ssm_zoo.results.draws.per_draw import given, over_series
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.distributions.noise import StudentT
from ssm_zoo.statespace.distributions.scale_mixture import NODES
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.programs.program import Program

F = TypeVar("F", bound=Fitted)

# Information below this share of an ordinary observation's is rounding error.
_NEGLIGIBLE = 1e-11
_GRID = np.linspace(-8, 8, 41)
# With less on any one node, the trapezoid rule's error for a normal density is below 1e-6.
_MOST_MASS, _MOST_PASSES = 0.45, 12


def filter_pass(linear: Linear, y: Array, sizes: Array) -> tuple[System, Forward]:
    system, flat = aligned(linear.with_shocks(sizes), y.ravel())
    return system, forward(system, flat)


def informative(information: Array, passed: Forward) -> Array:
    """The information, and NaN where a diffuse state can absorb the change that it is about."""
    typical = jnp.sum(passed.precision) / jnp.sum(passed.observed)
    return jnp.where(information > _NEGLIGIBLE * typical, information, jnp.nan)


def leave_one_out(fit: Fitted, draws: np.ndarray) -> np.ndarray:
    """log p(y[t] | every other value, the draw); NaN where y[t] is missing or has no such
    distribution.

    De Jong (1989), "Smoothing and interpolation with the state-space model".
    """
    return over_series(_leave_one_out, fit, draws) + fit.transform.log_jacobian(fit.observed)


def one_step(fit: Fitted, draws: np.ndarray) -> np.ndarray:
    """log p(y[t] | earlier values, the draw); NaN where y[t] is missing or diffuse."""
    return over_series(_one_step, fit, draws) + fit.transform.log_jacobian(fit.observed)


def log_jacobian(fit: Fitted) -> float:
    """What takes the diffuse log-likelihood to the data's units.

    That is a density of the values given those which fix the diffuse states. Counting these too
    would make the ranking of two transforms depend on the data's units.
    """
    if not fit.transform:
        return 0.0
    counted = ~np.isnan(fit.observed)
    if fit.program.layout.diffuse:
        with on_host():
            spent = _fixes_a_diffuse_state(fit.program, fit.params)
        counted &= ~np.asarray(spent)[: len(counted)]
    return float(fit.transform.log_jacobian(fit.observed)[counted].sum())


def signature(program: Program, posterior: Posterior) -> tuple[float, float]:
    """The log-likelihood in the model's units and the log prior: a signature of the program."""
    last = given(program, posterior, np.array([posterior.total - 1]))
    with on_host():
        likelihood, prior = densities(program, *jax.tree.map(lambda each: each[0], last))
        return float(likelihood), float(prior)


def in_data_units(fit: F) -> F:
    """The fit with its transform's Jacobian in each likelihood and evidence, to compare."""
    optimum, figures = fit.posterior.optimum, fit.posterior.figures
    densities = [name for name in figures if name.endswith(("log_likelihood", "log_evidence"))]
    if not fit.transform or not (optimum or densities):
        return fit
    term = log_jacobian(fit)
    if optimum:
        criteria = {name: getattr(optimum, name) - 2 * term for name in ("aic", "bic", "aicc")}
        optimum = replace(optimum, log_likelihood=optimum.log_likelihood + term, **criteria)
    figures = figures | {name: figures[name] + term for name in densities}
    return replace(fit, posterior=replace(fit.posterior, optimum=optimum, figures=figures))


@jax.jit
def _fixes_a_diffuse_state(program: Program, params: Any) -> Array:
    def fixes(model: StateSpace, y: Array) -> Array:
        system, flat = aligned(model.linear().system, y.ravel())
        return (diffuse_phase(system, ~jnp.isnan(flat), flat.dtype).variance > 0).reshape(y.shape)

    return program.at(params).model.by_column(fixes, program.data.y)


@jax.jit
def densities(program: Program, params: Any, sizes: Array, weights: Any) -> tuple[Array, Array]:
    def likelihood(model: StateSpace, y: Array) -> Array:
        linear = model.linear()
        system = (linear if weights is None else linear.with_weights(weights)).with_shocks(sizes)
        return kalman.log_likelihood(system, y.ravel())

    found = program.at(params)
    total = jnp.sum(found.model.by_column(likelihood, program.data.y))
    return total, found.log_prior + found.log_extra


def _one_step(linear: Linear, y: Array, sizes: Array, _key: Any = None) -> Array:
    passed = filter_pass(linear, y, sizes)[1]
    precision = jnp.where(passed.precision > 0, passed.precision, jnp.nan)
    return _log_normal(passed.innovation * precision, precision).reshape(y.shape)


class _Grid(NamedTuple):
    centre: Array
    width: Array
    log_masses: Array
    coarse: Array
    passes: Any


def on_a_grid(linear: Linear, y: Array, sizes: Array) -> tuple[Array, Array]:
    """For a model with lags: nodes for each value, and the log of each one's mass given the other
    values, over the density of the observed one. Shocks and weights are held."""
    given_lags, (system, passed) = linear.given_lags, filter_pass(linear, y, sizes)
    assert given_lags is not None
    scores = backward(system, passed)
    sd = informative(scores.obs_information, passed) ** -0.5

    def terms(flat: Array) -> Array:
        other = flat.reshape(y.shape)
        found = _one_step(given_lags(other), other, sizes).ravel()
        return jnp.where(passed.precision > 0, found, 0)

    def refined(grid: _Grid) -> _Grid:
        """A grid moves to a node that holds much mass, and narrows unless that is an end."""
        best = jnp.argmax(grid.log_masses, axis=0)
        centre = jnp.where(
            grid.coarse, grid.centre + jnp.asarray(_GRID)[best] * grid.width, grid.centre
        )
        width = grid.width / jnp.where(grid.coarse & (best % (len(_GRID) - 1) > 0), 4, 1)
        gains = changes(terms, y.ravel(), centre + _GRID[:, None] * width)
        coarse = jax.nn.softmax(gains, axis=0).max(axis=0) > _MOST_MASS
        log_masses = gains + jnp.log((_GRID[1] - _GRID[0]) * width)
        return _Grid(centre, width, log_masses, coarse, grid.passes + 1)

    def unsettled(grid: _Grid) -> Array:
        return (grid.passes == 0) | (grid.coarse.any() & (grid.passes < _MOST_PASSES))

    # The first grid spans each value's distribution with its lags held, which later steps narrow.
    centre, nothing = y.ravel() - scores.obs_score * sd**2, jnp.zeros((len(_GRID), y.size))
    grid = lax.while_loop(unsettled, refined, _Grid(centre, sd, nothing, nothing[0] > 0, 0))
    log_masses = jnp.where(grid.coarse, jnp.nan, grid.log_masses)
    return grid.centre + _GRID[:, None] * grid.width, log_masses


def _leave_one_out(linear: Linear, y: Array, sizes: Array, _key: Array) -> Array:
    if linear.given_lags is not None:
        return -jax.nn.logsumexp(on_a_grid(linear, y, sizes)[1], axis=0).reshape(y.shape)
    system, passed = filter_pass(linear, y, sizes)
    scores = backward(system, passed)
    score, information = scores.obs_score, informative(scores.obs_information, passed)
    if isinstance(linear.channels[0].noise, StudentT):
        return _over_own_weight(linear, score / information, 1 / information).reshape(y.shape)
    outliers = linear.channels[0].noise.shocks
    if outliers is None or getattr(outliers.size, "relative", False):
        return _log_normal(score, information).reshape(y.shape)
    # A point's own outlier is integrated out. Held at its draw, which only that point informs,
    # it would give importance weights of infinite variance just where they matter.
    score, present = score + information * sizes[0], sizes[0] != 0
    odds = outliers.odds(jnp.sum(present) - present, jnp.sum(passed.observed))
    if linear.competing:
        dated = linear.by_date(sizes)[: len(linear.additive)] != 0
        odds = linear.hazard.at_every_date(dated, passed.observed)[0]
        odds = jnp.where(dated[1:].any(axis=0), 0, odds)
    factor, exponent = outliers.size.bayes_factor(score, information)
    mixed = jnp.logaddexp(0, jnp.log(odds * factor) + exponent) - jnp.log1p(odds)
    return _log_normal(score, information) + mixed


def _over_own_weight(linear: Linear, error: Array, variance: Array) -> Array:
    """The log density of each error with its own weight integrated out, as an outlier is."""
    own = over_time(linear.system.obs_var, len(error))
    usual = own * linear.weights[: len(error) // linear.steps].T.ravel()
    variances = jnp.maximum(variance - own, 0) + usual * np.exp(-NODES)[:, None]
    terms = _log_normal(error / variances, 1 / variances)
    return jax.nn.logsumexp(terms + jnp.log(linear.tails.masses()[0])[:, None], axis=0)


def _log_normal(score: Array, information: Array) -> Array:
    return (jnp.log(information / (2 * jnp.pi)) - score**2 / information) / 2


def pointwise(fit: Fitted) -> dict[str, Callable[[Fitted, np.ndarray], np.ndarray]]:
    found = {"log_likelihood": leave_one_out}
    if fit.posterior.shocks is None and fit.posterior.latents is None:
        found["log_likelihood_one_step"] = one_step
    return dict(found)
