"""Free-form states: any Markov chain whose distributions are NumPyro distributions."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax

from ssm_zoo._runtime.randoms import usual_key
from ssm_zoo.errors import ModelError
from ssm_zoo.statespace.programs.handlers import unvalidated


@dataclass(frozen=True, eq=False)
class Markov:
    """States given by their distributions, in place of components.

        Markov(dist.Normal(0, 5), lambda x, t: dist.Normal(0.9 * x + jnp.cos(t), sigma))

    Each may be one distribution, or a dict or tuple of independent ones, and the state has the
    same form. A plain value among them has no noise, as a lagged copy has none. Under a
    simulator, or if the transition draws one from a discrete distribution, Python's integers in
    `initial` stay integers until the transition makes real numbers of them.

    Args:
        initial: The distribution of the state at the first observation.
        transition: `transition(state, t)` is the distribution of the state at row `t`, from 1,
            given the one before. A simulator, `transition(state, t, key)`, gives a draw of it.
        proposal: `proposal(state, y, t)` is a distribution like that one which also looks at `y`,
            the observation of row `t`. It must be possible wherever the transition is.

    Raises:
        ModelError: If `transition` is not a function, or `initial` is one. When the model is used,
            if a transition or proposal has another form than the state.
    """

    initial: Any
    transition: Callable[..., Any]
    proposal: Callable[[Any, Array, Array], Any] | None = None

    def __post_init__(self) -> None:
        if not callable(self.transition) or isinstance(self.transition, dist.Distribution):
            raise ModelError("Markov takes a distribution, then a function (state, t) giving one.")
        if callable(self.initial) and not isinstance(self.initial, dist.Distribution):
            raise ModelError("Markov's initial is a distribution, or a dict or tuple of them.")
        if self.is_simulator and self.proposal is not None:
            raise ModelError("A proposal needs the transition's density, and a simulator has none.")

    def __add__(self, other: Any) -> NoReturn:
        raise ModelError(
            "Markov states do not add to components. Make a level or a season part of the state, "
            "and pass known effects in the Family's params. For regimes, see Regimes.path."
        )

    __radd__ = __add__

    @property
    def is_simulator(self) -> bool:
        """Whether the transition needs a third argument, which is a random key."""
        try:
            inspect.signature(self.transition).bind(None, None)
        except TypeError:
            return True
        except ValueError:
            pass  # It has no signature to read.
        return False

    @cached_property
    def _state_form(self) -> Any:
        """An integer part becomes real if the transition makes it so, which may change others."""
        form = _form(self.initial, keep_integers=True)
        if jax.tree.leaves(form) == jax.tree.leaves(_form(self.initial)) and not self.is_simulator:
            return form
        while not all(jnp.issubdtype(part.dtype, jnp.floating) for part in jax.tree.leaves(form)):
            try:
                following = self._transition(_ones(form), jnp.asarray(1), None)
                wider = jax.tree.map(_promoted, form, _form(following, True))
            except (TypeError, ValueError):
                return _form(self.initial)  # Any fault is reported when the transition is used.
            # Python's integers are real numbers, unless a simulator or a distribution counts one.
            pairs = zip(each_distribution(self.initial), each_distribution(following), strict=True)
            if not self.is_simulator and not any(
                type(first) is int and is_distribution(then) and then.support.is_discrete
                for first, then in pairs
            ):
                return _form(self.initial)
            if jax.tree.leaves(wider) == jax.tree.leaves(form):
                break
            form = wider
        return form

    def example(self) -> Any:
        """A state of ones."""
        return _ones(self._state_form)

    def as_state(self, values: Any) -> Any:
        """With the types of the state."""
        return jax.tree.map(lambda a, like: jnp.asarray(a, like.dtype), values, self._state_form)

    def first(self, key: Array, normals: Any = None) -> Any:
        """A draw of the first state."""
        return self.as_state(draw(key, self.initial, normals))

    def moved(self, key: Array, state: Any, t: Any, normals: Any = None) -> Any:
        """A draw of the state at row `t`."""
        own = jax.random.fold_in(key, 1) if self.is_simulator else None
        return self.as_state(draw(key, self.following(state, t, own), normals))

    def following(self, state: Any, t: Any, key: Array | None = None) -> Any:
        """The next state's distribution. A simulator gives plain values, for some one key."""
        return self._like_state(self._transition(state, t, key), "transition")

    def _transition(self, state: Any, t: Any, key: Array | None) -> Any:
        with unvalidated():
            if not self.is_simulator:
                return self.transition(state, t)
            return self.transition(state, t, jax.random.key(0) if key is None else usual_key(key))

    def proposed(self, state: Any, y: Array, t: Any) -> Any:
        assert self.proposal is not None
        with unvalidated():
            return self._like_state(self.proposal(state, y, t), "proposal")

    @property
    def is_singular(self) -> bool:
        """Whether part of a state has no density, given the one before."""
        return self.is_simulator or not all(
            map(has_density, each_distribution(self.following(self.example(), jnp.asarray(1))))
        )

    def continued(self, key: Array, path: Any, known: Any) -> Any:
        """`path`, with new states from row `known` on."""
        steps = len(jax.tree.leaves(path)[0])
        keys = jax.random.split(key, steps)
        first = jax.tree.map(
            lambda new, rows: jnp.where(known > 0, rows[0], new), self.first(keys[0]), path
        )

        def step(state: Any, row: Any) -> tuple[Any, Any]:
            key, old, t = row
            new = self.moved(key, state, t)
            return (jax.tree.map(lambda a, b: jnp.where(t < known, b, a), new, old),) * 2

        rows = jax.tree.map(lambda rows: rows[1:], (keys, path, jnp.arange(steps)))
        rest = lax.scan(step, first, rows)[1]
        return joined(first, rest)

    def replayed(self, path: Any) -> tuple[Any, Array]:
        """`path` with its parts that have no noise computed again, and each move's log density."""

        def step(state: Any, row: Any) -> tuple[Any, Any]:
            distribution = self.following(state, row[1])
            new = jax.tree.map(_held_or_fixed, distribution, row[0], is_leaf=is_distribution)
            return self.as_state(new), (self.as_state(new), log_density(distribution, new))

        first, rest = (jax.tree.map(itemgetter(which), path) for which in (0, slice(1, None)))
        rest, moves = lax.scan(step, first, (rest, 1 + jnp.arange(len(jax.tree.leaves(rest)[0]))))[
            1
        ]
        return joined(first, rest), jnp.append(0, moves)

    def simulate(self, key: Array, steps: int) -> Any:
        empty = jax.tree.map(lambda one: jnp.repeat(one[None], steps, axis=0), self.example())
        return self.continued(key, empty, 0)

    def names(self) -> list[str]:
        """A name for each array of the state: its key, or "state" if there is just the one."""
        paths = [path for path, _ in jax.tree.flatten_with_path(_form(self.initial))[0]]
        names = [jax.tree_util.keystr(path, simple=True, separator="_") for path in paths]
        return [name if name[:1].isalpha() else f"state_{name}".rstrip("_") for name in names]

    def _like_state(self, distribution: Any, what: str) -> Any:
        wanted, found = self._state_form, _form(distribution, keep_integers=True)
        forms: list[Any] = [jax.tree.structure(each) for each in (wanted, found)]
        parts = jax.tree.leaves(wanted), jax.tree.leaves(found), each_distribution(distribution)
        if forms[0] != forms[1] or not all(map(_fits, *parts)):
            describe = jax.tree.map(lambda a: f"{a.dtype}{list(a.shape)}", (wanted, found))
            raise ModelError(
                f"Markov's initial gives a state {describe[0]}, but its {what} gives "
                f"{describe[1]}. They must have the same form, shapes and types."
            )
        return distribution


