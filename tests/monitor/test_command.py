"""`ssm-zoo monitor`, and its reader."""

import errno
import io
import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.cli.monitoring.session import claimed

VALUES = np.random.default_rng(4).normal(0, 1, 90).round(3)
VALUES[45] += 9
VALUES[65:] += 8
DAYS = pd.date_range("2024-01-01", periods=90)
DATED = ["day,sales\n"] + [f"{d:%Y-%m-%d},{v}\n" for d, v in zip(DAYS, VALUES, strict=True)]
PLAIN = ["sales\n"] + [f"{value}\n" for value in VALUES]


@pytest.fixture(scope="module")
def expected():
    return sz.Monitor(VALUES[:30]).update(VALUES[30:])["prediction"].tolist()


def predictions(reports):
    return [report["prediction"] for report in reports]


def test_it_writes_a_line_for_each_observation(run, expected):
    reports, _ = run("-", lines=DATED)
    assert predictions(reports) == expected
    assert reports[0]["time"] == "2024-01-31"
    alarms = [a for report in reports for a in report["alarms"] if a["status"] == "confirmed"]
    assert [(a["time"], a["kind"]) for a in alarms] == [
        ("2024-02-15", "outlier"),
        ("2024-03-06", "level"),
    ]


@pytest.mark.parametrize("lines", [DATED, PLAIN], ids=["dated", "plain"])
def test_a_growing_file_with_a_half_written_line(run, expected, tmp_path, lines):
    data, state = tmp_path / "sales.csv", tmp_path / "state"
    data.write_text("".join(lines[:48]) + lines[48][:-3])
    first, err = run(data, "--state", state)
    assert "no line end yet" in err
    assert run(data, "--state", state)[0] == []
    data.write_text("".join(lines))
    second, _ = run(data, "--state", state)
    assert predictions(first + second) == expected
    assert sz.Monitor.load(state).rows == 90


@pytest.mark.parametrize("lines", [DATED, PLAIN], ids=["dated", "plain"])
def test_a_pipe_may_go_on_or_start_again(run, expected, tmp_path, lines):
    parts = lines[:41], lines[41:42], lines[42:60], lines[42:70], lines
    reports = [r for part in parts for r in run("-", "--state", tmp_path / "s", lines=part)[0]]
    assert predictions(reports) == expected


def test_an_edited_file_without_times_is_refused(run, tmp_path):
    data, state = tmp_path / "sales.csv", tmp_path / "state"
    data.write_text("".join(PLAIN[:50]))
    run(data, "--state", state)
    before = state.read_bytes()
    for row in (3, 40):
        data.write_text("".join(PLAIN[:row] + PLAIN[row + 1 :]))
        reports, err = run(data, "--state", state, code=2)
        assert (reports, state.read_bytes()) == ([], before)
        assert "have changed" in err


def test_bad_lines_are_refused_and_the_rest_taken(run, expected, tmp_path):
    bad = [DATED[35], "2024-02-10,oops\n", "soon,1\n", "#DIV/0!,1\n", "\n", "# a note\n", DATED[0]]
    lines, state = DATED[:41] + bad + DATED[41:], tmp_path / "state"
    reports, err = run("-", "--state", state, lines=lines, code=2)
    assert predictions(reports) == expected
    assert "Line 42: '2024-02-04 00:00:00' is late or repeated" in err
    assert "Refused 4 lines" in err
    assert "Line" not in run("-", "--state", state, lines=lines)[1]


def test_a_history_file_and_other_spellings(run, expected, tmp_path):
    (tmp_path / "past.csv").write_text("".join(DATED[:31]))
    pairs = list(zip(DAYS, VALUES, strict=True))[30:]
    for lines in (
        [json.dumps({"time": str(day), "value": value}) + "\n" for day, value in pairs],
        [f"{day:%d.%m.%Y};{str(value).replace('.', ',')}\r\n" for day, value in pairs],
        PLAIN[31:],
        DATED[31:32],
    ):
        reports, _ = run("-", "--history", tmp_path / "past.csv", lines=lines)
        assert predictions(reports) == expected[: len(lines)]


def test_reports_that_may_not_have_been_written_are_repeated(run, tmp_path, monkeypatch):
    def stop(*_, **__):
        raise OSError("The pipe broke.")

    state = tmp_path / "state"
    run("-", "--state", state, lines=DATED[:46])
    with monkeypatch.context() as patch:
        patch.setattr("ssm_zoo.cli.monitoring.outbox.print", stop, raising=False)
        run("-", "--state", state, lines=DATED[46:47], code=2)
    reports, _ = run("-", "--state", state, lines=DATED[:48])
    assert [(r["row"], r.get("repeated")) for r in reports] == [(45, True), (46, None)]
    assert reports[0]["alarms"]


@pytest.fixture
def trickle(monkeypatch):
    """Lines come one at a time, as from a live pipe."""
    monkeypatch.setattr("ssm_zoo.data.io.lines._chunks", lambda file, *_: iter(file))


def spelt(times, form, values=VALUES):
    return ["when\tv\n"] + [f"{t:{form}}\t{v}\n" for t, v in zip(times, values, strict=False)]


@pytest.mark.parametrize(
    ("times", "form"),
    [
        (pd.date_range("2015-01-01", periods=90, freq="MS"), "%m/%d/%Y"),
        (pd.date_range("2024-01-01", periods=90, freq="20min"), "%d/%m/%Y %H:%M"),
        (pd.date_range("2024-01-01", periods=90, freq="20min"), "%m/%d/%Y %H:%M"),
    ],
)
def test_the_order_of_day_and_month_is_settled_once(run, trickle, tmp_path, times, form):
    lines, options = (
        spelt(times, form),
        ("-", "--start", 30, "--period", 1, "--state", tmp_path / "s"),
    )
    reports = run(*options, lines=lines[:80])[0] + run(*options, lines=lines[80:])[0]
    assert [pd.Timestamp(report["time"]) for report in reports] == list(times[30:])


