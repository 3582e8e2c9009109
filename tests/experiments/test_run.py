import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssm_zoo as sz
from ssm_zoo.cli import main
from ssm_zoo.experiments import chunks, runner
from ssm_zoo.experiments.config import Figure
from ssm_zoo.experiments.figures import compared
from ssm_zoo.experiments.loading import load
from ssm_zoo.experiments.sources import simulated_source

CONFIGS = Path(__file__).parents[2] / "configs"
STUDY = """
title = "A study"
replicates = 6
quick_replicates = 2

[simulation]
steps = 60
values = { sigma_obs = 1, sigma_level = 0.5 }
shocks = [{ kind = "outlier", time = 20, size = 12 }, { kind = "outlier", time = 45, size = -12 }]

[model]
name = "local_level"
priors.sigma_obs = { InverseGammaVariance = [2.5, 2.5] }
priors.sigma_level = { InverseGammaVariance = { concentration = 2.5, scale = 0.5 } }
shocks.outlier = { size = { uniform = [-20, 20] }, rate = { Beta = [2, 100] } }

[[methods]]
name = "flat_gibbs"
options = { chains = 1, warmup = 300, draws = 1500 }
quick = { draws = 100 }

[[figures]]
label = "found"
quantity = "detected"
kind = "outlier"
time = 20
published = 1
tolerance = 0

[[figures]]
label = "size"
quantity = "size"
kind = "outlier"
time = 20
given = "found"
published = 3
tolerance = 1
note = "Wrong on purpose."

[[figures]]
label = "found alone"
quantity = "detected_alone"
kind = "outlier"
time = 20

[[figures]]
label = "false alarm"
quantity = "detected"
kind = "outlier"
time = 21

[[figures]]
label = "variance after a false alarm"
quantity = "variance"
site = "sigma_obs"
given = "false alarm"
"""


@pytest.fixture
def command(tmp_path, capsys):
    def run(text, *flags, encoding="utf-8"):
        path = tmp_path / "study.toml"
        path.write_text(text, encoding=encoding)
        with pytest.raises(SystemExit) as exit_:
            main(["run", str(path), *flags])
        return exit_.value.code, *capsys.readouterr()

    return run


def test_a_simulation_finds_its_shock_and_judges_each_figure(command):
    code, out, _ = command(STUDY, "--json")
    report = json.loads(out)
    found, size, alone, alarm, never = report["figures"]
    assert code == 0
    assert (report["methods"][0]["exact"], report["methods"][0]["replicates"]) == (False, 6)
    assert (found["ours"], found["within"], alarm["ours"], alarm["within"]) == (1, True, 0, None)
    assert alone["ours"] == 0
    assert 0 < size["error"] < 1
    assert abs(size["ours"] - 12) < 4 * 1.3 / np.sqrt(6)  # An outlier is estimated to about 1.3.
    assert size["within"] is False
    assert (never["ours"], never["replicates"]) == (None, 0)
    assert command(STUDY, "--json", encoding="utf-16")[1] == out

    table = command(STUDY)[1]
    assert "OUTSIDE [1]" in table
    assert "[1] Wrong on purpose." in table
    assert "Within tolerance: 1 of 2." in table


