from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from ssm_zoo.data import as_series
from ssm_zoo.errors import DataError, DataNotice

pytestmark = pytest.mark.filterwarnings("error")
MONTHS = pd.period_range("2020-01", periods=40, freq="M")
Y = pd.Series(np.arange(30.0), index=MONTHS[:30], name="sales")
X = pd.DataFrame({"price": np.arange(40.0) * 2, "law": np.arange(40) > 20}, index=MONTHS)
GAPPY = [1, np.nan, 3, 4]


@pytest.mark.parametrize(
    "y",
    [
        GAPPY,
        (1, None, 3, Decimal(4)),
        iter(GAPPY),
        ["1", "NA", "3", "4e0"],
        np.array(GAPPY, dtype=np.float32),
        np.array(GAPPY, dtype=">f8"),
        np.array(GAPPY)[:, None],
        np.ma.masked_equal([1, -9, 3, 4], -9),
        np.ma.masked_invalid([1, np.inf, 3, 4]),
        pd.Series([1, None, 3, 4], dtype="Int64"),
        pd.Series([1, pd.NA, 3, 4], dtype=object),
        pd.Series(GAPPY, dtype="category"),
        pd.Series(GAPPY, dtype="float64[pyarrow]"),
        pd.DataFrame(GAPPY),
        dict(enumerate(GAPPY)),
    ],
)
def test_containers_give_the_same_values(y):
    series = as_series(y)
    np.testing.assert_array_equal(series.values, np.array(GAPPY), strict=True)
    assert (series.names, series.x, series.period) == (("y",), None, None)


def test_xarray_keeps_its_time_coordinate():
    xr = pytest.importorskip("xarray")
    array = xr.DataArray([Y], coords={"site": ["a"], "time": Y.index.to_timestamp()}, name="sales")
    for y in (array, array[0], array.to_dataset()):
        series = as_series(y)
        assert (series.names, series.period, series.grid.label(1)) == (("sales",), 12, "2020-02")


def test_polars_series_and_frames():
    pl = pytest.importorskip("polars")
    np.testing.assert_array_equal(as_series(pl.Series([1, None, 3, 4])).values, GAPPY)
    series = as_series(pl.DataFrame({"day": Y.index.to_timestamp().date.tolist(), "a": Y.tolist()}))
    assert (series.names, series.period) == (("a",), 12)


@pytest.mark.parametrize(
    "index",
    [
        Y.index.astype(str),
        Y.index.astype(object),
        Y.index.strftime("%b %Y"),
        Y.index.to_timestamp().date,
        pd.CategoricalIndex(Y.index),
        pd.Index(Y.index.to_timestamp(), dtype="timestamp[us][pyarrow]"),
        pd.interval_range(pd.Timestamp("2020"), periods=30, freq="MS"),
        pd.Index(Y.index.year * 100 + Y.index.month, dtype="Int64"),
        2020 + np.arange(30) / 12,
        pd.MultiIndex.from_arrays([Y.index.year, Y.index.month], names=["Year", "Month"]),
        pd.MultiIndex.from_product([["shop"], Y.index]),
    ],
)
def test_any_index_of_months_is_understood(index):
    series = as_series(Y.set_axis(index))
    assert (series.period, series.grid.label(-1)) == (12, "2022-06")


def test_labels_that_are_not_times_become_row_numbers():
    with pytest.warns(DataNotice, match="holds no times"):
        assert as_series(pd.Series([3, 1, 2], index=list("cab"))).values.tolist() == [3, 1, 2]


def test_the_result_does_not_share_memory_with_the_input():
    y = np.arange(5.0)
    assert not np.shares_memory(as_series(y).values, y)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([], "empty"),
        ([np.nan] * 5, "Every value"),
        ([1, np.nan, 2], "2 observed values.*too short"),
        (Y.replace(3, np.inf), "infinite value at 2020-04"),
        ([1, 2, "three", 4], "text 'three' at 2"),
        ([1, 2, 3j], "not a real number"),
        ([[1, 2], [3], [4]], "not a real number"),
        ("nile", "datasets.load"),
        (None, "one row for each time"),
        (np.zeros((3, 3, 3)), "shape"),
        (X, "2 columns.*'price', 'law'"),
        (pd.Series(MONTHS.to_timestamp()), "dates or durations"),
        (pd.Series([1, 2, 3], pd.to_datetime(["2020", None, "2022"])), "no time at position 1"),
        (pd.Series([1, 2, 3], ["2020-01", "2020-02", "total"]), "'total' is not a month"),
        (pd.Series(range(4), pd.MultiIndex.from_product([[1, 2], [1, 2]])), "2 levels"),
    ],
)
def test_bad_series_are_refused(y, message):
    with pytest.raises(DataError, match=message):
        as_series(y)


def test_constant_and_vector_series_are_accepted():
    assert as_series([7] * 20).values.tolist() == [7] * 20
    series = as_series(np.ones((5, 2)), vector=True)
    assert (series.values.shape, series.names) == ((5, 2), ("y1", "y2"))


