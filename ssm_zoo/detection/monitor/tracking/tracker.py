"""A program's filter, fed one row at a time. The program sees only a short window of rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssm_zoo._runtime.compiling import compiled_quickly
from ssm_zoo._runtime.devices import on_host
from ssm_zoo.detection.monitor.tracking import families
from ssm_zoo.detection.monitor.tracking.prediction import Prediction, normal_mixture
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.smc.mixture_kalman.filtering import MixtureCloud, advance, settled_weights
from ssm_zoo.inference.target import Target
from ssm_zoo.kalman.system import by_step
from ssm_zoo.statespace.data import Known
from ssm_zoo.statespace.distributions.family import Family, has_moving_support
from ssm_zoo.statespace.markov import Markov, log_density

# The first serves a program whose matrices read only the present regressors.
_WINDOWS = (4, 512)
_PROBE = 601


class Tracker:
    """`window` has a row of the value and the regressors for each of the latest steps.

    If the program's data have a profile of the noise, that is one more regressor, and the last.
    """

    def __init__(
        self, target: Target, cloud: MixtureCloud, window: np.ndarray, seed: int, memory: float
    ) -> None:
        self.target, self.cloud, self.window = target, cloud, window
        self.seed, self.memory = seed, memory
        # Without its series the target has one shape, whatever the length of the history.
        known = target.program.data.known and Known(*np.zeros((len(Known._fields), 0)))
        data = replace(target.program.data, y=None, x=None, steps=0, known=known)
        bare = replace(target, program=target.program.with_data(data), prior_points=None)
        with on_host():
            self._constants = jax.device_put((bare, np.asarray(seed), np.asarray(1 / memory)))

    def step(self, row: int, value: float, x: np.ndarray | None) -> Prediction:
        """Without `x` the regressors stay as they were. An impossible value counts as missing."""
        window = self._window_with(value, x)
        with on_host():
            cloud, packed = _advance(*self._constants, self.cloud, window, row)
            found = np.asarray(packed)
            if not found[4] > 0:
                window[-1, 0] = np.nan
                cloud, packed = _advance(*self._constants, self.cloud, window, row)
                if not np.asarray(packed)[4] > 0:
                    raise ModelError(f"The model is undefined in row {row}, whatever its value.")
        self.cloud, self.window = cloud, window
        return Prediction(found[:3], float(found[3]), float(found[4]) if found[4] > 0 else 0.0)

    def supports(self, value: float, x: np.ndarray | None) -> bool:
        """Whether the model's family can have this value at all."""
        if self.target.program.layout.structure.is_linear or np.isnan(value):
            return True
        with on_host():
            return bool(_supports(self._constants[0], self._window_with(value, x)))

    def _window_with(self, value: float, x: np.ndarray | None) -> np.ndarray:
        window = np.concatenate([self.window[1:], self.window[-1:]])
        window[-1, 0] = value
        if x is not None:
            window[-1, 1:] = x
        return window

    def compile(self) -> None:
        """So that the first update is as quick as the rest."""
        with on_host():
            _advance(*self._constants, self.cloud, self.window, 0)

    @cached_property
    def signature(self) -> np.ndarray:
        """Numbers of the program at one point, by which a saved monitor tells it from another."""
        with on_host():
            probe = np.ones_like(self.window)
            return np.asarray(compiled_quickly(_signature)(self._constants[0], probe))

    def params(self) -> dict[str, Any]:
        with on_host():
            means = compiled_quickly(_mean_params)(self._constants[0], self.cloud, self.window)
        return {name: np.asarray(value)[()] for name, value in means.items()}


