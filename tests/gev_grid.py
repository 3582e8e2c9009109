"""A random walk under GEV observations, in NumPy and SciPy alone."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import logsumexp, softmax
from scipy.stats import genextreme, halfnorm, norm, truncnorm


def simulated(steps, xi, sigma=1.1, sigma_level=1.0):
    rng = np.random.default_rng(0)
    level = 510 + sigma_level * rng.normal(size=steps).cumsum()
    return genextreme.rvs(-xi, level, sigma, random_state=rng)


def grid_filter(y, sigma, xi, sigma_level, first=None, spacing=0.02, depth=150):
    """The log-likelihood and the filtered means. `first` is the first level's (mean, SD)."""
    grid = np.arange(np.nanmin(y) - depth * sigma, np.nanmax(y) + 10 * sigma, spacing)
    reach = int(8 * sigma_level / spacing) + 1
    kernel = norm.pdf(np.arange(-reach, reach + 1) * spacing, scale=sigma_level)
    mass = spacing * (np.ones_like(grid) if first is None else norm.pdf(grid, *first))
    total, means = 0.0, []
    for value in y:
        mass = mass if np.isnan(value) else mass * genextreme.pdf(value, -xi, grid, sigma)
        total, mass = total + np.log(mass.sum()), mass / mass.sum()
        means.append(mass @ grid)
        mass = np.maximum(fftconvolve(mass, kernel / kernel.sum(), "same"), 0)
    return total, np.array(means)


def posterior_on_grid(y, xi):
    """Two moments of `dynamic_gev`'s sites, and its evidence, at location 510 and sigma 1.1.

    `xi` is an even grid, or a fixed value.
    """
    grid = dict(zip(("sigma_level", "xi"), np.meshgrid(np.arange(0.2, 3, 0.1), xi), strict=True))
    likelihood = np.vectorize(lambda sd, xi: grid_filter(y, 1.1, xi, sd, (510, sd), 0.04, 25)[0])
    logs = np.nan_to_num(likelihood(*grid.values()), nan=-np.inf)
    logs += halfnorm.logpdf(grid["sigma_level"], scale=np.diff(y).std() / 2) + np.log(0.1)
    if np.ndim(xi):
        logs += truncnorm.logpdf(grid["xi"], -2.5, 2.5, scale=0.4) + np.log(xi[1] - xi[0])
    else:
        del grid["xi"]
    moments = {name: [np.sum(softmax(logs) * v**k) for k in (1, 2)] for name, v in grid.items()}
    return moments, logsumexp(logs)
