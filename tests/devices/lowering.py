"""Lower, for CUDA and TPU, all that each engine compiles, and print what was found as JSON.

It is a script because it must replace `jax.jit` before ssm_zoo is imported. Each call of a compiled
function is exported. Then, so that the engine goes on, it gets made-up results, or with `--run`
real ones. Chains go together under `vmap`, as on an accelerator.
"""

import json
import re
import sys
import threading
import traceback
import warnings
from functools import partial, update_wrapper
from unittest import mock

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

CHAINS = {"chains": 2, "warmup": 2, "draws": 4}
CLOUD = {"chains": 1, "draws": 100}
SEARCH = {"restarts": 0, "iterations": 3}
LEVEL, SHOCKED = ("local_level", {}), ("local_level", {"shocks": True})
BOUNDED = ("local_level", {"shocks": "bounded"})
COUNTS, STUDENT = ("poisson_ar", {}), ("student_t", {})
FREE_FORM = ("dynamic_gev", {"dynamic_scale": True, "xi_bounds": (-0.2, 0.2)})


def switching(data):
    from ssm_zoo import statespace as ss

    sigma = numpyro.sample("sigma", dist.HalfNormal(1.0))
    regime = numpyro.sample("regime", ss.Regimes(np.full((2, 2), 0.5)).path(data.steps))
    model = ss.StateSpace(ss.Trend(sigma, 0.1), ss.Gaussian(1.0 + regime), data.steps)
    numpyro.sample("y", model, obs=data.y)


CASES = {
    "mcmc.nuts:sample": (LEVEL, CHAINS),
    "mcmc.collapsed_gibbs:sample": (("anomalies", {}), CHAINS),
    "mcmc.competing.collapsed_gibbs:sample": (("everyday", {}), CHAINS),
    "mcmc.switching.collapsed_gibbs:sample": ((switching, {}), CHAINS),
    "mcmc.unscented.nuts:sample": (FREE_FORM, CHAINS | {"particles": 64}),
    "mle.unscented:maximum_likelihood": (FREE_FORM, SEARCH),
    "mcmc.gibbs:sample": (SHOCKED, CHAINS),
    "mcmc.scale_mixture.gibbs:sample": (STUDENT, CHAINS),
    "mcmc.laplace:sample": (COUNTS, CHAINS),
    "mcmc.collapsed_laplace:sample": (("family_anomalies", {}), CHAINS),
    "mcmc.pmmh:sample": (COUNTS, CHAINS | {"particles": 100}),
    "mcmc.particle_gibbs:sample": (LEVEL, CHAINS),
    "smc.smc2:sample": (LEVEL, CLOUD | {"particles": 50}),
    "smc.particle_filter:sample": (LEVEL, {"fixed": {"sigma_obs": 1.0, "sigma_level": 1.0}}),
    "smc.resample_move:sample": (LEVEL, CLOUD),
    "smc.storvik:sample": (LEVEL, CLOUD),
    "smc.particle_learning:sample": (LEVEL, CLOUD),
    "smc.liu_west:sample": (LEVEL, CLOUD),
    "smc.artificial_evolution:sample": (LEVEL, CLOUD),
    "mcmc.single_site:sample": (LEVEL, CHAINS),
    "smc.mixture_kalman.engine:sample": (SHOCKED, {"particles": 100, "draws": 20}),
    "papers.wanjohi.hybrid_filter:sample": (STUDENT, {"particles": 100}),
    "svi:sample": (LEVEL, {"iterations": 12, "draws": 8}),
    "mle.gaussian:maximum_likelihood": (LEVEL, SEARCH),
    "mle.map:exact": (LEVEL, SEARCH),
    "mle.laplace:maximum_likelihood": (COUNTS, SEARCH),
    "mle.map:approximate": (COUNTS, SEARCH),
    "mle.importance_mle:maximum_likelihood": (COUNTS, SEARCH | {"paths": 20, "updates": 1}),
    "papers.leitao.flat_gibbs:sample": (BOUNDED, CHAINS),
    "papers.leitao.two_stage:sample": (
        BOUNDED,
        CHAINS | {"added_variance": 1.0, "fixed": {"sigma_obs": 0}},
    ),
}
RUN = ("_run", "_survey", "_noiseless", "_paths", "_suits_the_sweep")
"""The functions whose made-up results would make their engines stop."""
SINGLE = {"precision": "float32"}
FLOAT32 = {
    "mcmc.nuts:sample, float32, long": (LEVEL, CHAINS | SINGLE),
    "mcmc.collapsed_gibbs:sample, float32": (("anomalies", {}), CHAINS | SINGLE),
    "mle.gaussian:maximum_likelihood, float32": (LEVEL, SEARCH | SINGLE),
}


