"""`ssm-zoo inspect`, and that the other commands read a download as it says."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from downloads import MONTHS, YEARS, counting, crossed, listing, text
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.text import Text

import ssm_zoo as sz
from ssm_zoo.cli import main
from ssm_zoo.cli.monitoring import inputs
from ssm_zoo.cli.monitoring.session import Place
from ssm_zoo.cli.output import save_figure
from ssm_zoo.data.io import stream
from ssm_zoo.errors import DataError, recorded_warnings

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.DataNotice")

CROSSED = text("Missing: -99", ["Year", *MONTHS, "Total"], *crossed(YEARS, 12, 7)).replace(
    ",14.5,15.5", ",-99,-99"
)
SHOPS = text("shop,year,v", *(f"{s},{y},{y - 2018.5}" for s in ("North", "South") for y in YEARS))


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, content, *flags, status=0):
        (path := tmp_path / "in.csv").write_text(content)
        with pytest.raises(SystemExit) as stop:
            main([command, str(path), *flags])
        captured = capsys.readouterr()
        assert stop.value.code == status, captured.err
        return captured

    return run


def test_it_shows_the_layout_the_grid_the_gaps_the_ends_and_each_guess(run):
    lines = [" ".join(line.split()) for line in run("inspect", CROSSED).out.splitlines()]
    assert (
        lines[0]
        == "Layout: text, a cross-table with years down and months across; data in lines 3 to 5."
    )
    assert set(lines) >= {
        "- Year numbers 2019 times (year)",
        "Grid: 36 rows from 2019-01 to 2021-12, every month; a season of 12 rows",
        "Gaps: 2 missing values in 1 gap: 2 from 2020-03",
        "First: 2019-01: 0.5 2019-02: 1.5 2019-03: 2.5",
        "Last: 2021-10: 33.5 2021-11: 34.5 2021-12: 35.5",
        "delimiter ',' --delimiter",
        "-99 missing, as the file says --missing none",
    }
    assert any("Left out the column 'Total'" in line for line in lines)


def test_an_option_replaces_its_guess(run):
    found = json.loads(
        run("inspect", CROSSED, "--json", "--missing", "none", "--delimiter", ",").out
    )
    assert found["series"][0]["lowest"] == {"time": "2020-03", "value": -99}
    assert "delimiter" not in [guess["subject"] for guess in found["guesses"]]
    assert (found["error"], found["series"][0]["missing"]) == (None, 0)


def test_a_file_in_doubt_is_shown_as_far_as_it_is_read(run):
    captured = run("inspect", "year,a,b\n2019,5 ms,7\n2020,6 ms,9\n2021,4 ms,8\n", status=2)
    assert "2 a numbers 5 ms -" in " ".join(captured.out.split())
    assert "Several columns could be the values: 'a', 'b'" in captured.err


def test_many_series(run):
    out = " ".join(run("inspect", SHOPS + "East,2019,dry\n", "--by", "shop").out.split())
    assert "South 3 0 2019 2021 every year 0.5 2.5" in out
    assert "East: Line 8, column 'v': the text 'dry'" in out


def test_names_cannot_reach_the_terminal_as_codes(run):
    assert "\x1b" not in run("inspect", listing("year,\x1b[2Jv", YEARS, " p")).out


def test_it_does_not_import_jax(tmp_path):
    (path := tmp_path / "in.csv").write_text(CROSSED)
    command = [sys.executable, "-X", "importtime", "-m", "ssm_zoo", "inspect", path]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"jax", "jaxlib", "numpyro"}


def test_a_command_gives_for_a_download_what_it_gives_for_the_clean_file(run):
    values = np.random.default_rng(0).normal(size=36).round(2)
    clean = pd.Series(values, pd.period_range("2019-01", periods=36, freq="M"), name="value")
    rows = [
        [year, *(f"{v} p" for v in own)]
        for year, own in zip(YEARS, values.reshape(3, 12), strict=True)
    ]
    results = [
        json.loads(run("segment", content, "--max-order", "0", "--json").out)
        for content in (clean.to_csv(), text(["Year", *MONTHS], *rows))
    ]
    assert results[0] == results[1]


def monitored(path, **options):
    reading = {"source": str(path), **options}
    if inputs.is_by_lines(reading, False, False):
        batches, _ = inputs.by_lines(reading, Place(), 3, False, False)
    else:
        batches, _ = inputs.whole(reading, False, False)
    return [record.values[0] for batch in batches for record in batch]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text(["Year", *MONTHS], *crossed(YEARS, 12)), {}),
        (listing("year,v\n2019,7\n2020,7", [f"{y} {m}" for y in YEARS for m in MONTHS]), {}),
        (
            listing(
                "year,month,v", [f"{y if m == 'Jan' else ''},{m}" for y in YEARS for m in MONTHS]
            ),
            {},
        ),
        (
            listing("shop,t,v\nSouth,0,7", [f"North,{t}" for t in range(36)]),
            {"where": ["shop=North"]},
        ),
    ],
    ids=["crossed", "stacked", "years carried down", "one of several"],
)
def test_the_monitor_reads_whole_a_file_whose_lines_are_not_observations(
    tmp_path, content, options
):
    (path := tmp_path / "in.csv").write_text(content)
    assert monitored(path, **options) == counting(36)


def streamed(*batches):
    lines = iter(enumerate((line for batch in batches for line in batch), 1))
    columns, records = stream.opened(iter([[next(lines) for _ in b] for b in batches]), 3, None, {})
    return columns, [record for batch in records for record in batch]


def test_a_stream_keeps_its_first_unit_and_its_declared_code():
    first = ["Missing: -99", "t,v", "1,900 ms", "2,800 ms", "3,700 ms"]
    columns, records = streamed(
        first, [f"{t},1.5 s" for t in range(4, 12)], ["12,-99"], ["13,5 kg"]
    )
    np.testing.assert_array_equal(
        [r.values[0] for r in records[:-1]], [900, 800, 700, *[1500] * 8, np.nan]
    )
    assert "same unit" in records[-1].problem
    assert columns.units == {"1": "ms"}


@pytest.mark.parametrize("content", [CROSSED, listing("t,v", [2019, 2020, "2020Q1", "2020Q2"])])
def test_a_cross_table_or_a_stack_is_no_stream(content):
    with pytest.raises(DataError, match="one observation a line"):
        streamed(content.splitlines())


def test_a_label_gets_an_installed_font_that_has_its_letters(tmp_path, monkeypatch):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 900))
    pen.lineTo((900, 0))
    pen.closePath()
    font, glyph, names = FontBuilder(1000), pen.glyph(), [".notdef", "sign"]
    font.setupGlyphOrder(names)
    font.setupCharacterMap(dict.fromkeys(map(ord, "销量"), "sign"))
    font.setupGlyf(dict.fromkeys(names, glyph))
    font.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Two Signs", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "font.ttf")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    font_manager.fontManager.addfont(tmp_path / "font.ttf")
    figure = sz.charts.shewhart(pd.Series(np.cos(np.arange(30.0)), name="销量 (t)")).plot()
    (label,) = [each for each in figure.findobj(Text) if "销量" in each.get_text()]
    with recorded_warnings() as caught:
        save_figure(lambda: figure, tmp_path / "plot.png")
    assert caught == []
    assert len(label.get_fontfamily()) == 2
