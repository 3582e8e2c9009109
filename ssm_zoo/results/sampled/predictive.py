"""Series that the fitted model might have produced."""

import jax
import numpy as np
from jax import Array

from ssm_zoo.results.draws.mixture import described
from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.gaussian.predictive import new_path
from ssm_zoo.results.sampled.paths import Path, over_series, spaced
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.feedback import fed_back
from ssm_zoo.statespace.markov import Markov


def simulated(fit: Fitted, kind: str, draws: int, seed: int) -> np.ndarray:
    """A "posterior" series observes the fitted states again; a "replicate" keeps only the first."""
    function = _observed_again if kind == "posterior" else _replicate
    return fit.transform.inverse(over_series(function, fit, spaced(fit, draws), seed))


def from_posterior(fit: Fitted, indices: np.ndarray) -> np.ndarray:
    return fit.transform.inverse(over_series(_observed_again, fit, indices))


def observation_band(fit: Fitted, draws: int) -> dict[str, np.ndarray] | None:
    """Of "posterior" series whose steps share their random numbers, so that it is smooth."""
    paths = over_series(_observed_alike, fit, spaced(fit, draws))
    return described(fit.transform.inverse(paths), 0.95)


def _observed_alike(path: Path, key: Array) -> Array:
    signal_key, shared = jax.random.split(key)
    return path.model.each_step(
        lambda distribution, row: distribution.given(row).sample(shared), path.signal(signal_key)
    )


def _observed_again(path: Path, key: Array) -> Array:
    signal_key, observation_key = jax.random.split(key)
    return path.model.observe(observation_key, path.signal(signal_key))


def _replicate(path: Path, key: Array) -> Array:
    model_key, signal_key, observation_key = jax.random.split(key, 3)
    if not isinstance(path.model.states, Markov):
        linear, sizes = path.linear(model_key)
        signal_of = new_path(linear, path.latents["signal"], sizes, signal_key)

    def drawn(model: StateSpace) -> Array:
        if isinstance(model.states, Markov):
            signal = model.states.continued(signal_key, path.states(), 1)
        else:
            signal = signal_of(path._replace(model=model).linear(model_key)[0])
        return model.observe(observation_key, signal)

    return drawn(fed_back(path.model, drawn))
