"""Files of every format so far still open, whole. Add files for a new format; never redo these.

`expected.json` holds what each object gave before it was saved.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import ssm_zoo as sz
from ssm_zoo.results.export import arviz

FOLDER = Path(__file__).parent / "saved"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("fit")])
def test_a_fit(name):
    fit, expected = sz.load(FOLDER / name), EXPECTED[name]
    assert (fit.method, str(fit.series.grid.index[-1])) == (expected["method"], expected["end"])
    assert fit.params.keys() == expected["params"].keys()
    for site, value in expected["params"].items():
        np.testing.assert_allclose(fit.params[site], value, rtol=1e-12)
    np.testing.assert_allclose(fit.components()["signal"]["mean"], expected["signal"], rtol=1e-6)
    assert "y" in arviz().from_netcdf(FOLDER / name)["observed_data"]


def test_a_monitor():
    monitor, expected = sz.load(FOLDER / "monitor-1.npz"), EXPECTED["monitor-1.npz"]
    assert (monitor.rows, monitor.time) == (expected["rows"], expected["time"])
    assert monitor.events[["row", "kind", "size"]].to_numpy().tolist() == expected["events"]
    assert monitor.update(800.0).prediction == pytest.approx(expected["prediction"], rel=1e-6)
