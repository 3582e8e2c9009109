"""A latent autoregression by maximum likelihood, as Davis, Lee and Rodriguez-Yam report it."""

from typing import Any

import numpy as np

from ssm_zoo.experiments.loading import ConfigError
from ssm_zoo.experiments.procedures import Case, Named
from ssm_zoo.inference.fitting import fit
from ssm_zoo.inference.importance.resampling import importance_resample
from ssm_zoo.inference.mle.bootstrap import bootstrap


def run(
    case: Case,
    *,
    paths: int | None = None,
    updates: int | None = None,
    replicates: int = 0,
    resampled: int = 0,
    periods: tuple[float, ...] = (),
    replace: tuple[int, float] | None = None,
) -> Named:
    """The sites, `log_likelihood`, `variance` (sigma^2) and `gamma` (mu (1 - phi)).

    Args:
        paths: With these the likelihood is by importance sampling, and else it is Laplace's.
        updates: Those of `importance_mle`.
        replicates: Of the bootstrap, which adds `mean_NAME` and `sd_NAME`; and of an AR(1), the
            share of `negative` phi, and `sd_positive`, the SD of the others.
        resampled: Paths to weigh, which adds `correlation`, `weight_share` and `largest_gap`, the
            most by which the signal's mean is from its mode, in its SDs.
        periods: Regress on t / 1000 and on a cosine and a sine of each period, with t from 1.
        replace: A row, from 1, and the value to put there.
    """
    if case.model is None:
        raise ConfigError("latent_ar needs a [model] table.")
    y, x, t = case.series.values.copy(), case.series.x, np.arange(len(case.series.grid)) + 1
    if replace:
        if replace[0] not in t:
            raise ConfigError(f"replace needs a row from 1 to {len(t)}, not {replace[0]}.")
        y[replace[0] - 1] = replace[1]
    if periods:
        waves = [wave(2 * np.pi * t / period) for period in periods for wave in (np.cos, np.sin)]
        x = np.column_stack([t / 1000, *waves])
    method, model = "mle" if paths is None else "importance_mle", case.model
    options: dict[str, Any] = {} if paths is None else {"paths": paths, "updates": updates}
    result = fit(model.program, y, x, None, method, model.priors, model.fixed, case.seed, **options)
    named = _derived(result.params) | {"log_likelihood": result.log_likelihood}
    if replicates:
        again = _derived(bootstrap(result, replicates, paths=paths or 1000, progress=False).draws)
        for name, draws in again.items():
            named |= {f"mean_{name}": draws.mean(axis=0), f"sd_{name}": draws.std(axis=0)}
        if np.ndim(phi := again.get("phi", 0)) == 1:
            named |= {"negative": np.mean(phi < 0), "sd_positive": np.std(phi[phi >= 0])}
    if resampled:
        found = importance_resample(result, resampled)
        gaps = (found.signal["mean"] - found.signal["mode"]).abs() / found.signal["sd"]
        named["correlation"], named["largest_gap"] = found.correlation, gaps.max()
        named["weight_share"] = found.weight_ess / resampled
    return named


def _derived(params: dict[str, Any]) -> dict[str, Any]:
    named = dict(params)
    if "sigma" in params:
        named["variance"] = params["sigma"] ** 2
    if "mu" in params:
        named["gamma"] = params["mu"] * (1 - params["phi"])
    return named