def test_the_decimal_mark_is_settled_once(run, trickle, tmp_path):
    values = 900 + 2 * np.arange(90)
    lines = spelt(DAYS, "%Y-%m-%d", [f"{value:,}" for value in values])
    first, err = run("-", "--state", tmp_path / "s", lines=lines[:53])
    assert err.count("Read '1,000' as 1000") == 1
    second, _ = run("-", "--state", tmp_path / "s", lines=lines[53:])
    assert [report["value"] for report in first + second] == values[30:].tolist()


def test_stamps_with_jitter_are_taken_and_resumed(run, expected, tmp_path):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-600, 600, 90), "s")
    lines, options = spelt(DAYS + jitter, "%Y-%m-%d %H:%M:%S"), ("-", "--state", tmp_path / "s")
    first, _ = run(*options, lines=lines[:50] + lines[51:60])
    assert predictions(first[:19]) == expected[:19]
    later, err = run(*options, lines=lines[45:], code=2)
    assert [report["row"] for report in later] == list(range(59, 90))
    assert "Line 6: 2024-02-19" in err


def mistyped(line):
    return [*DATED[:line], DATED[line].replace("2024", "2025"), *DATED[line + 1 :]]


@pytest.mark.parametrize("line", [12, 30, 50])
def test_a_mistyped_year_is_refused_once(run, tmp_path, line):
    options = "-", "--state", tmp_path / "state"
    reports, err = run(*options, lines=mistyped(line), code=2)
    assert f"Line {line + 1}: 2025" in err
    assert (reports[-1]["time"], len(reports)) == ("2024-03-30", 60 - (line > 30))
    assert "Line" not in run(*options, lines=mistyped(line))[1]


def test_a_line_that_is_mended_too_late_is_refused_once(run, tmp_path):
    options = "-", "--state", tmp_path / "state"
    run(*options, lines=mistyped(50), code=2)
    assert "Line 51: 2024-02-19 comes too late" in run(*options, lines=DATED, code=2)[1]
    assert "Passed over 90 lines" in run(*options, lines=DATED)[1]


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_a_last_line_can_be_mended_in_time(run, expected, tmp_path, suffix):
    data, reports = tmp_path / f"sales.{suffix}", []
    for lines in (mistyped(50)[:51], DATED):
        text = "".join(lines)
        as_json = pd.read_csv(io.StringIO(text)).to_json(orient="records")
        data.write_text(text if suffix == "csv" else as_json)
        reports += run(data, "--state", tmp_path / "state")[0]
    assert predictions(reports) == pytest.approx(expected, rel=1e-12)


def test_a_true_leap_is_kept_until_the_next_line(run, tmp_path):
    whole, _ = run("-", lines=DATED[:41] + DATED[60:62])
    assert [report["row"] for report in whole[-3:]] == [39, 59, 60]
    assert run("-", lines=DATED[:41] + DATED[60:61])[0] == whole[:-1]
    parts = DATED[:41], DATED[60:61], DATED[60:61], DATED[61:62]
    runs = [run("-", "--state", tmp_path / "s", lines=part) for part in parts]
    assert [reports for reports, _ in runs] == [whole[:-2], [], [], whole[-2:]]
    assert "waits for a later line" in runs[1][1]


def test_new_lines_behind_the_monitor_are_refused(run, tmp_path):
    lines = DATED[:41] + DATED[80:82]
    run("-", "--state", tmp_path / "s", lines=lines)
    _, err = run("-", "--state", tmp_path / "s", lines=lines + DATED[41:44], code=2)
    assert "Refused 3 lines" in err


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.FileLock.acquire", fail)
    with pytest.warns(UserWarning, match="cannot lock"), claimed(tmp_path / "state"):
        pass


def test_refusals(run, tmp_path):
    state = tmp_path / "state"
    with claimed(state):
        assert "Another monitor" in run("-", "--state", state, lines=DATED, code=2)[1]
    assert "no data" in run("-", code=2)[1]
    assert "too short" in run("-", lines=DATED[:6], code=2)[1]
    assert "no file" in run(tmp_path / "absent.csv", code=2)[1]
    state.write_text("my notes")
    assert "not a saved monitor" in run("-", "--state", state, lines=DATED, code=2)[1]
    assert state.read_text() == "my notes"


@pytest.mark.slow
@pytest.mark.ci
def test_it_answers_at_once_and_resumes_after_a_kill(run, expected, tmp_path):
    state = tmp_path / "state"
    command = [sys.executable, "-m", "ssm_zoo", "monitor", "-", "--state", str(state)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, **pipes) as process:
        try:
            process.stdin.writelines(DATED[:31])
            reports = []
            for line in DATED[31:48]:
                process.stdin.write(line)
                reports.append(json.loads(process.stdout.readline()))
            assert "Another monitor" in run("-", "--state", state, code=2)[1]
            process.stdin.writelines(DATED[48:80])
        finally:
            process.kill()
        reports += [json.loads(line) for line in process.stdout if line.endswith("\n")]
    assert process.returncode == -signal.SIGKILL
    later, _ = run("-", "--state", state, lines=DATED)
    sent = {report["row"] for report in reports}
    reports += [
        report for report in later if not (report.get("repeated") and report["row"] in sent)
    ]
    assert predictions(reports) == expected


def test_the_receipt_of_release_1_is_kept(tmp_path):
    (tmp_path / "state.lock").write_bytes(b"%20d" % 41)
    for _ in range(2):
        with claimed(tmp_path / "state") as receipt:
            assert receipt.covers(41)
            assert not receipt.covers(42)
