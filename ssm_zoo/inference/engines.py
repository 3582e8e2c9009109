"""The engines, and the choice among them. It rests on a model's structure, never on its name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ssm_zoo._runtime.checks import check_options, options_of
from ssm_zoo.errors import ModelError
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.program import Layout


@dataclass(frozen=True)
class Engine:
    name: str
    function: str
    """As module:function, imported on use. It takes (target, seed, progress, **options)."""
    structures: tuple[Structure, ...]
    exact: bool = True
    weights: bool = True
    """Whether it takes Student-t noises, in a structure that may or may not have them."""
    pools: bool = False
    """Whether it takes a StateSpace in a plate."""
    float32: bool = False
    """Whether it is safe in float32."""
    parallel: bool = False
    """Whether it needs only the Kalman likelihood, which can be parallel over time."""
    competing: bool = False
    """Whether it is for shocks that compete for dates, and for no others."""
    unscented: bool = False
    """Whether it needs free-form states that the unscented Kalman filter can follow."""

    def load(self, options: Mapping[str, Any]) -> Callable[..., Posterior]:
        """The engine's function, once it is known to take these options."""
        module, name = self.function.split(":")
        function = getattr(import_module(f"ssm_zoo.inference.{module}"), name)
        hint = " A program's own options are set with functools.partial."
        check_options(self.name, options, engine_options(function), hint)
        return function


def engine_options(function: Callable[..., Posterior]) -> list[str]:
    """Its own; and `init` if it starts from a point, as chains and searches do, by the Target."""
    own = options_of(function)
    return [*own, "init"] if {"warmup", "iterations"} & set(own) else own


_GAUSSIAN, _SHOCKED = (Structure.GAUSSIAN,), (Structure.CONDITIONALLY_GAUSSIAN,)
_WEIGHTED, _SMOOTH = (Structure.SCALE_MIXTURE,), (Structure.GAUSSIAN_STATES,)
_ANY_FAMILY = (*_SMOOTH, Structure.MOVING_SUPPORT)
_REGIMES, _FREE_FORM = (Structure.REGIMES,), (Structure.FREE_FORM,)
_ALL = tuple(each for each in Structure if each is not Structure.SWITCHING)
_LINEAR = _GAUSSIAN + _SHOCKED + _WEIGHTED
_GENERAL = (Structure.GENERAL,)
_BY_LIKELIHOOD = {"pools": True, "float32": True, "parallel": True}

# The first that can run a structure is its default.
ENGINES = (
    Engine("nuts", "mcmc.nuts:sample", _GAUSSIAN + _REGIMES, **_BY_LIKELIHOOD),
    Engine("collapsed_gibbs", "mcmc.collapsed_gibbs:sample", _SHOCKED, float32=True),
    Engine(
        "collapsed_gibbs",
        "mcmc.competing.collapsed_gibbs:sample",
        _SHOCKED,
        float32=True,
        competing=True,
    ),
    Engine("collapsed_gibbs", "mcmc.switching.collapsed_gibbs:sample", (Structure.SWITCHING,)),
    Engine("gibbs", "mcmc.gibbs:sample", _GAUSSIAN + _SHOCKED),
    Engine("gibbs", "mcmc.scale_mixture.gibbs:sample", _WEIGHTED),
    Engine("laplace", "mcmc.laplace:sample", _SMOOTH, pools=True),
    Engine("collapsed_laplace", "mcmc.collapsed_laplace:sample", _GENERAL, weights=False),
    Engine("pmmh", "mcmc.pmmh:sample", _ALL),
    Engine("nuts", "mcmc.unscented.nuts:sample", _FREE_FORM, unscented=True),
    Engine("particle_gibbs", "mcmc.particle_gibbs:sample", _GAUSSIAN + _ANY_FAMILY + _FREE_FORM),
    Engine("smc2", "smc.smc2:sample", _ALL),
    Engine("particle_filter", "smc.particle_filter:sample", _ALL, exact=False),
    Engine("resample_move", "smc.resample_move:sample", _ALL),
    Engine("storvik", "smc.storvik:sample", _ALL),
    Engine("particle_learning", "smc.particle_learning:sample", _GAUSSIAN),
    Engine("liu_west", "smc.liu_west:sample", _ALL, exact=False),
    Engine("artificial_evolution", "smc.artificial_evolution:sample", _ALL, exact=False),
    Engine("single_site", "mcmc.single_site:sample", _GAUSSIAN + _ANY_FAMILY),
    Engine("mixture_kalman", "smc.mixture_kalman.engine:sample", _LINEAR, exact=False),
    Engine("hybrid_filter", "papers.wanjohi.hybrid_filter:sample", _WEIGHTED, exact=False),
    Engine("svi", "svi:sample", _GAUSSIAN + _REGIMES + _SMOOTH, exact=False, pools=True),
    Engine("mle", "mle.gaussian:maximum_likelihood", _GAUSSIAN + _REGIMES, **_BY_LIKELIHOOD),
    Engine("mle", "mle.laplace:maximum_likelihood", _ANY_FAMILY, pools=True),
    Engine("mle", "mle.unscented:maximum_likelihood", _FREE_FORM, exact=False, unscented=True),
    Engine("importance_mle", "mle.importance_mle:maximum_likelihood", _SMOOTH),
    Engine("map", "mle.map:exact", _GAUSSIAN + _REGIMES, **_BY_LIKELIHOOD),
    Engine("map", "mle.map:approximate", _ANY_FAMILY, pools=True),
    Engine("map", "mle.map:approximate", _FREE_FORM, exact=False, unscented=True),
    Engine("flat_gibbs", "papers.leitao.flat_gibbs:sample", _SHOCKED, exact=False),
    Engine("two_stage", "papers.leitao.two_stage:sample", _SHOCKED, exact=False),
)


def choose(method: str, layout: Layout, options: Mapping[str, Any] | None = None) -> Engine:
    """With nothing to learn, "auto" filters in place of PMMH, unless `options` are MCMC's."""
    if method == "auto" and not layout.sites and able(layout)[0].name == "pmmh":
        filtering = choose("particle_filter", layout)
        if set(options or ()) <= set(options_of(filtering.load({}))):
            return filtering
    names = list(dict.fromkeys(engine.name for engine in ENGINES))
    if method != "auto" and method not in names:
        raise ModelError(f"There is no method {method!r}. Choose from auto, {', '.join(names)}.")
    for engine in able(layout):
        if method in ("auto", engine.name):
            return engine
    which = "pools series in a plate" if layout.pooled else layout.structure.value
    which = "has aftershocks, tails or shifts of variance" if layout.competing else which
    raise ModelError(
        f"The method {method!r} cannot run this model, which {which}. "
        f"These can: {', '.join(engine.name for engine in able(layout))}."
    )


def able(layout: Layout) -> list[Engine]:
    """The engines for a program's structure, the default first. Some ask more of its priors."""
    engines = [engine for engine in ENGINES if layout.structure in engine.structures]
    engines = [engine for engine in engines if engine.weights or not layout.weight_kinds]
    engines = [engine for engine in engines if engine.competing == layout.competing]
    engines = [engine for engine in engines if layout.nonlinear_gaussian or not engine.unscented]
    return [engine for engine in engines if engine.pools or not layout.pooled]
