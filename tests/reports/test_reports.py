"""What a report says, read from its file."""

import json
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.batch.overview_plot import plot_overview
from ssm_zoo.batch.running import Job
from ssm_zoo.cli import main
from ssm_zoo.detection.report import many
from ssm_zoo.detection.report.overview import Overview
from ssm_zoo.detection.report.ranking import ranked_events
from ssm_zoo.detection.report.together import coincidences

NONE = pd.DataFrame(columns=["series", "message"])


class Read:
    def __init__(self, path):
        html = path.read_text("utf-8")
        self.body = html[html.index("<main>") : html.index("</main>")]
        self.text = " ".join(unescape(re.sub(r"<[^>]*>", " ", self.body)).split())
        self.data = json.loads(re.search(r'application/json">(.*?)</script>', html)[1])

    def table(self, title):
        table = self.body.split(f"<h2>{title}</h2>")[1].split("</table>")[0]
        rows = [re.findall(r"<t[dh][^>]*>([^<]*)</t", row) for row in table.split("<tr")[1:]]
        return pd.DataFrame(rows[1:], columns=rows[0]).map(unescape)

    def trace(self, name, chart=0):
        return next(each for each in self.data["charts"][chart]["data"] if each["name"] == name)


@pytest.fixture
def report(tmp_path):
    def read(found):
        path = tmp_path / "report.html"
        if isinstance(found, dict):
            many.write_report(found, NONE, NONE, path)
        else:
            found.report(path)
        return Read(path)

    return read


def test_the_nile_is_told_in_a_sentence_and_drawn_with_its_course(report):
    nile = sz.datasets.load("nile")
    found = sz.detect(nile)
    page = report(found)
    assert re.search(r"In 1899 the level fell by 2\d\d \(2\d\.\d%\)\. Probability 0\.\d", page.text)
    assert page.trace("observed")["y"] == nile.tolist()
    assert page.trace("expected")["y"][-1] == pytest.approx(850, abs=30)
    assert found.description in page.text


def test_events_come_by_importance_with_their_sizes(report, made):
    events = [(20, "outlier", 6.0), (60, "temporary", -8.0), (120, "level", 10.0)]
    page = report(made([*events, (160, "variance", 2.0)]))
    table = page.table("Events by importance")
    assert list(table["Kind"]) == ["level shift", "temporary change", "outlier", "variance change"]
    assert list(table["Size"]) == ["+10.0", "-8.00", "+6.00", "\u00d72.00"]
    percent = table["Change"].str.rstrip("%").astype(float)
    np.testing.assert_allclose(percent, [10, -8, 6, 100], rtol=0.03)
    assert "From 1 Mar 2020 to 5 Mar 2020 values ran below their usual course" in page.text


def test_sizes_do_not_depend_on_units_and_percentages_need_a_positive_level(made):
    small, large = (ranked_events(made([(90, "level", 8 * u)], unit=u))[0] for u in (1e-6, 1e12))
    assert small.percent == pytest.approx(large.percent)
    assert small.importance == pytest.approx(large.importance)
    assert small.standardised == pytest.approx(8 / np.sqrt(2), rel=0.2)
    assert np.isnan(ranked_events(made([(90, "level", 8.0)], level=0))[0].percent)


def test_calendar_effects_and_caveats(report, made, hostile):
    sizes = [[-5, -9, 1], [-30, -35, -25], [2, 1, 3]]
    calendar = pd.DataFrame(sizes, ["unsure", hostile, "payday"], ["size", "low", "high"], float)
    found = made(calendar=calendar, warnings=("The chains disagree.",))
    found.series.values[[5, 7]] = np.nan
    page = report(found)
    assert list(page.table("Calendar effects")["Name"]) == [hostile, "payday", "unsure"]
    assert "<img" not in page.body
    for words in "no outliers or breaks", "payday (+2.00)", "2 values are missing", "disagree":
        assert words in page.text
    observed = page.trace("observed")
    assert observed["y"][5] is None
    assert np.flatnonzero(observed["marker"]["size"]).tolist() == [6]


@pytest.mark.parametrize(
    ("index", "words", "time"),
    [
        (pd.RangeIndex(10_000), "At row 30", 30),
        (pd.period_range("2000Q1", periods=60, freq="Q"), "In 2007Q3", "2007-07-01"),
        (
            pd.date_range("2024-06-01", periods=60, freq="h", tz="Asia/Tokyo"),
            "At 2 Jun 2024 06:00+09:00",
            "2024-06-02T06:00",
        ),
        (pd.timedelta_range(0, periods=60, freq="min"), "At 0 days 00:30:00", 1800),
    ],
)
def test_the_chart_and_the_text_agree_on_the_time(report, made, index, words, time):
    page = report(made([(30, "outlier", 9.0)], index))
    assert f"{words} the value was 9.00" in page.text
    assert page.trace("outlier")["x"] == [time]


