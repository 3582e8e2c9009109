"""The engines, and the choice among them. It rests on a model's structure, never on its name."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ssm_zoo.errors import ModelError
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.program import Layout


@dataclass(frozen=True)
class Engine:
    name: str
    function: str
    """As module:function, imported on use. It takes (target, seed, progress, **options)."""
    structures: tuple[Structure, ...]
    exact: bool = True

    def load(self, options: Mapping[str, Any]) -> Callable[..., Posterior]:
        """The engine's function, once it is known to take these options."""
        module, name = self.function.split(":")
        function = getattr(import_module(f"ssm_zoo.inference.{module}"), name)
        parameters = inspect.signature(function).parameters.values()
        known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
        if unknown := [option for option in options if option not in known]:
            raise ValueError(
                f"The method {self.name!r} has no option {unknown[0]!r}; it has "
                f"{', '.join(known)}. A program's own options are set with functools.partial."
            )
        return function


# The first that can run a structure is its default.
ENGINES = (
    Engine("nuts", "nuts:sample", (Structure.GAUSSIAN,)),
    Engine("collapsed_gibbs", "collapsed:sample", (Structure.CONDITIONALLY_GAUSSIAN,)),
    Engine("gibbs", "gibbs:sample", (Structure.GAUSSIAN, Structure.CONDITIONALLY_GAUSSIAN)),
    Engine("mle", "optimise:maximum_likelihood", (Structure.GAUSSIAN,)),
    Engine("map", "optimise:posterior_mode", (Structure.GAUSSIAN,)),
    Engine("flat_gibbs", "thesis:sample", (Structure.CONDITIONALLY_GAUSSIAN,), exact=False),
    Engine("two_stage", "two_stage:sample", (Structure.CONDITIONALLY_GAUSSIAN,), exact=False),
)


def choose(method: str, layout: Layout) -> Engine:
    names = [engine.name for engine in ENGINES]
    if method != "auto" and method not in names:
        raise ModelError(f"There is no method {method!r}. Choose from auto, {', '.join(names)}.")
    able = [engine for engine in ENGINES if layout.structure in engine.structures]
    for engine in able:
        if method in ("auto", engine.name):
            return engine
    if not able:
        raise ModelError(f"This model {layout.structure.value}, which no method can fit.")
    raise ModelError(
        f"The method {method!r} cannot run this model, which {layout.structure.value}. "
        f"These can: {', '.join(engine.name for engine in able)}."
    )