jax.tree_util.register_pytree_node(
    Markov,
    lambda self: ((self.initial,), (self.transition, self.proposal)),
    lambda functions, children: Markov(*children, *functions),
)


def joined(first: Any, rest: Any) -> Any:
    """A path from its first state and the others."""
    return jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, rest)


def is_distribution(node: Any) -> bool:
    return isinstance(node, dist.Distribution)


def each_distribution(distribution: Any) -> list[Any]:
    return jax.tree.leaves(distribution, is_leaf=is_distribution)


def has_density(distribution: Any) -> bool:
    return is_distribution(distribution) and not isinstance(distribution, dist.Delta)


def draw(key: Array, distribution: Any, normals: Any = None) -> Any:
    """A state. Standard `normals` in its form spare normal distributions their own generator."""
    leaves, form = jax.tree.flatten(distribution, is_leaf=is_distribution)
    ready = [None] * len(leaves) if normals is None else jax.tree.leaves(normals)

    def one(distribution: Any, key: Array, normal: Any) -> Array:
        if not is_distribution(distribution):
            return jnp.asarray(distribution, _dtype(distribution))
        if type(distribution) is dist.Normal and normal is not None:
            return jnp.asarray(distribution.loc + distribution.scale * normal, float)
        return jnp.asarray(distribution.sample(usual_key(key)), _dtype(distribution))

    return jax.tree.unflatten(form, map(one, leaves, jax.random.split(key, len(leaves)), ready))


def log_density(distribution: Any, state: Any) -> Array:
    """Minus infinity outside the support, or where a part without noise has another value."""
    total = jnp.zeros(())
    with unvalidated():
        for each, value in zip(
            each_distribution(distribution), jax.tree.leaves(state), strict=True
        ):
            if has_density(each):
                total += jnp.sum(jnp.where(each.support(value), each.log_prob(value), -jnp.inf))
            else:
                same = jnp.isclose(value, each.v if is_distribution(each) else each, 1e-12, 0)
                total += jnp.where(jnp.all(same), 0, -jnp.inf)
    return total


def _held_or_fixed(distribution: Any, value: Array) -> Any:
    return value if has_density(distribution) else getattr(distribution, "v", distribution)


def _dtype(distribution: Any) -> Any:
    if is_distribution(distribution):
        return jnp.result_type(int if distribution.support.is_discrete else float)
    return jnp.result_type(float if isinstance(distribution, int | float) else distribution)


def _form(distribution: Any, keep_integers: bool = False) -> Any:
    def one(each: Any) -> jax.ShapeDtypeStruct:
        dtype = jnp.result_type(int) if keep_integers and type(each) is int else _dtype(each)
        return jax.ShapeDtypeStruct(
            each.shape() if is_distribution(each) else jnp.shape(each), dtype
        )

    return jax.tree.map(one, distribution, is_leaf=is_distribution)


def _promoted(part: Any, other: Any) -> jax.ShapeDtypeStruct:
    """The form of `part`, in a type that holds `other` too."""
    return jax.ShapeDtypeStruct(part.shape, jnp.promote_types(part.dtype, other.dtype))


def _fits(wanted: Any, found: Any, part: Any) -> bool:
    """A plain value may be of a narrower type than the state, and a distribution may not."""
    return bool(wanted == (found if is_distribution(part) else _promoted(found, wanted)))


def _ones(form: Any) -> Any:
    return jax.tree.map(lambda like: jnp.ones(like.shape, like.dtype), form)
