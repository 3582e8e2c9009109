"""Stochastic variational inference with a normal guide on the unconstrained scale, from BlackJAX.

Sources: Kucukelbir and others (2017), "Automatic differentiation variational inference"; Yao and
others (2018), "Yes, but did it work? Evaluating variational inference", for the Pareto k.

Adam's steps have one size in every direction, and a posterior may be a thousand times narrower than
its prior. So the search runs in rounds, each in the coordinates that whiten the guide so far.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.vi import fullrank_vi, meanfield_vi
from jax import Array, lax
from scipy.stats import norm

from ssm_zoo._runtime.checks import positive, whole
from ssm_zoo._runtime.compiling import compiled_for, compiled_quickly
from ssm_zoo._runtime.limits import check_draws, check_memory
from ssm_zoo._runtime.progress import progress_bar
from ssm_zoo._runtime.pytree import choose
from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.importance import weights
from ssm_zoo.inference.latent_paths import with_latent_paths
from ssm_zoo.inference.support import usual_causes
from ssm_zoo.inference.target import Target
from ssm_zoo.optimize import lbfgs
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.approximation import approximated
from ssm_zoo.statespace.distribution import Structure

_MOST_FULL_RANK = 30
_FIRST_SD, _MODE_ITERATIONS, _DIFFERENCE = 0.3, 300, 1e-4
_ROUNDS, _GRADIENT_DRAWS, _JUDGING_DRAWS, _BATCH = 3, 4, 64, 8


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    iterations: int = 2000,
    learning_rate: float = 0.1,
    full_rank: bool | None = None,
    draws: int = 4000,
) -> Posterior:
    """The guide has a `full_rank` covariance by default with at most 30 parameters.

    The draws are the guide's own. Their importance weights only judge it.
    """
    dimension = target.program.layout.dimension
    whole("iterations", iterations)
    positive("learning_rate", learning_rate)
    check_draws(whole("draws", draws), 3 * dimension + 2)
    full_rank = dimension <= _MOST_FULL_RANK if full_rank is None else bool(full_rank)
    check_memory(8 * full_rank * dimension**2, "A full-rank guide", "Pass full_rank=False.")
    rng, guides = np.random.default_rng(seed), _starts(target, full_rank)
    guide = guides[0]
    if dimension:
        guide = _optimised(jax.device_put(target), guides, rng, iterations, learning_rate, progress)

    normals = rng.standard_normal((draws, dimension))
    params, lp, log_weights = _weighed(target, guide, normals)
    possible = np.flatnonzero(np.isfinite(lp))
    if not len(possible):
        raise ModelError(
            "The posterior density is zero at every draw from the guide. Try a lower "
            'learning_rate=, or method="auto".'
        )
    figures = weights.figures(log_weights) | {"elbo": float(log_weights[possible].mean())}
    remedy = 'Use method="auto"; more iterations= help only if the search had not settled.'
    problems = weights.problems(figures, draws, remedy, "the variational approximation")
    if len(possible) < draws:
        problems.append(
            f"The posterior density is zero at {draws - len(possible)} of the guide's {draws} "
            'draws, and others are repeated in their place. Use method="auto".'
        )
    kept = np.resize(possible, (1, draws))
    posterior = Posterior(
        (1, draws),
        {name: values[kept] for name, values in params.items()},
        {"lp": lp[kept], "log_weight": log_weights[kept]},
        problems=tuple(problems),
        figures=figures,
    )
    return with_latent_paths(posterior, target, guide.placed(normals)[kept], seed)


class _Guide(NamedTuple):
    """A normal distribution in a `Target`'s coordinates."""

    mean: Any
    root: Any
    """A square root of the covariance, or the SDs of a mean-field guide."""

    def placed(self, standard: Any) -> Any:
        return self.mean + (standard @ self.root.T if self.root.ndim == 2 else standard * self.root)

    @property
    def log_determinant(self) -> float:
        return np.linalg.slogdet(self.root)[1] if self.root.ndim == 2 else np.log(self.root).sum()

    @property
    def family(self) -> Any:
        return fullrank_vi if self.root.ndim == 2 else meanfield_vi

    def moved(self, state: Any) -> "_Guide":
        """The guide of a BlackJAX state in the coordinates that whiten this one."""
        if self.root.ndim == 1:
            return _Guide(self.placed(state.mu), self.root * np.exp(state.rho))
        size = len(self.mean)
        factor = np.diag(np.exp(state.chol_params[:size]))
        factor[np.tril_indices(size, -1)] = state.chol_params[size:]
        return _Guide(self.placed(state.mu), self.root @ factor)


