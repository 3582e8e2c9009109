"""A fit as an `xarray.DataTree` in ArviZ's layout."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ssm_zoo import __version__
from ssm_zoo._runtime.limits import check_memory
from ssm_zoo.errors import InferenceWarning
from ssm_zoo.results.backend import backend
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.prior_predictive import NoPrior, from_prior
from ssm_zoo.results.shocks import shock_probabilities
from ssm_zoo.statespace.programs.lags import lags_forbid

# Draws by time are thinned to this many values a variable.
_MOST_PATH_VALUES, _MOST_LIKELIHOOD_VALUES = 10_000_000, 50_000_000
# Importance sampling with fewer draws than this says nothing.
_FEWEST_LIKELIHOOD_DRAWS = 200
_SIMULATED_DRAWS = 500
_DIMENSIONS = ("chain", "draw", "time", "series", "regressor", "observation")


def to_tree(
    fit: Fitted, states: bool = True, predictive: bool = False, log_likelihood: bool = False
) -> xr.DataTree:
    chains, draws = fit.posterior.shape
    sampled = {"chain": np.arange(chains), "draw": np.arange(draws)}
    time, axes = {"time": fit.series.grid.coordinate()}, _axes(fit)
    stats = {name: (("chain", "draw"), values) for name, values in fit.posterior.stats.items()}
    observed = variable_name(fit.program.layout.observed)
    groups = {
        "posterior": parameters(fit, fit.posterior.params),
        "sample_stats": xr.Dataset(stats, sampled),
        "observed_data": xr.Dataset({observed: (tuple(axes), fit.observed)}, axes),
    }
    if fit.series.x is not None:
        coords = {**time, "regressor": list(fit.series.x_names)}
        groups["constant_data"] = xr.Dataset({"x": (("time", "regressor"), fit.series.x)}, coords)
    if fit.posterior.shocks is not None:
        coords = {**time, "kind": list(fit.program.layout.shock_kinds)}
        probabilities = shock_probabilities(fit).mean(axis=0)
        groups["shocks"] = xr.Dataset({"probability": (("time", "kind"), probabilities)}, coords)
    if fit.posterior.by_time:
        groups["learning"] = xr.Dataset(arrays_along("time", fit.posterior.by_time), time)
    kept, indices = _with_paths(fit)
    lagged = fit.program.layout.lags_held
    if lagged and (predictive or log_likelihood):
        _warn(lags_forbid(fit.program, "export predictive draws or the log_likelihood of az.loo"))
    if log_likelihood:
        groups |= _pointwise(fit, observed)
    if states:
        paths = backend(fit.program).component_draws(fit, indices)
        taken = groups["posterior"].variables
        names = [f"{name}_state" if variable_name(name) in taken else name for name in paths]
        found = _by_time(fit, dict(zip(names, paths.values(), strict=True)), kept)
        if np.array_equal(kept, np.arange(draws)):
            groups["posterior"] = groups["posterior"].merge(found)
        else:
            groups["states"] = found
    if predictive and not lagged:
        simulated = {observed: backend(fit.program).from_posterior(fit, indices)}
        groups["posterior_predictive"] = _by_time(fit, simulated, kept)
        groups |= _prior(fit, observed)
    groups["posterior"].attrs = attributes(fit)
    used = {name: group for name, group in groups.items() if len(group) or name == "posterior"}
    return xr.DataTree.from_dict(used)


def variable_name(site: str) -> str:
    """A site's name as NetCDF can hold it. NumPyro's `scope` puts slashes in names."""
    return f"{site}_" if site in _DIMENSIONS else site.replace("/", ".")


def arrays_along(axis: str, arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Variables that share their first axis, and no other."""
    found = {}
    for site, values in arrays.items():
        name = variable_name(site)
        found[name] = (axis, *(f"{name}_dim_{i}" for i in range(values.ndim - 1))), values
    return found


