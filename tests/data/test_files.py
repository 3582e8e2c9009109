import contextlib
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from ssm_zoo.data import as_series, read_regressors, read_series
from ssm_zoo.errors import DataError, DataNotice

pytestmark = pytest.mark.filterwarnings("error")

ROWS = "1871,1120.5\n1872,\n1873,963\n1874,-12.25\n"
CLEAN = "year,flow\n" + ROWS
EXPECTED = pd.Series([1120.5, np.nan, 963, -12.25], index=pd.Index(range(1871, 1875), name="year"))
GERMAN = "Jahr;Höhe\n1871;1.120,5\n1872;-\n1873;963\n1874;-12,25\n"


def assert_expected(reading):
    assert reading.y.index.tolist() == EXPECTED.index.tolist()
    np.testing.assert_array_equal(reading.y, EXPECTED)


def with_values(*cells, delimiter=";"):
    return "".join(f"{time}{delimiter}{cell}\n" for time, cell in enumerate(cells, 1901))


SAVED = {
    "clean": CLEAN,
    "no heading": ROWS,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", " "),
    "aligned": "year   mean flow\n1871   1 120.5\n1872   .\n1873   963\n1874   -12.25\n",
    "semicolons": GERMAN,
    "declared delimiter": "sep=;\n" + GERMAN,
    "quoted thousands": CLEAN.replace("1120.5", '"1,120.5"'),
    "quoted decimal commas": 'year,flow\n1871,"1120,5"\n1872,\n1873,963\n1874,"-12,25"\n',
    "title": "The Nile, at Aswan\nStation,1234\n\n" + CLEAN,
    "title alone": "The Nile\n" + ROWS,
    "date as title": "2024-05-01\n" + CLEAN,
    "notes": CLEAN + "\nSource: Cobb (1978), table 1\n1) provisional\n2024-05-01\n",
    "comments": '# The "Nile\n# year,flow\n' + ROWS.replace("1873", "# moved\n1873"),
    "units": "year,flow\n-,m3\n" + ROWS,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "heading repeated": CLEAN.replace("1873", "year,flow\n1873"),
    "heading wrapped": '"year","mean\nflow"\n' + ROWS,
    "case and spacing": " YEAR , Value ,other\n" + ROWS.replace("\n", ",1\n"),
    "values first": "flow,year\n1120.5,1871\n,1872\n963,1873\n-12.25,1874\n",
    "years across": "river,1871,1872,1873,1874\nNile,1120.5,,963,-12.25\n",
    "two rows of headings": "river,Nile\n" + CLEAN,
    "spaces and decimal commas": "1871 1120,5\n1872 -\n1873 963\n1874 -12,25\n",
    "split years": "year,flow\n1871/72,1120.5\n1872/73,\n1873/74,963\n1874/75,-12.25\n",
    "newest first": "\n".join(ROWS.splitlines()[::-1]),
    "text column": "river,year,flow\n" + "".join(f"Nile,{row}\n" for row in ROWS.splitlines()),
    "pandas": EXPECTED.rename_axis(None).to_csv(),
    "pandas row numbers": EXPECTED.reset_index(name="flow").to_csv(),
    "R row names": '"year" "flow"\n"1" 1871 1120.5\n"2" 1872 NA\n"3" 1873 963\n"4" 1874 -12.25\n',
    "JSON pairs": "[[1871, 1120.5], [1872, null], [1873, 963], [1874, -12.25]]",
    "JSON with a comment": "// The Nile\n" + EXPECTED.to_json(),
    "JSON mapping": EXPECTED.to_json(),
    "JSON lists": '{"year": [1871, 1872, 1873, 1874], "flow": [1120.5, NaN, 963, -12.25]}',
    "JSON Lines": EXPECTED.reset_index(name="flow").to_json(orient="records", lines=True),
    **{
        f"JSON {orient}": EXPECTED.reset_index(name="flow").to_json(orient=orient)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "Parquet": EXPECTED.to_frame("flow").to_parquet(),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_its_owner_saved_it(read, content):
    assert_expected(read(content))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert_expected(read_series("-"))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Höhe"), ("cp1251", "Расход воды в реке")]
)
def test_legacy_code_pages(read, encoding, name):
    content = GERMAN.replace("Höhe", name).encode(encoding)
    with pytest.warns(DataNotice, match="--encoding"):
        assert_expected(read(content))
    assert read(content, encoding=encoding).y.name == name


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for name, series in sheets.items():
            series.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return content.getvalue()


def test_workbooks(read):
    assert_expected(read(workbook(about=pd.Series(["The Nile"]), data=EXPECTED)))
    monthly = pd.Series([1.125, 963, 2.375], index=pd.date_range("2020", periods=3, freq="MS"))
    content = workbook(Nile=EXPECTED, Rain=monthly)
    with pytest.raises(DataError, match=r"'Nile', 'Rain'.*--sheet"):
        read(content)
    assert_expected(read(content, sheet=1))
    assert read(content, sheet="rain").y.to_dict() == monthly.to_dict()


@pytest.mark.parametrize("sign", ["", "NA", "n/a", "#N/A", "-", ".", "..", "null", "NaN"])
def test_signs_of_a_missing_value(read, sign):
    np.testing.assert_array_equal(read(with_values(sign, 1, sign)).y, [np.nan, 1, np.nan])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("1\N{NO-BREAK SPACE}234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("0,125", 0.125),
        ("1,5E-3", 0.0015),
        ("\N{MINUS SIGN}2", -2),
        ("($1,200.50)", -1200.5),
        ("3,5 €", 3.5),
        ("4.5%", 4.5),
        ("\uff11\uff0e\uff15", 1.5),
    ],
)
def test_spellings_of_a_number(read, cell, value):
    assert read(with_values(cell, 1, 2)).y.iloc[0] == value


