"""The linear Gaussian systems that the Kalman kernels take."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ssm_zoo._runtime.pytree import pytree, static
from ssm_zoo.kalman.operators import Matrix, Operator, Selection


@pytree
class Varying:
    """An input that changes over time.

    Args:
        values: One entry a step, along the first axis.
    """

    values: Any

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape at one step."""
        return jnp.shape(self.values)[1:]


ArrayOrVarying: TypeAlias = Any
"""An array, or a `Varying` one. Not a union, since `by_step` gives the same classes with a plain
array in each such field, and a type checker cannot tell those from the whole series'."""


def is_varying(node: Any) -> bool:
    return isinstance(node, Varying)


def over_time(value: Any, steps: int) -> Array:
    """Give a constant or `Varying` input its time axis."""
    if is_varying(value):
        return jnp.asarray(value.values)
    return jnp.broadcast_to(value, (steps, *jnp.shape(value)))


def by_step(tree: Any) -> tuple[list[Array], Callable[[Sequence[Any]], Any]]:
    """Split `tree` for a scan: its varying arrays, and a function from their rows to a tree."""
    nodes, structure = jax.tree.flatten(tree, is_leaf=is_varying)

    def at(rows: Sequence[Any]) -> Any:
        remaining = iter(rows)
        return jax.tree.unflatten(
            structure, [next(remaining) if is_varying(n) else n for n in nodes]
        )

    return [node.values for node in nodes if is_varying(node)], at


def each_step(function: Callable[..., Any], tree: Any, *arrays: Any) -> Any:
    """Map `function(tree at t, *arrays at t)` over time, all steps at once."""
    varying, at = by_step(tree)
    return jax.vmap(lambda rows, *rest: function(at(rows), *rest))(varying, *arrays)


@pytree
class System:
    """A linear Gaussian state-space model with scalar observations.

        y[t]       = obs_offset + design . state[t] + N(0, obs_var)
        state[t+1] = transition state[t] + state_offset + loading N(0, diag(state_var))
        state[0]   = N(initial_mean, initial_cov), with infinite variance on `diffuse`

    Any array but the initial ones may be `Varying`, inside an operator too. `system` builds one
    from plain matrices.

    Args:
        design: (m,) What the observation sees of each state.
        transition: An operator of shape (m, m).
        obs_var: The variance of the observation noise, a number.
        state_var: (q,) The variances of the state's independent noises.
        loading: An operator of shape (m, q).
        initial_mean: (m,) The mean of the first state.
        initial_cov: (m, m) The finite part of its covariance.
        obs_offset: A number added to the observation.
        state_offset: (m,) Added to each next state.
        diffuse: The states whose first value has infinite variance.
    """

    design: ArrayOrVarying
    transition: Operator
    loading: Operator
    obs_var: ArrayOrVarying
    state_var: ArrayOrVarying
    initial_mean: Array
    initial_cov: Array
    obs_offset: ArrayOrVarying = 0.0
    state_offset: ArrayOrVarying | None = None
    diffuse: tuple[int, ...] = static(default=())

    @property
    def size(self) -> int:
        """The number of states."""
        return self.transition.shape[0]

    def advance(self, state: Array) -> Array:
        """The mean of the next state."""
        moved = self.transition.apply(state)
        return moved if self.state_offset is None else moved + self.state_offset


@pytree
class MultivariateSystem:
    """What `system` builds from covariance matrices. The other fields are those of `System`."""

    design: ArrayOrVarying
    """(p, m)"""
    transition: Operator
    loading: Operator
    obs_cov: ArrayOrVarying
    """(p, p)"""
    state_cov: ArrayOrVarying
    """(q, q)"""
    initial_mean: Array
    initial_cov: Array
    obs_offset: ArrayOrVarying
    """(p,)"""
    state_offset: ArrayOrVarying | None
    diffuse: tuple[int, ...] = static()
    row_shape: tuple[int, ...] = static()
    """That of one observation: (p,), or () if it is a number and p is 1."""


