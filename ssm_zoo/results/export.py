"""A fit as an `xarray.DataTree` in ArviZ's layout, and the one place that knows its versions."""

import warnings
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ssm_zoo.results.shocks import shock_probabilities
from ssm_zoo.results.states import component_draws

if TYPE_CHECKING:
    from ssm_zoo.results.fit import Fit

_MOST_STATE_VALUES = 10_000_000


def to_tree(fit: "Fit", states: bool = True) -> xr.DataTree:
    chains, draws = fit.posterior.shape
    sampled = {"chain": np.arange(chains), "draw": np.arange(draws)}
    time = {"time": fit.series.grid.coordinate()}
    stats = {name: (("chain", "draw"), values) for name, values in fit.posterior.stats.items()}
    observed = {fit.program.layout.observed: ("time", fit.series.values)}
    groups = {
        "posterior": parameters(fit),
        "sample_stats": xr.Dataset(stats, sampled),
        "observed_data": xr.Dataset(observed, time),
    }
    if fit.series.x is not None:
        coords = {**time, "regressor": list(fit.series.x_names)}
        groups["constant_data"] = xr.Dataset({"x": (("time", "regressor"), fit.series.x)}, coords)
    if fit.posterior.shocks is not None:
        coords = {**time, "kind": list(fit.program.layout.shock_kinds)}
        chances = shock_probabilities(fit).mean(axis=0)
        groups["shocks"] = xr.Dataset({"probability": (("time", "kind"), chances)}, coords)
    if states:
        paths = _states(fit).assign_coords(time)
        if paths.sizes["draw"] == draws:
            groups["posterior"] = groups["posterior"].merge(paths)
        else:
            groups["states"] = paths
    groups["posterior"].attrs = _attributes(fit)
    return xr.DataTree.from_dict({name: group for name, group in groups.items() if len(group)})


def parameters(fit: "Fit") -> xr.Dataset:
    """The draws of the parameters. An axis as long as the regressors takes their names."""
    chains, draws = fit.posterior.shape
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables = {}
    for name, values in fit.posterior.params.items():
        dims = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        if name == "beta" and values.shape[2:] == (len(fit.series.x_names),):
            dims, coords["regressor"] = ["regressor"], list(fit.series.x_names)
        else:
            coords.update(zip(dims, map(np.arange, values.shape[2:]), strict=True))
        variables[name] = (("chain", "draw", *dims), values)
    return xr.Dataset(variables, coords)


def _states(fit: "Fit") -> xr.Dataset:
    """Component paths for every draw, or for every few where all would not fit in memory."""
    chains, draws = fit.posterior.shape
    stride = -(-fit.posterior.total * len(fit.series.grid) // _MOST_STATE_VALUES)
    kept = np.arange(0, draws, stride)
    paths = component_draws(fit, (np.arange(chains)[:, None] * draws + kept).ravel())
    variables = {
        f"{name}_state" if name in fit.posterior.params else name: (
            ("chain", "draw", "time"),
            values.reshape(chains, len(kept), -1),
        )
        for name, values in paths.items()
    }
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": kept})


def _attributes(fit: "Fit") -> dict[str, Any]:
    try:
        release = version("ssm-zoo")
    except PackageNotFoundError:
        release = "not installed"
    return {
        "inference_library": "ssm_zoo",
        "inference_library_version": release,
        "model": fit.program.source.name,
        "method": fit.method,
        "exact": int(fit.exact),
        "seed": fit.seed,
    }


def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.0 on import.
        import arviz
    return arviz


def for_arviz(tree: xr.DataTree) -> Any:
    """ArviZ 1 works on the tree itself; ArviZ 0.23 has its own `InferenceData`."""
    if not arviz().__version__.startswith("0."):
        return tree
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        groups = {name: node.to_dataset() for name, node in tree.children.items()}
        return arviz().InferenceData(**groups)


def summary(fit: "Fit", level: float) -> pd.DataFrame:
    """Each parameter's mean, SD and central interval, with ArviZ's R-hat and ESS."""
    draws, rows = parameters(fit), {}
    judged = fit.posterior.shape[1] >= 4
    for name, site in draws.items():
        for index in np.ndindex(site.shape[2:]):
            values = site.values[(..., *index)]
            labels = [str(site[dim].values[i]) for dim, i in zip(site.dims[2:], index, strict=True)]
            low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
            row = {"mean": values.mean(), "sd": values.std(), "low": low, "high": high}
            if judged and np.ptp(values) > 0:
                row |= _diagnostics(values)
            rows[f"{name}[{', '.join(labels)}]" if labels else name] = row
    columns = ["mean", "sd", "low", "high", "mcse", "ess_bulk", "ess_tail", "r_hat"]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)


def _diagnostics(values: np.ndarray) -> dict[str, float]:
    az, spread = arviz(), values.std()
    # ArviZ takes draws with a tiny range for a constant, whatever their units.
    draws = xr.Dataset({"v": (("chain", "draw"), (values - values.mean()) / spread)})
    return {
        "mcse": float(az.mcse(draws)["v"]) * spread,
        "ess_bulk": float(az.ess(draws, method="bulk")["v"]),
        "ess_tail": float(az.ess(draws, method="tail")["v"]),
        "r_hat": float(az.rhat(draws)["v"]) if len(values) > 1 else np.nan,
    }
