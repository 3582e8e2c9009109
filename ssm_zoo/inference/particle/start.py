"""Where a chain on parameters and a path starts."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime.randoms import loop_key
from ssm_zoo.inference.particle import paths
from ssm_zoo.inference.particle.estimator import Estimator, vanished
from ssm_zoo.inference.target import Target
from ssm_zoo.particle.filtering import usable
from ssm_zoo.particle.resampling import pick
from ssm_zoo.particle.smoothing import history, lineage

_PARTICLES = 256


def best_start(filtering: Estimator, target: Target, chain: int, seed: int) -> tuple[Any, Any]:
    """The best of a few draws from the prior, and of more if none is possible, with a path.

    A filter's likelihood judges them. The density of any one rough path would favour a large state
    variance, and from there a chain may never return.
    """
    paths.check_history(target.program, _PARTICLES)
    filtering = filtering.resized(_PARTICLES)
    for z, rows in target.candidates(chain):
        lp, failed_at, drawn = jax.device_get(_filtered(filtering, target, z, rows, seed))
        if np.isfinite(lp).any():
            return jax.tree.map(itemgetter(np.argmax(lp)), (z, drawn))
    where = "every draw from the prior" if target.initial is None else "the initial values"
    raise vanished(target.program, failed_at.max(), f"At {where},")


@partial(jax.jit, static_argnums=0)
def _filtered(filtering: Estimator, target: Target, z: Array, rows: Array, seed: Array) -> Any:
    def one(row: Any) -> Any:
        found = target.evaluate(row[0])
        laws, y = filtering.bound(found.model, target.program.data.y)
        keys = jax.random.split(jax.random.fold_in(loop_key(jax.random.key(seed)), row[1]))
        cloud, past = filtering.kernel.run(laws, y, keys[0], history)
        path = lineage(laws, past, pick(keys[1], cloud.log_weights))
        return usable(found.log_weight + cloud.log_likelihood), cloud.failed_at, path

    return lax.map(one, (z, rows))
