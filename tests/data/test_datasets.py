import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ssm_zoo.data import as_series, datasets, read_series
from ssm_zoo.errors import DataError

SHAPES = {
    "airline": (144, "1949-01", "1960-12", 12),
    "discoveries": (100, "1860", "1959", None),
    "nile": (100, "1871", "1970", None),
    "port_pirie": (65, "1923", "1987", None),
    "pound_dollar": (945, "1981-10-02", "1985-06-28", 5),
    "puerto_rico_deaths": (1201, "2015-01-01", "2018-04-15", 7),
    "uk_driver_deaths": (192, "1969-01", "1984-12", 12),
    "uk_gas": (108, "1960Q1", "1986Q4", 4),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", datasets.names())
def test_bundled_series(name):
    y = datasets.load(name)
    series = as_series(y)
    assert (len(y), series.grid.label(0), series.grid.label(-1), series.period) == SHAPES[name]
    assert read_series(name).y.dropna().to_dict() == y.to_dict()
    licence = "Artistic-2.0" if name == "puerto_rico_deaths" else "GPL"
    assert licence in datasets.describe(name).licence


def test_an_unknown_name_gets_a_suggestion():
    for function in (datasets.load, read_series):
        with pytest.raises(DataError, match="Did you mean 'nile'"):
            function("Niles")


def test_a_file_wins_over_a_bundled_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("nile").write_text("5\n3\n4\n")
    assert read_series("nile").y.tolist() == [5, 3, 4]


@pytest.mark.parametrize("name", ["nile", "airline", "uk_driver_deaths", "uk_gas", "port_pirie"])
def test_bundled_series_agree_with_other_copies(data_folder, name):
    np.testing.assert_array_equal(read_series(data_folder / f"{name}.csv").y, datasets.load(name))


@pytest.mark.usefixtures("without_notices")
def test_real_files_need_no_options(data_folder):
    for path in data_folder.rglob("*.csv"):
        table = pd.read_csv(path)
        # A file of many series needs one to be named.
        column = None if "value" in table else table.columns[1]
        try:
            found = read_series(path, column=column).y
        except DataError as error:
            # Only logged streams have stamps that wander or repeat.
            refusal = str(error)
            assert path.parent.name == "nab"
            assert "--resample" in refusal
            found = read_series(path, column=column, time="none").y
        expected = table[column or "value"]
        np.testing.assert_allclose(found.dropna(), expected.dropna(), err_msg=path.name)


def test_reading_text_loads_no_heavy_library():
    script = """
import sys, types
package = sys.modules["ssm_zoo"] = types.ModuleType("ssm_zoo")
package.__path__ = [sys.argv[1]]
from ssm_zoo.data import as_series, read_series
as_series(read_series("-").y)
print(sorted({"jax", "scipy", "openpyxl", "charset_normalizer", "xarray"} & set(sys.modules)))
"""
    package = Path(datasets.__file__).parents[1]
    command = [sys.executable, "-c", script, str(package)]
    done = subprocess.run(command, input="5\n3\n4\n", capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
