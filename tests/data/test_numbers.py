"""Numbers with flags, units, currencies and bounds, and codes for what is missing."""

import re
import zipfile
from datetime import datetime
from io import BytesIO

import numpy as np
import pytest
from downloads import text, workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from ssm_zoo.errors import DataError

NAN = np.nan


def column(cells, *above, below=()):
    rows = (f'{year},"{cell}"' for year, cell in enumerate(cells.split("|"), 2001))
    return text(*above, "year,amount", *rows, *below)


@pytest.mark.parametrize(
    ("cells", "values", "words"),
    [
        ("101.5|101.2 p|99.1 e", [101.5, 101.2, 99.1], "2 flagged numbers"),
        ("5 b|6 ep|7 s", [5, 6, 7], "flags"),
        ("5|6 s|7 d", [5, 6, 7], "flags"),
        ("5|600 b|0 s", [5, 600, 0], "flags"),
        ("5|6*|7**", [5, 6, 7], "flags"),
        ("5|6(p)|7 [r]", [5, 6, 7], "flags"),
        ("5|6¹|7 2)", [5, 6, 7], "flags"),
        ("5|r 6|(P) 7", [5, 6, 7], "flags"),
        ("5.5A|6.5B|7.5E", [5.5, 6.5, 7.5], "flags"),
        ("5.5|6.5 B|7.5", [5.5, 6.5, 7.5], "flags"),
        ("1 205,5|1 206,5 p|-7,5#", [1205.5, 1206.5, -7.5], "flags"),
        ("<1|3|<1", [0.5, 3, 0.5], "half the bound"),
        ("< 0.02|≤4|>100", [0.01, 2, 100], "bound"),
        ("101 ms|96.5 ms|0", [101, 96.5, 0], "in 'ms'"),
        ("900 ms|1.2 s|800 ms|750 µs|2 min", [900, 1200, 800, 0.75, 120_000], "'1.2 s' as 1200 ms"),
        ("512 MiB|1.5 GiB|256 MiB", [512, 1536, 256], "MiB"),
        ("900 kB/s|1.1 MB/s|800 kB/s", [900, 1100, 800], "kB/s"),
        ("5 kWh|1.5 MWh|7 kWh", [5, 1500, 7], "kWh"),
        ("900 B|1.5 kB|800 B", [900, 1500, 800], "'B'"),
        ("-3.5°C|0°C|4°C", [-3.5, 0, 4], "°C"),
        ("285 K|290 K|280 K", [285, 290, 280], "in 'K'"),
        ("5 m|6 m|7 m", [5, 6, 7], "in 'm'"),
        ("12 m³/s|13 m³/s|14 m³/s", [12, 13, 14], "m³/s"),
        ("950|1.1K|3.4M", [950, 1100, 3_400_000], "as 1100"),
        ("950|1.1 K|2.5 Mil", [950, 1100, 2_500_000], "as 1100"),
        ("950000|1.2M|990000", [950_000, 1_200_000, 990_000], "as 1200000"),
        ("1.2M|1.5M|1.1M", [1_200_000, 1_500_000, 1_100_000], "as 1200000"),
        ("900 req/s|1.2K req/s|800 req/s", [900, 1200, 800], "req/s"),
        ("$1.5bn|$900m|($2.5 bn)", [1.5e9, 9e8, -2.5e9], "as 900000000"),
        ("SEK 1,200.50|SEK -5.00|SEK 7.00", [1200.5, -5, 7], "in SEK"),
        ("1.200,50 PLN|(5,00 PLN)|7,00 PLN", [1200.5, -5, 7], "in PLN"),
        ("R$ 1.200,50|-R$ 5,00|R$ 7,00", [1200.5, -5, 7], "in R$"),
        ("kr 1 200,50|kr -5,00|kr 7,-", [1200.5, -5, 7], "in kr"),
        ("CHF 1'200.-|CHF 5.50|CHF 7.-", [1200, 5.5, 7], "in CHF"),
        ("1 200,50 zł|5,00 zł|7,00 zł", [1200.5, 5, 7], "zł"),
        ("1,200円|500円|700円", [1200, 500, 700], "円"),
        ("120.50|30.00 CR|7.00", [120.5, -30, 7], "as -30"),
        (" $(2,020.00)| $-   | $2,020.00 ", [-2020, 0, 2020], "as 0"),
        ("5,50 €| -   € |7,00 €", [5.5, 0, 7], "as 0"),
        (" 2,020.00 | -   | 1,922.00 ", [2020, 0, 1922], "as 0"),
        ("(20)|-|30", [-20, 0, 30], "as 0"),
        ("2,020.00|-|1,922.00", [2020, NAN, 1922], "--zero='-'"),
        ("0.5|T|M|tr", [0.5, 0, NAN, 0], "a trace"),
        ("5.6 )|7.2 ]|1.5", [5.6, 7.2, 1.5], "flags"),
        ("5|x|***|(D)|[c]|n.d.|7", [5, *[NAN] * 5, 7], "as missing"),
    ],
)
def test_the_numbers_are_kept_with_a_notice(told, cells, values, words):
    y, notices = told(column(cells))
    np.testing.assert_array_equal(y, values)
    assert words in notices
    assert "--missing" not in notices


