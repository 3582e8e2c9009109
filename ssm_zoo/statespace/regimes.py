"""Regimes: a finite Markov chain, as the states of a `StateSpace` or as a site of a program."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from jax.typing import ArrayLike

from ssm_zoo import regimes
from ssm_zoo.errors import ModelError
from ssm_zoo.regimes.passes import picked
from ssm_zoo.statespace.distributions.family import Family
from ssm_zoo.statespace.markov import Markov
from ssm_zoo.statespace.programs.handlers import Indices

_SUM_TOLERANCE = 1e-5


@jax.tree_util.register_pytree_node_class
class Regimes(Markov):
    """A Markov chain of k regimes, numbered from 0, in place of components.

        StateSpace(Regimes(moves), Family(lambda s: dist.Normal(mean[s], sigma)), steps)

    The regimes are summed out, so `log_prob` is exact. To use them with components, see `path`.
    Rows that are not probabilities give a likelihood of NaN, which the engines reject.

    Args:
        transition: (k, k), whose row i holds the probabilities of the regime that follows i. With a
            first axis of steps, matrix t leads into row t.
        initial: (k,) The probabilities of the first regime. By default the chain is stationary.
        memory: With m above 0 the family takes a vector: the regime, then the m before it.

    Raises:
        ModelError: If the shapes do not fit.
    """

    chain: regimes.Chain

    def __init__(
        self, transition: ArrayLike, initial: ArrayLike | None = None, memory: int = 0
    ) -> None:
        try:
            chain = regimes.chain(transition, initial, memory)
        except ValueError as error:
            raise ModelError(f"In Regimes, {error}") from None
        proper = _is_distribution(chain.transition) & _is_distribution(chain.initial)
        first = jnp.where(proper, chain.initial, jnp.nan)
        object.__setattr__(self, "chain", regimes.Chain(chain.transition, first, chain.memory))

    def path(self, steps: int) -> "RegimePath":
        """The distribution of the regimes by step, for a site whose values index parameters.

            s = numpyro.sample("regime", Regimes(moves).path(data.steps))
            StateSpace(Offset(mean[s]) + AR(phi, sigma[s]), Gaussian(0.0), data.steps)

        Each step of the components may depend on that step's regime alone.

        Args:
            steps: The length of the series: pass `data.steps`.

        Returns:
            A NumPyro distribution of (steps,) integers.

        Raises:
            ModelError: If the chain has a memory, or a transition for another number of steps.
        """
        if self.chain.memory:
            raise ModelError("A path of regimes takes no memory. Write the lags as AR states.")
        self.check(steps)
        return RegimePath(self.chain, steps)

    def check(self, steps: int) -> None:
        if self.chain.transition.shape[:-2] not in ((), (steps,)):
            raise ModelError(
                f"The transition of Regimes has shape {self.chain.transition.shape}. To vary over "
                f"time it must have {steps} matrices, one a step."
            )

    @property
    def values(self) -> Array:
        """What the family takes in each state."""
        return jnp.asarray(self.chain.states if self.chain.memory else self.chain.states[:, 0])

    @property
    def initial(self) -> dist.Distribution:
        return _Among(self.values, self.chain.initial)

    def transition(self, state: Array, t: Any) -> dist.Distribution:
        matrix = self.chain.transition
        row = (matrix if matrix.ndim == 2 else matrix[t])[jnp.ravel(state)[0]]
        following = jnp.arange(len(row))
        if self.chain.memory:
            following = jax.vmap(lambda new: jnp.append(new, state[:-1]))(following)
        return _Among(following, row)

    def names(self) -> list[str]:
        return ["regime"]

    def log_densities(self, family: Family, y: Array) -> Array:
        """(steps, states) Of each row of `y` in each state, as the kernels take them."""

        def column(state: Any) -> Array:
            return family.each_step(
                lambda own, row: jnp.sum(own.log_density(state, row)), len(y), y
            )

        # One state at a time makes each lookup a slice, whose gradient is cheaper than a gather's.
        return lax.map(column, self.values).T

    def tree_flatten(self) -> tuple[tuple[regimes.Chain], None]:
        return (self.chain,), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> "Regimes":
        made = object.__new__(cls)
        object.__setattr__(made, "chain", parts[0])
        return made


def _is_distribution(rows: Array) -> Array:
    return jnp.all(rows >= 0) & jnp.all(jnp.abs(rows.sum(axis=-1) - 1) < _SUM_TOLERANCE)


class _Among(dist.Distribution):
    """One of the rows of `options`."""

    pytree_data_fields = ("options", "probs")

    def __init__(self, options: Array, probs: Array) -> None:
        self.options, self.probs = options, probs
        super().__init__((), options.shape[1:], validate_args=False)

    @property
    def support(self) -> Any:
        return dist.constraints.independent(dist.constraints.nonnegative_integer, self.event_dim)

    @property
    def mode(self) -> Array:
        return self.options[jnp.argmax(self.probs)]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        pick = jnp.vectorize(lambda uniform: picked(self.probs, uniform))
        return self.options[pick(jax.random.uniform(key, sample_shape))]

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        same = (self.options == value).reshape(len(self.probs), -1).all(axis=1)
        return jnp.log(jnp.sum(jnp.where(same, self.probs, 0)))


class _Rounding(dist.transforms.ParameterFreeTransform):
    """It lets a path ride in the flat vector of a program's parameters. No gradient moves it."""

    domain = dist.constraints.real_vector
    codomain = Indices()

    def __call__(self, x: Any) -> Array:
        return jnp.round(x).astype(int)

    def _inverse(self, y: Any) -> Array:
        return jnp.asarray(y, float)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        return jnp.zeros(jnp.shape(x)[:-1])


dist.biject_to.register(Indices, lambda _: _Rounding())


class RegimePath(dist.Distribution):
    """The regimes by step, as `Regimes.path` gives them."""

    support = Indices()
    pytree_data_fields = ("chain",)

    def __init__(self, chain: regimes.Chain, steps: int) -> None:
        self.chain = chain
        super().__init__((), (steps,), validate_args=False)

    @property
    def moves(self) -> Array:
        """(steps, k, k) The probabilities into each step. Every row of the first is `initial`."""
        shape = *self.event_shape, *self.chain.transition.shape[-2:]
        return jnp.broadcast_to(self.chain.transition, shape).at[0].set(self.chain.initial)

    def continued(self, key: Array, past: Array) -> Array:
        """A path that starts with `past`."""

        def step(regime: Array, row: Any) -> tuple[Array, Array]:
            return (picked(row[0][regime], row[1]).astype(regime.dtype),) * 2

        moves = self.moves[len(past) :]
        rows = moves, jax.random.uniform(key, (len(moves),))
        return jnp.append(past, lax.scan(step, jnp.append(0, past)[-1], rows)[1])

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, sample_shape).ravel() if sample_shape else key[None]
        paths = jax.vmap(lambda key: self.continued(key, jnp.zeros(0, int)))(keys)
        return paths.reshape(sample_shape + self.event_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        before = jnp.roll(value, 1, axis=-1)
        return jnp.log(self.moves[jnp.arange(value.shape[-1]), before, value]).sum(axis=-1)
