"""`ssm-zoo fit`, `forecast` and `models`."""

import json

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.cli import main, output

FIXED = {"sigma_obs": 120, "sigma_level": 40}
LEVEL = ["--model", "local_level", "--fix", "sigma_obs=120", "--fix", "sigma_level=40"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed.err if status else printed.out

    return command


def test_a_saved_fit_forecasts_as_the_library_does(run, tmp_path):
    fit = sz.fit(sz.models.local_level, sz.datasets.load("nile"), fixed=FIXED)
    document = json.loads(run("fit", "nile", *LEVEL, "--json", "--out", "nile.nc"))
    assert (document["params"], document["log_likelihood"]) == (FIXED, fit.log_likelihood)
    asked = "--steps", "3", "--level", "0.8"
    table = run("forecast", "nile.nc", *asked, "--out", "next.csv", "--plot", "next.png")
    assert table == run("forecast", "nile", *LEVEL, *asked)
    assert table.splitlines()[1].split()[0] == "1971"
    np.testing.assert_allclose(pd.read_csv("next.csv", index_col=0), fit.forecast(3, level=0.8))
    assert (tmp_path / "next.png").read_bytes().startswith(b"\x89PNG")
    assert "--model does not apply" in run("forecast", "nile.nc", *LEVEL, status=2)


def test_maximum_likelihood_gives_the_published_variances(run):
    lines = run("fit", "nile", "--model", "Local-Level", "--method", "mle").splitlines()
    assert "log-likelihood -633.46" in lines[0]
    variances = [float(line.split()[1]) ** 2 for line in lines[2:]]
    np.testing.assert_allclose(variances, [15099, 1469.1], rtol=1e-3)


def test_future_regressors_come_from_a_file(run, tmp_path):
    rows = "".join(f"{1900 + row};{3 * (row % 7) + 5},5;{row % 7}\n" for row in range(100))
    (tmp_path / "past.csv").write_text(f"year;sales;Price\n{rows}")
    (tmp_path / "next.csv").write_text("year,price\n2001,10\n2000,0\n")
    asked = (
        "forecast",
        "past.csv",
        "--regressor",
        "price",
        *LEVEL,
        "--fix",
        "beta=3",
        "--steps",
        "2",
    )
    found = json.loads(run(*asked, "--future", "next.csv", "--json"))["forecast"]
    assert [(row["time"], round(row["mean"], 6)) for row in found] == [(2000, 5.5), (2001, 35.5)]
    assert "--future must give" in run(*asked, status=2)
    assert "would replace" in run(*asked, "--future", "next.csv", "--out", "next.csv", status=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit nile --model arima", "There is no model 'arima'"),
        ("fit nile --fix sigma_obs", "NAME=VALUE"),
        ("fit nile --fix sigma_obs=big", "must be a number"),
        ("fit nile --option colour=red", "colour"),
        ("fit nile --model local_level --option shocks=outlier,dent", "no 'dent' shocks"),
        ("fit nile --transform root", "Box-Cox power"),
        ("fit nile --transform 0.5 --log", "not both"),
        ("fit nile --method mle --draws 9", "no option 'draws'"),
        ("forecast nile --level 95", "between 0 and 1"),
        ("forecast nile --out fit.nc", "ends in .csv"),
        ("forecast broken.nc", "is damaged"),
    ],
)
def test_bad_input_is_one_message(run, tmp_path, arguments, message):
    (tmp_path / "broken.nc").write_text("not a fit")
    assert message in run(*arguments.split(), status=2).splitlines()[-1]


def test_models_are_listed_and_described(run):
    assert [line.split()[0] for line in run("models").splitlines()[1:]] == sz.models.__all__
    assert "level[t+1]" in run("models", "local_level")
    (entry,) = json.loads(run("models", "sarima", "--json"))["models"]
    assert "seasonal_order" in entry["options"]


def test_a_spreadsheet_runs_no_cell(tmp_path):
    output.save_csv([{"series": "=1+1", "mean": -2.5}], tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines() == ["series,mean", "'=1+1,-2.5"]


def test_forecast_without_a_model_is_that_of_the_library(run):
    nile = sz.datasets.load("nile")
    document = json.loads(run("forecast", "nile", "--steps", "2", "--json", "--plot", "next.png"))
    assert document["model"] == "everyday"
    expected = sz.forecast(nile, 2)
    np.testing.assert_array_equal(pd.DataFrame(document["forecast"]).set_index("time"), expected)
    pd.DataFrame({"a": nile, "b": nile}).to_csv("two.csv")
    lines = run("forecast", "two.csv", "--each-column", "--steps", "2").splitlines()
    assert lines[0].split() == ["series", "time", "median", "low", "high", "mean", "sd"]
    assert [float(line.split()[2]) for line in lines[1:]] == 2 * expected["median"].tolist()
    assert "default model" in run("forecast", "nile", *LEVEL, "--holidays", "US", status=2)


def test_backtest(run):
    asked = "backtest", "nile", *LEVEL, "--steps", "2", "--origin", "1950", "--out", "all.csv"
    scores = pd.DataFrame(json.loads(run(*asked, "--json"))["scores"]).set_index("horizon")
    nile = sz.datasets.load("nile")
    expected = sz.backtest(nile, 2, model=sz.models.local_level, origins=[1950], fixed=FIXED)
    pd.testing.assert_frame_equal(scores, expected.scores)
    assert pd.read_csv("all.csv")["time"].tolist() == [1951, 1952]
    assert run(*asked).startswith(expected.description)


def test_impact(run):
    asked = "impact", "nile", "--start", "1899", "--end", "1910", "--placebos", "0"
    document = json.loads(run(*asked, "--json", "--out", "effect.csv"))
    expected = sz.impact(sz.datasets.load("nile"), 1899, end=1910, placebos=0)
    assert document["table"]["total"] == expected.table.loc["total"].to_dict()
    assert pd.read_csv("effect.csv")["time"].tolist() == list(range(1899, 1911))
    assert run(*asked).startswith("From 1899 to 1910")
