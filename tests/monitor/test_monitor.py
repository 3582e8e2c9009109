"""`sz.Monitor` with its default model."""

import copy
import json
import zipfile
from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.detection.monitor import saving
from ssm_zoo.detection.monitor.tracking import tracker
from ssm_zoo.errors import DataError, DataNotice, ModelError


def noise(count, seed=1):
    return np.random.default_rng(seed).normal(10, 1, count)


def eventful():
    y = noise(60)
    y[10] += 7
    y[25:] += 6
    y[[5, 40, 41]] = np.nan
    return y


def story(updates):
    return [(a.status, a.kind, a.row) for alarms in updates["alarms"] for a in alarms]


def test_the_history_has_the_events_of_detect(monitor, history):
    expected, found = sz.detect(history).events, monitor.events
    assert list(found.columns) == [*expected.columns, "provisional"]
    assert found[["time", "row", "kind"]].values.tolist() == [[history.index[30], 30, "outlier"]]
    assert found["size"][0] == pytest.approx(expected["size"][0], abs=0.3)
    assert (found["row_end"][0], found["total"][0]) == (30, found["size"][0])
    assert not found["provisional"].any()


def test_a_spike_is_provisional_until_the_lag_has_passed(monitor):
    update = monitor.update(18.0)
    assert (update.time, update.row) == (pd.Timestamp("2024-03-01"), 60)
    assert update.low < update.prediction < update.high < 13
    assert update.surprise > 5
    assert update.tail < 1e-6
    assert [alarm.status for alarm in update.alarms] == ["provisional"]
    monitor.update([10.0, np.nan, np.nan, 10.3, 9.8])
    assert monitor.events["provisional"].tolist() == [False, True]
    (last,) = monitor.update(10.0).alarms
    assert (last.status, last.kind, last.row) == ("confirmed", "outlier", 60)
    assert last.event == update.alarms[0].event
    assert last.size_low < 8 < last.size_high


def test_a_step_is_retyped_and_a_false_start_withdrawn(monitor):
    other = copy.deepcopy(monitor)
    assert story(monitor.update([17.0] * 5)) == [
        ("provisional", "outlier", 60),
        ("retyped", "level", 60),
        ("confirmed", "level", 60),
    ]
    found = story(other.update([13.2, 13.2, 13.2, 10.5, 7.0, 8.0, 10.0, 10.0, 10.0]))
    assert [status for status, *_ in found] == ["provisional", "withdrawn"]
    assert len(other.events) == 1


def test_rates_of_errors_and_of_right_kinds(started):
    rng = np.random.default_rng(2)
    quiet = copy.deepcopy(started).update(rng.normal(10, 1, 2000))
    assert sum(status == "confirmed" for status, *_ in story(quiet)) <= 4
    assert quiet["value"].between(quiet["low"], quiet["high"]).mean() == pytest.approx(0.95, 0.02)
    for kind, effect in (("outlier", 6 * np.eye(5)[0]), ("level", 5)):
        runs = [copy.deepcopy(started).update(rng.normal(10, 1, 5) + effect) for _ in range(50)]
        assert np.mean([("confirmed", kind, 60) in story(run) for run in runs]) >= 0.9


@pytest.mark.slow
def test_probabilities_agree_with_the_batch_sampler(history):
    """The Monte Carlo errors are about 0.04 for the filter and 0.02 for the sampler."""
    started = sz.Monitor(history, partial(sz.models.anomalies, expected_events=0.6), period=1)
    for tail in ([14.0, 10, 9.5, 10.5, 10], [11.9] * 5):
        monitor = copy.deepcopy(started)
        monitor.update(tail)
        y = np.r_[history, tail]
        same = {"model": sz.models.anomalies, "expected_events": 0.64}
        batch = sz.detect(y[1:], period=1, draws=1000, **same).events.iloc[-1]
        online = monitor.events.iloc[-1]
        assert (online["row"], online["kind"]) == (batch["row"] + 1, batch["kind"])
        assert online["probability"] == pytest.approx(batch["probability"], abs=0.15)


def test_single_updates_one_pass_and_a_reload_are_the_same(started, tmp_path):
    y, (whole, single, saved) = eventful(), (copy.deepcopy(started) for _ in range(3))
    expected, compiled = whole.update(y), tracker._advance._cache_size()
    times = pd.date_range("2024-03-01", periods=60)
    seen = ~np.isnan(y)
    updates = [single.update(value, time) for value, time in zip(y[seen], times[seen], strict=True)]
    assert [u.prediction for u in updates] == expected["prediction"][seen].tolist()
    first = saved.update(pd.Series(y, times)[:27])
    assert saved.events["provisional"].any()
    saved.save(tmp_path / "state")
    saved = sz.load(tmp_path / "state")
    pd.testing.assert_frame_equal(
        pd.concat([first, saved.update(y[27:])]), expected, check_exact=True
    )
    for other in (single, saved):
        pd.testing.assert_frame_equal(other.events, whole.events, check_exact=True)
    assert whole.events[["row", "kind"]].values.tolist()[1:] == [[70, "outlier"], [85, "level"]]
    assert tracker._advance._cache_size() == compiled