class Exporting:
    """Stands for a function that ssm_zoo has given to `jax.jit`."""

    found, inside, lock = [], threading.local(), threading.Lock()

    def __init__(self, function, jitted):
        update_wrapper(self, function)
        self.jitted, self.reports = jitted, {}

    def __getattr__(self, name):
        return partial(self.within, getattr(self.jitted, name))

    def within(self, call, *args, **options):
        before, self.inside.now = getattr(self.inside, "now", False), True
        try:
            return call(*args, **options)
        finally:
            self.inside.now = before

    def __call__(self, *args, **options):
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((args, options)))
        if traced or getattr(self.inside, "now", False):
            return self.jitted(*args, **options)
        with self.lock:
            trace = self.trace(*args, **options)
            if trace.jaxpr not in self.reports:
                self.reports[trace.jaxpr] = self.within(self.report, *args, **options)
            self.found.append(self.reports[trace.jaxpr])
        if "--run" in sys.argv or self.__name__ in RUN:
            return self.within(self.jitted, *args, **options)
        return jax.tree.map_with_path(made_up, trace.out_info)

    def report(self, *args, **options):
        exported = jax.export.export(self.jitted, platforms=("cuda", "tpu"))(*args, **options)
        text = exported.mlir_module()
        return {
            "name": exported.fun_name,
            "platforms": exported.platforms,
            "loop": "stablehlo.while" in text,
            "host": bool(re.search(r"custom_call @\w*callback|stablehlo.(send|outfeed)", text)),
            "float64": "f64>" in text,
        }


def made_up(path, like):
    """Values at which no engine finds a fault or asks for more work."""
    name = jax.tree_util.keystr(path)
    if jax.dtypes.issubdtype(like.dtype, jax.dtypes.prng_key):
        return jax.random.split(jax.random.key(0), like.shape)
    if np.issubdtype(like.dtype, np.floating):
        values = np.random.default_rng(0).uniform(0.4, 0.5, like.shape).astype(like.dtype)
        return values / values.sum() if name.endswith(".weights") else values
    return np.full(like.shape, -("failed_at" in name), like.dtype)


def watch_jit():
    plain = jax.jit

    def jit(function=None, **options):
        def wrap(function):
            jitted = plain(function, **options)
            return Exporting(function, jitted) if ours else jitted

        ours = sys._getframe(1).f_globals["__name__"].startswith("ssm_zoo")
        return wrap if function is None else wrap(function)

    jax.jit = jit


def lowered(name):
    import ssm_zoo as sz
    from ssm_zoo.inference.engines import ENGINES

    (model, settings), options = (CASES | FLOAT32)[name]
    method = next(each.name for each in ENGINES if each.function == name.split(",")[0])
    if settings == BOUNDED[1]:
        rare = sz.statespace.Shocks(sz.statespace.sizes.uniform(-9.0, 9.0), dist.Beta(2.0, 100.0))
        settings = {"shocks": {"outlier": rare, "level": rare}}
    y = np.random.default_rng(0).poisson(9, 2048 if name.endswith("long") else 30)
    Exporting.found.clear()
    try:
        model = model if callable(model) else getattr(sz.models, model)
        sz.fit(partial(model, **settings), y, method=method, **options)
    except Exception:
        return {"error": traceback.format_exc(), "functions": Exporting.found.copy()}
    return {"error": None, "functions": Exporting.found.copy()}


if __name__ == "__main__":
    watch_jit()
    warnings.simplefilter("ignore")
    with (
        mock.patch("ssm_zoo.inference.mcmc.driver.on_one_cpu", return_value=False),
        mock.patch("ssm_zoo.kalman.routes.platform", return_value="gpu"),
    ):
        for case in sys.argv[1:]:
            if case != "--run":
                print(json.dumps({case: lowered(case)}), flush=True)
