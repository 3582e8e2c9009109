"""Leitao's two-stage schemes for shocks on a variance of zero, as published.

Leitao (2004), "Simulation-based methods for time series diagnostics", schemes 5.1 and 5.2.

Where a variance is zero the states determine that equation's shocks, so a sweep that conditions on
them is stuck. Stage 1 adds noise to that equation, once, and samples all shocks and variances on
the degraded series. Stage 2 holds the flagged shocks of that kind at their mean sizes, and samples
the rest on the original series.

This targets no posterior. The answer changes with the added noise, hence with the seed; the series
is used twice; and stage 2 takes dates and sizes for certain. `collapsed_gibbs` fits the same
program exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.mcmc.gibbs import Gibbs, noiseless_kinds
from ssm_zoo.inference.target import Target, standardised
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.distributions.priors import InverseGammaVariance
from ssm_zoo.statespace.programs.binding import bind


@dataclass(frozen=True)
class TwoStagePosterior(Posterior):
    """Stage 2, but that the held shocks keep their probabilities and their rate from stage 1."""

    first_stage: Posterior | None = None


def sample(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    added_variance: float | None = None,
    added_prior: dist.Distribution | None = None,
    threshold: float = 0.5,
    held_rows: Sequence[int] | None = None,
    flat: bool = True,
    chains: int = 4,
    warmup: int = 5000,
    draws: int = 5000,
    state_sampler: str = "durbin_koopman",
) -> Posterior:
    """The scheme follows from the scale that is fixed at zero.

    Args:
        added_variance: The variance A of the added noise. Lower it if it masks a shock.
        added_prior: The prior of that scale in stage 1, which samples it although it is known.
            By default the variance is IG(2.5, 2.5 A), close to the thesis's choices.
        threshold: The probability above which stage 1 flags a shock.
        held_rows: Stage 2 holds a flagged shock only if the first value that it moves is in one of
            these rows, from 0. The thesis's simulations give the true one. By default it holds all.
        flat: Whether both stages use the published flat-prior steps, or the sizes' proper prior.
    """
    if not (isinstance(added_variance, Real) and 0 < added_variance < np.inf):
        raise ValueError(
            "The two-stage scheme needs added_variance=, the positive variance of the noise that "
            f"its first stage adds, not {added_variance!r}."
        )
    if not (isinstance(threshold, Real) and 0 < threshold < 1):
        raise ValueError(f"threshold must lie between 0 and 1, not {threshold!r}.")
    if added_prior is None:
        added_prior = InverseGammaVariance(2.5, 2.5 * added_variance)
    sampler, program = Gibbs(state_sampler, bool(flat)), target.program
    kind, site = _noiseless_site(target)
    allowed, rng = _allowed(target, kind, held_rows), np.random.default_rng(seed)
    noise = np.sqrt(added_variance) * rng.standard_normal(program.data.steps)
    effect = compiled_quickly(_effect, static_argnums=1)(target, kind, noise)
    degraded = bind(
        partial(program.source.function, **program.source.options, **program.options),
        replace(program.data, y=program.data.y + np.asarray(effect)),
        {**program.priors, site: added_prior},
        {name: value for name, value in program.fixed.items() if name != site},
    )
    other = int(rng.integers(2**63))
    first = sampler.run(standardised(degraded, other), other, progress, chains, warmup, draws)
    sizes = allowed * _flagged_sizes(first, kind, threshold)
    sampler = replace(sampler, held=kind, held_sizes=sizes)
    second = sampler.run(target, seed, progress, chains, warmup, draws)

    assert first.shocks is not None
    assert second.shocks is not None
    second.shocks.probability[..., kind] = first.shocks.probability[..., kind]
    rate = f"rate_{program.layout.shock_kinds[kind]}"
    params = {**second.params, **({rate: first.params[rate]} if rate in first.params else {})}
    problems = (*(f"Stage 1: {problem}" for problem in first.problems), *second.problems)
    return TwoStagePosterior(
        second.shape, params, second.stats, second.shocks, problems=problems, first_stage=first
    )


def _noiseless_site(target: Target) -> tuple[int, str]:
    """The one kind of shock that has no noise, and the fixed site that would give it some."""
    kinds, program = noiseless_kinds(target), target.program
    for name, value in program.fixed.items() if len(kinds) == 1 else ():
        if not value.ndim and value == 0:
            freed = replace(program, fixed={**program.fixed, name: np.ones(())})
            if not noiseless_kinds(replace(target, program=freed)):
                return kinds[0], name
    raise ModelError(
        "The two-stage scheme needs exactly one noise that has shocks and whose scale is a site "
        'fixed at zero, as in fixed={"sigma_obs": 0} or fixed={"sigma_level": 0}.'
    )


def _allowed(target: Target, kind: int, rows: Sequence[int] | None) -> np.ndarray:
    """(steps,) Whether a shock of that kind may be held."""
    steps, delay = target.program.data.steps, target.program.layout.shock_delays[kind]
    if rows is None:
        return np.ones(steps, bool)
    chosen = [whole("each of held_rows", row, least=0) for row in np.ravel(rows).tolist()]
    if max(chosen, default=0) > (last := np.flatnonzero(~np.isnan(target.program.data.y))[-1]):
        raise ValueError(
            f"held_rows must not pass the last value's, {last}, as {max(chosen)} does."
        )
    return np.isin(np.arange(steps) + delay, chosen)


def _effect(target: Target, kind: int, noise: Array) -> Array:
    """What that noise adds to the series: itself for the observations, its sum for a level."""
    linear = target.evaluate(0 * target.centre).model.linear()
    return linear.impulse_response(jnp.zeros((len(linear.shocked), len(noise))).at[kind].set(noise))


def _flagged_sizes(posterior: Posterior, kind: int, threshold: float) -> np.ndarray:
    """(steps,) The mean size of each flagged shock over the draws that have it; else zero."""
    assert posterior.shocks is not None
    shocks, probability = posterior.shocks, posterior.shocks.probability[..., kind].mean(axis=0)
    steps, sizes = shocks.step[shocks.kind == kind], shocks.size[shocks.kind == kind]
    counts = np.bincount(steps, minlength=len(probability))
    totals = np.bincount(steps, sizes, minlength=len(probability))
    return np.where(probability > threshold, totals / np.maximum(counts, 1), 0.0)
