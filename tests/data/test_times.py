import numpy as np
import pandas as pd
import pytest

from ssm_zoo.data import as_series
from ssm_zoo.errors import DataError, DataNotice

pytestmark = pytest.mark.filterwarnings("error")
MONTHS = pd.period_range("1998-11", periods=30, freq="M")
QUARTERS = pd.period_range("1998Q4", periods=30, freq="Q")
DAYS = pd.date_range("1999-12-01", periods=45)
HOURS = pd.date_range("2024-01-12", periods=60, freq="h")
AUTUMN = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Paris")


def table(times, heading="time"):
    return f"{heading};value\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times))


def assert_on(reading, times):
    grid = as_series(reading.y).grid
    expected = as_series(pd.Series(0.0, index=times)).grid
    assert [grid.label(row) for row in (0, 1, -1)] == [expected.label(row) for row in (0, 1, -1)]
    assert reading.y.tolist() == list(range(len(times)))


def spellings(times, *forms):
    return [pytest.param(times, form, id=form) for form in forms]


@pytest.mark.parametrize(
    ("times", "form"),
    [
        *spellings(QUARTERS, "%YQ%q", "%Y-q%q", "%Y Q%q", "Q%q %Y", "%qQ%Y", "%Y.%q"),
        *spellings(MONTHS, "%Y-%m", "%YM%m", "%Y/%m", "%m/%Y", "%m.%Y", "%Y%m", "%Y.%m"),
        *spellings(MONTHS, "%b %Y", "%B %Y", "%Y %b", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y"),
        *spellings(DAYS, "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%B %d, %Y"),
        *spellings(DAYS, "%A %d %B %Y", "%Y-%m-%d 00:00:00", "%Y年%m月%d日"),
        *spellings(HOURS, "%Y-%m-%dT%H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%Y%m%d%H"),
        *spellings(HOURS, "%a %b %d %H:%M:%S %Y", "%Y-%m-%d %H:%M:%S,000"),
        *spellings(HOURS.tz_localize("UTC"), "%Y-%m-%dT%H:%M:%SZ", "%a, %d %b %Y %H:%M:%S GMT"),
        *spellings(HOURS.tz_localize("America/Lima"), "%Y-%m-%d %H:%M%z"),
        *spellings(pd.date_range("2020-11-02", periods=20, freq="7D"), "%G-W%V"),
    ],
)
def test_spellings_of_a_time(read, times, form):
    assert_on(read(table(times.strftime(form))), times)


@pytest.mark.parametrize(
    ("times", "form"),
    [*spellings(MONTHS, "%b-%y"), *spellings(DAYS, "%m/%d/%y", "%d-%b-%y", "%y-%m-%d")],
)
def test_two_digit_years_run_across_the_century(read, times, form):
    with pytest.warns(DataNotice):
        assert_on(read(table(times.strftime(form))), times)


def test_months_in_other_languages_and_as_decimal_years(read):
    reading = read(table(["Dez 2019", "janv. 2020", "febrero 2020", "März 2020"]))
    assert_on(reading, pd.period_range("2019-12", periods=4, freq="M"))
    assert_on(read(table(np.round(1998 + (10 + np.arange(30)) / 12, 3))), MONTHS)


@pytest.mark.parametrize(
    "numbers",
    [DAYS.as_unit("s").asi8, DAYS.as_unit("ms").asi8, (DAYS - pd.Timestamp("1899-12-30")).days],
    ids=["seconds", "milliseconds", "spreadsheet"],
)
def test_counts_from_an_epoch(read, numbers):
    with pytest.warns(DataNotice, match="is 1999-12-01"):
        assert_on(read(table(numbers)), DAYS)


@pytest.mark.parametrize(
    ("times", "form", "heading"),
    [
        (MONTHS, "%Y;%m", "Year;Month"),
        (MONTHS, "%b;%Y", "month;year"),
        (MONTHS, "%Y;M%m", "year;period"),
        (MONTHS, "%Y;%m", "a;b"),
        (QUARTERS, "%Y;Q%q", "year;quarter"),
        (DAYS, "%d;%m;%Y", "day;month;year"),
        (HOURS, "%d/%m/%Y;%H:%M", "date;time"),
        (HOURS, "%Y-%m-%d;%H", "date;hour"),
    ],
)
def test_a_time_in_several_columns(read, times, form, heading):
    assert_on(read(table(times.strftime(form), heading)), times)


def test_time_columns_can_be_named_or_ignored(read):
    content = table(MONTHS[:5].strftime("%m;%Y"), "b;a")
    assert_on(read(content, time="a,b"), MONTHS[:5])
    assert read(content, time="none").y.index.tolist() == [0, 1, 2, 3, 4]


def test_dates_with_spaces_in_a_file_split_by_spaces(read):
    assert_on(read(table(HOURS).replace(";", " ")), HOURS)
    assert_on(read(table(MONTHS.strftime("%b %Y")).replace(";", " ")), MONTHS)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_even_spacing_settles_the_order_of_day_and_month(read, form):
    with pytest.warns(DataNotice, match="evenly spaced"):
        assert_on(read(table(MONTHS.to_timestamp().strftime(form))), MONTHS)


def test_an_order_that_nothing_settles_is_refused(read):
    content = table(["01/02/2024", "01/03/2024", "01/04/2024"])
    with pytest.raises(DataError, match=r"01 February 2024 or 02 January 2024.*--day-first"):
        read(content)
    assert as_series(read(content, day_first=True).y).grid.label(0) == "2024-02"
    assert as_series(read(content, day_first=False).y).grid.label(0) == "2024-01-02"


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2023-02-27", "2023-02-28", "2023-02-29"], "Line 4.*'2023-02-29' is not a date"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "Line 4.*read day first"),
        (["2020M11", "2020M12", "2020M13"], "'2020M13' is not a month"),
        (["2020Q3", "2020Q4", "2021-01"], "is not a quarter"),
        (["2024-01-01 00:00Z", "2024-01-01 01:00", "2024-01-01 02:00Z"], "Line 3.*no time zone"),
    ],
)
def test_impossible_times_are_named(read, times, message):
    with pytest.raises(DataError, match=message):
        read(table(times))


