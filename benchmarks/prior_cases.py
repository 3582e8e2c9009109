"""Series drawn from the detector's own prior, with the events that their shocks amount to."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np

import ssm_zoo as sz
from ssm_zoo.detection.bayesian.episodes import Grouping
from ssm_zoo.detection.sample import Sample
from ssm_zoo.statespace.programs.binding import bind

_ROWS = 100


def cases(
    count: int, seed: int, expected_events: float, kinds: tuple[str, ...] | None
) -> Iterator[tuple[np.ndarray, Sample]]:
    template = sz.as_data(np.resize([0.0, 1.0], _ROWS))
    template = replace(template, scale=1.0, robust_scale=1.0, spread=6.0)
    with jax.enable_x64(True):
        model = partial(sz.models.everyday, shocks=kinds or True, expected_events=expected_events)
        program = bind(model, template)

        def draw(key: jax.Array) -> tuple[jax.Array, ...]:
            prior_key, shock_key, path_key = jax.random.split(key, 3)
            sites = program.prior_trace(prior_key)
            linear = sites["y"]["fn"].linear()
            sizes = linear.sample_shocks(shock_key)
            y = sz.kalman.simulate(path_key, linear.with_shocks(sizes), linear.steps).y
            return y, linear.by_date(sizes), sites["decay"]["value"] if "decay" in sites else 0.0

        drawn = jax.jit(jax.vmap(draw))(jax.random.split(jax.random.key(seed), count))
    names, lags = np.array(program.layout.shock_kinds), np.arange(_ROWS)
    shapes = {"outlier": 1.0 * (lags == 0), "level": np.ones(_ROWS), "slope": lags + 1.0}
    for y, sizes, decay in zip(*jax.device_get(drawn), strict=True):
        kind, row = np.nonzero(sizes[:, :_ROWS])
        shocks = Sample(0 * row, row, names[kind], sizes[kind, row], row, 1, _ROWS)
        units = np.full(_ROWS, sz.as_data(y[:_ROWS]).robust_scale)
        grouping = Grouping(shapes, units, 3, _ROWS // 6)
        yield y[:_ROWS], grouping.episodes(shocks, decay[None]).events