def test_an_ambiguous_mark_is_settled_by_the_table_or_by_the_option(read):
    content = with_values("1.234", "2.345", "3.456")
    with pytest.raises(DataError, match=r"Line 1.*1234 or 1\.234.*--decimal"):
        read(content)
    assert read(content, decimal=",").y.iloc[0] == 1234
    assert read(content, decimal=".").y.iloc[0] == 1.234
    assert read(content.replace(";", ",")).y.iloc[0] == 1.234
    assert read(content.replace("\n", ";0,5\n"), column=2).y.iloc[0] == 1234
    with pytest.warns(DataNotice, match="Read '1.120' as 1120"):
        assert read(with_values("1.120", "963", "1.211")).y.iloc[0] == 1120


def test_a_code_for_missing_values(read):
    content = with_values(1, "-999.0", 3)
    with pytest.warns(DataNotice, match="--missing=-999"):
        read(content)
    assert np.isnan(read(content, missing=["-999"]).y.iloc[1])


@pytest.mark.parametrize(
    "content",
    ["1.5\n2\n0.25\n", "level\n1,5\n2\n0,25\n", "1.5, 2, 0.25", "[1.5, 2, 0.25]", "a\n1.5\n2\n.25"],
)
def test_values_without_times(read, content):
    reading = read(content)
    assert reading.y.to_dict() == {0: 1.5, 1: 2, 2: 0.25}
    assert "no time column" in reading.description


def test_a_rising_column_with_decimal_commas_is_one_column(read):
    assert read("sales\n1,5\n2,25\n3,75\n4,5\n").y.tolist() == [1.5, 2.25, 3.75, 4.5]


def test_labels_that_are_not_times_are_pointed_out(read):
    with pytest.warns(DataNotice, match="taken in order"):
        assert read("batch,mass\nc,5\nb,3\na,8\n").y.tolist() == [5, 3, 8]


def test_an_empty_line_in_a_single_column_is_a_missing_value(read):
    with pytest.warns(DataNotice, match="1 empty line"):
        np.testing.assert_array_equal(read("level\n5\n\n3\n4\n\n").y, [5, np.nan, 3, 4])


def test_a_total_is_left_out_with_a_notice(read):
    with pytest.warns(DataNotice, match="line 6.*Total"):
        assert_expected(read(CLEAN + "Total,2071.25\n"))