def test_hours_across_a_change_of_the_clocks(read):
    with pytest.warns(DataNotice, match="--timezone"):
        assert_on(read(table(AUTUMN)), AUTUMN.tz_convert("UTC"))
    assert_on(read(table(AUTUMN), timezone="Europe/Paris"), AUTUMN)
    local = table(AUTUMN.tz_localize(None))
    with pytest.raises(DataError, match=r"2024-10-27 02:00:00 occurs more than once.*--timezone"):
        read(local)
    assert_on(read(local, timezone="Europe/Paris"), AUTUMN)


def test_times_of_day_run_past_midnight(read):
    assert read(table(["23:58", "23:59", "00:00", "00:01"])).y.tolist() == [0, 1, 2, 3]


def test_days_across_a_change_of_the_clocks(read):
    days = pd.date_range("2024-03-20", periods=20, tz="Europe/Paris")
    assert_on(read(table(days)), days)


@pytest.mark.usefixtures("without_notices")
@pytest.mark.parametrize("seed", range(40))
def test_a_random_series_survives_being_saved(read, seed):
    generator = np.random.default_rng(seed)
    freq = str(generator.choice(["YS", "QE", "MS", "ME", "W-WED", "D", "B", "h", "10min"]))
    start = pd.Timestamp("1950") + pd.Timedelta(days=int(generator.integers(20_000)))
    values = generator.normal(size=80) * 10.0 ** generator.integers(-9, 10)
    series = pd.Series(values, index=pd.date_range(start, periods=80, freq=freq), name="value")
    series.iloc[generator.integers(1, 79, size=8)] = np.nan

    saved = series.dropna() if generator.random() < 0.5 else series
    delimiter, decimal = [(",", "."), (";", ","), ("\t", ","), ("|", ".")][generator.integers(4)]
    text = saved[:: generator.choice([1, -1])].to_csv(
        sep=delimiter, decimal=decimal, header=bool(generator.integers(2))
    )
    y = read(text.encode(generator.choice(["utf-8", "utf-8-sig", "utf-16"]))).y
    assert list(y.index) == list(series.index)
    np.testing.assert_array_equal(y, series)
