"""Effect handlers through which engines read any program."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions.distribution import validation_enabled
from numpyro.handlers import trace
from numpyro.primitives import Messenger

from ssm_zoo.errors import ModelError

NUMPYRO_LOCK = threading.RLock()
"""NumPyro's stack of handlers and its switch of validation are global, so threads take turns."""
SCAN_INDEX = "_scan_current_index"
"""What NumPyro's scan adds to the `infer` of a site inside it."""


@contextmanager
def unvalidated() -> Iterator[None]:
    """NumPyro's checks do nothing while tracing but take time, and elsewhere raise for a zero."""
    with NUMPYRO_LOCK, validation_enabled(False):
        yield


def sites_of(run: Callable[[], None]) -> dict[str, Any]:
    """Run a program. Everything that enters NumPyro's handlers goes through here."""
    with unvalidated():
        return dict(trace(run).get_trace())


class Indices(dist.constraints.Constraint):
    """Vectors of whole numbers that index other arrays, as a path of regimes does."""

    is_discrete = True
    event_dim = 1

    def __call__(self, value: Any) -> Array:
        return jnp.all((value >= 0) & (value % 1 == 0), axis=-1)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> Any:
        return (), ((), {})


class override(Messenger):
    """Give some of a program's sites other priors, and hold others at fixed values.

    `sz.fit(priors=..., fixed=...)` applies it. Wrap a program in it to do the same under
    NumPyro's own samplers.

    Args:
        fn: The program.
        priors: A distribution for each site to change, by name.
        fixed: A value for each site to hold, by name.

    Raises:
        ModelError: When the program runs, if a prior or a value does not fit its site's shape.
    """

    def __init__(
        self,
        fn: Callable[..., None] | None = None,
        priors: Mapping[str, dist.Distribution] | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> None:
        self.priors, self.fixed = priors or {}, fixed or {}
        super().__init__(fn)

    def process_message(self, msg: dict[str, Any]) -> None:
        if not is_latent(msg):
            return
        name, shape = msg["name"], msg["fn"].shape()
        if name in self.fixed:
            _require_shape("fixed value", name, jnp.shape(self.fixed[name]), shape)
            msg["infer"] = {**msg["infer"], "fixed": True, "support": msg["fn"].support}
            value = self.fixed[name]
            if isinstance(msg["fn"].support, Indices):
                value = jnp.asarray(value, int)
            # A fixed value may lie on the edge of the support, as a scale of zero does.
            msg["fn"] = dist.ImproperUniform(dist.constraints.real, (), shape)
            msg["value"], msg["is_observed"] = jnp.broadcast_to(value, shape), True
        elif name in self.priors:
            prior = self.priors[name]
            _require_shape("prior", name, prior.shape(), shape)
            msg["fn"] = prior.expand(shape[: len(shape) - prior.event_dim])


class constrain(Messenger):
    """Set each latent site from its unconstrained value, adding up the log Jacobian."""

    def __init__(self, fn: Callable[..., None], values: Mapping[str, Array]) -> None:
        self.values = values
        self.log_jacobian: Any = 0.0
        super().__init__(fn)

    def _within_scan(self, site: dict[str, Any]) -> Array | None:
        if not is_latent(site) or site["name"] not in self.values:
            return None
        free = self.values[site["name"]][site["infer"][SCAN_INDEX]]
        return jnp.asarray(dist.biject_to(site["fn"].support)(free))

    def process_message(self, msg: dict[str, Any]) -> None:
        # NumPyro's scan hides its steps from handlers, and then shows each site whole.
        if msg["type"] == "control_flow":
            msg["kwargs"]["substitute_stack"].append(("substitute", self._within_scan))
        if is_latent(msg) and msg["name"] in self.values:
            transform, free = dist.biject_to(msg["fn"].support), self.values[msg["name"]]
            msg["value"] = transform(free)
            self.log_jacobian += jnp.sum(transform.log_abs_det_jacobian(free, msg["value"]))


def is_latent(site: Mapping[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def bare_distribution(site: Mapping[str, Any]) -> Any:
    return unwrapped(site.get("fn"))


def unwrapped(distribution: Any) -> Any:
    """Without the wrappers that only change its shape."""
    while isinstance(distribution, dist.ExpandedDistribution | dist.Independent):
        distribution = distribution.base_dist
    return distribution


def is_improper(site: Mapping[str, Any]) -> bool:
    return is_latent(site) and isinstance(bare_distribution(site), dist.ImproperUniform)


def is_scaled(site: Mapping[str, Any]) -> bool:
    scale = site.get("scale")
    return scale is not None and not (isinstance(scale, int | float) and scale == 1)


def undrawable(site: Mapping[str, Any]) -> str | None:
    """Why a draw of a latent site would not be one from its prior, if it would not."""
    if is_improper(site):
        return "improper"
    if is_latent(site) and (
        is_scaled(site) or isinstance(bare_distribution(site), dist.MaskedDistribution)
    ):
        return "under handlers.scale or a mask"
    return None


def _require_shape(what: str, name: str, given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    try:
        fits = np.broadcast_shapes(given, shape) == shape
    except ValueError:
        fits = False
    if not fits:
        raise ModelError(f"The {what} of {name!r} has shape {given}, but the site has {shape}.")
