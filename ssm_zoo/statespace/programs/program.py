"""A NumPyro program bound to its data: all that an engine knows of a model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro import handlers
from numpyro.primitives import Messenger

from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.statespace.components.component import Anchored, parts_of
from ssm_zoo.statespace.data import Data
from ssm_zoo.statespace.distribution import StateSpace, Structure
from ssm_zoo.statespace.programs.columns import as_columns
from ssm_zoo.statespace.programs.handlers import (
    NUMPYRO_LOCK,
    SCAN_INDEX,
    constrain,
    is_improper,
    is_latent,
    override,
    sites_of,
)
from ssm_zoo.statespace.programs.identity import Source
from ssm_zoo.statespace.programs.per_step import continued, require_prior_alone
from ssm_zoo.statespace.shocks import Kind


class Site(NamedTuple):
    name: str
    shape: tuple[int, ...]
    free_shape: tuple[int, ...]
    """The shape on the unconstrained scale."""
    bounded: bool = False
    """Whether its support has an edge."""
    from_zero: bool = False
    """Whether that support starts at zero, as a scale's does."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    """What a program is made of, whatever its parameters' values."""

    sites: tuple[Site, ...]
    """The free parameters, in the program's order."""
    observed: str
    """The name of the StateSpace site."""
    structure: Structure
    states: int
    shock_kinds: tuple[str, ...]
    shock_delays: tuple[int, ...]
    diffuse: int = 0
    """How many of the states start diffuse."""
    weight_kinds: tuple[str, ...] = ()
    """The noises that are Student-t."""
    weight_delays: tuple[int, ...] = ()
    pooled: tuple[str, ...] = ()
    """If the StateSpace is in a plate, every site there. `states` is then that of one series."""
    lagged: bool = False
    """Whether the model takes past values of `data.y` as inputs."""
    lagged_sites: bool = False
    """Whether another site's distribution does."""
    feedback: bool = False
    """Whether the model does, and can be given its own draws in their place."""
    kinds: tuple[Kind, ...] = ()
    """The records that its shocks carry, for `kind_named`."""
    aliased: tuple[int, ...] = ()
    """The states that only unobserved seasons could fix. They do not start diffuse."""
    competing: bool = False
    """Whether its kinds of shock compete for dates: see `Linear.competing`."""
    routine_kinds: tuple[str, ...] = ()
    """Those of `shock_kinds` that are a noise's heavy tails, and no events."""
    per_step: tuple[tuple[str, int], ...] = ()
    """The sites, derived ones too, that grow with the series, each with the axis that does."""
    plates: tuple[tuple[str, tuple[str | None, ...]], ...] = ()
    """The sites in plates, each with the plate of every axis."""
    regimes: tuple[str, int] | None = None
    """The site that is a path of regimes, and how many there are."""
    nonlinear_gaussian: bool = False
    """Whether the states are free-form, and an unscented Kalman filter can follow them."""

    @property
    def lags_held(self) -> bool:
        """Whether it reads lags that cannot follow a value which is drawn or left out."""
        return self.lagged and not self.feedback

    @property
    def free_per_step(self) -> tuple[str, ...]:
        return tuple(site.name for site in self.sites if site.name in dict(self.per_step))

    @property
    def event_kinds(self) -> tuple[str, ...]:
        return tuple(kind for kind in self.shock_kinds if kind not in self.routine_kinds)

    @property
    def dimension(self) -> int:
        return sum(math.prod(site.free_shape) for site in self.sites)


class Evaluation(NamedTuple):
    """A program at one value of its parameters."""

    params: dict[str, Array]
    """The free, fixed and deterministic sites."""
    model: StateSpace
    log_prior: Array
    """The log density of the free parameters on their own scale."""
    log_jacobian: Array
    """What carries that to the unconstrained scale."""
    log_extra: Array
    """Factors and observed sites other than the series."""

    @property
    def log_weight(self) -> Array:
        """The unconstrained log posterior, but for the likelihood of the series."""
        return self.log_prior + self.log_jacobian + self.log_extra

    def log_posterior(self, log_likelihood: Array) -> Array:
        """With that likelihood of the series; minus infinity where the program gives NaN."""
        total = self.log_weight + log_likelihood
        return jnp.where(jnp.isnan(total), -jnp.inf, total)


class _anchor(Messenger):
    """Start a layout's aliased states at their initial mean."""

    def __init__(self, fn: Callable[..., None], layout: Layout) -> None:
        self.layout = layout
        super().__init__(fn)

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and msg["name"] == self.layout.observed:
            model = msg["fn"]
            states = Anchored(parts_of(model.states), self.layout.aliased)
            msg["fn"] = StateSpace(states, model.observation, model.steps)


