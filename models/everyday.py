"""The model behind `sz.detect` and `sz.Monitor`."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ssm_zoo.errors import ModelError
from ssm_zoo.models._parts import ShockOption, chosen_shocks, scale
from ssm_zoo.models._switches import is_dummy, optional_season, optional_trend, widest
from ssm_zoo.models.anomalies import EXPECTED_EVENTS
from ssm_zoo.statespace import (
    AR,
    Data,
    Gaussian,
    Regression,
    Shocks,
    StateSpace,
    Transient,
    VarianceShifts,
    reusable,
    sizes,
)

KINDS = ("outlier", "level", "slope", "temporary", "variance")
REACH = 3.0
# The events of each kind for each one expected. Those of fewer kinds are scaled up to a sum of 1.
_FREQUENCIES = {"outlier": 0.48, "level": 0.48, "slope": 0.08, "temporary": 0.06}
# A test of variances is easily misled by noise that is not normal, so it must clear a high bar.
_FREQUENCIES |= {"variance": 0.005, "seasonal": 0.24}
# The odds of a further shock, summed over the steps after one of another kind and one of its own.
_AFTERSHOCKS = {"outlier": (0.03, 0.12), "level": (0.05, 0.25), "temporary": (0.08, 1.2)}
_LONGEST_WAIT = 64
# Wider tails in the noise would take its episodes for routine. A level may move by jumps alone.
_NOISE_TAILS, _WIDEST_JUMPS = 2.5, 100.0
# The data say little of it, and learning it ties the sampler to hundreds of indicators.
_TAIL_SHARE = 0.15
# Whether a series that wanders has a wandering level or persistent noise is for the fit to say.
TAILED_PARTS = {None: (), "noise": ("noise",), "level": ("noise", "level")}


@reusable("shocks", "expected_events", "least_noise", "reach", "heavy_tails", "shrinkage")
def everyday(
    data: Data,
    *,
    shocks: ShockOption = KINDS,
    expected_events: Any = EXPECTED_EVENTS,
    least_noise: Any = 0.0,
    reach: Any = REACH,
    heavy_tails: str | Mapping[str, Any] | None = None,
    diffuse_season: bool = True,
    shrinkage: Any = None,
) -> None:
    """The usual course of a series, with its seasons and calendar, plus rare events of five kinds.

        y[t]           = level[t] + season[t] + calendar[t] + x[t] . beta
                         + noise[t] + transient[t] + outlier
        noise[t+1]     = phi * noise[t] + N(0, (sigma_obs * profile[t+1])^2)
        transient[t+1] = decay * transient[t] + temporary shock

    The level, with its drift, momentum and `*_switch` sites, is that of `anomalies`. A variance
    shock multiplies the scale of every noise from its date on. An outlier, a level shock or a
    temporary one makes the next likelier, so that a run of them can trace an episode of any shape.

    `sz.detect` chooses the seasons, the calendar and the noise's profile, and passes them as
    `data.known`. Their coefficients, like `beta`, are no states. Without such seasons, that of
    `data.period` is a state, which may change.

    Source: the shocks of Leitao (2004), "Simulation-based methods for time series diagnostics", and
    the kinds of Tsay (1988), "Outliers, level shifts, and variance changes in time series"; the
    runs and the priors are ours.

    Args:
        data: The series, as `sz.as_data` gives it.
        shocks: True, some of ("outlier", "level", "slope", "temporary", "variance", "seasonal"), or
            a mapping from those to `Shocks` whose rates are numbers.
        expected_events: About the prior mean number of events; a run counts as one. Large changes
            of slope come on top, `turns` of them.
        least_noise: The standard deviation of a white noise, in the data's units, and at least a
            thousandth of an ordinary change.
        reach: The usual number of steps between the shocks of a run, when they are not adjacent.
        heavy_tails: "noise", if 15% of the noise's innovations are 2.5 times as large as the
            others; or "level", if as many of the level's are also `tail_factor` times as large. A
            mapping from both parts to 1 or 0 says the same in numbers, which need no new
            compilation.
        diffuse_season: Whether a dummy season starts diffuse, which needs a value in every season.
        shrinkage: The prior standard deviation of what each regressor adds, over the series' own.
            By default the prior is vague.

    Raises:
        ModelError: For an unknown kind of shock, or another `heavy_tails`.
    """
    known, unit = data.known, data.robust_scale
    period = state_period(data)
    rare = _shocks(shocks, data, bool(period and is_dummy(period)), expected_events, reach)
    tails = _tails(heavy_tails)

    phi = numpyro.sample("phi", dist.TruncatedNormal(0.0, 0.4, low=-0.95, high=0.95))
    sigma = scale("sigma_obs", data) * (
        1.0 if known is None else jnp.exp(jnp.roll(known.noise, -1))
    )
    noise = AR(phi, Gaussian(sigma, tails=tails.get("noise")))
    states = optional_trend(data, rare, tails.get("level")) + noise
    if "temporary" in rare:
        lifetime = numpyro.sample("lifetime", dist.LogUniform(1.8, 2 * jnp.maximum(reach, 4.0)))
        states += Transient(numpyro.deterministic("decay", 1 - 1 / lifetime), rare["temporary"])
    if "variance" in rare:
        states += VarianceShifts(rare["variance"], data.count)
    if period:
        states += optional_season(data, rare.get("seasonal"), diffuse_season)
    if known is not None:
        for name, x, scales in (("seasonal", *known[:2]), ("calendar", *known[2:4])):
            if x.shape[1]:
                states += Regression(
                    x, numpyro.sample(f"beta_{name}", dist.Normal(0.0, scales)), name
                )
    if data.x is not None:
        wide = widest(data) if shrinkage is None else shrinkage * data.spread
        beta = numpyro.sample("beta", dist.Normal(0.0, wide / data.x_scale))
        states += Regression(data.x - data.x_mean, beta)
    white = Gaussian(jnp.maximum(least_noise, 1e-3 * unit), rare.get("outlier"))
    numpyro.sample("y", StateSpace(states, white, data.steps), obs=data.y)


def state_period(data: Data) -> Any:
    """That of the season that is a state, if there is one."""
    return None if data.known is not None and data.known.seasons.shape[1] else data.period


def _tails(option: str | Mapping[str, Any] | None) -> dict[str, Shocks]:
    if isinstance(option, Mapping):
        parts = dict(option)
    else:
        parts = dict.fromkeys(TAILED_PARTS.get(option, (str(option),)), 1.0)
    if not parts.keys() <= {"noise", "level"}:
        raise ModelError(f'heavy_tails takes "noise", "level" or None, not {option!r}.')
    factors: dict[str, Any] = {"noise": _NOISE_TAILS}
    if "level" in parts:
        factors["level"] = numpyro.sample("tail_factor", dist.LogUniform(2.0, _WIDEST_JUMPS))
    return {
        part: Shocks(sizes.contamination(factors[part]), on * _TAIL_SHARE)
        for part, on in parts.items()
    }


def _shocks(
    option: ShockOption, data: Data, seasonal: bool, expected: Any, reach: Any
) -> dict[str, Shocks]:
    usual = chosen_shocks(option, (*KINDS, *["seasonal"] * seasonal), data)
    given = option if isinstance(option, Mapping) else {}
    total, runs = min(sum(_FREQUENCIES[kind] for kind in usual), 1), "temporary" in usual
    waits = (1 - 1 / reach) ** np.arange(_LONGEST_WAIT) / reach
    waits = runs * (waits + np.eye(_LONGEST_WAIT)[0]) / 2

    def default(kind: str) -> Shocks:
        number, size = expected * (_FREQUENCIES[kind] / total), usual[kind].size
        if kind == "slope":
            # A trend that has turned once is likely to turn again, so the rate is learnt.
            turns = numpyro.sample("turns", dist.LogUniform(0.03, 6.0))
            number, size = number + turns, _slope_sizes(data, turns / (number + turns))
        elif kind == "variance":
            size = _VARIANCE_SIZES
        after = jnp.outer(np.array(_AFTERSHOCKS[kind]), waits) if kind in _AFTERSHOCKS else None
        odds = number / data.count
        return Shocks(size, odds / (1 + odds), usual[kind].kind, after)

    rare = {kind: given.get(kind) or default(kind) for kind in usual}
    if list(rare) == ["variance"]:  # Shifts of variance are sampled beside some other shock.
        rare["outlier"] = Shocks(rare["variance"].size, 0.0)
    return rare


def _slope_sizes(data: Data, turning: Any) -> sizes.Size:
    """A share are turns: slopes that cross the series' range in about a fifth of its length."""
    plain, unit = data.spread / data.count, data.robust_scale
    weights = jnp.append(turning * np.full(2, 0.5), (1 - turning) * np.array([0.5, 0.45, 0.05]))
    scales = jnp.array([7 * plain, 7 * plain, unit / 4, unit, 30 * unit])
    return sizes.Mixture(weights, plain * np.array([18, -18, 0, 0, 0]), scales**2)


# In logarithms: the standard deviation is mostly multiplied or divided by 2 to 4.
_VARIANCE_SIZES = sizes.Mixture(
    np.array([0.46, 0.46, 0.08]), np.array([1.1, -1.1, 0.0]), np.array([0.3, 0.3, 2.0]) ** 2
)
