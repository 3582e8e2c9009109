"""Check that a program's StateSpace site observes the data, alone or in a plate."""

import math
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from ssm_zoo.errors import ModelError
from ssm_zoo.statespace.distribution import StateSpace, Structure
from ssm_zoo.statespace.programs.handlers import is_latent, is_scaled
from ssm_zoo.statespace.programs.program import Program
from ssm_zoo.statespace.regimes import RegimePath

_IN_A_PLATE = (
    "The StateSpace site of {} is in a plate, so it must have obs=data.by_series, one series for "
    "each column of y, and the length data.steps."
)


def series_site(trace: dict[str, Any], program: str) -> str:
    """The name of the one StateSpace site. Engines read its distribution bare, so nothing may wrap
    it."""
    found = []
    for name, site in trace.items():
        distribution = site.get("fn")
        wrappers: list[type] = []
        while hasattr(distribution, "base_dist"):
            distribution, wrappers = distribution.base_dist, [*wrappers, type(distribution)]
        if not isinstance(distribution, StateSpace):
            continue
        if dist.MaskedDistribution in wrappers:
            raise ModelError(
                f"The StateSpace site of {program} is under a mask (handlers.mask, .mask or "
                "obs_mask), which ssm_zoo does not take. To leave values out, make them NaN in y."
            )
        if is_scaled(site):
            raise ModelError(
                f"The StateSpace site of {program} is under handlers.scale, or in a plate that "
                "subsamples. ssm_zoo's methods cannot weight its likelihood; NumPyro's MCMC can."
            )
        if wrappers:
            raise ModelError(
                f"The StateSpace of {program} is inside a {wrappers[0].__name__}, and must be the "
                "site's own density. transform= takes logs or powers, and a plate pools series."
            )
        found.append(name)
    if len(found) != 1:
        raise ModelError(f"{program} must have one StateSpace site, but has {len(found)}.")
    return found[0]


def check_observed(observed: dict[str, Any], program: Program) -> None:
    model, name = observed["fn"], program.source.name
    if observed["value"] is not program.data.y:
        raise ModelError(
            f"The StateSpace site of {name} must have obs=data.y. Put what you would subtract "
            "into the model, as Regression or Offset."
        )
    if model.event_shape[1:] != program.data.y.shape[1:]:
        described, columns = (math.prod(s[1:]) for s in (model.event_shape, program.data.y.shape))
        raise ModelError(
            f"{name} models {described} series, but y has {columns} "
            + ("column." if columns == 1 else "columns. Select as many, or use a vector model.")
        )
    if model.event_shape != program.data.y.shape:
        raise ModelError(
            f"The StateSpace of {name} has shape {model.event_shape}, but the series has "
            f"{program.data.y.shape}. Its length must be data.steps."
        )


def pooled_sites(
    observed: dict[str, Any], others: dict[str, Any], program: Program
) -> tuple[str, ...]:
    """The sites that have one value for each series, once the plate is known to be usable."""
    model, name, y = observed["fn"], program.source.name, program.data.y
    if not model.batch_shape:
        return ()
    if y.ndim != 2 or not model.shape() == np.shape(observed["value"]) == y.shape[::-1]:
        raise ModelError(_IN_A_PLATE.format(name))
    if model.structure not in (Structure.GAUSSIAN, Structure.GAUSSIAN_STATES):
        raise ModelError(
            f"Only series with Gaussian states can be pooled in a plate, and {name} "
            f"{model.structure.value}. sz.fit_many fits such series one by one."
        )
    plates = observed["cond_indep_stack"]
    valued = {key: site for key, site in others.items() if site["type"] != "plate"}
    inside = [
        key
        for key, site in valued.items()
        if site.get("cond_indep_stack") == plates and np.shape(site["value"])[:1] == y.shape[1:]
    ]
    return (observed["name"], *(inside if plates else ()))


def plate_axes(trace: dict[str, Any]) -> tuple[tuple[str, tuple[str | None, ...]], ...]:
    """Each site in a plate, with the plate of each axis. A derived site must end with them."""
    found, sizes = [], dict[str, int]()
    for name, site in trace.items():
        frames, shape = site.get("cond_indep_stack"), np.shape(site["value"])
        if site["type"] == "plate" or not frames:
            continue
        end = len(shape) - (site["fn"].event_dim if site["type"] == "sample" else 0)
        # Plates may share a name and not a size. The first then keeps it.
        axes = {end + f.dim: f for f in frames if sizes.setdefault(f.name, f.size) == f.size}
        if all(axis >= 0 and shape[axis] == frame.size for axis, frame in axes.items()):
            found.append(
                (name, tuple((i in axes and axes[i].name) or None for i in range(len(shape))))
            )
    return tuple(found)


def regime_site(trace: dict[str, Any], model: StateSpace, program: str) -> tuple[str, int] | None:
    """The site that is a path of regimes, if there is one, and their number."""
    paths = {
        k: s["fn"] for k, s in trace.items() if is_latent(s) and isinstance(s["fn"], RegimePath)
    }
    if not paths:
        return None
    if len(paths) > 1 or model.structure is not Structure.GAUSSIAN or len(model.event_shape) > 1:
        raise ModelError(
            f"A path of regimes goes with one series that is linear and Gaussian, and {program} "
            "may have one such path. With no other states, give Regimes itself to the StateSpace."
        )
    ((name, path),) = paths.items()
    if path.event_shape != model.event_shape:
        raise ModelError(f"The path {name!r} must have one regime a step: pass data.steps.")
    return name, len(path.chain.initial)


def check_rows(program: Program) -> None:
    """A trace shows only the shape of what a plate observes, so its values are compared."""
    if not np.allclose(_observed(program), program.data.y.T, 1e-6, 0, equal_nan=True):
        raise ModelError(_IN_A_PLATE.format(program.source.name))


@jax.jit
def _observed(program: Program) -> Any:
    return program.prior_trace(jax.random.key(0))[program.layout.observed]["value"]
