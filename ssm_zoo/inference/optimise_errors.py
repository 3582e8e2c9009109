"""Standard errors at an optimum, and the reasons to doubt it."""

import numpy as np

from ssm_zoo.inference.optimise_surface import Point, Surface, by_coordinate

_STEP = 1e-5
# The curvature, on a log or logit scale, below which a bounded parameter is not held in place.
_FLAT = 1e-3
_SINGULAR = 1e-7
# The gain in log-likelihood that a Newton step may still promise.
_UNCLIMBED = 1e-3


def examined(surface: Surface, summit: Point) -> tuple[dict[str, np.ndarray], list[str]]:
    """Invert the observed information, and carry it to every site by the delta method.

    A parameter on the edge of its range has no normal approximation. Its standard error is NaN,
    and the others' are those with it held there.
    """
    layout = surface.program.layout
    if not layout.sites:
        return {}, []
    names, scales = by_coordinate(layout, "name"), by_coordinate(layout, "from_zero")
    hessian, jacobians = _derivatives(surface, summit, scales)
    zero = scales & (summit.where == 0)
    units = np.where(scales, 1, np.asarray(surface.width)) ** 2
    bounded = by_coordinate(layout, "bounded")
    flat = ~zero & (np.abs(np.diag(hessian)) <= np.where(bounded, _FLAT * units, 0))
    inner = ~zero & ~flat
    cov = _inverse(hessian[np.ix_(inner, inner)])
    problems = []
    if zero.any():
        problems.append(
            f"The maximum is at zero in {_listed(names, zero)}. On that edge there is no standard "
            'error, and the others take the zero as known. method="auto" shows what else is likely.'
        )
    if flat.any():
        problems.append(
            f"The likelihood is flat in {_listed(names, flat)}, which is at the edge of its range "
            "or not determined by the data. It has no standard error; the others take it as known."
        )
    slope = summit.slope[inner]
    rising = (np.abs(summit.slope[flat]) > _UNCLIMBED).any() or (
        np.diag(hessian)[zero] < -_FLAT
    ).any()
    if cov is None:
        problems.append(
            "The curvature at the estimate is not that of a single peak, so there are no standard "
            "errors. The data may not tell some parameters apart, the model may fit them exactly, "
            "or the optimiser did not converge."
        )
        cov = np.full((len(slope),) * 2, np.nan)
    if rising or slope @ cov @ slope / 2 > _UNCLIMBED:
        problems.append(
            "The optimiser did not converge: the likelihood still rises from the estimate. Raise "
            "iterations, or look for a part of the model that fits the data exactly."
        )
    errors = {}
    for name, jacobian in jacobians.items():
        moving, held = jacobian[..., inner], np.abs(jacobian[..., ~inner]).sum(axis=-1) > 0
        if np.sum(names == name) == held.size:
            held = held | ~inner[names == name].reshape(held.shape)
        error = np.sqrt(np.einsum("...i,ij,...j->...", moving, cov, moving))
        if name in names or jacobian.any():
            errors[name] = np.where(held, np.nan, error)
    return errors, problems


def _derivatives(
    surface: Surface, summit: Point, scales: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The Hessian and each site's Jacobian, by central differences of exact gradients.

    These reuse the compiled gradient, where a second derivative would compile for longer than all
    the rest.
    """
    w = summit.where
    at_zero = scales & (w == 0)
    steps = _STEP * np.where(scales & ~at_zero, np.minimum(np.abs(w), 1), 1)
    ups = [surface.at(w + move) for move in np.diag(steps)]
    # A scale is symmetric about zero, so there the difference is one-sided.
    downs = [
        summit if at_zero[i] else surface.at(w - move) for i, move in enumerate(np.diag(steps))
    ]
    spans = np.where(at_zero, 1, 2) * steps

    def differenced(up: list[np.ndarray], down: list[np.ndarray]) -> np.ndarray:
        return (np.stack(up, axis=-1) - np.stack(down, axis=-1)) / spans

    hessian = differenced([up.slope for up in ups], [down.slope for down in downs])
    jacobians = {
        name: differenced([up.params[name] for up in ups], [down.params[name] for down in downs])
        for name in summit.params
    }
    return (hessian + hessian.T) / 2, jacobians


def _inverse(hessian: np.ndarray) -> np.ndarray | None:
    """None unless it is positive definite by more than the error of the differences."""
    if not np.isfinite(hessian).all() or (np.diag(hessian) <= 0).any():
        return None
    units = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    if np.min(np.linalg.eigvalsh(hessian / units), initial=1) < _SINGULAR:
        return None
    return np.linalg.inv(hessian / units) / units


def _listed(names: np.ndarray, chosen: np.ndarray) -> str:
    labels = [
        name if chosen[names == name].all() else f"part of {name}"
        for name in dict.fromkeys(names[chosen].tolist())
    ]
    return " and ".join(labels)
