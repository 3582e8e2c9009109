import sys
import tomllib
from importlib import invalidate_caches

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssm_zoo as sz
from ssm_zoo.experiments import procedures, runner
from ssm_zoo.experiments.config import Config, DataSet, Figure, Simulation
from ssm_zoo.experiments.figures import compared
from ssm_zoo.experiments.sources import data_source, simulated_source

MODULES = {
    "echo": """
def run(case, *, times: float = 1.0):
    y = times * case.series.values
    return {"y": y, "high": y > 1300, "total": y.sum(), "modelled": case.model is not None}
""",
    "echo_all": """
def run_all(cases, *, base: int):
    return [{"place": base + place} for place in range(len(cases))]
""",
}
NILE = sz.datasets.load("nile")


@pytest.fixture
def study(tmp_path, monkeypatch):
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.setattr(procedures, "__path__", [*procedures.__path__, str(tmp_path)])
    invalidate_caches()

    def run(figure, method='name = "echo"'):
        text = f"""
            title = "A study"
            replicates = 3
            data = {{ name = "nile" }}
            methods = [{{ {method} }}]
            figures = [{{ label = "it", quantity = "value", {figure} }}]
        """
        return runner.run(Config.model_validate(tomllib.loads(text))).figures[0].ours

    yield run
    for name in MODULES:
        sys.modules.pop(f"{procedures.__name__}.{name}", None)


@pytest.mark.parametrize(
    ("figure", "expected"),
    [
        ('name = "total"', NILE.sum()),
        ('name = "modelled"', 0),
        ('name = "y", time = 1899', 774),
        ('name = "y", over = "mean", span = [1871, 1898]', NILE.to_numpy()[:28].mean()),
        ('name = "y", over = "time_of_min"', 1913),
        ('name = "y", over = "rank", time = 1913', 1),
        ('name = "y", over = "rank", time = 1879', 100),
        ('name = "high", over = "first"', 1879),
        ('name = "high", over = "first", span = [1900, 1970]', np.nan),
        ('name = "y", over = "min", below = 457', 1),
        ('name = "y", over = "min", above = 456, below = 500', 0),
    ],
)
def test_a_figure_reads_a_procedure(study, figure, expected):
    assert_allclose(study(figure), expected)


def test_a_procedure_takes_options_and_may_take_all_replicates(study):
    assert study('name = "total"', 'name = "echo", options = { times = 2 }') == 2 * NILE.sum()
    assert study('name = "place"', 'name = "echo_all", options = { base = 10 }') == 11
    batched = 'name = "echo_all", options = { base = 10 }, batch = 2'
    assert_allclose(study('name = "place"', batched), np.mean([10, 11, 10]))


@pytest.mark.parametrize(
    ("figure", "method", "message"),
    [
        ('name = "totl"', 'name = "echo"', "Did you mean 'total'"),
        ('name = "y"', 'name = "echo"', "needs a time"),
        ('name = "total", time = 1899', 'name = "echo"', "not an array by time"),
        ('name = "y", over = "rank"', 'name = "echo"', "needs the key 'time'"),
        ('name = "total"', 'name = "ecko"', "Did you mean 'echo'"),
        ('name = "total"', 'name = "echo", options = { times = "2" }', "a valid number"),
        ('name = "place"', 'name = "echo_all"', "'base' is needed"),
        ('name = "total"', 'name = "nuts"', r"needs a \[model\] table"),
    ],
)
def test_mistakes_about_procedures_are_named(study, figure, method, message):
    with pytest.raises(ValueError, match=message):
        study(figure, method)


def test_bias_and_rmse_are_about_the_truth():
    def ours(across):
        figure = Figure(label="x", quantity="mean", site="x", across=across, truth=1)
        return compared(figure, "m", np.array([4.0, np.nan, -3.0]), True).ours

    assert_allclose([ours("bias"), ours("rmse")], [-0.5, np.sqrt(12.5)])


def test_segments_and_additions_fall_at_their_times():
    design = Simulation.model_validate(
        {
            "steps": 60,
            "start": -1.0,
            "model": {"name": "local_level"},
            "values": {"sigma_obs": 0, "sigma_level": 0},
            "breaks": [{"time": 51, "values": {"sigma_obs": 1}}],
            "additions": [
                {"kind": "spike", "time": 3, "size": 2.0, "outward": True},
                {"kind": "patch", "time": 10, "length": 2, "size": 5.0},
                {"kind": "step", "time": 20, "size": 7.0},
            ],
        }
    )
    scatter = [{"kind": "scatter", "share": 0.1, "size": 1.0}]
    scattered = Simulation.model_validate(
        design.model_dump() | {"additions": scatter, "breaks": []}
    )
    with jax.enable_x64(True):
        y, other = (simulated_source(each, None)(0)[0].to_numpy() for each in (design, scattered))
    t = np.arange(1, 61)
    rest = y - (-1 - 2 * (t == 3) + 5 * np.isin(t, [10, 11]) + 7 * (t >= 20))
    assert ((np.abs(rest) > 1e-12) == (t >= 51)).all()
    assert sorted(other) == [-1] * 54 + [0] * 6


def test_data_are_differenced_before_the_span_is_cut(tmp_path):
    data = DataSet(name="airline", log=True, differences=[12], negate=True, first="1951-01")
    logs = np.log(sz.datasets.load("airline").to_numpy())
    assert_allclose(data_source(data, tmp_path)(0)[0], logs[12:-12] - logs[24:])


def test_coverage_is_that_of_the_wald_interval():
    def covers(truth):
        return {"label": str(truth), "quantity": "covers", "site": "sigma_obs", "truth": truth}

    row = sz.fit(sz.models.local_level, NILE, method="mle").summary().loc["sigma_obs"]
    truths = [row["low"] - 0.1, row["low"] + 0.1, row["high"] - 0.1, row["high"] + 0.1]
    config = {
        "title": "Coverage",
        "data": {"name": "nile"},
        "model": {"name": "local_level"},
        "methods": [{"name": "mle"}],
        "figures": [covers(float(truth)) for truth in truths],
    }
    assert [each.ours for each in runner.run(Config.model_validate(config)).figures] == [0, 1, 1, 0]
