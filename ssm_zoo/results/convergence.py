"""A quick check of the chains after every fit.

It uses NumPyro's estimators on rank-normalised draws, since importing ArviZ takes longer than
many fits do. `Fit.summary` has ArviZ's own figures.
"""

from collections.abc import Iterable

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import ndtri

from ssm_zoo.results.posterior import Posterior

_FEWEST_DRAWS = 8
_MOST_R_HAT, _LEAST_ESS = 1.02, 200


def normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each value's rank, with ties averaged."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2)[inverse] / len(values))


def mixing(draws: np.ndarray) -> tuple[float, float]:
    """The largest split R-hat and the least effective sample size among a site's elements."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    # Some elements never vary, as in a Cholesky factor; a site in which none does is stuck.
    flat = flat[:, np.ptp(flat, axis=0) > 0].astype(float)
    if not flat.size:
        return np.inf, 1.0
    normal = np.apply_along_axis(normal_scores, 0, flat).reshape(*draws.shape[:2], -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = effective_sample_size(normal)
        # The estimate turns negative for draws that are better than independent.
        return np.max(split_gelman_rubin(normal)), np.min(np.where(sizes < 0, len(flat), sizes))


def problems(posterior: Posterior, names: Iterable[str]) -> list[str]:
    """Reasons not to trust the draws of the sites `names`, each with what to try."""
    found, names = [], list(names)
    diverged = int(np.sum(posterior.stats.get("diverging", 0)))
    if diverged:
        found.append(
            f"{diverged} of {posterior.total} draws diverged, so part of the posterior may be "
            "missed. Try target_accept=0.95, tighter priors=, or fixed= for a scale near zero."
        )
    if names and posterior.shape[1] < _FEWEST_DRAWS:
        return [*found, "There are too few draws to judge convergence. Try draws=1000."]
    measured = {name: mixing(posterior.params[name]) for name in names}
    if apart := [f"{name} {r:.2f}" for name, (r, _) in measured.items() if not r <= _MOST_R_HAT]:
        found.append(
            f"The chains disagree (R-hat: {', '.join(apart)}). Try more warmup= and draws=; if "
            "that does not help, the data may not tell the components apart: drop or fix one."
        )
    if thin := [
        f"{name} {size:.0f}" for name, (_, size) in measured.items() if not size >= _LEAST_ESS
    ]:
        found.append(
            f"The effective sample size is low ({', '.join(thin)}), so estimates are rough. "
            f"Try draws={4 * posterior.shape[1]}."
        )
    return found
