"""Many streams in one process, and stamps that need merging: in Python and from the command."""

import json
import signal
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.detection.monitor.tracking import tracker
from ssm_zoo.errors import DataError, DataNotice

DAYS = pd.date_range("2024-01-01", periods=60, freq="2D", name="day")  # With no season.
WIDE = pd.DataFrame(np.random.default_rng(0).normal(0, 1, (60, 2)), DAYS, ["a", "b"])
WIDE.loc[DAYS[40], "a"] += 9
WIDE.loc[DAYS[50] :, "b"] += 8
WIDE = WIDE.round(3)  # So that every format holds exactly these values.
LONG = WIDE.rename_axis(columns="host").stack().rename("load").reset_index()
LINES = LONG.to_csv(index=False).splitlines(keepends=True)


@pytest.fixture(scope="module")
def alone():
    return {
        name: sz.Monitor(y[:30]).update(y[30:])["prediction"].tolist() for name, y in WIDE.items()
    }


def predictions(reports):
    return pd.DataFrame(reports).groupby("series")["prediction"].agg(list).to_dict()


def test_each_stream_is_as_it_would_be_alone_and_shares_the_code(alone, tmp_path):
    compiled = tracker._advance._cache_size()
    monitors = sz.Monitors(LONG[:60], id="host")
    news = [monitors.update(LONG[60:82])]
    monitors.save(tmp_path / "state")
    monitors = sz.load(tmp_path / "state")
    news += [monitors.update(LONG[82:100])]
    news += [monitors.update(values, day) for day, values in WIDE[50:].iterrows()]
    assert predictions(pd.concat(news)) == alone
    found = monitors.events[["series", "row", "kind"]].values.tolist()
    assert found == [["a", 40, "outlier"], ["b", 50, "level"]]
    assert tracker._advance._cache_size() == compiled
    with pytest.raises(DataError, match="many monitors"):
        sz.Monitor.load(tmp_path / "state")


def test_a_bad_stream_stops_no_other(alone):
    with pytest.warns(DataNotice, match="'short'.*too short"):
        monitors = sz.Monitors({**dict(WIDE[:30].items()), "short": WIDE["a"][:4]})
    with pytest.warns(DataNotice, match="infinite|no monitor"):
        news = monitors.update({"a": np.inf, "new": 1.0, "b": WIDE["b"].iloc[30]})
    assert predictions(news) == {"b": alone["b"][:1]}
    assert monitors.failures["series"].tolist() == ["short", "a", "new"]
    assert predictions(monitors.update({"a": 0.0})) == {"a": alone["a"][:1]}
    assert monitors.failures["series"].tolist() == ["short", "new"]


@pytest.mark.parametrize("form", ["csv", "jsonl", "xlsx", "no times", "history"])
def test_the_command_gives_the_same(run, alone, tmp_path, form):
    path, options = tmp_path / "in.csv", ["--by", "host"]
    if form == "jsonl":
        LONG.to_json(path := tmp_path / "in.jsonl", orient="records", lines=True, date_format="iso")
    elif form == "xlsx":
        LONG.to_excel(path := tmp_path / "in.xlsx", index=False)
    elif form == "history":
        LONG[:60].to_csv(tmp_path / "past.csv", index=False)
        LONG[60:].to_csv(path, index=False)
        options += ["--history", tmp_path / "past.csv"]
    else:
        LONG.iloc[:, int(form == "no times") :].to_csv(path, index=False)
    assert predictions(run(path, *options)[0]) == alone


@pytest.mark.parametrize("replayed", [True, False])
@pytest.mark.parametrize("timed", [True, False])
def test_it_resumes_with_histories_that_are_not_yet_complete(run, alone, tmp_path, replayed, timed):
    lines = LINES if timed else [line.split(",", 1)[1] for line in LINES]
    options, stops = ("-", "--by", "host", "--state", tmp_path / "s"), [0, 21, 60, 84, 121]
    parts = [lines[0 if replayed else a : b] for a, b in pairwise(stops)]
    assert predictions([r for part in parts for r in run(*options, lines=part)[0]]) == alone
    assert "needs --by" in run("-", "--state", tmp_path / "s", lines=lines, code=2)[1]


