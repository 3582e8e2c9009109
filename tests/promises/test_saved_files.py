"""Files of every format so far still open, whole. Add files for a new format; never redo these.

`expected.json` holds what each object gave before it was saved, and `densities.json` what each
program gave when it was released.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from promises import programs
from promises.densities import density

import ssm_zoo as sz
from ssm_zoo._runtime.arviz import arviz
from ssm_zoo.experiments import loading, runner

FOLDER = Path(__file__).parent / "saved"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
DENSITIES = json.loads((FOLDER / "densities.json").read_text())


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("fit")])
def test_a_fit(name):
    expected = EXPECTED[name]
    fit = sz.load(FOLDER / name, vars(programs).get(expected.get("program")))
    assert (fit.method, str(fit.series.grid.index[-1])) == (expected["method"], expected["end"])
    assert fit.params.keys() == expected["params"].keys()
    for site, value in expected["params"].items():
        np.testing.assert_allclose(fit.params[site], value, rtol=1e-12)
    if name != "fit-1-regimes.nc":  # Regimes alone have no signal.
        signal = fit.components()["signal"]["mean"]
        np.testing.assert_allclose(signal, expected["signal"], rtol=1e-6)
    if "regimes" in expected:
        np.testing.assert_allclose(np.ravel(fit.regimes()), expected["regimes"], rtol=1e-6)
    assert "y" in arviz().from_netcdf(FOLDER / name)["observed_data"]


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("monitor")])
def test_a_monitor(name):
    assert_monitor(sz.load(FOLDER / name), EXPECTED[name])


def test_many_monitors():
    monitors, expected = sz.load(FOLDER / "streams-2.npz"), EXPECTED["streams-2.npz"]
    assert list(monitors) == list(expected)
    for name, monitor in monitors.items():
        assert_monitor(monitor, expected[name])


def assert_monitor(monitor, expected):
    assert (monitor.rows, str(monitor.time)) == (expected["rows"], str(expected["time"]))
    assert monitor.events[["row", "kind", "size"]].to_numpy().tolist() == expected["events"]
    update = monitor.update(expected.get("next", 800.0))
    assert update.prediction == pytest.approx(expected["prediction"], rel=1e-6)


def test_a_run_folder_opens_and_a_run_takes_it_up(tmp_path):
    folder = shutil.copytree(FOLDER / "run-1", tmp_path / "run")
    record = json.loads((folder / "run.json").read_text())
    figures = pd.read_csv(folder / "figures.csv")
    with xr.open_dataset(folder / "results.nc", engine="h5netcdf") as results:
        values = results["value"].to_numpy()[:, 0]
    np.testing.assert_allclose(values.mean(axis=1), figures["ours"])
    kept = [sz.load(folder / each["file"]).params["sigma_obs"] for each in record["draws"]]
    np.testing.assert_allclose(kept, values[:, 0], rtol=1e-12)

    report = runner.run(loading.load(FOLDER / "run-1.toml"), output=folder)
    np.testing.assert_allclose([each.ours for each in report.figures], figures["ours"], rtol=1e-3)
    assert json.loads((folder / "run.json").read_text())["seeds"] == record["seeds"]
    for old in (FOLDER / "run-1" / "chunks").glob("*/*"):
        assert (folder / old.relative_to(FOLDER / "run-1")).read_bytes() == old.read_bytes()


@pytest.mark.parametrize("name", sorted({*DENSITIES, *sz.models.__all__}))
def test_a_released_program_keeps_its_density(name):
    """A saved file names its program, and holds no code."""
    np.testing.assert_allclose(density(name), DENSITIES[name], rtol=1e-9)