def first_window(target: Target, rows: int) -> np.ndarray:
    """The last of the first `rows` rows: as few as give the model that the whole past would."""
    data = target.program.data
    known = np.column_stack([data.y] if data.x is None else [data.y, data.x])[:rows]
    if data.known is not None:  # Only the default monitor has it, whose program looks no further.
        return np.column_stack([known, data.known.noise[:rows]])[-_WINDOWS[0] :]
    probe = known[np.random.default_rng(0).integers(rows, size=_PROBE)]
    probe[:, 1:] += np.arange(_PROBE)[:, None] % 3
    last = compiled_quickly(_last_step)
    try:
        whole = last(target, probe)
        for length in _WINDOWS:
            pairs = zip(whole, last(target, probe[-length:]), strict=True)
            if all(np.allclose(a, b, 1e-9, 0, equal_nan=True) for a, b in pairs):
                return np.pad(known[-length:], [(max(length - rows, 0), 0), (0, 0)])
        reason = "it changes with the row's number, or with the distant past"
    except (TypeError, ValueError) as error:
        reason = f"it fails on a series of another length ({error})"
    raise ModelError(
        f"{target.program.source.name} cannot be monitored: {reason}. Let whatever varies over "
        "time come from the regressors x."
    )


def _seeing(target: Target, window: Array) -> Target:
    data, x = target.program.data, window[:, 1:]
    if data.known is not None:
        none, x = x[:, :0], x[:, :-1]
        data = replace(data, known=Known(none, none[0], none, none[0], window[:, -1]))
    data = replace(data, y=window[:, 0], x=x if x.shape[1] else None, steps=len(window))
    return replace(target, program=target.program.with_data(data))


def _last_step(target: Target, window: Array) -> list[Array]:
    model = _seeing(target, window).evaluate(0.1 + 0 * target.centre).model
    rows = [] if isinstance(model.states, Markov) else by_step(model.linear().system)[0]
    return jax.tree.leaves([[each[-1] for each in rows], model.family.at(-1, len(window)).params])


def _signature(target: Target, window: Array) -> Array:
    found = _seeing(target, window).evaluate(0.1 + 0 * target.centre)
    model, one = found.model, jnp.ones(())
    if isinstance(model.states, Markov):
        signal = model.states.example()
        numbers = [log_density(model.states.following(signal, jnp.asarray(1)), signal)]
    else:
        signal, linear = one, model.linear()
        varying, at = by_step(linear.system)
        now = at([each[-1] for each in varying])
        numbers = [now.design, now.transition.dense(), now.loading.spread(now.state_var)]
        numbers += [now.obs_var, now.obs_offset]
        numbers += [
            each.odds(one, 2 * one) * each.size.moments(0 * one)[1] for each in linear.shocks
        ]
    if isinstance(model.observation, Family):
        numbers.append(model.family.at(-1, len(window)).log_density(signal, one))
    return jnp.concatenate([jnp.ravel(each) * 1.0 for each in (found.log_weight, *numbers)])


def _mean_params(target: Target, cloud: MixtureCloud, window: Array) -> dict[str, Array]:
    params = jax.vmap(lambda point: _seeing(target, window).evaluate(point).params)(cloud.points)
    return {name: jnp.tensordot(cloud.weights, each, 1) for name, each in params.items()}


@jax.jit
def _advance(
    target: Target, seed: Array, forgetting: Array, cloud: MixtureCloud, window: Array, row: Array
) -> tuple[MixtureCloud, Array]:
    target, key = _seeing(target, window), jax.random.fold_in(jax.random.key(~seed), row)
    if target.program.layout.structure.is_linear:
        following, record = advance(
            target, cloud, jnp.asarray(len(window) - 1), key, forgetting, True
        )
        interval, score = normal_mixture(
            settled_weights(cloud), record.mean, record.variance, window[-1, 0]
        )
        ess = record.ess
    else:
        following, interval, score, ess = families.advance(target, cloud, row, key, forgetting)
    return following, jnp.append(interval, jnp.array([score, ess]))


@jax.jit
def _supports(target: Target, window: Array) -> Array:
    model = _seeing(target, window).evaluate(0 * target.centre).model
    signal = model.states.example() if isinstance(model.states, Markov) else jnp.zeros(())
    distribution = model.family.at(-1, len(window)).given(signal)
    return jnp.asarray(has_moving_support(distribution) or distribution.support(window[-1, 0]))
