"""The likelihood of Hamilton's models with its gradient, through a NumPyro program."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from timing import Row, best_times, first_call

import ssm_zoo as sz

POINTS = 10_000


def compare(name: str, order: int) -> Iterator[Row]:
    """The parameters are statsmodels': P(0 to 0), P(1 to 0), the means, the variance, and phi."""
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    y = 1.5 * (np.cumsum(rng.random(POINTS) < 0.05) % 2) + rng.normal(size=POINTS)
    params = np.r_[0.9, 0.08, 0.1, 1.4, 1.1, np.full(order, 0.05)]
    model = partial(sz.models.markov_switching, order=order)

    def by_program(params: Any, data: sz.statespace.Data) -> Any:
        sites = {"mean": params[2:4], "sigma": jnp.sqrt(params[4]), "phi": params[5:]}
        sites["transition"] = jnp.stack([params[:2], 1 - params[:2]], axis=1)
        site = handlers.trace(handlers.substitute(model, sites)).get_trace(data)["y"]
        return site["fn"].log_prob(data.y)

    ours = partial(
        jax.jit(jax.value_and_grad(by_program)), *jax.device_put((params, sz.as_data(y)))
    )
    cold = first_call(ours)
    import statsmodels.api as sm

    peer = sm.tsa.MarkovRegression(y, 2)
    if order:
        peer = sm.tsa.MarkovAutoregression(y, 2, order, switching_ar=False)

    def theirs() -> Any:
        return peer.loglike(params), peer.score(params)

    for own, other in zip(ours(), theirs(), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6)
    best = best_times({"ours": ours, "theirs": theirs}, repeats=2)
    work = f"Likelihood and gradient, {name}, {POINTS:,} points"
    yield Row(work, best["ours"], *cold, "statsmodels", best["theirs"])


def switching_mean() -> Iterator[Row]:
    return compare("two regimes", 0)


def hamilton() -> Iterator[Row]:
    return compare("Hamilton's AR(4)", 4)


CASES = (switching_mean, hamilton)
