"""A local level's posterior by importance sampling from its prior, in NumPy."""

from functools import partial

import numpy as np
from monte_carlo import assert_mean

from ssm_zoo.models.student_t import DEGREES_OF_FREEDOM, student_t

COUNT = 300_000
SHORT = np.array([0.3, -0.8, 0.5, np.nan, 7.0, 6.1, 11.5, 6.6])
# With this unit the prior's scales are near 1, where `SHORT` has them.
MODEL = partial(student_t, unit=70.0)


def log_densities(y, obs_var, level_var):
    """(n, samples) Each value's term, with a diffuse first level."""
    mean, variance, terms = y[0], obs_var[0], np.zeros_like(obs_var)
    for t in range(1, len(y)):
        variance = variance + level_var[t - 1]
        if not np.isnan(y[t]):
            total = variance + obs_var[t]
            terms[t] = -(np.log(2 * np.pi * total) + (y[t] - mean) ** 2 / total) / 2
            mean, variance = mean + variance / total * (y[t] - mean), variance * obs_var[t] / total
    return terms


def zoo_prior():
    """Draws of `MODEL`'s sites and weights, and their `log_densities` on `SHORT`."""
    rng, drawn, grid = np.random.default_rng(0), {}, np.array(DEGREES_OF_FREEDOM)
    for name in ("obs", "level"):
        mean, variance = rng.uniform(0, 1e4, (2, COUNT))
        precision = rng.gamma(mean**2 / variance, variance / mean) + 1e-100
        probs = rng.dirichlet(np.full(len(grid), 1 / len(grid)), COUNT)
        edges = probs.cumsum(axis=1)[:, :-1].T
        df = grid[np.stack([(edges < rng.uniform(size=COUNT)).sum(axis=0) for _ in SHORT])]
        drawn[name] = {
            "precision_mean": mean,
            "sigma": 70 / np.sqrt(precision),
            "df_probs": probs.T,
            "weights": rng.gamma(df / 2, 2 / df),
        }
    variances = [each["sigma"] ** 2 / each["weights"] for each in drawn.values()]
    return drawn, log_densities(SHORT, *variances)


def expectation(values, log_weights):
    """The weighted mean over the last axis, and its standard error."""
    shares = np.exp(log_weights - log_weights.max())
    shares /= shares.sum()
    mean = values @ shares
    return mean, np.sqrt((values - mean[..., None]) ** 2 @ shares**2)


def assert_posterior(draws, values, log_weights):
    mean, error = expectation(values, log_weights)
    assert_mean(draws, mean, 3 * error)