@pytest.mark.parametrize(
    "cells",
    [
        "5 kg|6 lb|7 kg",
        "5°C|41°F|7°C",
        "950|1.2 kg|900",
        "5 USD|6 EUR|7 USD",
        "1|500m|2",
        "950|1.2 s|900",
        "500|1.2M|400",
        "12|1O|14",
        "12|3 dozen|14",
        "12|10-15|14",
        "12|1h 5m|14",
        "5%|$6|7%",
    ],
)
def test_what_cannot_be_converted_is_refused_without_advice_to_drop_it(read, cells):
    with pytest.raises(DataError, match="Line 3") as caught:
        read(column(cells))
    assert "--missing" not in str(caught.value)


def test_options_override_each_reading(told):
    assert told(column("<1|3|tr"), zero=["<1", "tr"])[0].tolist() == [0, 3, 0]
    assert told(column("5|-|-1"), zero=["-", "-1"])[0].tolist() == [5, 0, 0]
    for cell in (" -   ", " $-   ", "<1"):
        assert np.isnan(told(column(f"5|{cell}|7"), missing=[cell.strip()])[0][2002])
    assert told(column("5|-99|7", "Missing: -99"), missing=["none"])[0][2002] == -99


def test_a_term_is_a_heading_and_a_flagged_first_value_is_not(told):
    assert told("Yields\n3M\n5\n3\n4\n")[0].to_dict() == {0: 5, 1: 3, 2: 4}
    assert told("v\n5 p\n3\n4 e\n")[0].tolist() == [5, 3, 4]


def test_a_single_column_with_units(told):
    assert told("latency\n900 ms\n1.2 s\n800 ms\n")[0].tolist() == [900, 1200, 800]


@pytest.mark.parametrize(
    ("note", "code"),
    [
        ("Missing: -99", "-99"),
        ("# Missing values are indicated by -99.99", "-99.990"),
        ("missing_value,-9999", "-9999.0"),
        ("NODATA_value -32768", "-32768"),
        (
            "The value for missing source data that cannot be computed or is out of range: -999",
            "-999",
        ),
        ("9999.9 = not available", "9999.9"),
        ("Missing data are coded as -1", "-1"),
        ("Fehlwert: -777", "-777"),
        ("Valeur manquante : -999", "-999"),
        ("Q = suppressed; T = trace", "Q"),
        ("Missing data (more than 2 days missing in month) is marked by ~~.", "~~"),
    ],
)
@pytest.mark.parametrize("place", ["above", "below"])
def test_a_code_that_the_file_declares_is_missing(told, note, code, place):
    cells = f"2|{code}|7"
    y, notices = told(column(cells, note) if place == "above" else column(cells, below=["", note]))
    np.testing.assert_array_equal(y, [2, NAN, 7])
    assert "as missing" in notices


