"""Sites with one value a step: find them, and draw their future from the prior."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular

from ssm_zoo.errors import ModelError
from ssm_zoo.statespace.programs.handlers import undrawable, unwrapped
from ssm_zoo.statespace.regimes import RegimePath

Shapes = Mapping[str, tuple[int, ...]]


def time_axes(shapes: Shapes, longer: Shapes) -> dict[str, int]:
    """By site, the one axis that grows by one when the series does."""
    found = {}
    for name, shape in shapes.items():
        growth = [b - a for a, b in zip(shape, longer.get(name, shape), strict=False)]
        if sorted(filter(None, growth)) == [1]:
            found[name] = growth.index(1)
    return found


def continued(site: Mapping[str, Any], past: Array, axis: int) -> Array:
    """A draw of the site from its prior, given that it starts with `past` along that axis."""
    name, past = site["name"], jnp.asarray(past)
    if fault := undrawable(site):
        raise ModelError(f"The prior of {name!r} is {fault}, so its future cannot be drawn.")
    try:
        return _continued(site["fn"], site["kwargs"]["rng_key"], past, axis - past.ndim)
    except NotImplementedError:
        raise ModelError(
            f"The future of {name!r} cannot be drawn from its prior, given its past. Write it with "
            "independent noises, GaussianRandomWalk, MultivariateNormal or NumPyro's scan."
        ) from None


def require_prior_alone(trace: Mapping[str, Any], past: Mapping[str, Array], series: str) -> None:
    """Refuse a future from the prior where a later factor or observed site may reshape that."""
    longer = None
    for name, site in trace.items():
        if name in past and jnp.shape(site["value"]) != jnp.shape(past[name]):
            longer = longer or name
        elif longer and site.get("is_observed") and name != series and "fixed" not in site["infer"]:
            raise ModelError(
                f"The factor or observed site {name!r} may change the prior of {longer!r}, so its "
                "future cannot be drawn."
            )


def _continued(prior: Any, key: Array, past: Array, axis: int) -> Array:
    """`axis` counts from the end."""
    known = past.shape[axis]

    def spliced(old: Array, new: Array) -> Array:
        rest = jax.lax.slice_in_dim(new, known, None, axis=axis)
        return jnp.concatenate([old, rest.astype(old.dtype)], axis)

    if isinstance(prior, RegimePath):
        return prior.continued(key, past)
    base, new = unwrapped(prior), prior.sample(key)
    if -axis > base.event_dim:
        return spliced(past, new)
    if isinstance(base, dist.GaussianRandomWalk):
        return spliced(past, new + (past[..., -1] - new[..., known - 1])[..., None])
    if isinstance(base, dist.MultivariateNormal):
        root = jnp.broadcast_to(base.scale_tril, (*new.shape, new.shape[-1]))[..., :known]
        apart = (past - new[..., :known])[..., None]
        shift = root @ solve_triangular(root[..., :known, :], apart, lower=True)
        return spliced(past, new + shift[..., 0])
    if isinstance(base, dist.TransformedDistribution) and base is prior:
        # Right if each value depends on no later noise, which the caller checks by the past.
        transform = dist.transforms.ComposeTransform(prior.transforms)
        noises = jax.lax.slice_in_dim(transform.inv(spliced(past, new)), 0, known, axis=axis)
        return transform(_continued(prior.base_dist, key, noises, axis))
    raise NotImplementedError