def test_columns_are_asked_for_and_reported(read):
    content = "Date,Net Sales,Price\n2020-01,5,1\n2020-02,7,2\n2020-03,6,4\n"
    with pytest.raises(DataError, match=r"'Net Sales', 'Price'.*--column"):
        read(content)
    with pytest.raises(DataError, match="Did you mean 'Price'"):
        read(content, column="Prize")
    with pytest.raises(DataError, match="cannot be the values"):
        read(content, column="price", regressors=["price"])
    assert read(content, column="net_sales").y.tolist() == [5, 7, 6]
    reading = read(content, regressors=["price"])
    assert reading.description == "Values from 'Net Sales', times from 'Date', regressors 'Price'."
    assert as_series(reading.y, reading.x).x.tolist() == [[1], [2], [4]]


@pytest.mark.parametrize(
    "content",
    ["date,price,sales\n2020-05,9,\n2020-04,8,\n", "Price\n8\n9\n", "a,price\n1,8\n2,9\n"],
)
def test_future_regressors(read, tmp_path, content):
    past = read("date,value,price\n2020-01,5,1\n2020-02,7,2\n2020-03,6,4\n", regressors=["price"])
    (path := tmp_path / "future.csv").write_text(content)
    future = read_regressors(path, regressors=["price"])
    assert as_series(past.y, past.x).future_x(future, 2).tolist() == [[8], [9]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("year,flow\n", "no rows of numbers"),
        ("year\n1871\n1872\n1873\n", "no values"),
        (CLEAN.replace("963", "dry"), "Line 4, column 'flow': the text 'dry'.*--missing"),
        (CLEAN.replace("963", "1e999"), "Line 4.*infinite"),
        (CLEAN.replace("963", '"96,3"'), "Line 4.*decimal mark"),
        (CLEAN.replace("1120", "1,120"), "Line 2 has 3 cells"),
        (CLEAN.replace("1871", "187l"), "Line 2.*'187l'"),
        (CLEAN.replace("1874", "1874p"), "Line 5.*'1874p'"),
        ("10,5\n12,25\n17,75\n24,5\n", "Several columns"),
        (CLEAN.replace("1873", ""), "Line 4.*time is missing"),
        (CLEAN.replace("1872,", '1872,"'), "Line 3.*quote"),
        (with_values("$5", "€6", "$7"), "follows values in"),
        ("t a b\n1 5 6\n2 7\n3 8 9\n", "Line 3 has 2 cells"),
        ('{"a": [1, 2,', "not valid JSON"),
        ('{"a": [1, 2], "b": [1]}', "one length"),
        ("<!DOCTYPE html><p>404</p>", "web page"),
        (b"PK\x03\x04broken", "xlsx"),
        (b"PAR1\0broken", "Parquet"),
        (b"\xd0\xcf\x11\xe0", "Save it as"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(DataError, match=r"series\.csv: .*" + message):
        read(content)


@pytest.mark.parametrize(
    "option", ["encoding", "decimal", "delimiter", "sheet", "timezone", "time"]
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(DataError, match=f"--{option}"):
        read(CLEAN, **{option: "nonsense"})


def test_a_folder_and_an_oversized_file_are_refused(read, tmp_path, monkeypatch):
    with pytest.raises(DataError, match="cannot be read"):
        read_series(tmp_path)
    monkeypatch.setenv("SSM_ZOO_MAX_FILE_MB", "1")
    with pytest.raises(DataError, match="SSM_ZOO_MAX_FILE_MB"):
        read(gzip.compress(b"1\n" * 1_000_000))


@pytest.mark.usefixtures("without_notices")
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read):
    generator = random.Random(0)
    texts = [content for content in SAVED.values() if isinstance(content, str)]
    for _ in range(400):
        characters = list(generator.choice(texts))
        for _ in range(generator.randint(1, 4)):
            piece = generator.choice([*',;\t "\n-./:09Q#[]{}', "", "", "NA", "1e400"])
            characters[generator.randrange(len(characters))] = piece
        with contextlib.suppress(DataError):
            as_series(read("".join(characters)).y)
