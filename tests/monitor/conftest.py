import copy

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz


@pytest.fixture(scope="session")
def history():
    """Noise about 10, with an outlier in row 30."""
    values = np.random.default_rng(0).normal(10, 1, 60)
    values[30] += 9
    return pd.Series(values, pd.date_range("2024-01-01", periods=60))


@pytest.fixture(scope="session")
def started(history):
    return sz.Monitor(history)


@pytest.fixture
def monitor(started):
    return copy.deepcopy(started)
