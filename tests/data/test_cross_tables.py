"""Tables with time along both sides, or across the top."""

import calendar
import json

import numpy as np
import pandas as pd
import pytest
from downloads import (
    MONTHS,
    QUARTERS,
    YEARS,
    assert_counts,
    counting,
    crossed,
    downwards,
    german,
    text,
    workbook,
)

from ssm_zoo.data.io.reading_many import read_collection
from ssm_zoo.errors import DataError, DataNotice

pytestmark = pytest.mark.usefixtures("without_notices")

BY_MONTH = [["Year", *MONTHS], *crossed(YEARS, 12)]
DAYS = [str(day.date()) for day in pd.date_range("2024-02-27", periods=4)]
FISCAL = MONTHS[6:] + MONTHS[:6]
MONTHLY, QUARTERLY = ("2019-01", "2021-12"), ("2019Q1", "2021Q4")
WEEK, FORTNIGHT = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], ("2024-01-01", "2024-01-14")
HOURLY = ("2024-02-27 00:00", "2024-03-01 23:00")


def by_month(names, corner="Year"):
    return text([corner, *(names.split() if isinstance(names, str) else names)], *BY_MONTH[1:])


def aligned(*rows):
    return text(*(r if isinstance(r, str) else "".join(f"{c:>7}" for c in r) for r in rows))


def day_cell(year, month, day, filler=""):
    if day > calendar.monthrange(year, month)[1]:
        return filler
    return (pd.Timestamp(year, month, day) - pd.Timestamp("2019")).days + 0.5


def days_down(year, *stub):
    return [
        [*stub, day, *(day_cell(year, m, day, -999) for m in range(1, 13))] for day in range(1, 32)
    ]


