"""A random walk under GEV observations, in NumPy and SciPy alone."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import genextreme, norm


def simulated(steps, xi, sigma=1.1, sigma_level=1.0):
    rng = np.random.default_rng(0)
    level = 510 + sigma_level * rng.normal(size=steps).cumsum()
    return genextreme.rvs(-xi, level, sigma, random_state=rng)


def grid_filter(y, sigma, xi, sigma_level, first=None, spacing=0.02):
    """The log-likelihood and the filtered means. `first` is the first level's (mean, SD)."""
    grid = np.arange(np.nanmin(y) - 150 * sigma, np.nanmax(y) + 10 * sigma, spacing)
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