def test_a_quick_run_is_short_and_not_judged(command):
    report = json.loads(command(STUDY, "--quick", "--json")[1])
    assert report["methods"][0]["replicates"] == 2
    assert [figure["within"] for figure in report["figures"]] == [None] * 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates = 6", "replicats = 6", "no key 'replicats'. Did you mean 'replicates'?"),
        ("steps =", "step =", "simulation.step: there is no key 'step'. Did you mean 'steps'?"),
        ("rate = {", "rates = {", "model.shocks.outlier.rates: there is no key 'rates'."),
        ("tolerance = 1", "tolerence = 1", "figures[2].tolerence: there is no key"),
        ('"variance"', '"varience"', "Did you mean 'variance'?"),
        ('"local_level"', '"local_levl"', "Did you mean 'local_level'?"),
        ('"flat_gibbs"', '"flat_gibs"', "Did you mean 'flat_gibbs'?"),
        ("{ draws = 100", "{ drawz = 100", "Did you mean 'draws'?"),
        ("priors.sigma_obs", "priors.sigma_ob", "Did you mean 'sigma_obs'?"),
        ("{ Beta", "{ Betta", "Did you mean 'Beta'?"),
        ("concentration", "concentraton", "Did you mean 'concentration'?"),
        ('site = "sigma_obs"', 'site = "sigma_ob"', "figures[5]: there is no site 'sigma_ob'."),
        ("time = 21", "time = 61", "is not a time of the series"),
        ("time = 20, size", "time = 70, size", "from 1 to 60"),
        (", sigma_level = 0.5", "", "values must give sigma_level"),
        ("[2, 100]", '["2", 100]', "its arguments are numbers"),
        ("replicates = 6", "replicates = 0", "replicates: should be greater"),
        ('given = "found"', 'given = "lost"', "not the label of an earlier figure"),
        ("[model]", '[data]\nname = "nile"\n[model]', "either a [data] table or"),
        ("[model]", "[model", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_before_any_fit(command, monkeypatch, old, new, message):
    monkeypatch.setattr(chunks, "fit", lambda *_, **__: pytest.fail("A fit was started."))
    assert old in STUDY
    code, out, err = command(STUDY.replace(old, new, 1))
    assert (code, out) == (2, "")
    assert message in err


def test_a_config_is_read_without_jax():
    code = (
        "import sys; from ssm_zoo.experiments.loading import load; load(sys.argv[1]); "
        "sys.exit('jax' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", code, CONFIGS / "leitao-nile.toml"]).returncode == 0
    )


def test_simulated_shocks_are_dated_by_the_first_observation_that_they_move():
    config = load(CONFIGS / "leitao-table-4.2.toml")
    design = config.simulation
    still = design.model_copy(update={"values": dict.fromkeys(design.values, 0)})
    with jax.enable_x64(True):
        y = simulated_source(still, config.model)(0)[0]
    t = np.arange(1, 101)
    season = (t >= 60) * np.array([1, -1, 0, 0])[t % 4]
    expected = 3 * (t == 20) - 5 * (t >= 50) - 3 * np.maximum(t - 70, 0) + 3 * season
    assert_allclose(y, expected, atol=1e-12)
    assert y.index.tolist() == t.tolist()


def test_the_nile_given_its_dates_is_table_5_11(tmp_path, monkeypatch):
    """The series comes from a file, so that the search for it is tested too."""
    sz.datasets.load("nile").to_csv(tmp_path / "flow.csv")
    config = load(CONFIGS / "leitao-nile.toml")
    config = config.model_copy(
        update={
            "data": config.data.model_copy(update={"name": None, "file": "flow.csv"}),
            "methods": config.methods[1:],
            "figures": [each for each in config.figures if each.method == "mle" and each.tolerance],
        }
    )
    monkeypatch.delenv("SSM_ZOO_DATA", raising=False)
    with pytest.raises(ValueError, match="SSM_ZOO_DATA"):
        runner.run(config)
    monkeypatch.setenv("SSM_ZOO_DATA", str(tmp_path))
    assert [figure.within for figure in runner.run(config).figures] == [True] * 11


@pytest.mark.parametrize("across", ["mean", "sd"])
def test_the_monte_carlo_error_is_the_spread_over_repeated_studies(across):
    figure = Figure(label="x", quantity="mean", site="x", across=across, factor=2)
    studies = np.random.default_rng(0).uniform(size=(2000, 200))
    found = [compared(figure, "m", values, True) for values in studies]
    ours = np.array([each.ours for each in found])
    assert_allclose(ours.mean(), 1 if across == "mean" else 2 / np.sqrt(12), rtol=0.005)
    assert_allclose(np.mean([each.error for each in found]), ours.std(), rtol=4 / np.sqrt(4000))