UNFOLDED = {
    "years by months": (text(*BY_MONTH), *MONTHLY),
    "newest year first": (text(BY_MONTH[0], *BY_MONTH[:0:-1]), *MONTHLY),
    "no corner": (by_month(MONTHS, ""), *MONTHLY),
    "numbered months": (by_month(range(1, 13)), *MONTHLY),
    "padded numbers": (by_month([f"{m:02}" for m in range(1, 13)], ""), *MONTHLY),
    "M01": (by_month([f"M{m:02}" for m in range(1, 13)]), *MONTHLY),
    "Roman months": (by_month("I II III IV V VI VII VIII IX X XI XII", "Rok"), *MONTHLY),
    "initials": (by_month("J F M A M J J A S O N D"), *MONTHLY),
    "running seasons": (by_month("DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ"), *MONTHLY),
    "decorated months": (by_month([f"rain_{m.lower()}" for m in MONTHS]), *MONTHLY),
    "months with units": (by_month([f"{m} (mm)" for m in MONTHS]), *MONTHLY),
    "German": (
        german(by_month("Jan. Feb. Mär. Apr. Mai Jun. Jul. Aug. Sept. Okt. Nov. Dez.", "Jahr")),
        *MONTHLY,
    ),
    "French": (
        by_month("janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.", "Année"),
        *MONTHLY,
    ),
    "Spanish": (by_month("ENE FEB MAR ABR MAY JUN JUL AGO SET OCT NOV DIC", "AÑO"), *MONTHLY),
    "Polish": (by_month("sty lut mar kwi maj cze lip sie wrz paź lis gru", "Rok"), *MONTHLY),
    "Russian": (
        by_month(
            "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь", "Год"
        ),
        *MONTHLY,
    ),
    "Japanese": (
        text(
            ["年", *(f"{m}月" for m in range(1, 13)), "年の値"],
            *crossed([f"{y}年" for y in YEARS], 12, 7),
        ),
        *MONTHLY,
    ),
    "summary columns": (
        text(
            ["Year", *MONTHS, "J-D", "D-N", "DJF", "MAM", "JJA", "SON"],
            *crossed(YEARS, 12, *[7] * 6),
        ),
        *MONTHLY,
    ),
    "halves after the months": (
        text(["Year", *MONTHS, "HALF1", "HALF2"], *crossed(YEARS, 12, 7, 7)),
        *MONTHLY,
    ),
    "a total first": (
        text(["Year", "Annual", *MONTHS], *crossed([[y, 7] for y in YEARS], 12)),
        *MONTHLY,
    ),
    "totals first that look like years": (
        text(["", "", *MONTHS], *crossed([[y, 4000 - y] for y in YEARS], 12)),
        *MONTHLY,
    ),
    "totals like years, and the years last": (
        text(
            ["Annual", *MONTHS, "Year"],
            *([1000 + 7 * r[0] % 90, *r[1:], r[0]] for r in BY_MONTH[1:]),
        ),
        *MONTHLY,
    ),
    "a station first": (
        text(
            ["Code", "Station", "Year", *MONTHS, "Annual"],
            *crossed([["IDC1", "066062", y] for y in YEARS], 12, 7),
        ),
        *MONTHLY,
    ),
    "heading block and footers": (
        text(
            "Rainfall at Upton",
            "Station,1234",
            "Latitude,51.5,Longitude,-0.25",
            "",
            BY_MONTH[0],
            ["", *["mm"] * 12],
            *BY_MONTH[1:],
            "",
            ["Mean", *[7] * 12],
            ["1991-2020", *[7] * 12],
            ["", *[7] * 12],
            "Source: the weather office, 2022",
        ),
        *MONTHLY,
    ),
    "heading repeated": (text(*BY_MONTH[:3], "", BY_MONTH[0], BY_MONTH[3], BY_MONTH[0]), *MONTHLY),
    "footnotes on years": (
        text(BY_MONTH[0], *crossed(["2019 1)", "2020 (r)", "2021*"], 12)),
        *MONTHLY,
    ),
    "a flag column for each month": (
        text(
            ["Year", *(f"{m}{end}" for m in MONTHS for end in ("", " flag"))],
            *([r[0], *(c for v in r[1:] for c in (v, "Y"))] for r in BY_MONTH[1:]),
        ),
        *MONTHLY,
    ),
    "a year in progress": (
        text(*BY_MONTH[:3], [*BY_MONTH[3][:5], *["***"] * 8]),
        "2019-01",
        "2021-04",
    ),
    "a declared code": (
        text("Missing value: -99.9", *BY_MONTH[:3], [*BY_MONTH[3][:5], *[-99.9] * 8]),
        "2019-01",
        "2021-04",
    ),
    "spaces, with a short last row": (
        text(*BY_MONTH[:3], BY_MONTH[3][:5], between=" "),
        "2019-01",
        "2021-04",
    ),
    "aligned, with a total after blanks": (
        aligned(
            "Monthly rainfall (mm)",
            "Last updated 01-May-2021 09:00",
            ["year", *MONTHS, "ann"],
            *crossed(YEARS, 12, 7)[:2],
            [*BY_MONTH[3][:5], *[""] * 8, 7],
        ),
        "2019-01",
        "2021-04",
    ),
    "as R prints it": (aligned(["", *MONTHS], *BY_MONTH[1:]), *MONTHLY),
    "no heading": (
        aligned(
            [2019, 2021],
            *BY_MONTH[1:3],
            [*BY_MONTH[3][:5], *[-99.99] * 8],
            "-99.99",
            "An index, from the centre",
        ),
        "2019-01",
        "2021-04",
    ),
    "a workbook": (
        workbook(
            "Sales",
            [],
            [None, "Year", *MONTHS, "Total"],
            *crossed([[None, y] for y in YEARS], 12, "=SUM(C4:N4)"),
        ),
        *MONTHLY,
    ),
    "JSON records": (
        json.dumps([dict(zip(BY_MONTH[0], row, strict=True)) for row in BY_MONTH[1:]]),
        *MONTHLY,
    ),
    "Parquet": (pd.DataFrame(BY_MONTH[1:], columns=BY_MONTH[0]).to_parquet(), *MONTHLY),
    "the years last": (
        text(*(row[::-1] for row in [[*BY_MONTH[0], "Mean"], *crossed(YEARS, 12, 7)])),
        *MONTHLY,
    ),
    "a row of dashes for units": (text(BY_MONTH[0], ["", *"-" * 12], *BY_MONTH[1:]), *MONTHLY),
    "two-digit years": (text(["Yr", *MONTHS], *crossed(["19", "20", "21"], 12)), *MONTHLY),
    "month 13": (
        text(["Year", *(f"M{m:02}" for m in range(1, 14))], *crossed(YEARS, 12, 7)),
        *MONTHLY,
    ),
    "a sentence with a number below": (
        aligned(*BY_MONTH, "", "Example  --  Table value :  40"),
        *MONTHLY,
    ),
    "weeks by weekdays": (
        text(["Week", *WEEK, "Total"], *crossed(["2024-01-01", "2024-01-08"], 7, 7)),
        *FORTNIGHT,
    ),
    "weeks by their last days": (
        text(["Week", *WEEK], *crossed(["2024-01-07", "2024-01-14"], 7)),
        *FORTNIGHT,
    ),
    "numbered weeks by weekdays": (
        text(["Year", "Week", *WEEK], *crossed([[2024, 1], [2024, 2]], 7)),
        *FORTNIGHT,
    ),
    "day numbers by hours": (
        text(["Date", *range(24)], *crossed(range(45349, 45353), 24)),
        *HOURLY,
    ),
    "an empty 25th hour": (
        text(["Date", *(f"HE{h}" for h in range(1, 26))], *crossed(DAYS, 24, "")),
        "2024-02-27 01:00",
        "2024-03-02 00:00",
    ),
    "quarters": (text(["Year", *QUARTERS, "Total"], *crossed(YEARS, 4, 7)), *QUARTERLY),
    "numbered quarters": (text(["Year", 1, 2, 3, 4], *crossed(YEARS, 4)), *QUARTERLY),
    "Roman quarters": (text(["Year", "I", "II", "III", "IV"], *crossed(YEARS, 4)), *QUARTERLY),
    "spelt quarters": (
        german(text(["Jahr", *(f"{q}. Quartal" for q in range(1, 5))], *crossed(YEARS, 4))),
        *QUARTERLY,
    ),
    "quarters by their months": (
        text(["Year", "Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"], *crossed(YEARS, 4)),
        *QUARTERLY,
    ),
    "seasons": (
        text(["Year", "DJF", "MAM", "JJA", "SON"], *crossed(YEARS, 4)),
        "2019-01",
        "2021-10",
    ),
    "half years": (text(["Year", "H1", "H2"], *crossed(YEARS, 2)), "2019Q1", "2021Q3"),
    "weeks": (
        text(
            ["Year", *(f"W{w}" for w in range(1, 54))],
            [2019, *counting(52), ""],
            [2020, *counting(53, 52)],
        ),
        "2018-12-31",
        "2020-12-28",
    ),
    "months by years": (
        text(["Month", *YEARS], *downwards(MONTHS, 3), ["Total", 7, 7, 7]),
        *MONTHLY,
    ),
    "months by two years": (
        text(["Month", 2019, 2020, "Change"], *downwards(MONTHS, 2, "1%")),
        "2019-01",
        "2020-12",
    ),
    "numbered months by years": (text(["", *YEARS], *downwards(range(1, 13), 3)), *MONTHLY),
    "quarters by years": (
        text(["", *YEARS, "Mean 2019-2021"], *downwards(QUARTERS, 3, 7)),
        *QUARTERLY,
    ),
    "years of July to June": (
        text(["Year", *FISCAL], *crossed(["2019/20", "2020/21"], 12)),
        "2019-07",
        "2021-06",
    ),
    "fiscal years": (text(["", *FISCAL], *crossed(["FY2020", "FY2021"], 12)), "2019-07", "2021-06"),
    "fiscal years across": (
        text(["", "FY20", "FY21"], *downwards(FISCAL, 2)),
        "2019-07",
        "2021-06",
    ),
    "spans that look like months": (
        text(["", "2009-10", "2010-11", "2011-12"], *downwards(FISCAL, 3)),
        "2009-07",
        "2012-06",
    ),
    "days by hours": (text(["Date", *range(24)], *crossed(DAYS, 24)), *HOURLY),
    "days by clock times": (
        text(["Date", *(f"{h}:00" for h in range(24)), "Total"], *crossed(DAYS, 24, 7)),
        *HOURLY,
    ),
    "days by intervals": (
        text(["Date", *(f"{h:02}:00-{h + 1:02}:00" for h in range(24))], *crossed(DAYS, 24)),
        *HOURLY,
    ),
    "days by AM and PM": (
        text(
            ["Date", *(f"{h % 12 or 12} {'AP'[h // 12]}M" for h in range(24))], *crossed(DAYS, 24)
        ),
        *HOURLY,
    ),
    "days by h0": (text(["day", *(f"h{h}" for h in range(24))], *crossed(DAYS, 24)), *HOURLY),
    "hours ending": (
        text(["Date", *(f"H{h:02}" for h in range(1, 25))], *crossed(DAYS, 24)),
        "2024-02-27 01:00",
        "2024-03-02 00:00",
    ),
    "half hours": (
        text(["Meter", "Date", *range(1, 49)], *crossed([["A7", d] for d in DAYS], 48)),
        HOURLY[0],
        "2024-03-01 23:30",
    ),
    "day-first dates by hours": (
        text(["Datum", *range(24)], *crossed([f"{d[8:]}.{d[5:7]}.2024" for d in DAYS], 24)),
        *HOURLY,
    ),
    "three columns by hours": (
        text(["Year", "Month", "Day", *range(24)], *crossed([d.split("-") for d in DAYS], 24)),
        *HOURLY,
    ),
    "hours by days": (
        text(["Hour", *DAYS], *downwards([f"{h:02}:00" for h in range(24)], 4)),
        *HOURLY,
    ),
    "months by days": (
        text(
            ["Year", "Month", *range(1, 32)],
            *([2019, m, *(day_cell(2019, m, d) for d in range(1, 32))] for m in range(1, 13)),
        ),
        "2019-01-01",
        "2019-12-31",
    ),
    "days by months": (
        text(["Year", "Day", *MONTHS], *days_down(2019, 2019), *days_down(2020, 2020)),
        "2019-01-01",
        "2020-12-31",
    ),
    "the year in the title": (
        text("Daily flow, 2019", ["Day", *MONTHS], *days_down(2019)),
        "2019-01-01",
        "2019-12-31",
    ),
    "a block for each year": (
        text(
            "2019", ["Day", *MONTHS], *days_down(2019), "2020", ["Day", *MONTHS], *days_down(2020)
        ),
        "2019-01-01",
        "2020-12-31",
    ),
}


