"""Paths of the states, for draws of the parameters that were made without them."""

from dataclasses import replace

import jax
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.importance.guided_paths import affordable, guided
from ssm_zoo.inference.particle import paths
from ssm_zoo.inference.particle.estimator import estimator
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import LatentDraws, Posterior
from ssm_zoo.statespace.approximation import approximated
from ssm_zoo.statespace.distribution import Structure

_GUIDED_PARTICLES, _PARTICLES, _BATCH = 64, 512, 20


def with_latent_paths(
    posterior: Posterior, target: Target, z: np.ndarray, seed: int, particles: int | None = None
) -> Posterior:
    """With what the Kalman filter cannot supply, from a particle smoother at some of the draws.

    `z` is (chains, draws, dimension). The paths have the bias of a finite number of particles.
    """
    program = target.program
    if program.layout.structure is not Structure.GAUSSIAN_STATES:
        filtering = estimator(program, particles or _PARTICLES)
        return paths.with_paths(posterior, target, filtering, z, seed)
    kept = paths.kept_draws(program, *posterior.shape)
    points, count = (
        z.reshape(posterior.total, -1),
        affordable(program, particles or _GUIDED_PARTICLES),
    )
    log_ratios, signal = map_blocks(
        lambda chosen: _guided(target, points[chosen], chosen, seed, count), kept, _BATCH
    )
    if failed := np.sum(~np.isfinite(log_ratios)):
        raise ModelError(
            f"At {failed} of {len(kept)} draws the data are impossible, or the states have no mode."
        )
    return replace(posterior, latents=LatentDraws(kept, {"signal": signal}))


@jax.jit(static_argnums=4)
def _guided(
    target: Target, points: Array, draws: Array, seed: Array, particles: int
) -> tuple[Array, Array]:
    root, y = jax.random.fold_in(jax.random.key(seed), 2**31 - 2), target.program.data.y

    def one(row: tuple[Array, Array]) -> tuple[Array, Array]:
        model, key = target.evaluate(row[0]).model, jax.random.fold_in(root, row[1])
        log_ratio, signal = guided(key, model, y, approximated(model, y), particles, 1)
        return log_ratio, signal[0]

    return lax.map(one, (points, draws))
