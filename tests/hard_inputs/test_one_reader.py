"""Every call takes its series, and every typed time, by the same rules."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.cli import main
from ssm_zoo.data import as_series
from ssm_zoo.detection.monitor.clock import Clock
from ssm_zoo.errors import DataError

DAYS = pd.date_range("2024-01-01", periods=60)
Y = pd.Series(np.random.default_rng(0).poisson(20, 60), DAYS, name="sales")
# As it might come: text for dates, a nullable type, newest first, and a row absent.
MESSY = Y.astype("Int64").set_axis(DAYS.strftime("%d.%m.%Y")).drop("08.01.2024")[::-1]
CALLS = {
    "fit": partial(sz.fit, sz.models.local_level, fixed={"sigma_obs": 1, "sigma_level": 1}),
    "classical": partial(sz.detect, method="regression_diagnostics"),
    "segment": partial(sz.segment, max_order=0),
    "chart": sz.charts.ewma,
    "detect": sz.detect,
    "family": partial(sz.detect, family="poisson"),
    "monitor": sz.Monitor,
    "as_data": sz.as_data,
    "orders": sz.choose_sarima,
    "maxima": partial(sz.extremes.block_maxima, block="month"),
    "interventions": partial(sz.interventions, step="2024-01-20"),
}


@pytest.mark.parametrize("name", list(CALLS)[:4])
def test_a_messy_series_is_the_clean_one(name):
    series = CALLS[name](MESSY).series
    assert list(series.grid.index) == list(DAYS)
    np.testing.assert_array_equal(series.values, Y.mask(DAYS == "2024-01-08"))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_call_refuses_alike(call):
    for y, message in (
        (pd.concat([Y[:8], Y[7:]]), "2024-01-08 occurs more than once"),
        (Y.astype(float).mask(DAYS == "2024-01-08", np.inf), "infinite value at 2024-01-08"),
        (Y.astype(object).mask(DAYS == "2024-01-08", "shut"), "text 'shut' at 2024-01-08"),
        (Y * np.nan, "Every value"),
    ):
        with pytest.raises(DataError, match=message):
            call(y)


@pytest.mark.parametrize("name", ["detect", "family", "classical", "segment", "chart", "monitor"])
@pytest.mark.parametrize("value", [0, 7])
def test_a_constant_series_is_refused(name, value):
    with pytest.raises(ValueError, match=r"constant|values are equal"):
        CALLS[name]([value] * 20)


@pytest.mark.parametrize("command", ["detect", "fit", "forecast", "segment", "monitor"])
def test_every_command_asks_alike(command, tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text("a;b\n01/02/2024;1\n01/03/2024;5\n01/04/2024;2\n")
    with pytest.raises(SystemExit) as stop:
        main([command, str(path)])
    assert stop.value.code == 2
    assert "--day-first" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("index", "texts"),
    [
        (DAYS, ["13/02/2024", "2/13/2024", "13. Februar 2024", "2024/02/13", "2024-02-13"]),
        (pd.period_range("2020-07", periods=60, freq="M"), ["2024M02", "Feb 2024", "02/2024"]),
        (pd.date_range("2020-07", periods=60, freq="MS"), ["2024M02", "févr. 2024"]),
        (pd.period_range("2013Q2", periods=60, freq="Q"), ["Q1 2024", "2024-Q1", "2024Q1"]),
    ],
)
def test_a_typed_time_is_read_as_in_a_file(index, texts):
    y = Y.set_axis(index)
    clock = Clock(as_series(y[:40]).grid)
    for text in texts:
        assert as_series(y).grid.locate(text) == clock.row_after(39, text) == 43
        with pytest.raises(DataError, match="late or repeated"):
            clock.row_after(43, text)


def test_a_typed_date_of_unsure_order_is_refused():
    with pytest.raises(DataError, match="day or the month first"):
        sz.interventions(Y, step="02/01/2024")
    with pytest.raises(DataError, match="day or the month first"):
        Clock(as_series(Y[:3]).grid).row_after(2, "04/01/2024")
    assert as_series(Y).grid.locate("02/02/2024") == 32
