"""Local levels that are sampled wrongly, to show that calibration notices.

A factor changes what a sampler targets, and not what the program simulates.
"""

from typing import Any

import jax.numpy as jnp
import numpyro

import ssm_zoo as sz
from ssm_zoo.statespace import Data, reusable


def _sites(data: Data) -> dict[str, Any]:
    with numpyro.handlers.trace() as sites:
        sz.models.local_level(data)
    return sites


@reusable()
def jacobian_twice(data: Data) -> None:
    sites = _sites(data)
    numpyro.factor("again", jnp.log(sites["sigma_obs"]["value"] * sites["sigma_level"]["value"]))


@reusable()
def data_ignored(data: Data) -> None:
    numpyro.factor("undone", -_sites(data)["y"]["fn"].log_prob(data.y))