@pytest.mark.parametrize(("content", "first", "last"), UNFOLDED.values(), ids=UNFOLDED)
def test_a_cross_table_is_one_series_with_a_notice(told, content, first, last):
    y, notices = told(content)
    assert_counts(y, first, last)
    assert "cross-table" in notices
    assert "Sorted" not in notices


def test_what_is_left_out_is_named(told):
    notices = told(text(["Year", *MONTHS, "J-D"], *crossed(YEARS, 12, 7), ["Mean", *[7] * 13]))[1]
    assert "Left out the column 'J-D'" in notices
    assert "Left out the row 'Mean'" in notices


def test_a_named_column_is_read_as_it_stands(read):
    content = text(["Year", *MONTHS, "Mean"], *crossed(YEARS, 12, 7))
    assert read(content, column="Jan").y.to_dict() == {2019: 0.5, 2020: 12.5, 2021: 24.5}
    assert read(content, column="mean").y.tolist() == [7, 7, 7]
    assert read(content, column=3).y.tolist() == [1.5, 13.5, 25.5]
    assert_counts(read(content, time="year").y, *MONTHLY)
    assert read(UNFOLDED["months by years"][0], column="Feb").y.tolist() == [1.5, 13.5, 25.5]


def test_quarters_among_the_months_can_be_chosen(read):
    content = text(["Year", *MONTHS, *QUARTERS], *crossed(YEARS, 12, 1, 2, 3, 4))
    assert_counts(read(content).y, *MONTHLY)
    assert read(content, frequency="quarter").y.tolist() == [1, 2, 3, 4] * 3


