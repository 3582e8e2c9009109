"""The likelihood, alone and with its gradient, through a NumPyro program."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import handlers
from peers import in_r, installed
from timing import Row, best_times, first_call

import ssm_zoo as sz

POINTS, VAGUE = 10_000, 1e6
SCALES = {"sigma_obs": 1.2, "sigma_level": 0.4, "sigma_slope": 0.05, "sigma_seasonal": 0.1}
# It prints the seconds of a call, and what doubling the variances does to the log-likelihood.
KFAS = """
v <- c({variances});
make <- function(v) if (length(v) == 2) SSModel(d$y ~ SSMtrend(1, Q = v[2]), H = v[1]) else
  SSModel(d$y ~ SSMtrend(2, Q = list(v[2], v[3])) + SSMseasonal(12, Q = v[4]), H = v[1]);
m <- make(v);
took <- sapply(1:5, function(i) system.time(for (j in 1:40) logLik(m, check.model = FALSE))[[3]]);
cat(min(took) / 40, sprintf("%.10g", logLik(make(2 * v)) - logLik(m)))
"""


def matrices(variances: Any) -> tuple[np.ndarray, np.ndarray, Any]:
    """The design, the transition and the states' variances, for peers that take them dense."""
    if len(variances) == 2:
        return np.ones((1, 1)), np.ones((1, 1)), variances[1:]
    transition = np.eye(13, k=-1)
    transition[:3] = [[1, 1] + [0] * 11, [0, 1] + [0] * 11, [0, 0] + [-1] * 11]
    return np.eye(13)[[0]] + np.eye(13)[[2]], transition, jnp.r_[variances[1:], np.zeros(10)]


def by_dynamax(variances: Any, y: Any) -> Any:
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    design, transition, noises = matrices(variances)
    start = jnp.zeros(len(noises)), VAGUE * jnp.eye(len(noises))
    params = make_lgssm_params(*start, transition, jnp.diag(noises), design, variances[:1, None])
    return lgssm_filter(params, y[:, None]).marginal_loglik


def by_cuthbert(variances: Any, y: Any) -> Any:
    import cuthbert

    design, transition, noises = matrices(variances)
    size, scales = len(noises), jnp.sqrt(variances)
    moves = jnp.asarray(transition), jnp.zeros(size), jnp.diag(matrices(scales)[2])
    kalman = cuthbert.gaussian.kalman.build_filter(
        jnp.zeros(size),
        VAGUE**0.5 * jnp.eye(size),
        lambda _: moves,
        lambda value: (jnp.asarray(design), jnp.zeros(1), scales[:1, None], value),
    )
    return cuthbert.filter(kalman, y[:, None], kalman.init_prepare()).log_normalizing_constant[-1]


def compare(name: str, model: Callable[..., None], sites: int, period: int) -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    y = 0.5 * rng.normal(size=POINTS).cumsum() + rng.normal(size=POINTS)
    variances = np.array(list(SCALES.values())[:sites]) ** 2
    data, on_device = jax.device_put((sz.as_data(y, period=period), y))

    def by_program(variances: Any, data: sz.statespace.Data) -> Any:
        params = dict(zip(SCALES, jnp.sqrt(variances), strict=False))
        site = handlers.trace(handlers.substitute(model, params)).get_trace(data)["y"]
        return site["fn"].log_prob(site["value"])

    def compiled(function: Callable[..., Any], data: Any) -> tuple[Any, Any]:
        value, both = jax.jit(function), jax.jit(jax.value_and_grad(function))
        return lambda v: value(v, data), lambda v: both(v, data)[1]

    ours = compiled(by_program, data)
    colds = [first_call(partial(each, variances)) for each in ours]
    peers = {}
    if installed("statsmodels"):
        from statsmodels.tsa.statespace.structural import UnobservedComponents

        options = {"level": "lltrend", "seasonal": period} if period > 1 else {"level": "llevel"}
        peer = UnobservedComponents(y, **options)
        peers["statsmodels"] = peer.loglike, peer.score
    for package, function in (("dynamax", by_dynamax), ("cuthbert", by_cuthbert)):
        if installed(package):
            peers[package] = compiled(function, on_device)

    # Their starts differ, which adds a constant.
    change = ours[0](2 * variances) - ours[0](variances)
    for value, gradient in peers.values():
        np.testing.assert_allclose(value(2 * variances) - value(variances), change, rtol=1e-4)
        np.testing.assert_allclose(gradient(variances), ours[1](variances), rtol=5e-3)
    for k, work in enumerate((f"Likelihood, {name}", "The same with its gradient")):
        calls = {key: partial(pair[k], variances) for key, pair in {"": ours, **peers}.items()}
        best = best_times(calls, rounds=3, repeats=3)
        own = min(best.pop(""), best_times({"": calls[""]}, repeats=20)[""])
        script = KFAS.format(variances=", ".join(map(str, variances)))
        if not k and (found := in_r("KFAS", script, pd.DataFrame({"y": y}))) is not None:
            np.testing.assert_allclose(found[0, 1], change, rtol=1e-4)
            best["KFAS"] = found[0, 0]
        for peer, seconds in best.items() or [("", None)]:
            yield Row(work, own, *colds[k], peer, seconds)


def level() -> Iterator[Row]:
    return compare("local level, 10,000 points", sz.models.local_level, 2, 1)


def seasonal() -> Iterator[Row]:
    return compare("trend and 12 seasons, 10,000 points", sz.models.structural, 4, 12)


CASES = level, seasonal