@pytest.mark.parametrize(
    "note",
    [
        "Missing: 3",
        "Missing values: 0",
        "3 missing days",
        "Flagged if more than 3 are missing",
        "Elevation: -99",
    ],
)
def test_a_count_of_missing_values_is_no_code(told, note):
    assert told(column("3|0|-99", note))[0].tolist() == [3, 0, -99]


def test_a_sign_that_the_file_declares_is_zero(told):
    y, notices = told(
        column("5|-|T|..", below=["- nil or rounded to zero", "T = trace", ".. not available"])
    )
    np.testing.assert_array_equal(y, [5, 0, 0, NAN])
    assert "as the file says" in notices


def test_thousands_that_appear_as_a_series_passes_999_are_asked_about(read):
    content = column("955|988|1.021|1.032")
    with pytest.raises(DataError, match=r"Line 4.*1021 or 1\.021"):
        read(content)
    assert read(content, decimal=",").y.tolist() == [955, 988, 1021, 1032]
    assert read(column("12|11.021|10.032")).y.tolist() == [12, 11.021, 10.032]
    with pytest.raises(DataError, match=r"1021 or 1\.021"):
        read(workbook(["year", "amount"], [2001, 955], [2002, "1.021"], [2003, 988]))


def two_columns(*cells):
    return text(
        "year,latency,requests", *(f"{2001 + n},{c},{700 + n * n}" for n, c in enumerate(cells))
    )


def test_a_column_is_not_passed_over_in_silence(told):
    with pytest.raises(DataError, match=r"'latency', 'requests'.*--column"):
        told(two_columns("101 ms", "96 ms", "1.2 s"))
    for cells in (["1h 5m", "2h 1m", "1h 7m"], ["dry", "5", "dry"], ["10-15", "5-10", "5-10"]):
        y, notices = told(two_columns(*cells))
        assert y.name == "requests"
        assert "'latency' has cells that are not numbers" in notices
    assert told(two_columns("10Y", "10Y", "10Y"))[1] == ""


def stored(content, value):
    """The workbook with a result for each formula."""
    changed = BytesIO()
    with zipfile.ZipFile(BytesIO(content)) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, old.read(name)))
    return changed.getvalue()


def test_formulas_without_stored_values_are_named(read):
    def book(*cells):
        return workbook(
            ["year", "net", "gross"], *([2001 + n, n * n, c] for n, c in enumerate(cells))
        )

    formulas = book("=B2*2", "=B3*2", "=B4*2")
    with pytest.raises(DataError, match="'net', 'gross'"):
        read(formulas)
    for content in (formulas, stored(formulas, 0), book(5, "=B3*2", 7), book(5, 6, "=B4*2")):
        with pytest.raises(DataError, match=r"column 'gross': the formula '=B\d\*2' has no stored"):
            read(content, column="gross")
    assert read(formulas, column="net").y.tolist() == [0, 1, 4]
    assert read(stored(formulas, 8), column="gross").y.tolist() == [8, 8, 8]
    with pytest.raises(DataError, match=r"Row 3.*'=A2\+1' has no stored"):
        read(workbook(["date", "v"], [datetime(2020, 1, 1), 5], ["=A2+1", 6], ["=A3+1", 8]))


def test_day_numbers_in_a_1904_workbook(told):
    rows = [["date", "v"], *([42_369 + day, day * day] for day in range(5))]
    assert told(workbook(*rows, epoch=CALENDAR_MAC_1904))[0].index[0] == datetime(2020, 1, 1)
    assert told(workbook(*rows))[0].index[0] == datetime(2015, 12, 31)
