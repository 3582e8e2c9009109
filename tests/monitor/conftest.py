import copy
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.cli import main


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


@pytest.fixture
def run(capsys, monkeypatch):
    def run(*arguments, lines=(), code=0):
        piped = io.BufferedReader(io.BytesIO("".join(lines).encode()))
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
        with pytest.raises(SystemExit) as stop:
            main(["monitor", *map(str, arguments)])
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return [json.loads(line) for line in out.splitlines()], err

    return run
