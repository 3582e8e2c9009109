"""Fits that the tests share. Those of one program and padded length share compiled code too."""

import warnings
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def quarters():
    """A quarterly series with gaps at the start, inside and at the end, and one regressor."""
    rng = np.random.default_rng(0)
    index = pd.period_range("2001Q1", periods=48, freq="Q")
    x = pd.DataFrame({"price": rng.normal(size=48)}, index)
    walk = 20 + np.cumsum(0.1 + 0.3 * rng.normal(size=48))
    y = (walk + np.resize([2, -1, 0, -1], 48) + 3 * x["price"] + 0.5 * rng.normal(size=48))[:40]
    y.iloc[[0, 3, 17, 18, 39]] = np.nan
    scales = {"sigma_obs": 0.5, "sigma_level": 0.3, "sigma_slope": 0.05, "sigma_seasonal": 0.2}
    fixed = scales | {"beta": [3.0]}
    return SimpleNamespace(y=y.rename("sales"), x=x[:40], future=x[40:], fixed=fixed)


@pytest.fixture(scope="session")
def held(quarters):
    return sz.fit(sz.models.structural, quarters.y, quarters.x, fixed=quarters.fixed)


@pytest.fixture(scope="session")
def nile():
    y = sz.datasets.load("nile").astype(float)
    y.iloc[[10, 11]] = np.nan
    return y


@pytest.fixture(scope="session")
def sampled(nile):
    return sz.fit(sz.models.local_level, nile, chains=2, draws=600)


@pytest.fixture(scope="session")
def shocked(nile):
    y = nile.copy()
    y.iloc[60] += 1500
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        return sz.fit(partial(sz.models.local_level, shocks=True), y, chains=2, draws=300)


@pytest.fixture(scope="session")
def system_of():
    """The system of one draw of a fit, shocks included, and its y, `steps` rows longer."""

    @jax.jit
    def build(program, params, sizes):
        return program.at(params).model.linear().with_shocks(sizes)

    def system(fit, draw=0, steps=0, x=None):
        series, rows = fit.series, len(fit.series.grid)
        data = replace(fit.program.data, y=series.values, x=series.x, steps=rows)
        program = fit.program.with_data(data.extended(rows + steps, x))
        params = {name: each[0] for name, each in fit.posterior.take(np.array([draw])).items()}
        shocks = fit.posterior.shocks
        sizes = shocks.dense(np.array([draw]), rows + steps)[0] if shocks else None
        with jax.enable_x64(True):
            return jax.device_get(build(program, params, sizes)), program.data.y.ravel()

    return system
