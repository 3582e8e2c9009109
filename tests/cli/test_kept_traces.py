"""Traces that the command keeps: the same answer, and never one of other code."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import numpyro.distributions as dist
import pytest

import ssm_zoo as sz
from ssm_zoo._runtime import process, traces

NILE = sz.datasets.load("nile")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "is_command", True)
    monkeypatch.setattr(process, "cache_folder", lambda: str(tmp_path))
    traces._kept.cache_clear()
    yield tmp_path
    traces._kept.cache_clear()


def afresh(function, *args):
    """As a new process would call it."""
    traces._kept.cache_clear()
    return traces.run_compiled(function, 1, (), *args)


@pytest.mark.slow
@pytest.mark.ci
def test_a_later_process_traces_nothing_and_gives_the_same_draws(tmp_path):
    def run(name):
        command = ["fit", "nile", "--model", "local_level", "--out", str(tmp_path / name)]
        environment = os.environ | {"SSM_ZOO_CACHE": str(tmp_path)}
        command = [sys.executable, "-m", "ssm_zoo", *command]
        ran = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
        assert ran.stderr.count("This happens once") == (name == "first.nc")
        kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*-trace")}
        return sz.load(tmp_path / name).posterior.params["sigma_level"], kept

    (first, written), (later, left) = run("first.nc"), run("later.nc")
    assert len(written) == 2
    assert left == written
    np.testing.assert_array_equal(later, first)
    direct = sz.fit(sz.models.local_level, NILE).posterior.params["sigma_level"]
    np.testing.assert_allclose(first, direct)


def test_a_damaged_trace_is_replaced(folder):
    assert afresh(sum, [1.0, 2.0]) == 3
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    path.write_bytes(whole[:-9])
    assert afresh(sum, [1.0, 4.0]) == 5
    assert len(path.read_bytes()) > len(whole) - 9


def test_other_shapes_and_other_source_get_their_own_traces(folder, monkeypatch):
    afresh(sum, [1.0, 2.0])
    np.testing.assert_array_equal(afresh(sum, [np.ones(2), 2.0]), [3, 3])
    monkeypatch.setattr(traces, "_installed", lambda: "edited")
    afresh(sum, [1.0, 2.0])
    assert len(list(folder.iterdir())) == 3


def test_a_priors_parameters_are_not_swapped_in_a_later_process(folder, monkeypatch):
    """The order of a distribution's leaves follows the process's hash seed."""
    order = dist.Normal.gather_pytree_data_fields()
    for fields in (order, order[::-1]):
        monkeypatch.setattr(dist.Normal, "gather_pytree_data_fields", lambda *_, own=fields: own)
        # A new partial has no trace in this process's memory.
        found = afresh(partial(dist.Normal.cdf), dist.Normal(1.0, 5.0), 1.0)
        assert found == pytest.approx(0.5)


def own_program(data):
    sz.models.local_level(data)


def test_a_users_program_is_not_kept(folder):
    assert sz.fit(own_program, NILE).method == "nuts"
    assert not list(folder.iterdir())