def test_bad_lines_and_a_stream_that_cannot_start_stop_no_other(run, alone):
    bad = ["2024-03-11,a,oops\n", "2024-01-03,b,1\n", "2024-03-11,,1\n", "2024-03-11,c,1\n"]
    reports, err = run("-", "--by", "host", lines=LINES[:71] + bad + LINES[71:], code=2)
    assert predictions(reports) == alone
    for words in ("'a': Line 72", "'b': Line 73", "Line 74", "'c': It cannot", "Refused 4 lines"):
        assert words in err


@pytest.mark.slow
@pytest.mark.ci
def test_many_streams_resume_after_a_kill(run, alone, tmp_path):
    options = ["-", "--by", "host", "--state", str(tmp_path / "state")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-m", "ssm_zoo", "monitor", *options], **pipes) as child:
        try:
            child.stdin.writelines(LINES[:61])
            reports = []
            for line in LINES[61:84]:
                child.stdin.write(line)
                reports.append(json.loads(child.stdout.readline()))
            child.stdin.writelines(LINES[84:110])
        finally:
            child.kill()
        reports += [json.loads(line) for line in child.stdout if line.endswith("\n")]
    assert child.returncode == -signal.SIGKILL
    sent = {(report["series"], report["row"]) for report in reports}
    later = run(*options, lines=LINES)[0]
    reports += [r for r in later if not (r.get("repeated") and (r["series"], r["row"]) in sent)]
    assert predictions(reports) == alone


@pytest.fixture(scope="module")
def uneven():
    """About six values in every ten minutes, some of them at one time."""
    rng = np.random.default_rng(1)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 600, 360)), "min")
    return pd.Series(rng.normal(0, 1, 360).round(2), times.rename("time"), name="v")


@pytest.mark.parametrize("summary", ["mean", "sum", "last"])
def test_live_rows_are_those_of_pandas(uneven, tmp_path, summary):
    monitor = sz.Monitor(uneven[:200], resample=f"10min:{summary}", period=1)
    first = monitor.update(uneven[200:263])
    monitor.save(tmp_path / "state")
    monitor = sz.load(tmp_path / "state")
    found = pd.concat([first, *(monitor.update(v, t) for t, v in uneven[263:].items())])
    expected = uneven.groupby(uneven.index.floor("10min")).agg(summary)
    expected = expected[uneven.index[199].floor("10min") :][:-1]
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found["value"].astype(float), expected, atol=1e-12)


def test_the_command_resamples_a_pipe_across_a_stop_within_a_row(run, uneven, tmp_path):
    lines = uneven.to_csv().splitlines(keepends=True)
    options = "-", "--resample", "10min", "--start", 30, "--period", 1
    whole, _ = run(*options, lines=lines)
    means = uneven.groupby(uneven.index.floor("10min")).mean()
    np.testing.assert_allclose([r["value"] for r in whole], means[-len(whole) :], atol=1e-12)
    for name, parts in (("on", (lines[:264], lines[264:])), ("again", (lines[:264], lines))):
        runs = [run(*options, "--state", tmp_path / name, lines=part)[0] for part in parts]
        assert runs[0] + runs[1] == whole[:-1]


def test_stamps_that_drift_within_days_take_the_nearest_row():
    rng, even = np.random.default_rng(2), pd.date_range("2024-01-01", periods=80, freq="5min")
    y = pd.Series(rng.normal(size=80), even + pd.to_timedelta(rng.integers(-70, 70, 80), "s"))
    with pytest.warns(DataNotice, match="uneven"):
        monitor = sz.Monitor(y[:50])
    assert monitor.update(y[50:].drop(y.index[60:63]))["row"].tolist() == [
        *range(50, 60),
        *range(63, 80),
    ]