def test_a_year_that_could_start_or_end_in_its_number_is_asked_about(read):
    content = text(["Year", *FISCAL], *crossed([2019, 2020], 12))
    with pytest.raises(DataError, match="--fiscal-year start or --fiscal-year end"):
        read(content)
    assert_counts(read(content, fiscal_year="start").y, "2019-07", "2021-06")
    assert_counts(read(content, fiscal_year="end").y, "2018-07", "2020-06")


def test_summer_months_leave_the_winters_missing(read):
    y = read(text(["Year", *MONTHS[5:9]], *crossed(YEARS, 4))).y
    assert (y["2019-09"], y["2020-06"], y.count(), len(y)) == (3.5, 4.5, 12, 28)


@pytest.mark.parametrize(
    "content",
    [
        text(
            ["Region", "Year", *MONTHS],
            *crossed(
                [["North", 2017], ["", 2018], ["", 2019], ["South", 2017], ["", 2018], ["", 2019]],
                12,
            ),
        ),
        text(
            "North",
            ["Year", *MONTHS],
            *crossed([2017, 2018, 2019] * 2, 12)[:3],
            "South",
            ["Year", *MONTHS],
            *crossed([2017, 2018, 2019] * 2, 12)[3:],
        ),
    ],
    ids=["a column of names", "a block for each"],
)
def test_a_cross_table_of_several_series(read, tmp_path, content):
    by = "Region" if "Region" in content else "section"
    with pytest.raises(DataError, match=f"--where '{by}=North'.*--by '{by}'"):
        read(content)
    assert_counts(read(content, where={by: "north"}).y, "2017-01", "2019-12")
    found = read_collection(tmp_path / "series.csv", by=by)[0].y
    assert found["South"].values.tolist() == counting(36, 36)


