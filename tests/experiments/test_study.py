"""Grids, a user's model, and the files that a run writes."""

import json
import re
from html import escape

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ssm_zoo as sz
from ssm_zoo._runtime.arviz import arviz
from ssm_zoo.experiments.config import DataSet
from ssm_zoo.experiments.grid import cells
from ssm_zoo.experiments.loading import load
from ssm_zoo.experiments.sources import data_source

AXIS = "simulation.values.sigma"


def closed_form(y, ratio):
    """The walk's differences are normal, with a covariance that is known but for its scale."""
    d = np.diff(y)
    cov = (2 + ratio**2) * np.eye(len(d)) - np.eye(len(d), k=1) - np.eye(len(d), k=-1)
    return np.sqrt(d @ np.linalg.solve(cov, d) / len(d))


def test_the_files_hold_each_cell_and_replicate(walk, tmp_path):
    walk.edit('name = "mle"', 'name = "mle"\nkeep_draws = 2')
    walk.edit('site = "sigma"', f'site = "sigma"\nacross = "bias"\ntruth = "{AXIS}"')
    walk.edit('site = "sigma"', 'site = "sigma"\npublished = [0, 50]\ntolerance = 5')
    figures = walk.run().report["figures"]
    assert [each["cell"][AXIS] for each in figures] == [1, 1, 3, 3]
    assert [each["within"] for each in figures] == [True, None, False, None]

    results = xr.load_dataset(walk.output / "results.nc")
    simulated, measured = results["value"].transpose("figure", ...).values
    y = pd.read_csv(tmp_path / "walk.csv")["y"]
    assert_allclose(measured, [[closed_form(y, 0.5), *[np.nan] * 3]] * 2, rtol=1e-4)
    assert_allclose(simulated[1], 3 * simulated[0], rtol=1e-4)  # Cells share their random numbers.
    assert_allclose(results["ours"][:, 0], simulated.mean(axis=1) - results[AXIS])
    assert results["method"].values.tolist() == ["mle", "measured"]

    table = pd.read_csv(walk.output / "replicates.csv")
    assert list(table) == [AXIS, "method", "figure", "replicate", "value"]
    assert_allclose(table.query("method == 'mle'")["value"], simulated.ravel())
    assert_allclose(pd.read_csv(walk.output / "figures.csv")["ours"], [f["ours"] for f in figures])

    record = json.loads((walk.output / "run.json").read_text())
    assert (record["format"], record["config"]["seed"], len(record["sha256"])) == (1, 0, 2)
    assert {"ssm-zoo", "jax"} <= set(record["versions"])
    assert record["jobs"][2]["simulation"]["values"] == {"sigma": 3}
    kept = arviz().from_netcdf(walk.output / record["draws"][3]["file"])
    assert_allclose(kept.posterior["sigma"].item(), simulated[1, 1])
    assert_allclose(closed_form(kept.observed_data["y"], 0.5), simulated[1, 1], rtol=1e-4)
    assert kept.posterior.attrs["seed"] == record["seeds"]["fit"][1] == results["fit_seed"][1]

    walk.edit("keep_draws = 2", "keep_draws = 1")
    assert walk.run().fits == 0
    assert len(list(walk.output.glob("draws/*"))) == 2


def test_a_kept_fit_of_the_zoo_loads(walk):
    walk.config.write_text("""
        title = "Kept"
        data = { name = "nile" }
        model = { name = "local_level" }
        methods = [{ name = "mle", keep_draws = 1 }]
        figures = [{ label = "noise", quantity = "mean", site = "sigma_obs" }]
    """)
    ours = walk.run().report["figures"][0]["ours"]
    assert sz.load(next(walk.output.glob("draws/*.nc"))).params["sigma_obs"] == ours


