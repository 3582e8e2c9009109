"""The dynamic generalised extreme value model."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import logit

from ssm_zoo._runtime.pytree import pytree
from ssm_zoo.errors import ModelError
from ssm_zoo.kalman.system import over_time
from ssm_zoo.models._extremes import XI_BOUNDS, gev_sites, known_effects
from ssm_zoo.statespace import Component, Data, Family, Level, Markov, StateSpace, Trend, reusable
from ssm_zoo.statespace.components.block import Block
from ssm_zoo.statespace.distributions.gev import GEV, gev_family


@reusable()
def dynamic_gev(
    data: Data,
    *,
    order: int = 1,
    minima: bool = False,
    harmonics: int = 0,
    dynamic_scale: bool = False,
    dynamic_shape: bool = False,
    xi_bounds: tuple[float, float] = XI_BOUNDS,
) -> None:
    """Block maxima, or with `minima` block minima, whose location is a random walk.

        y[t] ~ GEV(level[t] + season[t] + (x[t] - mean x) . beta, sigma, xi)
        order 1:  level[t+1] = level[t] + N(0, sigma_level^2)
        order 2:  level[t+1] = level[t] + slope[t],  slope[t+1] = slope[t] + N(0, sigma_slope^2)

    The first level is one step of that noise from `location`, and the first slope likewise from
    `first_slope`. With `dynamic_scale`, log sigma is a random walk too, from `sigma` in steps of
    SD `sigma_scale`. With `dynamic_shape`, so is the log odds of xi's place within `xi_bounds`,
    from `xi` in steps of SD `sigma_shape`. Either makes the states free-form.

    Priors: those of `static_gev`, which is this model without its state noise. `sigma_level` and
    `sigma_slope` are half-normal at 0.5 and 0.1 SDs of the series' changes. Over the whole series
    `first_slope` adds about 2.5 of its SDs, and each of the other two walks moves by about 1.

    Source: Wei (2015), "Dynamic generalized extreme value via particle filters".

    Args:
        data: The series, as `sz.as_data` gives it.
        order: 1 or 2.
        minima: Whether the values are block minima.
        harmonics: The number of fixed seasonal waves, at the data's period.
        dynamic_scale: Whether the scale wanders.
        dynamic_shape: Whether the shape does.
        xi_bounds: The least and the greatest shape, from -1.

    Raises:
        ModelError: For another order, bounds that do not rise, or harmonics without a period.
    """
    if order not in (1, 2):
        raise ModelError(f"The random walk's order is 1 or 2, not {order!r}.")
    location, sigma, xi = gev_sites(data, xi_bounds)
    first = {"level": location}
    if order == 1:
        noises = {"level": numpyro.sample("sigma_level", dist.HalfNormal(0.5 * data.scale))}
    else:
        noises = {"slope": numpyro.sample("sigma_slope", dist.HalfNormal(0.1 * data.scale))}
        steepest = 2.5 * data.spread / data.count
        first["slope"] = numpyro.sample("first_slope", dist.Normal(0.0, steepest))
    (noise,), effects = noises.values(), known_effects(data, harmonics)
    if not (dynamic_scale or dynamic_shape):
        walk = Level(noise) if order == 1 else Trend(0.0, noise)
        signal = sum(effects, _Started(walk, jnp.stack(list(first.values())), noise))
        model = StateSpace(signal, gev_family(sigma, xi, minima), data.steps)
        numpyro.sample("y", model, obs=data.y)
        return

    (low, high), slow = xi_bounds, dist.HalfNormal(data.count**-0.5)
    if dynamic_scale:
        first["log_sigma"], noises["log_sigma"] = (
            jnp.log(sigma),
            numpyro.sample("sigma_scale", slow),
        )
    if dynamic_shape:
        first["logit_xi"] = logit((xi - low) / (high - low))
        noises["logit_xi"] = numpyro.sample("sigma_shape", slow)

    def transition(state: dict[str, Any], t: Any) -> dict[str, Any]:
        means = {**state, "level": state["level"] + state.get("slope", 0.0)}
        return means | {name: dist.Normal(means[name], sd) for name, sd in noises.items()}

    def distribution(state: dict[str, Any], known: Any) -> GEV:
        scale = jnp.exp(state["log_sigma"]) if dynamic_scale else sigma
        shape = low + (high - low) * jax.nn.sigmoid(state["logit_xi"]) if dynamic_shape else xi
        return GEV(state["level"] + known, scale, shape, minima=minima)

    start = {name: dist.Normal(mean, noises.get(name, noise)) for name, mean in first.items()}
    known = sum(over_time(each.block(data.steps).offset, data.steps) for each in effects)
    model = StateSpace(Markov(start, transition), Family(distribution, known), data.steps)
    numpyro.sample("y", model, obs=data.y)


@pytree
class _Started(Component):
    """A walk whose first states are normal about `mean`.

    A diffuse start would leave no evidence to compare, and a wide one wastes most particles.
    """

    walk: Component
    mean: Any
    scale: Any

    def block(self, steps: int) -> Block:
        cov = self.scale**2 * np.eye(len(self.mean))
        return replace(self.walk.block(steps), initial_mean=self.mean, initial_cov=cov, diffuse=())
