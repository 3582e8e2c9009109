"""Times in parts, stacked frequencies, heading blocks, long files, and answers of APIs."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from downloads import (
    MONTHS,
    QUARTERS,
    YEARS,
    assert_counts,
    counting,
    german,
    listing,
    text,
    workbook,
)

from ssm_zoo.data.io.reading_many import read_collection
from ssm_zoo.errors import DataError, recorded_warnings

pytestmark = pytest.mark.usefixtures("without_notices")

BY_MONTH = pd.period_range("2019-01", "2021-12", freq="M")
BY_QUARTER = pd.period_range("2019Q1", "2021Q4", freq="Q")
DAYS = pd.date_range("2020-12-20", "2021-01-10")
HOURS = pd.date_range("2020-12-31", periods=48, freq="h")
MONTHLY, QUARTERLY, YEARLY = ("2019-01", "2021-12"), ("2019Q1", "2021Q4"), ("2019", "2021")
DAILY, HOURLY = ("2020-12-20", "2021-01-10"), ("2020-12-31 00:00", "2021-01-01 23:00")
FISCAL = MONTHS[3:] + MONTHS[:3]


def spelt(heading, times, form, after=""):
    return listing(heading, times.strftime(form), after)


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, own in files.items():
            archive.writestr(f"{name}.csv", own)
    return content.getvalue()


def with_totals(label, times=BY_MONTH, form="%b %Y"):
    """A row after each year's last."""
    rows = spelt("period,sales", times, form).splitlines()
    for year in (3, 2, 1):
        rows.insert(1 + year * len(times) // 3, f"{label.format(2018 + year)},777")
    return text(*rows)


TIMES = {
    "FY2019": (listing("year,v", [f"FY{y}" for y in YEARS]), *YEARLY),
    "FY19": (listing("period,v", [f"FY{y - 2000}" for y in YEARS]), *YEARLY),
    "FY 2019-20": (listing("Financial year,v", [f"FY {y}-{y - 1999}" for y in YEARS]), *YEARLY),
    "2019-20 with a long dash": (
        listing("a,v", [f"{y}\N{EN DASH}{y - 1999}" for y in YEARS]),
        *YEARLY,
    ),
    "1999/00": (listing("a,v", ["1998/99", "1999/00", "2000/01"]), "1998", "2000"),
    "Januaries that look like spans": (
        listing("a,v", ["2000-01", "2010-01", "2020-01"]),
        "2000-01",
        "2020-01",
    ),
    "FY08/09": (listing("a,v", ["FY08/09", "FY09/10", "FY10/11"]), "2008", "2010"),
    "2019年度": (listing("年度,v", [f"{y}年度" for y in YEARS]), *YEARLY),
    "years with footnotes": (listing("Year,v", ["2019 [note 1]", "2020 r", "2021*"]), *YEARLY),
    "FY19 Q1": (spelt("a,v", BY_QUARTER, "FY%y Q%q"), *QUARTERLY),
    "Q1 FY2019": (spelt("a,v", BY_QUARTER, "Q%q FY%Y"), *QUARTERLY),
    "2019/20 Q1": (
        listing("a,v", [f"{y}/{y - 1999} {q}" for y in YEARS for q in QUARTERS]),
        *QUARTERLY,
    ),
    "1Q19": (spelt("a,v", BY_QUARTER, "%qQ%y"), *QUARTERLY),
    "1er trimestre": (
        listing("a,v", [f"{q} trimestre {y}" for y in YEARS for q in ("1er", "2e", "3e", "4e")]),
        *QUARTERLY,
    ),
    "2019 Jan-Mar": (
        listing("a,v", [f"{MONTHS[m]}-{MONTHS[m + 2]} {y}" for y in YEARS for m in (0, 3, 6, 9)]),
        *QUARTERLY,
    ),
    "20191": (spelt("period,v", BY_QUARTER, "%Y%q"), *QUARTERLY),
    "2019-S1": (listing("a,v", [f"{y}-S{h}" for y in YEARS for h in (1, 2)]), "2019Q1", "2021Q3"),
    "2019年1月": (
        listing("时间,v", [f"{y}年{m}月" for y in YEARS for m in range(1, 13)]),
        *MONTHLY,
    ),
    "provisional months": (
        spelt("a,v", BY_MONTH, "%b %Y").replace("Dec 2021", "Dec 2021 (p)"),
        *MONTHLY,
    ),
    "accounting periods": (spelt("a,v", BY_MONTH, "FY%Y P%m"), *MONTHLY),
    "202052": (
        spelt("week,v", pd.date_range("2020-11-02", periods=20, freq="7D"), "%G%V"),
        "2020-11-02",
        "2021-03-15",
    ),
    "weeks as intervals": (
        listing(
            "Week,v", [f"{d:%Y-%m-%d} - {d + pd.Timedelta(days=6):%Y-%m-%d}" for d in DAYS[::7]]
        ),
        *DAILY,
    ),
    "hours as intervals": (
        listing(
            "MTU,v",
            [f"{h:%d.%m.%Y %H:%M} - {h + pd.Timedelta(hours=1):%d.%m.%Y %H:%M}" for h in HOURS],
        ),
        *HOURLY,
    ),
    "year and day of the year": (spelt("YEAR,DOY,T2M", DAYS, "%Y,%j"), *DAILY),
    "year and a day above 31": (spelt("year,day,v", DAYS, "%Y,%j"), *DAILY),
    "a month and its days": (spelt("yyyymm,day,v", DAYS, "%Y%m,%d"), *DAILY),
    "running seasons": (
        text("SEAS  YR  ANOM", *(f" {s} 2019  {n}.5" for n, s in enumerate(["DJF", "JFM", "FMA"]))),
        "2019-01",
        "2019-03",
    ),
    "years ended": (listing("a,v", [f"Year ended 31 December {y}" for y in YEARS]), *YEARLY),
    "an @ before the hour": (spelt("a,v", HOURS, '"%b %d, %Y @ %H:%M:%S.000"'), *HOURLY),
    "years beside the date of an update": (
        listing("LAST UPDATE,TIME_PERIOD,OBS_VALUE", [f"2024-03-15,{y}" for y in YEARS]),
        *YEARLY,
    ),
    "a station's number": (spelt("Station number,Date,Rain", DAYS, "66062,%Y-%m-%d"), *DAILY),
    "a long block over a short table": (
        workbook(
            [None, "Employed"],
            ["Unit", "000"],
            ["Type", "Trend"],
            ["Collection month", 1],
            ["Start", "2019-01-01"],
            ["No. obs", 3],
            ["Series ID", "A84"],
            *([f"{y}-01-01", y - 2018.5] for y in YEARS),
        ),
        *YEARLY,
    ),
    "2020-355": (spelt("date,v", DAYS, "%Y-%j"), *DAILY),
    "2020355": (spelt("date,v", DAYS, "%Y%j"), *DAILY),
    "year, day and hhmm": (spelt("Year,DOY,Hour,v", HOURS, "%Y,%j,%H00"), *HOURLY),
    "five columns": (
        spelt("#YY,MM,DD,hh,mm,v", HOURS, "%Y,%m,%d,%H,%M").replace(",", " "),
        *HOURLY,
    ),
    "three columns and a clock": (spelt("Year,Month,Day,Time,v", HOURS, "%Y,%m,%d,%H:%M"), *HOURLY),
    "digits and an hour": (spelt("# STN,YYYYMMDD,HH,value", HOURS, "260,%Y%m%d,%H"), *HOURLY),
    "date, hour and minute": (spelt("date,hour,minute,v", HOURS, "%Y-%m-%d,%H,%M"), *HOURLY),
    "date and half hour": (
        listing(
            "date,settlement_period,v",
            [f"{d:%Y-%m-%d},{p}" for d in HOURS[::24] for p in range(1, 49)],
        ),
        HOURLY[0],
        "2021-01-01 23:30",
    ),
    "Swedish parts": (german(spelt("År,Månad,Dag,Värde", DAYS, "%Y,%m,%d")), *DAILY),
    "the year on its first row": (
        listing("Year,Month,v", [f"{y if m == 'Jan' else ''},{m}" for y in YEARS for m in MONTHS]),
        *MONTHLY,
    ),
    "the same with no headings over them": (
        listing(",,v", [f"{y if q == 'Q1' else ''},{q}" for y in YEARS for q in QUARTERS]),
        *QUARTERLY,
    ),
    "the year before its first month": (
        listing("Period,v", [f"{y} {m}" if m == "Jan" else m for y in YEARS for m in MONTHS]),
        *MONTHLY,
    ),
    "the year on a row of its own": (
        text(
            "Period,v",
            *(
                row
                for y in YEARS
                for row in [str(y), *(f"{m},{12 * (y - 2019) + n}.5" for n, m in enumerate(MONTHS))]
            ),
        ),
        *MONTHLY,
    ),
    "fiscal years and months": (
        listing("Fiscal year,Month,v", [f"{y}/{y - 1999},{m}" for y in YEARS for m in FISCAL]),
        "2019-04",
        "2022-03",
    ),
    "fiscal years and quarters": (spelt("FY,Quarter,v", BY_QUARTER, "FY%Y,Q%q"), *QUARTERLY),
    "a yearly mean as month 13": (
        text(
            "series_id,year,period,value",
            *(
                f"CU0,{y},M{m:02},{777 if m == 13 else 12 * (y - 2019) + m - 0.5}"
                for y in YEARS
                for m in range(1, 14)
            ),
        ),
        *MONTHLY,
    ),
    "a total in the months' column": (
        text(
            "Year,Month,v",
            *(
                f"{y},{m},{777 if n == 12 else 12 * (y - 2019) + n + 0.5}"
                for y in YEARS
                for n, m in enumerate([*MONTHS, "Total"])
            ),
        ),
        *MONTHLY,
    ),
    "subtotals": (with_totals("Total {}"), *MONTHLY),
    "years among quarters": (with_totals("{}", BY_QUARTER, "%Y-Q%q"), *QUARTERLY),
    "years among dates": (with_totals("{}", BY_MONTH, "%Y-%m-01"), *MONTHLY),
    "a block of headings": (
        text(
            ",BBK01.SU0202,BBK01.SU0202_FLAGS",
            ",Discount rate,",
            "Decimals,2,",
            "unit,% p.a.,",
            "unit multiplier,one,",
            "last update,2022-01-05 10:00:00,",
            *spelt("", BY_MONTH, "%Y-%m", ",").split(),
        ),
        *MONTHLY,
    ),
    "a code and a date among the headings": (
        text(
            "Libellé;Indice;Codes",
            "idBank;001759970;",
            "Mise à jour;15/03/2024 08:45;",
            "Période;;",
            *(f"{month};{n}.5;A" for n, month in enumerate(BY_MONTH)),
        ),
        *MONTHLY,
    ),
    "a row of types": (
        text(
            "# A gauge",
            "agency\tdatetime\tflow\tflow_cd",
            "5s\t20d\t14n\t10s",
            *(f"GS\t{row}\tA".replace(",", "\t") for row in spelt("", DAYS, "%Y-%m-%d").split()),
        ),
        *DAILY,
    ),
    "remarks after the numbers": (
        text(
            "Upton",
            "yyyy  mm  rain",
            "           mm",
            *(
                f"{p.year}  {p.month:2}  {n + 0.5:4}{'*  Provisional' * (n > 33)}"
                for n, p in enumerate(BY_MONTH)
            ),
        ),
        *MONTHLY,
    ),
    "a zip archive": (
        zipped(data=spelt("month,v", BY_MONTH, "%Y-%m"), data_MetaData="a,b\n"),
        *MONTHLY,
    ),
    "a ledger": (
        workbook(
            "Upton Ltd",
            "Sales by month",
            [],
            ["Month", "Sales"],
            *zip(BY_MONTH.to_timestamp(), counting(36), strict=True),
            ["Total", "=SUM(B5:B40)"],
        ),
        *MONTHLY,
    ),
}


@pytest.mark.parametrize(("content", "first", "last"), TIMES.values(), ids=TIMES)
def test_times_as_they_are_published(read, content, first, last):
    assert_counts(read(content).y, first, last)


STACKED = text(
    '"Title","Prices: all items"',
    '"Code","D7G7"',
    '"Unit","%"',
    '"Release date","17-04-2024"',
    '"Notes",""',
    *listing("", YEARS).split(),
    *spelt("", BY_QUARTER, "%Y Q%q").splitlines()[1:],
    *spelt("", BY_MONTH, "%Y %b").upper().splitlines()[1:],
)


def test_stacked_frequencies_give_the_finest_or_the_one_asked_for(told):
    y, notices = told(STACKED)
    assert_counts(y, *MONTHLY)
    assert y.name == "Prices: all items"
    assert "--frequency quarter or year" in notices
    assert_counts(told(STACKED, frequency="quarterly", column="D7G7")[0], *QUARTERLY)
    assert_counts(told(STACKED, frequency="year")[0], *YEARLY)
    with pytest.raises(DataError, match="--frequency takes 'year', 'quarter', 'month'"):
        told(STACKED, frequency="week")
    with pytest.raises(DataError, match="--resample year"):
        told(spelt("a,v", BY_MONTH, "%Y-%m"), frequency="year")


def test_a_faulty_first_row_under_a_block_of_headings_is_named(read):
    block = "Station,Upton\nUnit,mm\nSource,a gauge\n"
    for heading, time in (("year", "early"), ("period of record", "")):
        with pytest.raises(DataError, match="Line 5"):
            read(
                block
                + listing(f"{heading},v", [time, *(f"{year}-01" for year in range(2000, 2009))])
            )


def test_each_series_of_a_stacked_file_has_its_own_finest(tmp_path):
    yearly, quarterly = listing("", YEARS).split(), spelt("", BY_QUARTER, "%YQ%q").split()
    wide = text(
        "time,a,b", *(f"{row},7" for row in yearly), *(r.replace(",", ",,") for r in quarterly)
    )
    long = text(
        "id,time,v", *(f"a,{row}" for row in yearly), *(f"b,{r}" for r in yearly + quarterly)
    )
    for content, by in ((wide, None), (long, "id")):
        (path := tmp_path / "in.csv").write_text(content)
        found = read_collection(path, by=by)[0].y
        assert_counts(found["a"].series(), *YEARLY)
        assert_counts(found["b"].series(), *QUARTERLY)


LONG = text(
    "REF_DATE,GEO,Sex,VECTOR,VALUE,STATUS",
    *(
        f"{y},{geo},{sex},v{g}{s},{100 * g + 10 * s + y - 2019}.5,{'E' * (y == 2020)}"
        for y in YEARS
        for g, geo in enumerate(["New York", "Québec"])
        for s, sex in enumerate("FM")
    ),
)


def test_a_long_file_is_not_advised_to_be_averaged(read, tmp_path):
    with pytest.raises(DataError, match=r"--where 'GEO=New York' --where 'Sex=F'.*--by 'GEO,Sex'"):
        read(LONG)
    assert_counts(read(LONG, where=["GEO=New York", "Sex=F"]).y, *YEARLY)
    found = read_collection(tmp_path / "series.csv", by="GEO,Sex")[0].y
    assert found["Québec, M"].values.tolist() == counting(3, 110)
    assert "--by 'GEO,Sex'" in str(
        read_collection(tmp_path / "series.csv", by="GEO")[0].y["Québec"]
    )
    assert read(LONG, resample="sum").y[2019] == 222


def test_names_that_differ_only_in_their_spaces_or_accents_are_one(tmp_path):
    content = LONG.replace("New York", "New\N{NO-BREAK SPACE}York", 1)
    (path := tmp_path / "in.csv").write_text(content.replace("é", "e\u0301", 1), "utf-8")
    found = read_collection(path, by="GEO", where={"Sex": "F"})[0].y
    assert {name: len(own.values) for name, own in found.items()} == {"New York": 3, "Québec": 3}


def test_many_series_with_flags_get_one_notice(tmp_path):
    rows = (f"s{n},{y},{n + y}{' p' * (y == 2021)}" for n in range(20) for y in YEARS)
    (path := tmp_path / "in.csv").write_text(text("id,year,v", *rows))
    with recorded_warnings() as caught:
        assert read_collection(path, by="id")[0].y["s19"].values[-1] == 2040
    assert ["19 others" in str(each) for each in caught] == [True]


def test_a_change_of_unit_in_another_column_is_pointed_out(told):
    assert "'unit' changes" in told("year,v,unit\n2019,900,ms\n2020,1.2,s\n2021,800,ms\n")[1]


def test_an_archive_of_several_tables_is_asked_about(read):
    content = zipped(a=listing("year,v", YEARS), b="1\n2\n4\n")
    with pytest.raises(DataError, match=r"'a.csv', 'b.csv'.*--sheet"):
        read(content)
    assert_counts(read(content, sheet="a.csv").y, *YEARLY)


SECONDS = HOURS.as_unit("s").asi8.tolist()
POINTS = [[second, str(value)] for second, value in zip(SECONDS, counting(48), strict=True)]
RECORDS = [{"date": str(year), "value": year - 2018.5} for year in YEARS]


def answer(*result, kind="matrix"):
    return {"status": "success", "data": {"resultType": kind, "result": result}}


ANSWERS = {
    "a range query": (
        answer({"metric": {"__name__": "up", "job": "n"}, "values": POINTS}),
        *HOURLY,
    ),
    "no labels, and warnings": (
        answer({"metric": {}, "values": POINTS}) | {"warnings": ["slow"]},
        *HOURLY,
    ),
    "fractions of seconds": (
        answer({"metric": {}, "values": [[t + 0.781, v] for t, v in POINTS]}),
        "2020-12-31 00:00:00.781000",
        "2021-01-01 23:00:00.781000",
    ),
    "the value first": (
        [{"target": "cpu", "datapoints": [[float(v), t] for t, v in POINTS]}],
        *HOURLY,
    ),
    "columns and values": (
        {
            "results": [
                {
                    "id": 0,
                    "series": [
                        {
                            "name": "cpu",
                            "columns": ["time", "mean"],
                            "values": [
                                [f"{h:%Y-%m-%dT%H:%M}", n + 0.5] for n, h in enumerate(HOURS)
                            ],
                        }
                    ],
                }
            ]
        },
        *HOURLY,
    ),
    "a page of records": (
        [
            {"page": 1},
            [
                {"country": {"id": "FR", "value": "France"}, **r, "decimal": 1}
                for r in RECORDS[::-1]
            ],
        ],
        *YEARLY,
    ),
    "lists beside their units": (
        {
            "latitude": 52.5,
            "units": {"rain": "mm"},
            "hourly": {"time": [*map(str, HOURS)], "rain": counting(48)},
        },
        *HOURLY,
    ),
    "a cube": (
        {
            "id": ["geo", "time"],
            "size": [1, 3],
            "value": {"2": 2.5, "0": 0.5, "1": 1.5},
            "dimension": {
                "geo": {"category": {"label": {"FR": "France"}}},
                "time": {"category": {"index": {"2020": 1, "2019": 0, "2021": 2}}},
            },
        },
        *YEARLY,
    ),
}


@pytest.mark.parametrize(("document", "first", "last"), ANSWERS.values(), ids=ANSWERS)
def test_answers_in_json(read, document, first, last):
    assert_counts(read(json.dumps(document)).y, first, last)


def test_a_range_query_of_several_series(read, tmp_path):
    whole = {"metric": {"job": "web", "host": "a"}, "values": POINTS}
    late = {"metric": {"job": "web", "host": "b"}, "values": [[SECONDS[2], "NaN"], *POINTS[3:]]}
    content = json.dumps(answer(late, whole))
    with pytest.raises(DataError, match="2 series: 'b', 'a'"):
        read(content)
    assert_counts(read(content, column="a").y, *HOURLY)
    assert_counts(read(content, where={"host": "a"}).y, *HOURLY)
    for by in (None, "host"):
        found = read_collection(tmp_path / "series.csv", by=by)[0].y
        np.testing.assert_array_equal(found["b"].values, [np.nan] * 3 + counting(45, 3))


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"status": "error", "error": "query timed out"}, "failed: 'query timed out'"),
        (answer(), "found no series"),
        (answer({"metric": {}, "value": POINTS[0]}, kind="vector"), "range query"),
        (
            answer({"metric": {}, "values": [*POINTS[:3], [SECONDS[3], "+Inf"]]}),
            "Point 4.*infinite",
        ),
        (answer({"metric": {}, "values": [*POINTS, POINTS[0]]}), "more than once"),
        ({"id": ["time"], "value": [1, 2], "dimension": {"time": {}}}, "JSON-stat"),
    ],
)
def test_answers_without_a_series_are_explained(read, document, message):
    with pytest.raises(DataError, match=message):
        read(json.dumps(document))


def test_a_code_that_json_declares(read):
    data = {"201901": {"value": 5}, "201902": {"value": -99}, "201903": {"value": 7}}
    y = read(json.dumps({"description": {"missing": "-99"}, "data": data})).y
    np.testing.assert_array_equal(y, [5, np.nan, 7])