def test_several_columns_get_a_chart_each(report, made):
    found = made([(30, "outlier", 9.0)])
    values = np.c_[found.cleaned, found.series.values]
    page = report(
        replace(
            found,
            series=replace(found.series, values=values, names=("a", "b")),
            cleaned=pd.concat([found.cleaned] * 2, axis=1),
            events=found.events.assign(series="b"),
        )
    )
    assert "b: on 31 Jan 2020 the value was 9.00" in page.text
    assert [each["name"] for each in page.data["charts"][0]["data"]] == ["observed"]
    assert page.trace("outlier", chart=1)["y"] == [values[30, 1]]


def test_a_batch_is_ranked_in_comparable_units_without_running_again(report, batch, monkeypatch):
    monkeypatch.delattr(Job, "again")
    monkeypatch.delattr(type(batch), "_whole")
    page = report(batch)
    assert "In Mar 2019, 4 of 6 series broke together: all fell." in page.text
    assert "Not analysed (shut): The series is constant" in page.text
    assert "test statistics, not probabilities" in page.text
    ranked = page.table("Series by importance")
    assert list(ranked["Series"][4:]) == ["spike", "calm"]
    np.testing.assert_allclose(ranked["Change"][:4].str.rstrip("%").astype(float), -20, atol=1)
    top, bottom = (figure := batch.plot()).axes
    figure.canvas.draw()
    assert top.get_title("left") == "5 events in 6 series"
    assert [label.get_text() for label in bottom.get_yticklabels()][4:] == ["spike", "calm"]


def test_chance_makes_no_shared_dates_and_a_common_cause_does():
    rng, spans, alarms = np.random.default_rng(0), np.tile([0.0, 199.0], (100, 1)), 0
    for _ in range(30):
        times, owners = rng.integers(200, size=200).astype(float), rng.integers(100, size=200)
        alarms += bool(coincidences(times, owners, spans, 1.0))
    assert alarms <= 1
    times[:25], owners[:25] = 70 + np.arange(25) % 3, np.arange(25)
    (group,) = coincidences(times, owners, spans, 1.0)
    assert set(group) >= set(range(25))
    assert set(times[group]) == {70, 71, 72}


def test_an_event_whose_date_is_in_doubt_joins_shared_dates(made):
    found = {name: made([(100, "level", -9.0)]) for name in "abcdef"}
    found |= {name: made([(97, "level", -9.0)]) for name in ("sure", "unsure")}
    found["unsure"].events["time_high"] = pd.Timestamp("2020-04-12")
    found |= {f"more {i}": made([(100, "level", -9.0)]) for i in range(10)}
    (shared,) = Overview(found).shared
    assert {event.series for event in shared.events} == found.keys() - {"sure"}


@pytest.mark.parametrize(("second", "dates"), [(-9.0, 1), (9.0, 2)])
def test_neighbouring_dates_are_one_unless_they_move_apart(made, second, dates):
    twice = made([(100, "outlier", -9.0), (101, "outlier", second)])
    assert len(Overview(dict.fromkeys(range(10), twice)).shared) == dates


def test_hundreds_of_series_of_mixed_times(report, made, monkeypatch):
    monkeypatch.setattr(many, "_MOST_CHARTED", 2000)
    choices = [made([(10 + 6 * i, "outlier", 5.0 + i)]) for i in range(30)] + [made()] * 270
    found = dict(enumerate(choices)) | {("undated", 1): made([(9, "outlier", 4.0)], range(50))}
    page = report(found)
    assert list(page.table("Series by importance")["Series"][:2]) == ["29", "28"]
    assert len(page.table("Series by importance")) == 301
    assert (len(page.data["charts"]), len(page.data["times"])) == (10, 1)
    assert len(page.data["overview"]["layout"]["yaxis"]["ticktext"]) == 40
    for words in "first 10 series have a chart", "than the rest: ('undated', 1)", "On no date":
        assert words in page.text


def test_a_batch_without_events(report, made):
    found = {"a": made(), "b": made()}
    assert "no outliers or breaks in any series" in report(found).text
    assert plot_overview(Overview(found)).axes[0].get_title("left") == "No events in 2 series"


@pytest.mark.parametrize(("name", "words"), [("a.pdf", "end in .html"), ("no/a.html", "no folder")])
def test_a_bad_path_is_refused(made, tmp_path, name, words):
    with pytest.raises(ValueError, match=words):
        made().report(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_the_command(shops, tmp_path, monkeypatch, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["detect", *arguments, "--method", "indicator_saturation", "--alpha", "1e-5"])
        return stopped.value.code, capsys.readouterr().err

    monkeypatch.chdir(tmp_path)
    shops.to_csv("shops.csv")
    shops.to_csv("input.html")
    assert run("shops.csv", "--column", "c", "--report", "one.html")[0] == 0
    assert "In Mar 2019 the level fell" in Read(tmp_path / "one.html").text
    assert run("shops.csv", "--each-column", "--report", "all.html", "--plot", "all.png")[0] == 0
    assert "4 of 6 series broke together" in Read(tmp_path / "all.html").text
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")
    assert "ends in .html" in run("shops.csv", "--report", "a.txt")[1]
    assert "would replace" in run("input.html", "--report", "input.html")[1]
