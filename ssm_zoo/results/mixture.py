"""Equal mixtures of normals: the law of anything that is normal given a posterior draw."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ssm_zoo.results.transform import Transform

_MOST_ITERATIONS = 100


class Normals(NamedTuple):
    """One normal for each draw, along the first axis."""

    mean: Any
    variance: Any

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.variance, 0))

    def describe(self, level: float, transform: Transform) -> dict[str, np.ndarray]:
        """Moments and a central interval of the mixture, taken back through `transform`.

        Where the variance is infinite the interval is the whole range, and the centre is NaN.
        """
        tail = tail_area(level)
        vague = np.isinf(self.variance).any(axis=0)
        known = Normals(self.mean, np.where(vague, 0, self.variance))
        with np.errstate(over="ignore", invalid="ignore"):
            means, variances = transform.moments(known.mean, known.sd)
            mean = means.mean(axis=0)
            sd = np.sqrt(np.maximum(variances.mean(axis=0) + means.var(axis=0), 0))

        def quantile(chance: float, if_vague: float) -> np.ndarray:
            return transform.inverse(np.where(vague, if_vague, known.quantile(chance)))

        return {
            "mean": np.where(vague, np.nan, mean),
            "low": quantile(tail, -np.inf),
            "high": quantile(1 - tail, np.inf),
            "median": quantile(0.5, np.nan),
            "sd": np.where(vague | np.isinf(mean), np.inf, sd),
        }

    def quantile(self, chance: float) -> np.ndarray:
        """By Newton's method inside a bracket, which is halved when a step would leave it."""
        mean, sd = (each.reshape(len(each), -1) for each in (self.mean, self.sd))
        own = mean + ndtri(chance) * sd
        low, high, point = own.min(axis=0), own.max(axis=0), own.mean(axis=0)
        tolerance = 1e-10 * (high - low) + 4 * np.spacing(np.abs(point))
        active = np.flatnonzero(high - low > tolerance)
        for _ in range(_MOST_ITERATIONS):
            if not len(active):
                break
            here, spread = point[active], np.maximum(sd[:, active], tolerance[active] / 8)
            with np.errstate(all="ignore"):
                score = (here - mean[:, active]) / spread
                excess = ndtr(score).mean(axis=0) - chance
                density = (np.exp(-(score**2) / 2) / spread).mean(axis=0) / np.sqrt(2 * np.pi)
                newton = here - excess / density
            low[active] = np.where(excess < 0, here, low[active])
            high[active] = np.where(excess < 0, high[active], here)
            inside = (low[active] <= newton) & (newton <= high[active])
            point[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
            close = inside & (np.abs(excess) < 1e-8 * min(chance, 1 - chance))
            active = active[~close & (high[active] - low[active] > tolerance[active])]
        return point.reshape(self.mean.shape[1:])


def tail_area(level: float) -> float:
    """What a central interval leaves on each side."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    return (1 - level) / 2