def across(*heads, stubs=("Country",), names=("France",), after=()):
    return text([*stubs, *heads, *after], [*names, *counting(len(heads)), *[7] * len(after)])


SIX = range(2016, 2022)
ONE_ROW = {
    "codes after the years": (across(*(f"{y} [YR{y}]" for y in SIX)), "2016", "2021"),
    "letters before them": (across(*(f"X{y}" for y in SIX)), "2016", "2021"),
    "words before them": (across(*(f"pop_{y}" for y in SIX)), "2016", "2021"),
    "flags on them": (across(2016, 2017, "2018¹", "2019 (r)", "2020p", "2021*"), "2016", "2021"),
    "actuals and estimates": (across("2018A", "2019A", "2020A", "2021E"), "2018", "2021"),
    "fiscal years": (across(*(f"FY {y}" for y in SIX)), "2016", "2021"),
    "spans": (across(*(f"{y}/{y - 1999}" for y in SIX)), "2016", "2021"),
    "summaries": (
        across(*SIX, after=["Total", "Change 2016-2021", "% change 2021"]),
        "2016",
        "2021",
    ),
    "several stubs": (
        across(*SIX, stubs=["Name", "Code", "Number"], names=["France", "FRA", 250]),
        "2016",
        "2021",
    ),
    "quarters": (across(*(f"{y}-{q}" for y in YEARS for q in QUARTERS)), *QUARTERLY),
    "quarters and years": (
        text(
            ["", *(f"{q} {y}".strip() for y in YEARS for q in [*QUARTERS, ""])],
            ["Sales", *(c for r in crossed(YEARS, 4, 7) for c in r[1:])],
        ),
        *QUARTERLY,
    ),
    "months": (
        across(*(f"{m}-{y - 2000}" for y in YEARS for m in MONTHS), after=["Total"]),
        *MONTHLY,
    ),
    "months as digits": (across(*(f"{y}{m:02}" for y in YEARS for m in range(1, 13))), *MONTHLY),
    "days": (
        across(
            *(f"1/{d}/20" for d in range(10, 20)), stubs=["State", "Lat"], names=["Ohio", 40.25]
        ),
        "2020-01-10",
        "2020-01-19",
    ),
    "the names last": (text([*SIX[::-1], "Region"], [*counting(6)[::-1], "North"]), "2016", "2021"),
    "a flag column for each year": (
        text(
            ["Area", *(f"Y{y}{end}" for y in YEARS for end in ("", "F"))],
            ["Peru", 0.5, "A", 1.5, "E", 2.5, "A"],
        ),
        "2019",
        "2021",
    ),
    "months as decimals": (
        across("2019.10", "2019.11", "2019.12", "2020.01"),
        "2019-10",
        "2020-01",
    ),
    "newest first": (text(["", *SIX[::-1]], ["Sales", *counting(6)[::-1]]), "2016", "2021"),
    "years above quarters": (
        text(
            ["", *(c for y in YEARS for c in (y, "", "", ""))],
            ["Line", *QUARTERS * 3],
            ["GDP", *counting(12)],
        ),
        *QUARTERLY,
    ),
    "years on every quarter": (
        text(
            ["", *np.repeat(YEARS, 4)], ["", *["I", "II", "III", "IV"] * 3], ["GDP", *counting(12)]
        ),
        *QUARTERLY,
    ),
    "years centred": (
        text(
            ["", *(c for y in YEARS for c in ("", y, "", ""))],
            ["", *QUARTERS * 3],
            ["GDP", *counting(12)],
        ),
        *QUARTERLY,
    ),
    "years above months and totals": (
        text(
            ["", *(c for y in YEARS for c in (y, *[""] * 12))],
            ["", *[*MONTHS, "Total"] * 3],
            ["Sales", *(c for r in crossed(YEARS, 12, 7) for c in r[1:])],
        ),
        *MONTHLY,
    ),
    "the year in the title": (
        text("Profit and loss, 2019", across(*MONTHS, after=["Total"])),
        "2019-01",
        "2019-12",
    ),
    "a workbook of months": (
        workbook(
            "Accounts",
            ["Item", *pd.date_range("2019", periods=36, freq="ME"), "Total"],
            ["Sales", *counting(36), 7],
        ),
        *MONTHLY,
    ),
    "notes below": (text(across(*SIX), "Updated,2022", "Source: a survey"), "2016", "2021"),
}


