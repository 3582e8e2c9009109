"""Likelihood and gradient through a NumPyro program, beside statsmodels' `score`."""

from collections.abc import Callable

import jax
import numpy as np
from numpyro import handlers
from statsmodels.tsa.statespace.structural import UnobservedComponents
from timing import best_times

import ssm_zoo as sz

POINTS = 10_000


def compare(name: str, model: Callable[..., None], scales: dict[str, float], period: int) -> None:
    rng = np.random.default_rng(0)
    y = 0.5 * rng.normal(size=POINTS).cumsum() + rng.normal(size=POINTS)
    options = {"level": "lltrend", "seasonal": period} if period > 1 else {"level": "llevel"}
    peer = UnobservedComponents(y, **options)
    variances = np.array(list(scales.values())) ** 2

    @jax.jit
    @jax.value_and_grad
    def ours(params: dict[str, float], data: sz.statespace.Data) -> jax.Array:
        site = handlers.trace(handlers.substitute(model, params)).get_trace(data)["y"]
        return site["fn"].log_prob(site["value"])

    arguments = jax.device_put((scales, sz.as_data(y, period=period)))
    gradient = ours(*arguments)[1]
    in_variances = [gradient[site] / (2 * scale) for site, scale in scales.items()]
    np.testing.assert_allclose(in_variances, peer.score(variances), rtol=1e-3)
    best = best_times({"ours": lambda: ours(*arguments), "peer": lambda: peer.score(variances)})
    print(
        f"{name}: ssm_zoo {1e3 * best['ours']:.2f} ms, statsmodels {1e3 * best['peer']:.1f} ms, "
        f"ratio {best['peer'] / best['ours']:.1f}"
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    level = {"sigma_obs": 1.2, "sigma_level": 0.4}
    compare("local level", sz.models.local_level, level, 1)
    seasonal = {**level, "sigma_slope": 0.05, "sigma_seasonal": 0.1}
    compare("trend + 12 seasons", sz.models.structural, seasonal, 12)