AnySystem: TypeAlias = System | MultivariateSystem
SystemT = TypeVar("SystemT", System, MultivariateSystem)


def system(
    *,
    design: ArrayLike,
    transition: ArrayLike | Operator,
    obs_var: ArrayLike | None = None,
    state_var: ArrayLike | None = None,
    loading: ArrayLike | Operator | None = None,
    initial_mean: ArrayLike | None = None,
    initial_cov: ArrayLike | None = None,
    obs_offset: ArrayLike = 0.0,
    state_offset: ArrayLike | None = None,
    diffuse: Sequence[int] | None = None,
    obs_cov: ArrayLike | None = None,
    state_cov: ArrayLike | None = None,
) -> AnySystem:
    """Build a system of m states and q noises from arrays.

        y[t]       = obs_offset + design state[t] + N(0, obs_var or obs_cov)
        state[t+1] = transition state[t] + state_offset + loading N(0, diag(state_var) or state_cov)

    An observation is a number with `obs_var`, and a vector of p with `obs_cov`. Any array but the
    initial ones varies over time if it has an extra first axis of steps.

    Args:
        design: (m,) What the observation sees of each state; (p, m) with `obs_cov`.
        transition: (m, m).
        obs_var: The variance of the observation noise, a number.
        state_var: (q,) The variances of the state's independent noises.
        loading: (m, q) How they enter; by default the identity.
        initial_mean: (m,) The mean of the first state; by default zero.
        initial_cov: (m, m) The finite part of its covariance; by default zero.
        obs_offset: A number added to the observation; with `obs_cov`, that or (p,).
        state_offset: (m,) Added to each next state.
        diffuse: The states whose first value has infinite variance; by default all of them, or none
            if `initial_cov` is given.
        obs_cov: (p, p) In place of `obs_var`, the covariance of the observation noise.
        state_cov: (q, q) In place of `state_var`, that of the state's noises. Either matrix may be
            singular. Under `jit`, one that is not a covariance gives NaN.

    Returns:
        The system, a pytree. With `obs_var` and `state_var` it is a `System`.

    Raises:
        ValueError: If the shapes disagree, a noise has both a variance and a covariance or neither,
            a matrix is not a covariance, or `diffuse` lists a state that there is not.

    Examples:
        Two gauges with correlated errors read one constant, and the second misses a day.

        >>> import numpy as np
        >>> from ssm_zoo import kalman
        >>> gauges = kalman.system(
        ...     design=[[1.0], [1.0]],
        ...     transition=[[1.0]],
        ...     obs_cov=[[1.0, 0.5], [0.5, 1.0]],
        ...     state_var=[0.0],
        ... )
        >>> y = np.array([[1.0, 3.0], [9.0, np.nan]])
        >>> [round(mean, 3) for mean in kalman.kalman_filter(gauges, y).mean.ravel().tolist()]
        [2.0, 5.0]
    """
    for noise, var, cov in (("obs", obs_var, obs_cov), ("state", state_var, state_cov)):
        if (var is None) == (cov is None):
            raise ValueError(f"Give one of {noise}_var and {noise}_cov.")

    def checked(name: str, value: Any, shape: tuple[int, ...], may_vary: bool = True) -> Any:
        value = jnp.asarray(value)
        if value.shape == shape:
            return value
        if may_vary and value.shape[1:] == shape:
            return Varying(value)
        allowed = f"{shape}, or that after a time axis" if may_vary else f"{shape}"
        raise ValueError(f"{name} has shape {value.shape}, but must have shape {allowed}.")

    def width(value: Any) -> int:
        return jnp.atleast_1d(jnp.asarray(value)).shape[-1]

    size, noises = width(design), width(state_var if state_cov is None else state_cov)
    row = () if obs_cov is None else (width(obs_cov),)
    if not isinstance(transition, Operator):
        transition = Matrix(checked("transition", transition, (size, size)))
    if loading is None:
        loading, noises = Selection(tuple(range(size)), size), size
    elif not isinstance(loading, Operator):
        loading = Matrix(checked("loading", loading, (size, noises)))
    if diffuse is None:
        diffuse = range(size) if initial_cov is None else ()
    if not all(0 <= state < size for state in diffuse):
        raise ValueError(f"diffuse must list states from 0 to {size - 1}, not {list(diffuse)}.")
    if initial_mean is None:
        initial_mean = np.zeros(size)
    if initial_cov is None:
        initial_cov = np.zeros((size, size))
    if state_offset is not None:
        state_offset = checked("state_offset", state_offset, (size,))
    if not np.ndim(obs_offset):
        obs_offset = jnp.broadcast_to(obs_offset, row)
    shared: dict[str, Any] = {
        "transition": transition,
        "loading": loading,
        "initial_mean": checked("initial_mean", initial_mean, (size,), may_vary=False),
        "initial_cov": checked("initial_cov", initial_cov, (size, size), may_vary=False),
        "state_offset": state_offset,
        "diffuse": tuple(sorted({int(state) for state in diffuse})),
    }
    obs = checked("obs_cov", obs_cov, row * 2) if row else checked("obs_var", obs_var, ())
    seeing = checked("design", design, (*row, size))
    offset = checked("obs_offset", obs_offset, row)
    if state_cov is None:
        state = checked("state_var", state_var, (noises,))
        if not row:
            return System(seeing, obs_var=obs, state_var=state, obs_offset=offset, **shared)
        state = jax.tree.map(lambda variances: variances[..., None] * jnp.eye(noises), state)
    else:
        state = _covariance("state_cov", checked("state_cov", state_cov, (noises, noises)))
    if row:
        obs = _covariance("obs_cov", obs)
    else:
        seeing = jax.tree.map(lambda values: values[..., None, :], seeing)
        offset = jax.tree.map(lambda values: values[..., None], offset)
        obs = jax.tree.map(lambda values: values[..., None, None], obs)
    return MultivariateSystem(
        seeing, obs_cov=obs, state_cov=state, obs_offset=offset, row_shape=row, **shared
    )