@pytest.mark.parametrize(
    ("value", "time", "x", "message"),
    [
        (1.0, "2024-02-29", None, "late or repeated"),
        (1.0, pd.Timestamp("2019-05-01"), None, "late or repeated"),
        (1.0, "2024-03-01 12:30", None, "not among the next"),
        (1.0, "2924-03-01", None, "not among the next"),
        (1.0, "soon", None, "not among the next"),
        ([1.0, 2.0], ["2024-03-02", "2024-03-02"], None, "late or repeated"),
        ([1.0, 2.0], "2024-03-02", None, "one time for each"),
        ([1.0, np.inf], None, None, "infinite"),
        (np.inf, None, None, "infinite"),
        ("many", None, None, "must be a number"),
        (np.ones((3, 2)), None, None, "select one"),
        (1.0, None, 2.0, "takes no x"),
    ],
)
def test_a_refusal_leaves_the_state_as_it_was(started, monitor, value, time, x, message):
    with pytest.raises(DataError, match=message):
        monitor.update(value, time, x)
    assert monitor.update(10.0) == copy.deepcopy(started).update(10.0)


@pytest.mark.parametrize("size", [50.0, 1e6, 1e37])
def test_a_wild_value_is_one_outlier_and_spoils_nothing(monitor, size):
    after = monitor.update(np.r_[10 + size, noise(30)])
    assert after["surprise"].iloc[0] > 10
    assert monitor.events[["row", "kind"]].values.tolist()[1:] == [[60, "outlier"]]
    assert monitor.events["size"][1] == pytest.approx(size, rel=0.05)
    assert after["high"].iloc[3:].between(11, 14).all()


def test_a_shift_far_beyond_the_prior_is_one_shift(monitor):
    monitor.update(noise(30) + 1e7)
    assert monitor.events[["row", "kind"]].values.tolist()[1:] == [[60, "level"]]


def test_a_shift_in_a_long_gap_is_dated_at_its_end(monitor):
    still = copy.deepcopy(monitor)
    monitor.update(pd.Series(noise(10) + 60, pd.date_range("2024-09-01", periods=10)))
    assert monitor.events["time"].tolist()[1:] == [pd.Timestamp("2024-09-01")]
    still.update(pd.Series(noise(10), pd.date_range("2026-09-01", periods=10)))
    assert len(still.events) == 1


@pytest.mark.parametrize("factor", [0.2, 4.0])
def test_it_follows_a_change_of_variance(monitor, factor):
    monitor.update(noise(200))
    after = monitor.update(10 + factor * (noise(500, seed=5) - 10))[-200:]
    assert (after["high"] - after["low"]).median() == pytest.approx(3.92 * factor, rel=0.2)
    assert monitor.params["sigma_obs"] == pytest.approx(factor, rel=0.2)


def test_memory_is_bounded_and_no_event_is_lost_silently(history):
    monitor = sz.Monitor(history, max_events=2)
    sizes = jax.tree.map(np.shape, monitor._watch.tracker.cloud)
    with pytest.warns(DataNotice, match="begun to drop"):
        found = story(
            monitor.update(
                noise(200) + 12 * (np.arange(200) % 50 == 7) * 3 ** (np.arange(200) // 50)
            )
        )
    confirmed = [row for status, _, row in found if status == "confirmed"]
    assert set(confirmed) >= {67, 117, 167, 217}
    assert monitor.events["row"].tolist() == confirmed[-2:]
    assert monitor.dropped_events == len(confirmed) - 1
    assert jax.tree.map(np.shape, monitor._watch.tracker.cloud) == sizes
    assert len(monitor._watch.ledger.seen) < 50


def test_units_do_not_matter(monitor, history):
    scaled = sz.Monitor(1e-9 * history - 1e-6)
    monitor.update(eventful())
    scaled.update(1e-9 * eventful() - 1e-6)
    assert scaled.events["row"].tolist() == monitor.events["row"].tolist()
    np.testing.assert_allclose(scaled.events["size"], 1e-9 * monitor.events["size"], rtol=0.05)


def test_under_logs_a_zero_is_an_outlier_in_the_data_units(history):
    monitor = sz.Monitor(np.exp(history / 10), log=True)
    found = monitor.update(np.r_[0.0, np.exp(noise(5) / 10)])
    assert found["prediction"].iloc[0] == pytest.approx(np.e, rel=0.05)
    event = monitor.events.iloc[-1]
    assert (event["row"], event["kind"]) == (60, "outlier")
    assert event["size"] == pytest.approx(-np.e, rel=0.1)
    assert event["percent"] < -99


def test_files_that_are_damaged_newer_or_of_another_program(monitor, tmp_path, monkeypatch):
    path = tmp_path / "state.npz"
    monitor.save(path)
    content = path.read_bytes()
    with pytest.raises(ModelError, match="not the program"):
        sz.Monitor.load(path, priors={"phi": dist.Uniform(-0.5, 0.5)})
    with zipfile.ZipFile(path) as archive, np.load(path, allow_pickle=False) as arrays:
        assert json.loads(arrays["ssm_zoo_monitor"].tobytes())["format"] == 2
        assert len(dict(arrays)) == len(archive.namelist())

    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fail)
        with pytest.raises(OSError, match="full"):
            monitor.save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [content]

    middle = len(content) // 2
    for damaged in (b"", content[:middle], content[:middle] + b"\1\2\3" + content[middle + 3 :]):
        path.write_bytes(damaged)
        with pytest.raises(DataError, match="damaged"):
            sz.Monitor.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", 3)
        monitor.save(path)
    with pytest.raises(DataError, match="Upgrade"):
        sz.Monitor.load(path)


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        ([1.0, 2.0, 4.0, 3.0], {}, "too short"),
        ([7.0] * 20, {}, "constant"),
        (noise(20), {"lag": 0}, "lag"),
        (noise(20), {"memory": 1}, "memory"),
        (noise(20) - 10, {"log": True}, "positive"),
    ],
)
def test_bad_starts(history, options, message):
    with pytest.raises(ValueError, match=message):
        sz.Monitor(history, **options)