def test_a_checked_series_passes_through_unless_a_change_is_asked_for():
    series = as_series(Y)
    assert as_series(series) is series
    assert as_series(series, period=1).period is None
    assert as_series(series, X).x_names == ("price", "law")
    assert as_series(series, resample="quarter").values[0] == 1


def test_period():
    assert as_series(Y[:27]).period == 12
    assert as_series(Y[:26]).period is None
    assert as_series(Y, period=1).period is None
    assert as_series(Y, period=6.5).period == 6.5
    assert type(as_series(Y, period=np.float64(4)).period) is int
    for period in (0, -4, 1.5, np.nan, np.inf, "12", True, 30):
        with pytest.raises(DataError, match="period"):
            as_series(Y, period=period)


def test_logs_and_counts():
    np.testing.assert_allclose(as_series(GAPPY).log().values, np.log(GAPPY))
    as_series(GAPPY).require_counts()
    with pytest.raises(DataError, match="positive values, but 'sales' is 0 at 2020-01"):
        as_series(Y).log()
    with pytest.raises(DataError, match="cannot be negative"):
        as_series(Y - 1).require_counts()
    with pytest.raises(DataError, match=r"whole numbers.*0\.5 at 2020-02"):
        as_series(Y / 2).require_counts()


@pytest.mark.parametrize("y", [Y, Y.to_timestamp(), Y[::-1]], ids=["periods", "dates", "reversed"])
@pytest.mark.parametrize(
    "x",
    [
        X,
        X[:30].sample(frac=1, random_state=0),
        X.to_timestamp(),
        X.set_axis(pd.date_range("2020-01", periods=40, freq="ME")),
        X.to_timestamp().reset_index(),
    ],
)
def test_regressors_are_aligned_by_time(y, x):
    series = as_series(y, x)
    np.testing.assert_array_equal(series.x, X[:30].astype(float))
    np.testing.assert_array_equal(series.future_x(x, 3) if len(x) > 30 else X[30:33], X[30:33])


@pytest.mark.parametrize(("unit", "zone"), [("us", "UTC"), ("ns", "Europe/Paris")])
def test_regressors_share_uneven_times_at_any_resolution_and_in_any_zone(unit, zone):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-40, 40, 60), "s")
    times = (pd.date_range("2024", periods=60, freq="10min", tz="UTC") + jitter).as_unit("ns")
    x = pd.Series(np.arange(60.0), times.as_unit(unit).tz_convert(zone))
    with pytest.warns(DataNotice, match="onto a regular grid"):
        assert as_series(pd.Series(1.0, times), x).x[:, 0].tolist() == x.tolist()


def test_regressors_without_times_go_row_by_row():
    series = as_series(Y[::-1], 2 * Y[::-1].to_numpy())
    assert series.x_names == ("x",)
    np.testing.assert_array_equal(series.x[:, 0], 2 * Y)
    with pytest.raises(DataError, match="x has 29 rows and y has 30"):
        as_series(Y, np.ones(29))


def test_a_gap_in_a_regressor_is_refused_unless_the_series_has_it_too():
    x = X.drop(MONTHS[4])
    with pytest.raises(DataError, match="'price' has no value at 2020-05"):
        as_series(Y, x)
    with pytest.warns(DataNotice, match="Interpolated"):
        assert as_series(Y.replace(4, np.nan), x).x[4, 0] == 8


def test_future_regressors_are_matched_by_name():
    series, expected = as_series(Y, X), X[30:33].astype(float)
    shuffled = expected[["law", "price"]].assign(note="text")
    for x in (shuffled, shuffled.reset_index(drop=True), expected.to_numpy(), dict(expected)):
        np.testing.assert_array_equal(series.future_x(x, 3), expected)
    with pytest.warns(DataNotice, match="first 3"):
        np.testing.assert_array_equal(series.future_x(X[30:].to_numpy(), 3), expected)
    assert as_series(Y).future_x(None, 3) is None


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (None, "from 2022-07 to 2022-09"),
        (np.ones((2, 2)), "2 rows, but the forecast has 3 steps"),
        (X[30:32], "no value at 2022-09"),
        (X[:3], "none of the times"),
        (X[30:][["price"]], "needs the regressors 'price', 'law'"),
        (np.ones((3, 3)), "has 3 columns"),
        ([[1, 0], [np.nan, 0], [1, 0]], "'price' has no value at 2022-08"),
        (X.iloc[[30, 30, 31, 32]], "more than one row for 2022-07"),
    ],
)
def test_bad_future_regressors_are_refused(x, message):
    with pytest.raises(DataError, match=message):
        as_series(Y, X).future_x(x, 3)


def test_unwanted_future_regressors_are_refused():
    with pytest.raises(DataError, match="no regressors"):
        as_series(Y).future_x([1, 2], 2)