def parameters(fit: Fitted, params: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Draws of the parameters, with axes named for time, series, regressors and plates."""
    shape = next((values.shape[:2] for values in params.values()), fit.posterior.shape)
    coords: dict[str, Any] = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    regressors, exposure = list(fit.series.x_names), fit.program.data.exposure_column
    if exposure is not None and np.shape(params.get("beta", 0))[2:3] == (len(regressors) - 1,):
        del regressors[exposure]
    variables, named = {}, {"regressor": regressors, **_series_axis(fit)}
    for site, values in params.items():
        name = variable_name(site)
        labels = _own_axes(fit, site, values.shape[2:])
        dims = list(labels)
        if site in fit.program.layout.pooled:
            on_x = name == "beta" and values.shape[3:] == (len(regressors),)
            others = {"regressor": regressors} if on_x else {d: labels[d] for d in dims[1:]}
            labels = _series_axis(fit) | others
        elif name == "beta" and values.shape[2:] == tuple(map(len, named.values())):
            labels = named
        dims, coords = list(labels), coords | labels
        variables[name] = (("chain", "draw", *dims), values)
    return xr.Dataset(variables, coords)


def _own_axes(fit: Fitted, site: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """By name, the coordinate of each axis of a site. A plate whose name is taken gives none."""
    layout, known, found = fit.program.layout, _axes(fit), {}
    plates = dict(layout.plates).get(site, [None] * len(shape))
    for axis, (size, plate) in enumerate(zip(shape, plates, strict=True)):
        name = "time" if (site, axis) in layout.per_step and size == len(known["time"]) else plate
        if name in known and size == len(known[name]):
            found[name] = known[name]
        elif name is None or name in (*_DIMENSIONS, *fit.posterior.params):
            found[f"{variable_name(site)}_dim_{axis}"] = np.arange(size)
        else:
            found[variable_name(name)] = np.arange(size)
    return found


def _series_axis(fit: Fitted) -> dict[str, Any]:
    return {"series": list(fit.series.names)} if len(fit.series.names) > 1 else {}


def _axes(fit: Fitted) -> dict[str, Any]:
    return {"time": fit.series.grid.coordinate(), **_series_axis(fit)}


def _with_paths(fit: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """The draws of each chain that get paths, and the indices by which to ask for those."""
    (chains, draws), latents = fit.posterior.shape, fit.posterior.latents
    if latents is None:
        # An optimiser's one point is repeated, for a spread of paths.
        length = _SIMULATED_DRAWS if fit.posterior.optimum else draws
        kept = _thinned(fit, length, _MOST_PATH_VALUES, 1)
        return kept, _indices(fit, kept)
    each = len(latents.draw) // chains
    kept = np.arange(each) if fit.posterior.optimum else latents.draw[:each]
    return kept, backend(fit.program).path_indices(latents)


def _thinned(fit: Fitted, draws: int, most_values: int, fewest: int) -> np.ndarray:
    """The draws to keep of each chain."""
    total = fit.posterior.shape[0] * draws
    stride = -(-total * fit.series.values.size // most_values)
    return np.arange(0, draws, min(stride, max(total // fewest, 1)))


def _indices(fit: Fitted, kept: np.ndarray) -> np.ndarray:
    chains, draws = fit.posterior.shape
    return (np.arange(chains)[:, None] * draws + kept).ravel()


def _by_time(fit: Fitted, arrays: Mapping[str, np.ndarray], kept: np.ndarray) -> xr.Dataset:
    """Arrays of shape (chains * len(kept), n) or that and the series."""
    axes, variables, chains = _axes(fit), {}, 0
    for name, values in arrays.items():
        chains, dims = len(values) // len(kept), ("chain", "draw", *axes)[: values.ndim + 1]
        variables[variable_name(name)] = dims, values.reshape(chains, -1, *values.shape[1:])
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": kept, **axes})


def _prior(fit: Fitted, observed: str) -> dict[str, xr.Dataset]:
    count = min(_SIMULATED_DRAWS, max(_MOST_PATH_VALUES // fit.series.values.size, 1))
    try:
        params, paths = from_prior(fit, count, fit.seed)
    except NoPrior:
        return {}
    return {
        "prior": parameters(fit, {name: values[None] for name, values in params.items()}),
        "prior_predictive": _by_time(fit, {observed: paths}, np.arange(count)),
    }


def _pointwise(fit: Fitted, observed: str) -> dict[str, xr.Dataset]:
    functions = backend(fit.program).pointwise(fit)
    # Weights from one optimised point would pass a fit to all the data off as cross-validation.
    layout = fit.program.layout
    if fit.posterior.optimum or layout.lags_held:
        del functions["log_likelihood"]
    draws, size = fit.posterior.shape[1], fit.series.values.size
    kept = _thinned(fit, draws, _MOST_LIKELIHOOD_VALUES, _FEWEST_LIKELIHOOD_DRAWS)
    chosen = _indices(fit, kept)
    if fit.posterior.latents is not None:
        kept, chosen = _with_paths(fit)
    check_memory(4 * len(chosen) * size, "The pointwise densities", "Pass log_likelihood=False.")
    if len(kept) < draws and fit.posterior.latents is None:
        _warn(f"The series is long, so log_likelihood holds {len(kept)} draws of each chain.")

    def group(function: Any) -> xr.Dataset:
        values = function(fit, chosen[:1] if fit.is_point else chosen)
        values = np.broadcast_to(values, (len(chosen), *values.shape[1:]))
        return _where_defined(_by_time(fit, {observed: values}, kept))

    groups = {name: group(function) for name, function in functions.items()}
    if "log_likelihood" in groups:
        held = groups["log_likelihood"][observed][0, 0].size
        if not held and layout.lagged:
            del groups["log_likelihood"]
            _warn(lags_forbid(fit.program, "give this kind of model the log_likelihood of az.loo"))
        elif lost := np.count_nonzero(~np.isnan(fit.observed)) - held:
            _warn(
                f"log_likelihood leaves out {lost} of the observed values: each alone fixes a "
                "diffuse state, so the others cannot predict it, or the program conditions on it. "
                "Compare only fits that keep the same values."
            )
    return groups


def _where_defined(terms: xr.Dataset) -> xr.Dataset:
    """Drop what has no density: a NaN breaks ArviZ, and a zero would count as an observation."""
    along = "time"
    if "series" in terms.dims:
        along = "observation"
        terms = terms.stack(observation=("time", "series")).reset_index("observation")
        terms = terms.assign_coords(observation=np.arange(terms.sizes[along]))
    (values,) = terms.values()
    return terms.isel({along: ~np.isnan(values.values).any(axis=(0, 1))})


def _warn(message: str) -> None:
    warnings.warn(message, InferenceWarning, stacklevel=5)


def attributes(fit: Fitted) -> dict[str, Any]:
    return {
        "inference_library": "ssm_zoo",
        "inference_library_version": __version__,
        "model": fit.program.source.name,
        "method": fit.method,
        "exact": int(fit.exact),
        "seed": fit.seed,
        "transform": str(fit.transform),
        **fit.figures,
    }
