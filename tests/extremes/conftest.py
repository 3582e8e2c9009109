import warnings

import pytest
from gev_grid import simulated

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning


@pytest.fixture(scope="session")
def dynamic():
    """Only the state's noise is free, so that a grid filter gives the posterior."""
    fixed = {"location": 510.0, "sigma": 1.1, "xi": 0.35}
    options = {"method": "single_site", "fixed": fixed, "warmup": 100, "draws": 500}
    with warnings.catch_warnings():
        warnings.simplefilter("error", InferenceWarning)
        return sz.fit(sz.models.dynamic_gev, simulated(60, 0.35), **options)