def _starts(target: Target, full_rank: bool) -> list[_Guide]:
    """A guide about a draw from the prior, and the normal approximation at a mode.

    The first may be too far from a narrow posterior, and the second in the neck of a funnel.
    """
    for z, _ in target.candidates(0):
        if np.isfinite(lp := _evaluated(target, z)[1]).any():
            break
    else:
        raise ModelError(
            f"The posterior density is not finite at {target.starts_named}. "
            + usual_causes(target.program.layout)
        )
    first, sd = z[np.argmax(lp)], np.full(z.shape[1], _FIRST_SD)
    rough = _Guide(first, np.diag(sd) if full_rank else sd)
    if not len(first):
        return [rough]
    at_mode = compiled_for(_at_mode, target.program.layout.states, static_argnums=2)
    mode, curvature = jax.device_get(at_mode(target, first, full_rank))
    if not np.isfinite(curvature).all():
        return [rough]
    if not full_rank:
        return [rough, _Guide(mode, np.maximum(curvature, 1) ** -0.5)]
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # No direction starts wider than the prior.
    return [rough, _Guide(mode, vectors * np.maximum(values, 1) ** -0.5)]


def _at_mode(target: Target, z: Array, full_rank: bool) -> tuple[Array, Array]:
    """A mode, and minus the Hessian there or its diagonal, from differences of gradients."""

    def loss(z: Array) -> Array:
        return -_log_density(target, z)

    mode = lbfgs.minimise(loss, z, *jax.value_and_grad(loss)(z), _MODE_ITERATIONS)

    def gradient(index: Array) -> Array:
        """Above the mode in one coordinate for an even index, and below it for the next."""
        found = jax.grad(loss)(mode.at[index // 2].add(_DIFFERENCE * (1 - 2 * (index % 2))))
        return found if full_rank else found[index // 2]

    gradients = lax.map(gradient, jnp.arange(2 * len(z)))
    return mode, (gradients[::2] - gradients[1::2]) / (2 * _DIFFERENCE)


def _optimised(
    target: Target,
    guides: list[_Guide],
    rng: np.random.Generator,
    iterations: int,
    learning_rate: float,
    progress: bool | None,
) -> _Guide:
    """Each of the guides has a few short rounds. The best has a long one, with smaller steps."""
    step = compiled_for(_step, target.program.layout.states)
    short = iterations // (2 * _ROUNDS * len(guides))

    def after_round(guide: _Guide, steps: int, first_rate: float) -> _Guide:
        state = compiled_quickly(_standard)(guide)
        for rate in np.linspace(first_rate, 0, steps, endpoint=False):
            key = rng.integers(2**32, size=2, dtype=np.uint32)
            state = jax.block_until_ready(step(target, guide, state, key, rate))
            bar.set_description("Optimising", refresh=False)
            bar.update()
        return guide.moved(jax.device_get(state))

    with progress_bar(iterations, progress) as bar:
        for _ in range(_ROUNDS):
            guides = [after_round(guide, short, learning_rate) for guide in guides]
        normals = rng.standard_normal((_JUDGING_DRAWS, len(target.centre)))
        best = max(guides, key=lambda guide: np.median(_weighed(target, guide, normals)[2]))
        return after_round(best, iterations - _ROUNDS * len(guides) * short, learning_rate / 5)


def _weighed(target: Target, guide: _Guide, normals: np.ndarray) -> tuple[Any, ...]:
    """The parameters, log density and log importance weight of each of the guide's draws."""
    params, lp = _evaluated(target, guide.placed(normals))
    log_guide = norm.logpdf(normals).sum(axis=1) - guide.log_determinant
    return params, lp, lp - log_guide + np.sum(np.log(target.width))


def _optimiser(rate: Any) -> optax.GradientTransformation:
    # Gradients shrink by powers of ten within a round, so their scale is soon forgotten.
    return optax.adam(rate, b2=0.9)


def _standard(guide: _Guide) -> Any:
    """BlackJAX's state of a standard normal guide."""
    state = guide.family.init(guide.mean, _optimiser(0.0))
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), state)


def _step(target: Target, guide: _Guide, state: Any, key: Array, rate: Array) -> Any:
    """One step of Adam on the ELBO; none if a draw is impossible."""
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    new, info = guide.family.step(
        key,
        state,
        lambda standard: _log_density(target, guide.placed(standard)),
        _optimiser(rate),
        _GRADIENT_DRAWS,
    )
    finite = [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves((new, info))]
    return choose(jnp.stack(finite).all(), new, state)


def _log_density(target: Target, z: Array) -> Array:
    """Under a `Family`, by Laplace's approximation."""
    if target.program.layout.structure is not Structure.GAUSSIAN_STATES:
        return target.log_density(z)
    found = target.evaluate(z)
    return found.log_posterior(approximated(found.model, target.program.data.y).log_likelihood)


def _evaluated(target: Target, z: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The parameters and the log density at each row."""
    function = partial(compiled_for(_at, target.program.layout.states), jax.device_put(target))
    return map_blocks(lambda rows: function(z[rows]), np.arange(len(z)), _BATCH)


def _at(target: Target, z: Array) -> Any:
    return lax.map(lambda row: (target.evaluate(row).params, _log_density(target, row)), z)