def _covariance(name: str, value: ArrayOrVarying) -> ArrayOrVarying:
    """Refuse what is not a covariance, if its numbers are known."""
    (matrices,) = jax.tree.leaves(value)
    if isinstance(matrices, jax.core.Tracer):
        return value
    slack = np.finfo(jnp.result_type(matrices, 0.0)).eps ** 0.5
    matrices = np.asarray(matrices, float)
    if np.isfinite(matrices).all():
        sd = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
        sd = np.where(sd > 0, sd, 1)
        scaled = matrices / sd[..., None] / sd[..., None, :]
        if np.allclose(scaled, scaled.mT, 0, slack) and np.all(np.linalg.eigvalsh(scaled) > -slack):
            return value
    raise ValueError(f"{name} must be finite, symmetric and positive semidefinite.")


def aligned(model: SystemT, y: Any, row_shape: tuple[int, ...] = ()) -> tuple[SystemT, Array]:
    """Check that the shapes agree, and put the system in the precision of `y`."""
    y = jnp.asarray(y)
    y = y.astype(jnp.result_type(y, 0.0))
    if row_shape and y.shape[1:] != row_shape:
        raise ValueError(f"y must have shape (steps, {row_shape[0]}), not {y.shape}.")
    if y.ndim != 1 + len(row_shape):
        raise ValueError(
            f"y must have one axis, not shape {y.shape}; use vmap for a batch, or obs_cov for "
            "vector observations."
        )
    for values in by_step(model)[0]:
        if len(values) != len(y):
            raise ValueError(f"A time-varying input has {len(values)} steps, but y has {len(y)}.")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, y.dtype), model), y
