"""`--each-column` and `--by`."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ssm_zoo as sz
from ssm_zoo.cli import main
from ssm_zoo.data.io.reading_many import read_collection
from ssm_zoo.errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
MLE = ["--model", "local_level", "--method", "mle"]
NASTY = "=1+1\x1b[31m"


@pytest.fixture
def frame():
    rng = np.random.default_rng(2)
    values = rng.normal(size=(50, 2)).cumsum(axis=0) + rng.normal(size=(50, 2))
    return pd.DataFrame(values.round(4), pd.RangeIndex(1951, 2001, name="year"), ["NA", NASTY])


@pytest.fixture
def run(frame, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spoilt = frame.assign(typo=[*range(7), "1O", *range(42)])
    spoilt.to_csv("wide.csv")
    spoilt.reset_index().melt("year", var_name="shop").sort_values("year").to_csv(
        "long.csv", index=False
    )

    def command(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        assert "\x1b" not in printed.out + printed.err
        return printed

    return command


@pytest.mark.parametrize("source", [["wide.csv", "--each-column"], ["long.csv", "--by", "shop"]])
def test_fit_and_forecast_give_the_answers_of_the_library(run, frame, source):
    fits = sz.fit_many(sz.models.local_level, frame, method="mle")
    printed = run("fit", *source, *MLE, "--json", "--out", "fits.nc")
    document = json.loads(printed.out)
    assert {fit["series"]: fit["params"] for fit in document["fits"]} == fits.params.to_dict(
        "index"
    )
    ((name, error),) = (each.values() for each in document["failures"])
    assert name == "typo"
    assert "Line" in error
    assert "failed: 'typo'" in printed.err
    with xr.open_datatree("fits.nc", engine="h5netcdf") as tree:
        assert set(tree["posterior/series"].values) == set(frame)
    assert "sigma_level" in run("fit", *source, *MLE).out
    run("forecast", *source, *MLE, "--steps", "2", "--out", "next.csv")
    table = pd.read_csv("next.csv", keep_default_na=False).set_index(["series", "time"])
    expected = fits.forecast(2)
    np.testing.assert_allclose(table.loc["NA"], expected.loc["NA"])
    assert table.loc[f"'{NASTY}"].index.tolist() == [2001, 2002]


@pytest.mark.slow
@pytest.mark.ci
def test_detect(run):
    nile = sz.datasets.load("nile")
    pd.DataFrame({"nile": nile, "flat": 1.0, NASTY: -nile}).to_csv("rivers.csv")
    command = ["detect", "rivers.csv", "--each-column", "--draws", "100"]
    document = json.loads(run(*command, "--json", "--cleaned", "cleaned.csv").out)
    events = [(each["series"], each["time"], each["size"] > 0) for each in document["events"]]
    assert events == [("nile", 1899, False), (NASTY, 1899, True)]
    assert [each["series"] for each in document["failures"]] == ["flat"]
    assert pd.read_csv("cleaned.csv").groupby("series").size().tolist() == [100, 100]
    assert run(*command, "--out", "events.csv").out.startswith("series")
    assert pd.read_csv("events.csv").series.tolist() == ["nile", f"'{NASTY}"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "wide.csv", "--each-column", "--by", "year"], "not both"),
        (["fit", "wide.csv", "--workers", "2"], "add --each-column"),
        (["fit", "wide.csv", "--each-column", "--column", "NA"], "does not apply"),
        (["fit", "long.csv", "--by", "shoop"], "Did you mean 'shop'"),
        (["fit", "long.csv", "--by", "shop", "--time", "shop"], "different columns"),
        (["fit", "long.csv", "--by", "shop", "--method", "best"], "no method 'best'"),
        (["detect", "wide.csv", "--each-column", "--also", "NA"], "for one series"),
        (["forecast", "wide.csv", "--each-column", "--out", "wide.csv"], "would replace"),
    ],
)
def test_refusals(run, arguments, words):
    assert words in run(*arguments, status=2).err


def test_a_long_file_is_read_series_by_series(tmp_path):
    path = tmp_path / "long.csv"
    lines = [
        "shop;date;sales",
        "a;01.02.2024;1,5",
        "a;02.02.2024;2",
        "b;13.02.2024;3",
        "b;14.02.2024;4",
    ]
    path.write_text("\n".join(lines))
    found = read_collection(path, by="shop")[0].y
    assert found["a"].values.tolist() == [1.5, 2]
    assert found["a"].times.day.tolist() == [1, 2]
    path.write_text("\n".join([*lines, "c;soon;5", "b;15.02.2024;4"]))
    found = read_collection(path, by="shop", day_first=True)[0].y
    assert found["b"].times.day.tolist() == [13, 14, 15]
    assert "Line 6" in str(found["c"])
    path.write_text("\n".join([*lines, ";15.02.2024;5"]))
    with pytest.raises(DataError, match="Line 6 names no series"):
        read_collection(path, by="shop")


@pytest.mark.slow
def test_forecasts_with_each_series_own_regressors(run, frame):
    long = frame.reset_index().melt("year", var_name="shop", value_name="sales")
    long["price"] = np.random.default_rng(0).normal(size=len(long)).round(3)
    past, future = long[long.year < 1999], long[long.year >= 1999].drop(columns="sales")
    past.to_csv("past.csv", index=False)
    future.to_csv("future.csv", index=False)
    flags = ["--by", "shop", "--regressor", "Price", "--future", "future.csv", "--steps", "2"]
    rows = json.loads(run("forecast", "past.csv", *flags, *MLE, "--json").out)["forecast"]
    fits = sz.fit_many(sz.models.local_level, past, ["price"], method="mle", id="shop", time="year")
    x = {name: part.set_index("year")[["price"]] for name, part in future.groupby("shop")}
    np.testing.assert_allclose([row["mean"] for row in rows], fits.forecast(2, x)["mean"])
