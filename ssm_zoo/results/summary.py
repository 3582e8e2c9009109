"""The table of a fit's parameters."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from ssm_zoo._runtime.arviz import arviz
from ssm_zoo.results.draws.mixture import tail_area
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.io.export import parameters

CRITERIA = ("log_likelihood", "aic", "aicc", "bic")
_SAMPLED = ("mean", "sd", "low", "high")
_CHAINS = ("mcse", "ess_bulk", "ess_tail", "r_hat")
_OPTIMISED = ("estimate", "standard_error", "low", "high")


def summary(fit: Fitted, level: float, judge_chains: bool = True) -> pd.DataFrame:
    """One row for each element of each parameter. Only judging the chains needs ArviZ."""
    tail, optimum, rows = tail_area(level), fit.posterior.optimum, {}
    sites = parameters(fit, fit.posterior.params).values()
    for name, site in zip(fit.posterior.params, sites, strict=True):
        for index in np.ndindex(site.shape[2:]):
            values = site.values[(..., *index)].astype(float)
            if optimum is None:
                row = _sampled(values, tail, judge_chains)
            else:
                errors = optimum.standard_errors.get(name, np.full(site.shape[2:], np.nan))
                row = _optimised(values.item(), float(np.asarray(errors)[index]), tail)
            places = zip(site.dims[2:], index, strict=True)
            labels = [str(i if dim == "time" else site[dim].values[i]) for dim, i in places]
            rows[f"{name}[{', '.join(labels)}]" if labels else name] = row
    columns = _OPTIMISED if optimum else _SAMPLED + (_CHAINS if judge_chains else ())
    table = pd.DataFrame(list(rows.values()), list(rows), list(columns), dtype=float)
    table.attrs = criteria(fit)
    return table


def criteria(fit: Fitted) -> dict:
    optimum = fit.posterior.optimum
    return {name: float(getattr(optimum, name)) for name in CRITERIA} if optimum else {}


def _optimised(estimate: float, error: float, tail: float) -> dict[str, float]:
    reach = -ndtri(tail) * error
    return dict(zip(_OPTIMISED, (estimate, error, estimate - reach, estimate + reach), strict=True))


def _sampled(values: np.ndarray, tail: float, judge_chains: bool) -> dict[str, float]:
    low, high = np.quantile(values, [tail, 1 - tail])
    if np.ptp(values) == 0:
        return {"mean": low, "sd": 0.0, "low": low, "high": high}
    # The squares of a probability such as 1e-200 would underflow.
    spread = np.ptp(values) * np.std(values / np.ptp(values))
    row = {"mean": values.mean(), "sd": spread, "low": low, "high": high}
    return row | _chains(values, spread) if judge_chains and values.shape[1] >= 4 else row


def _chains(values: np.ndarray, spread: float) -> dict[str, float]:
    az = arviz()
    # ArviZ takes draws with a tiny range for a constant, whatever their units.
    draws = xr.Dataset({"v": (("chain", "draw"), (values - values.mean()) / spread)})
    return {
        "mcse": float(az.mcse(draws)["v"]) * spread,
        "ess_bulk": float(az.ess(draws, method="bulk")["v"]),
        "ess_tail": float(az.ess(draws, method="tail")["v"]),
        "r_hat": float(az.rhat(draws)["v"]) if len(values) > 1 else np.nan,
    }