@pytest.mark.parametrize(("content", "first", "last"), ONE_ROW.values(), ids=ONE_ROW)
def test_times_across_the_columns(read, content, first, last):
    assert_counts(read(content).y, first, last)


def test_decorated_headings_get_a_notice(told):
    notices = told(across(*(f"Y{year}" for year in SIX), after=["Total"]))[1]
    assert "headings as times ('Y2016' to 'Y2021')" in notices
    assert "Left out the column 'Total'" in notices


COUNTRIES = text(
    ["Name", "Code", "Measure", *SIX],
    *crossed(
        [
            [name, name[:3].upper(), what]
            for name in ("France", "Spain")
            for what in ("GDP", "Debt")
        ],
        6,
    ),
)


def test_rows_are_series_that_any_of_their_labels_choose(read, tmp_path):
    with pytest.raises(DataError, match=r"4 series.*--column.*--each-column"):
        read(COUNTRIES)
    assert read(COUNTRIES, column="SPA", where=["measure=debt"]).y.tolist() == counting(6, 18)
    reading = read(COUNTRIES, column="GDP", regressors=["Debt"], where={"Name": "France"})
    assert reading.x.iloc[:, 0].tolist() == counting(6, 6)
    with pytest.raises(DataError, match="--where"):
        read(COUNTRIES, column="Spain")
    with pytest.raises(DataError, match=r"'Italy'.*'France', 'Spain'"):
        read(COUNTRIES, where={"Name": "Italy"})
    path = tmp_path / "series.csv"
    assert len(read_collection(path)[0].y) == 4
    found = read_collection(path, by="name", where={"Measure": "GDP"})[0].y
    assert {name: own.values[0] for name, own in found.items()} == {"France": 0.5, "Spain": 12.5}
    with pytest.raises(DataError, match="Several series have the same 'name'"):
        read_collection(path, by="name")


def test_rows_that_look_like_the_first_months_are_series(read):
    assert read(text(["", *SIX], *crossed(["M1", "M2", "M3"], 6)), column="M2").y[2016] == 6.5
    with pytest.raises(DataError, match="3 series"):
        read(text(["", *SIX], *crossed(["M1", "M2", "M3"], 6)))


def test_a_year_that_is_named_is_read_down_its_column(read):
    content = text(["id", *(f"sales_{year}" for year in YEARS)], *crossed("abcd", 3))
    assert read(content, column="sales_2020").y.tolist() == [1.5, 4.5, 7.5, 10.5]