@pytree
class Program:
    """Every number is a leaf, so new data, priors or fixed values need no new compilation."""

    data: Data
    priors: dict[str, dist.Distribution]
    fixed: dict[str, Any]
    options: dict[str, Any]
    source: Source = static()
    layout: Layout = static(default=None)
    inputs: Any = None
    """What the program is given as `y`, if that is not the series that engines score."""

    def run(self) -> None:
        """Call the program, for the enclosing handlers to see."""
        model: Messenger = override(self.source.function, self.priors, self.fixed)
        if self.layout and self.layout.aliased:
            model = _anchor(model, self.layout)
        data = self.data if self.inputs is None else replace(self.data, y=self.inputs)
        model(data, **self.source.options, **self.options)

    def evaluate(self, position: Array) -> Evaluation:
        """At a flat vector of unconstrained parameters."""
        values, start = {}, 0
        for site in self.layout.sites:
            end = start + math.prod(site.free_shape)
            values[site.name], start = position[start:end].reshape(site.free_shape), end
        handler = constrain(self.run, values)
        return self._read(self._trace(handler))._replace(
            log_jacobian=jnp.asarray(handler.log_jacobian)
        )

    def at(self, params: Mapping[str, Array], key: Any = 0) -> Evaluation:
        """At parameters on their own scale, such as one posterior draw.

        A site with a value a step may be too short. The rest then comes from its prior, by `key`.
        """
        free = {site.name: params[site.name] for site in self.layout.sites}
        if not self.layout.free_per_step:
            return self._read(self._trace(handlers.substitute(self.run, free)))
        axes = dict(self.layout.per_step)

        def value(site: dict[str, Any]) -> Array | None:
            past = free.get(site["name"]) if site["type"] == "sample" else None
            if past is None or site["name"] not in axes or SCAN_INDEX in site["infer"]:
                return past
            if jnp.shape(past) == site["fn"].shape(site["kwargs"]["sample_shape"]):
                return past
            return continued(site, past, axes[site["name"]])

        trace = self._trace(handlers.substitute(handlers.seed(self.run, key), None, value))
        require_prior_alone(trace, free, self.layout.observed)
        return self._read(trace)

    def log_posterior(self, position: Array) -> Array:
        """The unconstrained log density."""
        found = self.evaluate(position)
        return found.log_posterior(found.model.log_prob(self.data.y))

    def unconstrained(self, params: Mapping[str, Array]) -> Array:
        """The inverse of `evaluate(position).params`."""
        return self._flatten(sites_of(handlers.substitute(self.run, dict(params))))

    def prior_position(self, key: Array) -> Array:
        """An unconstrained draw from the prior."""
        return self._flatten(self.prior_trace(key))

    def prior_trace(self, key: Array) -> dict[str, Any]:
        """Run with parameters from the prior; an improper one is drawn around zero."""

        def improper(site: dict[str, Any]) -> Array | None:
            if not is_improper(site):
                return None
            transform = dist.biject_to(site["fn"].support)
            shape = transform.inverse_shape(site["fn"].shape())
            return jnp.asarray(transform(jax.random.normal(site["kwargs"]["rng_key"], shape)))

        return self._trace(handlers.substitute(handlers.seed(self.run, key), None, improper))

    def with_data(self, data: Data) -> "Program":
        return replace(self, data=data)

    def _flatten(self, trace: Mapping[str, Any]) -> Array:
        sites = [trace[site.name] for site in self.layout.sites]
        free = [jnp.ravel(dist.biject_to(s["fn"].support).inv(s["value"])) for s in sites]
        return jnp.concatenate([jnp.zeros(0), *free])

    def _trace(self, run: Callable[[], None]) -> dict[str, Any]:
        trace, layout = sites_of(run), self.layout
        if layout and layout.feedback:
            params = {site.name: trace[site.name]["value"] for site in layout.sites}
            model = trace[layout.observed]["fn"]
            model.given_lags = lambda y: replace(self, inputs=y).at(params).model
        return trace

    def _read(self, trace: dict[str, Any]) -> Evaluation:
        model = as_columns(trace.pop(self.layout.observed)["fn"])
        params, log_prior, log_extra = {}, jnp.zeros(()), jnp.zeros(())
        for name, site in trace.items():
            if site["type"] == "deterministic" or site.get("infer", {}).get("fixed"):
                params[name] = jnp.asarray(site["value"])
            elif site["type"] == "sample":
                scale = 1.0 if site["scale"] is None else site["scale"]
                with NUMPYRO_LOCK:
                    term = jnp.sum(scale * site["fn"].log_prob(site["value"]))
                if is_latent(site):
                    params[name], log_prior = site["value"], log_prior + term
                else:
                    log_extra += term
        return Evaluation(params, model, log_prior, jnp.zeros(()), log_extra)
