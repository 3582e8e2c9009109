"""Forms of files and of Python input that meet: a format with dates, a calendar in a file."""

import io

import numpy as np
import pandas as pd
import pytest

from ssm_zoo.data import as_series, read_series
from ssm_zoo.errors import DataError

DAYS = pd.date_range("2024-01-01", periods=20)
FRAME = pd.DataFrame({"date": DAYS, "sales": np.arange(20) * 1.5})


def workbook():
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        pd.DataFrame(["Daily sales"]).to_excel(writer, header=False, index=False)
        FRAME.to_excel(writer, index=False, startrow=2)
        pd.DataFrame(["Source: the till"]).to_excel(writer, header=False, index=False, startrow=24)
    return content.getvalue()


FORMATS = {
    "xlsx with a title and a note": workbook,
    "Parquet": FRAME.to_parquet,
    "JSON": lambda: FRAME.to_json(orient="records", date_format="iso").encode(),
    "JSON Lines": lambda: FRAME.to_json(orient="records", date_format="iso", lines=True).encode(),
    "TSV": lambda: FRAME.to_csv(sep="\t", index=False).encode(),
}


@pytest.mark.parametrize("saved", FORMATS.values(), ids=FORMATS)
def test_every_format_keeps_its_dates_in_a_file_and_on_standard_input(read, saved, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(saved())))
    for reading in (read(saved()), read_series("-")):
        assert reading.y.to_dict() == dict(zip(DAYS, FRAME["sales"], strict=True))
        assert reading.description == "Values from 'sales', times from 'date'."


def test_working_days_with_a_holiday_newest_first(read):
    days = pd.bdate_range("2023-12-04", periods=30)
    y = pd.Series(np.arange(30.0), days).drop(pd.Timestamp("2023-12-25"))
    series = as_series(read(y[::-1].to_csv(date_format="%d/%m/%Y")).y)
    np.testing.assert_array_equal(series.values, y.reindex(days))
    assert (series.period, series.grid.future(1).label(0)) == (5, "2024-01-15")


def test_repeats_in_a_file_are_named_and_resampled(read):
    content = FRAME.iloc[[0, 1, 1, 2, 3]].to_csv(index=False)
    with pytest.raises(DataError, match=r"2024-01-02 occurs more than once.*--resample"):
        read(content)
    assert read(content, resample="day:sum").y.tolist() == [0, 3, 3, 4.5]


@pytest.mark.parametrize("heading", ["year,flow", "Jahrgang,flow"])
@pytest.mark.parametrize("cell", ["", "NA"])
def test_years_beside_an_empty_column_are_not_the_values(read, heading, cell):
    content = heading + "".join(f"\n{year},{cell}" for year in range(1871, 1880))
    with pytest.raises(DataError, match=r"holds times and no values.*--column"):
        read(content)
    assert read(content, column=1).y.iloc[0] == 1871


def test_values_beside_an_empty_column_are_taken(read):
    assert read("flow,remark\n5,\n3,\n8,\n").y.tolist() == [5, 3, 8]


@pytest.mark.parametrize("dtype", ["int8", "uint8", "uint64", "UInt8", "Float32", "float16"])
def test_small_and_unsigned_types_do_not_wrap_round(dtype):
    changes = np.diff(as_series(pd.Series([120, 0, 127], dtype=dtype)).values)
    assert changes.tolist() == [-120, 127]


def test_a_long_series_is_refused_from_a_file_too(read, monkeypatch):
    monkeypatch.setenv("SSM_ZOO_MAX_ROWS", "10")
    for saved in FORMATS.values():
        with pytest.raises(DataError, match=r"20 rows, which need .* MB.*SSM_ZOO_MAX_ROWS"):
            read(saved())
