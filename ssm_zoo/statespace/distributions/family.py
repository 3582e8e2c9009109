"""Observations from any NumPyro distribution."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from ssm_zoo.errors import ModelError
from ssm_zoo.statespace.distributions.noise import Observation
from ssm_zoo.statespace.programs.handlers import unvalidated
from ssm_zoo.statespace.shocks import Shocks


@jax.tree_util.register_pytree_node_class
class Family(Observation):
    """Observations from any NumPyro distribution, given the signal.

    For counts, `Family(lambda signal: dist.Poisson(jnp.exp(signal)))`.

    Args:
        law: `law(signal, *params)` is the distribution of one observation. Under `Markov` states
            the signal is the state itself.
        *params: What changes over time, such as an exposure, must be one of these, with one row a
            step.
        additive: A promise that y - signal has the same distribution for every signal. Guided
            filters can then propose signals under which y is always possible.
        outliers: Rare shocks, each added to the signal of one step.

    Raises:
        ModelError: If `law` is not a function that gives a distribution.
    """

    def __init__(
        self,
        law: Callable[..., dist.Distribution],
        *params: Any,
        additive: bool = False,
        outliers: Shocks | None = None,
    ) -> None:
        if not callable(law) or isinstance(law, dist.Distribution):
            raise ModelError(
                "Family takes a function from the signal to a distribution, such as "
                "lambda signal: dist.Poisson(jnp.exp(signal))."
            )
        self.law, self.params, self.additive, self.outliers = law, params, additive, outliers

    def with_outliers(self, outliers: Shocks | None) -> "Family":
        return Family(self.law, *self.params, additive=self.additive, outliers=outliers)

    def given(self, signal: Any) -> dist.Distribution:
        # Outside the support a density is zero, which is no reason for NumPyro to raise.
        with unvalidated():
            distribution = self.law(signal, *self.params)
        if not isinstance(distribution, dist.Distribution):
            raise ModelError(
                f"A Family's law must give a NumPyro distribution, not {type(distribution)}."
            )
        return distribution

    def at(self, step: Any, steps: int) -> "Family":
        """The family of one step, in a series of `steps`."""

        def row(value: Any) -> Any:
            return jnp.asarray(value)[step] if _by_step(value, steps) else value

        return Family(self.law, *jax.tree.map(row, self.params), additive=self.additive)

    def each_step(self, function: Callable[..., Any], steps: int, *rows: Any) -> Any:
        """`function(the family at t, *rows at t)` for all t at once."""
        axes = jax.tree.map(lambda value: 0 if _by_step(value, steps) else None, self.params)

        def one(params: Any, *row: Any) -> Any:
            return function(Family(self.law, *params, additive=self.additive), *row)

        return jax.vmap(one, (axes, *[0] * len(rows)))(self.params, *rows)

    def log_density(self, signal: Any, y: Array) -> Array:
        """Term by term: zero where `y` is missing, and minus infinity outside the support."""
        distribution, missing = self.given(signal), jnp.isnan(y)
        if distribution.event_shape:
            missing = missing.any(axis=-1)
        # A NaN in the branch that is not taken would still spoil the gradient.
        filled = jnp.where(jnp.isnan(y), jax.lax.stop_gradient(_possible(distribution, y)), y)
        with unvalidated():
            terms = distribution.log_prob(filled)
        terms = jnp.where(distribution.support(filled) & ~jnp.isnan(terms), terms, -jnp.inf)
        return jnp.where(missing, 0.0, terms)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.params, self.outliers), (self.law, self.additive)

    @classmethod
    def tree_unflatten(cls, fixed: Any, parts: Any) -> "Family":
        return cls(fixed[0], *parts[0], additive=fixed[1], outliers=parts[1])


def has_moving_support(distribution: dist.Distribution) -> bool:
    """Whether a continuous distribution has an edge that its parameters set, as the GEV's do."""
    declared = getattr(type(distribution), "support", None)
    return dist.constraints.is_dependent(declared) and not distribution.support.is_discrete


def _by_step(value: Any, steps: int) -> bool:
    return jnp.shape(value)[:1] == (steps,)


def _possible(distribution: dist.Distribution, y: Array) -> Array:
    """Some value inside the support, to stand for a missing one."""
    return jnp.asarray(distribution.support.feasible_like(jnp.zeros_like(y)), y.dtype)
