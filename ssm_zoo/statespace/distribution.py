"""The distribution of a whole series, with the states integrated out."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from ssm_zoo import kalman, regimes
from ssm_zoo.errors import InferenceWarning, ModelError
from ssm_zoo.kalman.system import over_time
from ssm_zoo.particle.laws import Laws
from ssm_zoo.statespace import plates
from ssm_zoo.statespace.approximation import approximated
from ssm_zoo.statespace.assembly import assemble
from ssm_zoo.statespace.components.component import Component, register
from ssm_zoo.statespace.distributions.family import Family, has_moving_support
from ssm_zoo.statespace.distributions.noise import Gaussian, Noise, Observation
from ssm_zoo.statespace.feedback import fed_back
from ssm_zoo.statespace.feynman_kac.free_form import FreeFormFeynmanKac
from ssm_zoo.statespace.feynman_kac.observing import NormalObserver, observer
from ssm_zoo.statespace.feynman_kac.signal import SignalFeynmanKac
from ssm_zoo.statespace.feynman_kac.states import StateFeynmanKac
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.markov import Markov
from ssm_zoo.statespace.regimes import Regimes


class Structure(Enum):
    """How much of a model is linear and Gaussian. This alone decides which engines can run it."""

    GAUSSIAN = "is linear and Gaussian"
    CONDITIONALLY_GAUSSIAN = "is Gaussian given its shocks"
    SCALE_MIXTURE = "is Gaussian given the weights of its Student-t noises"
    GAUSSIAN_STATES = "has Gaussian states and non-Gaussian observations"
    MOVING_SUPPORT = "has Gaussian states, and observations whose support moves with them"
    GENERAL = "has states and observations that are both non-Gaussian"
    FREE_FORM = "has free-form states"
    REGIMES = "has a finite number of regimes"
    SWITCHING = "is Gaussian given its regimes"

    @property
    def is_linear(self) -> bool:
        """Whether the Kalman filter applies, once any shocks, weights and regimes are given."""
        return self.name in ("GAUSSIAN", "CONDITIONALLY_GAUSSIAN", "SCALE_MIXTURE", "SWITCHING")

    @property
    def is_chain(self) -> bool:
        """Whether the states are a `Markov` chain, and not components."""
        return self.name in ("FREE_FORM", "REGIMES")

    @property
    def is_closed_form(self) -> bool:
        """Whether `log_prob` is exact."""
        return self.name in ("GAUSSIAN", "REGIMES")


_EXACT_METHODS = {
    Structure.CONDITIONALLY_GAUSSIAN: "collapsed_gibbs",
    Structure.SCALE_MIXTURE: "gibbs",
}


class StateSpace(dist.Distribution):
    """The distribution of a whole series, with its states integrated out.

    Inside a `numpyro.plate` of p it is a batch of p independent series, of shape (p, steps). An
    argument whose first axis has length p then holds one entry a series, and the others are shared.
    A (p, 1) array is always by series, and a (1, k) one is a shared vector of lags or of steps.

    Args:
        states: A sum of components, which is the signal; or a `Markov` chain or `Regimes`, whose
            state is. With components that describe p series, a draw has the shape (steps, p).
        observation: The distribution of a value given the signal: `Gaussian`, `StudentT` or a
            `Family`.
        steps: The length of the series: pass `data.steps`.
        batch: p for a batch outside a plate, or 0 for no batch.

    Raises:
        ModelError: If an argument is of the wrong kind, or one observation is more than a vector.

    Examples:
        >>> import numpyro, numpyro.distributions as dist
        >>> import ssm_zoo as sz
        >>> from ssm_zoo.statespace import Gaussian, Level, StateSpace
        >>> def local_level(data):
        ...     sigma = numpyro.sample("sigma", dist.HalfNormal(data.scale).expand([2]))
        ...     series = StateSpace(Level(sigma[0]), Gaussian(sigma[1]), data.steps)
        ...     numpyro.sample("y", series, obs=data.y)
        >>> fit = sz.fit(local_level, sz.datasets.load("nile"), method="mle")
        >>> fit.params["sigma"].round().tolist()
        [38.0, 123.0]
    """

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012  NumPyro declares it so.
    pytree_data_fields = ("states", "observation")
    pooled = False
    """Whether it is a plate's series as engines see them: see `Columns`."""
    given_lags: "Callable[[Array], StateSpace] | None" = None
    """Set by a bound program that reads past values: the model when they are another series'."""

    def __init__(
        self,
        states: Component | Markov,
        observation: Observation,
        steps: int,
        *,
        batch: int | None = None,
    ) -> None:
        if not isinstance(states, Component | Markov):
            raise ModelError("StateSpace takes components first, such as Level(sigma), or Markov.")
        if not isinstance(observation, Observation):
            raise ModelError("StateSpace takes a noise or a Family second, as in Gaussian(sigma).")
        if not isinstance(steps, int) or steps < 1:
            raise ModelError("StateSpace takes the series' length third: pass data.steps.")
        if isinstance(states, Regimes):
            states.check(steps)
        if isinstance(states, Component):
            register(states)
        self.states, self.observation = states, observation
        batch = plates.enclosing_size() if batch is None else batch
        if batch:
            plates.notice_ambiguous((states, observation), batch, steps)
            first = plates.first_series((states, observation), batch, steps)
            shape = StateSpace(first[0], first[1], steps, batch=0).event_shape[1:]
        elif isinstance(states, Markov):
            shape = self.family.at(0, steps).given(states.example()).shape()
        else:
            shape = states.shape
        if len(shape) > 1:
            raise ModelError(
                f"One observation must be a number or a vector, not of shape {shape}. What varies "
                "over time must be among the Family's params."
            )
        super().__init__((batch,) if batch else (), (steps, *shape), validate_args=False)

    def expand(self, batch_shape: Any) -> dist.Distribution:
        """A plate calls this on a model that was made outside it."""
        if not self.batch_shape and tuple(batch_shape) == (plates.enclosing_size(),):
            return StateSpace(self.states, self.observation, self.steps)
        return super().expand(batch_shape)

    def each_series(self, function: Callable[..., Any], *rows: Any) -> Any:
        """Stack `function(the model of one series, *its rows)` over a batch."""

        def one(parts: Any, *row: Any) -> Any:
            return function(StateSpace(parts[0], parts[1], self.steps, batch=0), *row)

        parts = self.states, self.observation
        return plates.each_series(one, parts, self.batch_shape[0], self.steps, *rows)

    def by_column(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """`function(self, *arrays)`. If `pooled`, it is mapped over the last axis of each array."""
        return function(self, *arrays)

    def first_series(self) -> "StateSpace":
        """The model of a batch's first series, which has the form of them all."""
        if not self.batch_shape:
            return self
        parts = plates.first_series(
            (self.states, self.observation), self.batch_shape[0], self.steps
        )
        return StateSpace(parts[0], parts[1], self.steps, batch=0)

    @property
    def support(self) -> Any:
        return dist.constraints.independent(dist.constraints.real, len(self.event_shape))

    @property
    def steps(self) -> int:
        return self.event_shape[0]

    @property
    def family(self) -> Family:
        """The observations' distribution as a `Family`, even if it is a noise."""
        distribution = self.observation
        return (
            distribution
            if isinstance(distribution, Family)
            else Family(_around, distribution, additive=True)
        )

    def linear(self) -> Linear:
        """The linear system. With non-Gaussian observations it is that of the bare signal."""
        if self.batch_shape:
            raise ModelError("This cannot be done for series that are pooled in a plate.")
        if isinstance(self.states, Markov):
            raise ModelError("This needs a model made of components, not free-form states.")
        distribution = self.observation
        noise = (
            distribution if isinstance(distribution, Noise) else Gaussian(0.0, self.family.outliers)
        )
        linear, given_lags = assemble(self.states, noise, self.steps), self.given_lags
        return (
            replace(linear, given_lags=lambda y: given_lags(y).linear()) if given_lags else linear
        )

    def laws(self, y: Array, guided: bool = False, whole_state: bool = False) -> Laws:
        """The Feynman-Kac model that the kernels of `sz.particle` take, with `by_step(y)` as data.

        Args:
            y: The series, of which it reads only which values are missing.
            guided: Whether to propose with the observation in view.
            whole_state: Whether a particle draws every noise, and not just the signal.

        Returns:
            The proposals and weights of each step.

        Raises:
            ModelError: For a batch of series.
        """
        if isinstance(self.states, Markov):
            return FreeFormFeynmanKac(self.states, self.family, self.steps, guided)
        linear, y = self.linear(), self.by_step(y)
        own = isinstance(self.observation, Noise)
        family = None if own else observer(self.family, self.steps, linear.shape)
        if whole_state or linear.shocked or linear.weighted:
            return StateFeynmanKac(linear, family, y, guided)
        noise = over_time(linear.system.obs_var, len(y))
        bare = replace(linear.system, obs_var=0.0)
        return SignalFeynmanKac(bare, family or NormalObserver(lambda t: noise[t]), y, guided)

    def by_step(self, y: Any) -> Array:
        """One row for each step of `laws`. Components take p series one value at a time."""
        return jnp.asarray(y, float) if isinstance(self.states, Markov) else jnp.ravel(y) * 1.0

    @property
    def structure(self) -> Structure:
        if self.batch_shape:
            return self.first_series().structure
        if isinstance(self.states, Markov):
            return Structure.REGIMES if isinstance(self.states, Regimes) else Structure.FREE_FORM
        linear = self.linear()
        if isinstance(self.observation, Noise):
            if linear.weighted:
                return Structure.SCALE_MIXTURE
            return Structure.CONDITIONALLY_GAUSSIAN if linear.shocked else Structure.GAUSSIAN
        if linear.shocked or linear.weighted:
            return Structure.GENERAL
        moves = has_moving_support(self.observation.given(jnp.zeros(self.event_shape)))
        return Structure.MOVING_SUPPORT if moves else Structure.GAUSSIAN_STATES

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Simulate, starting each diffuse state at its component's `start`.

        Args:
            key: A JAX random key.
            sample_shape: The leading axes of the result.

        Returns:
            Series of shape `sample_shape + self.shape()`.
        """
        if self.batch_shape:
            keys = jax.random.split(key, self.batch_shape[0])
            draws = self.each_series(lambda model, key: model.sample(key, sample_shape), keys)
            return jnp.moveaxis(draws, 0, len(sample_shape))

        def one(key: Array) -> Array:
            return fed_back(self, lambda model: model._drawn(key))._drawn(key)

        draws = jax.vmap(one)(jax.random.split(key, math.prod(sample_shape)))
        return draws.reshape(sample_shape + self.event_shape)

    def _drawn(self, key: Array) -> Array:
        shock_key, path_key, observation_key = jax.random.split(key, 3)
        if isinstance(self.states, Markov):
            return self.observe(observation_key, self.states.simulate(path_key, self.steps))
        given = linear = self.linear()
        if linear.weighted:
            given = linear.with_weights(linear.sample_weights(jax.random.fold_in(key, 3)))
        system = given.with_shocks(linear.sample_shocks(shock_key))
        y = kalman.simulate(path_key, system, math.prod(self.event_shape)).y
        y = y.reshape(self.event_shape)
        return y if isinstance(self.observation, Noise) else self.observe(observation_key, y)

    def observe(self, key: Array, signal: Any) -> Array:
        """Observations, given the signal at every step."""
        keys = jax.random.split(key, self.steps)
        return self.each_step(lambda family, row, key: family.given(row).sample(key), signal, keys)

    def each_step(self, function: Callable[..., Any], *rows: Any) -> Any:
        """`function(the family at t, *rows at t)` for all t at once."""
        return self.family.each_step(function, self.steps, *rows)

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        """The exact diffuse log-likelihood of a linear Gaussian model, or that of `Regimes`.

        For Gaussian states under a `Family` it is Laplace's approximation, and warns of that.

        Args:
            value: (..., steps), or (..., steps, p). NaN is a missing value.
            intermediates: Unused; NumPyro passes it.

        Returns:
            One number for each series.

        Raises:
            ModelError: For any other model, whose likelihood has no closed form; or for a wrong
                shape.
        """
        structure = self.structure
        if not structure.is_closed_form and structure is not Structure.GAUSSIAN_STATES:
            method = _EXACT_METHODS.get(structure, "pmmh")
            advice = f'sz.fit(..., method="{method}") samples it exactly'
            raise ModelError(
                f"This model {structure.value}, so its likelihood has no closed form; {advice}."
            )
        shape, axes = jnp.shape(value), len(self.event_shape)
        if shape[-axes:] != self.event_shape:
            raise ModelError(f"StateSpace has shape {self.event_shape}, but y has {shape}.")
        if self.batch_shape:
            if shape[-axes - 1 : -axes] not in ((), (1,), self.batch_shape):
                raise ModelError(f"StateSpace has shape {self.shape()}, but y has {shape}.")
            rows = jnp.broadcast_to(value, jnp.broadcast_shapes(shape, self.shape()))
            each = self.each_series(StateSpace.log_prob, jnp.moveaxis(rows, -axes - 1, 0))
            return jnp.moveaxis(each, 0, -1)
        value = jnp.reshape(value, (*shape[:-axes], -1))
        if isinstance(states := self.states, Regimes):

            def summed_out(y: Array) -> Array:
                densities = states.log_densities(self.family, y.reshape(self.event_shape))
                return regimes.log_likelihood(states.chain, densities)

            return jnp.vectorize(summed_out, signature="(n)->()")(value * 1.0)
        if structure is Structure.GAUSSIAN_STATES:
            warnings.warn(
                "Under a Family, StateSpace.log_prob is Laplace's approximation, which is exact "
                "only if no state is random. sz.fit corrects it by weighting.",
                InferenceWarning,
                stacklevel=2,
            )
            approximation = lambda y: approximated(self, y).log_likelihood  # noqa: E731
            return jnp.vectorize(approximation, signature="(n)->()")(value)
        system = self.linear().system
        return jnp.vectorize(lambda y: kalman.log_likelihood(system, y), signature="(n)->()")(value)


def _around(signal: Array, noise: Observation) -> dist.Distribution:
    return noise.given(signal)