def test_numbers_of_accounts_are_no_years_and_a_total_is_pointed_out(tmp_path):
    stubs = [[2000, "Sales"], [2010, "Fees"], [2020, "Rent"], ["", "Total"]]
    heading = ["Account no", "Name", *(f"{month} 2019" for month in MONTHS)]
    (path := tmp_path / "in.csv").write_text(text(heading, *crossed(stubs, 12)))
    with pytest.warns(DataNotice, match="Took 'Total' as a series"):
        assert read_collection(path)[0].y["Fees"].values.tolist() == counting(12, 12)


def test_labels_joined_by_commas_and_flagged_values(told):
    heading = ["freq,unit,geo\\TIME", *(f"{year} " for year in SIX)]
    rows = ["A,PC,DE", ": ", "1.5 ", ": c", "3.5 b", "4.5 ep", "5.5 p"], ["A,PC,FR", *[7] * 6]
    y, notices = told(text(heading, *rows, between="\t"), column="DE")
    np.testing.assert_array_equal(y, [np.nan, 1.5, np.nan, 3.5, 4.5, 5.5])
    assert "3 flagged numbers" in notices
    assert told(text(heading, *rows, between="\t"), where={"geo": "FR"})[0].tolist() == [7] * 6


@pytest.mark.parametrize(
    "heading",
    [
        [["", *(f"{what} {y}" for y in YEARS for what in ("Budget", "Actual"))]],
        [["", *(c for y in YEARS for c in (y, ""))], ["Item", *["Budget", "Actual"] * 3]],
    ],
    ids=["one row", "two rows"],
)
def test_two_measures_for_each_time_are_two_series(read, heading):
    content = text(*heading, ["Sales", *counting(6)])
    with pytest.raises(DataError, match="'Sales Budget', 'Sales Actual'"):
        read(content)
    assert read(content, column="Actual").y.to_dict() == {2019: 1.5, 2020: 3.5, 2021: 5.5}


@pytest.mark.parametrize(
    "content",
    [
        text(["Year", *(f"sensor{n}" for n in range(1, 13))], *BY_MONTH[1:]),
        text(["Year", "M1", "M2", "M3"], *crossed(YEARS, 3)),
        text(["Date", "h1", "h2", "h3", "h4"], *crossed(DAYS, 4)),
        text(["Year", "Month", "d1", "d2", "d3"], *crossed([[2019, m] for m in MONTHS], 3)),
        text(["Person", *QUARTERS], *crossed("abc", 4)),
        text(
            ["Site", "Date", *SIX], *crossed([["ab"[n % 2], day] for n, day in enumerate(DAYS)], 6)
        ),
        text(["t", *SIX], *crossed(range(1, 9), 6)),
        text("date,a,b", *([day, 2019 + n, 2020 + n * n] for n, day in enumerate(DAYS))),
        text(["Year", 1, 2, 3], *crossed(YEARS, 3)),
        text(["Year", 0, 1, 2, 3], *crossed(YEARS, 4)),
        text(["Date", *QUARTERS], *crossed(DAYS, 4)),
        text(["Date", *SIX], *crossed(DAYS, 6)),
        text(["Date", "1M", "3M", "6M", "1Y"], *crossed(DAYS, 4)),
        text(["Year", "Jan", "May", "April"], *crossed(YEARS, 3)),
        text(["Year", "Q1", "Q2", "Q3", "Q4", "Q5"], *crossed(YEARS, 5)),
        text("name,a,b,c", ["x", *YEARS], ["y", 5, 6, 7], ["z", 8, 9, 10]),
    ],
)
def test_a_table_that_only_looks_crossed_is_asked_about(read, content):
    with pytest.raises(DataError, match="Several columns could be the values"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(*BY_MONTH).replace("14.5", "1a.5"), "Line 3, column 'Mar'.*'1a.5'"),
        (text(*BY_MONTH).replace("2020", "2O20"), "Line 3.*2O20"),
        (text(*BY_MONTH).replace("2021", "2020"), "2020-01 occurs more than once"),
        (text(*BY_MONTH).replace("14.5", "1,014.5"), "Line 3 has 14 cells"),
        (text(*BY_MONTH, between=" ").replace(" 14.5", ""), "Line 3 has 12 cells"),
        (
            text(["Year", "Day", *MONTHS], *days_down(2019, 2019)).replace("-999", "4", 1),
            "2019-2-29.*does not exist",
        ),
    ],
)
def test_faults_in_a_cross_table_are_named(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)