def test_text_stays_text(walk):
    label, title = r"=1+1 <i>$\bad$ {{ 7 * 7 }} 流", "</title><script>alert(1)</script>"
    walk.edit('"A walk"', f"'{title}'")
    walk.edit('label = "sigma"', f"label = '{label}'\npublished = 1\ntolerance = 1\nnote = '@me'")
    assert walk.run().code == 0
    page = (walk.output / "report.html").read_text("utf-8")
    assert escape(label) in page
    assert escape(title) in page
    assert not re.search("<script|<i>|href=", page)
    assert re.findall(r'src="(\w+:\w+)', page) == ["data:image"] * 2
    row = pd.read_csv(walk.output / "figures.csv").iloc[0]
    assert (row["figure"], row["note"]) == (f"'{label}", "'@me")
    assert xr.load_dataset(walk.output / "results.nc")["label"].values[0] == label


def test_a_grid_reaches_every_table(walk):
    walk.edit(
        "[grid]",
        """additions = [{ kind = "spike", time = 3, size = 1 }]
        [grid]
        simulation.additions.1.size = [4]
        "model.options.ratio" = [0.1, 0.2]
        model.priors.sigma = [{ HalfNormal = 2 }]
        model.fixed.other = [[1, 2]]
        methods.measured.options.starts = [7]
        """,
    )
    found = [cell.config for cell in cells(load(walk.config))]
    pairs = {(each.simulation.values["sigma"], each.model.options["ratio"]) for each in found}
    assert (len(found), pairs) == (4, {(1, 0.1), (1, 0.2), (3, 0.1), (3, 0.2)})
    last = found[-1]
    assert (last.model.priors, last.model.fixed) == (
        {"sigma": {"HalfNormal": 2}},
        {"other": [1, 2]},
    )
    assert last.simulation.additions[0].size == 4
    assert [method.options for method in last.methods] == [{}, {"starts": 7}]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[grid]", "[gird]", "Did you mean 'grid'?"),
        (AXIS, "simulaton.values.sigma", "Did you mean 'simulation'?"),
        (AXIS, "simulation.value.sigma", "Did you mean 'values'?"),
        (AXIS, "simulation.values.sigmaa", "Did you mean 'sigma'?"),
        (AXIS, "model.options.ration", "Did you mean 'ratio'?"),
        (AXIS, "methods.mesured.replicates", "Did you mean 'measured'?"),
        (AXIS, "simulation.steps.x", "simulation.steps is not a table"),
        ("[1, 3]", "[1, -3]", f"grid ({AXIS} = -3): simulation: 'sigma' cannot be"),
        ("[1, 3]", "3", "give a list"),
        ("[1, 3]", "[1, 1]", "listed twice"),
        ("[1, 3]", '[1, 3]\n"simulation.values" = [{}]', "set the same thing"),
        ('site = "sigma"', 'site = "sigma"\npublished = [1, 2, 3]', "grid's 2 cells, not 3"),
        ('"mean"', '"covers"\ntruth = "simulation.values.sigm"', "Did you mean 'sigma'?"),
        ("mine.py:walk", "mine.py:wakl", "Did you mean 'walk'?"),
        ("mine.py:walk", "yours.py:walk", "there is no file"),
        ("mine.py:walk", "mine.py", "named as file.py:function"),
        ('name = "mle"', 'name = "mle"\nbatch = 2', "has no batch"),
        ("def walk(data,", "def walk(data", "mine.py, line 8: SyntaxError"),
        ("import numpyro\n", "import numpyr\n", "mine.py, line 2: ModuleNotFoundError"),
        ("ratio * sigma", "ratio * sgima", "mine.py, line 10: NameError"),
    ],
)
def test_a_mistake_is_named_before_any_work(walk, old, new, message):
    walk.edit(old, new, "mine.py" if "line" in message else "study.toml")
    refused = walk.run()
    assert (refused.code, refused.fits, walk.output.exists()) == (2, 0, False)
    assert message in refused.err


def test_a_config_passes_options_to_the_reader(tmp_path):
    rows = [f"{2000 + t};{geo};{t + 10 * k},5" for t in range(8) for k, geo in enumerate("AB")]
    (tmp_path / "two.csv").write_text("\n".join(["year;geo;value", *rows]))
    data = DataSet(file="two.csv", reading={"where": {"geo": "B"}, "decimal": ","})
    assert data_source(data, tmp_path)(0)[0].tolist() == [10.5 + t for t in range(8)]
