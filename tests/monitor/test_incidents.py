"""What the default monitor makes of whole incidents, and what it learns to be routine."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_zoo as sz
from ssm_zoo.detection.monitor.calibrated.limits import limit_of

ROWS = np.arange(300)
HOURS = pd.date_range("2024-01-01", periods=1500, freq="h")


@pytest.fixture(scope="module")
def mature():
    return sz.Monitor(np.random.default_rng(0).normal(10, 1, 500))


@pytest.fixture
def monitor(mature):
    return copy.deepcopy(mature)


def noise(count=300, seed=1):
    return np.random.default_rng(seed).normal(0, 1, count)


def between(first, stop):
    return (first <= ROWS) & (stop > ROWS)


def alarms(updates, status):
    return [alarm for each in updates["alarms"] for alarm in each if alarm.status == status]


@pytest.mark.parametrize("stop", [24, 60])
def test_an_outage_is_one_event_with_its_end_and_total(monitor, stop):
    updates = monitor.update(10 + noise() - 8 * between(20, stop))
    (opened,), (closed,) = alarms(updates, "confirmed"), alarms(updates, "closed")
    assert (opened.event, opened.row, opened.row_end) == (closed.event, 520, None)
    assert (closed.kind, closed.row, closed.row_end) == (
        "temporary",
        520,
        pytest.approx(499 + stop, abs=1),
    )
    assert closed.total == pytest.approx(-8 * (stop - 20), abs=4 * np.sqrt(stop - 20))
    event = monitor.events.iloc[-1]
    assert (event["kind"], event["row_end"], event["total"]) == (
        "temporary",
        closed.row_end,
        closed.total,
    )


def test_an_incident_that_worsens_has_grown(monitor):
    updates = monitor.update(10 + noise() + 5 * between(20, 45) + 20 * between(30, 45))
    (opened,), (grown,) = alarms(updates, "confirmed"), alarms(updates, "grown")
    assert (grown.event, grown.row) == (opened.event, 520)
    assert alarms(updates, "closed")[0].size == pytest.approx(25, abs=3)


def test_two_steps_are_two_events_that_last(monitor):
    monitor.update(10 + noise() + 5 * (ROWS >= 20) + 5 * (ROWS >= 70))
    events = monitor.events.query("row >= 500")
    assert events[["row", "kind"]].values.tolist() == [[520, "level"], [570, "level"]]
    assert events["row_end"].isna().all()


def test_a_lasting_shift_does_not_swallow_a_far_larger_one(monitor):
    updates = monitor.update(10 + noise() + 2 * (ROWS >= 20) + np.clip(ROWS - 200, 0, 30))
    assert [alarm.row // 100 for alarm in alarms(updates, "confirmed")] == [5, 7]


def test_a_slow_climb_is_caught_before_any_value_is_far_out(monitor):
    updates = monitor.update(10 + noise() + 0.03 * ROWS)
    assert len(alarms(updates, "confirmed")) <= 2
    assert len(alarms(updates[:90], "confirmed")) == 1


def test_a_sensor_that_sticks_at_a_usual_value(monitor):
    y = 10 + noise()
    y[20:100] = y[19]
    updates = monitor.update(y)
    (opened,), (closed,) = alarms(updates[:40], "confirmed"), alarms(updates, "closed")
    assert opened.note.startswith("stuck at")
    assert (closed.event, closed.row, closed.row_end) == (opened.event, 520, 599)
    assert (updates["high"] - updates["low"]).iloc[105] == pytest.approx(3.92, rel=0.2)


@pytest.mark.parametrize("ratio", [0.2, 4.0])
def test_a_change_of_variance_is_one_event(monitor, ratio):
    monitor.update(10 + noise() * np.where(ROWS >= 20, ratio, 1))
    ((row, kind, size),) = monitor.events.query("row >= 500")[["row", "kind", "size"]].values
    assert (row, kind) == (pytest.approx(520, abs=16), "variance")
    assert size == pytest.approx(ratio, rel=0.5)  # From 32 values, with an error of 18%.


def test_a_nightly_job_is_news_only_when_it_fails():
    y = pd.Series(10 + noise(700) + 30 * (HOURS[:700].hour == 3), HOURS[:700])
    y["2024-01-25 03:00"] -= 30
    found = alarms(sz.Monitor(y[:120]).update(y[120:]), "confirmed")
    assert [(str(a.time), round(a.size, -1)) for a in found] == [("2024-01-25 03:00:00", -30)]


def test_switching_between_two_values_is_routine():
    switches = np.random.default_rng(2).random(2000) < 0.03
    y = 10 + 20 * (np.cumsum(switches) % 2) + 0.3 * noise(2000)
    y[1800] = 60
    rows = [alarm.row for alarm in alarms(sz.Monitor(y[:500]).update(y[500:]), "confirmed")]
    assert 1800 in rows
    assert len(rows) <= 4 < switches[500:].sum() / 10


def test_seasons_that_the_history_was_too_short_for_are_picked_up():
    usual = 50 + 10 * np.sin(2 * np.pi * HOURS.hour / 24) - 15 * (HOURS.day_of_week > 4)
    y = pd.Series(usual + noise(1500), HOURS)
    monitor = sz.Monitor(y[:30])
    late = monitor.update(y[30:])[-336:]
    assert "periods of 24 and 168" in repr(monitor)
    assert (late["prediction"] - usual[-336:]).abs().mean() < 0.6
    assert len(alarms(late, "confirmed")) <= 1


def test_sparse_counts_get_no_negative_bound():
    y = np.random.default_rng(3).poisson(0.7, 500).astype(float)
    y[450] = 14
    updates = sz.Monitor(y[:200]).update(y[200:])
    assert updates["low"].min() == 0
    assert 450 in [alarm.row for alarm in alarms(updates, "confirmed")]
    assert len(alarms(updates, "confirmed")) <= 2


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_heavy_tails_keep_the_band_in_any_units(unit):
    y = unit * np.random.default_rng(4).standard_t(3, 1000)
    updates = sz.Monitor(y[:400]).update(y[400:])
    width = (updates["high"] - updates["low"]).median() / unit
    assert width == pytest.approx(2 * stats.t.ppf(0.975, 3), rel=0.25)


@pytest.mark.parametrize(("law", "every"), [(stats.norm(), 10**4), (stats.t(3), 300)])
def test_a_limit_is_the_quantile_of_its_rate(law, every):
    """The height of the 27th peak has an error of 7% under t(3)."""
    limit = limit_of(law.rvs(8000, random_state=np.random.default_rng(5)), 1, every, 1.0, 0.0)
    assert limit[1:] == pytest.approx([law.isf(1 / every)] * 2, rel=0.25)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("law", [stats.t(3), stats.nbinom(0.3, 0.05)], ids=["t3", "counts"])
def test_the_rate_of_false_alarms_is_borne_where_the_model_is_wrong(law):
    y = law.rvs(6500, random_state=np.random.default_rng(6)).astype(float)
    updates = sz.Monitor(y[:500], false_alarm_every=200).update(y[500:])
    assert 30 / 5 <= len(alarms(updates, "confirmed")) <= 2 * 30


def test_the_wait_may_be_a_time():
    y = pd.Series(noise(60), HOURS[:60])
    assert sz.Monitor(y, false_alarm_every="week")._watch.plan.every == 168
    for wrong in ("soon", 3, "hour", np.nan):
        with pytest.raises(ValueError, match="false_alarm_every"):
            sz.Monitor(y, false_alarm_every=wrong)
    with pytest.raises(ValueError, match="no dates"):
        sz.Monitor(noise(60), false_alarm_every="week")
    with pytest.raises(ValueError, match="default monitor"):
        sz.Monitor(y, sz.models.local_level, false_alarm_every=100)


def test_a_reload_in_the_midst_of_an_incident_and_before_a_refit_changes_nothing(monitor, tmp_path):
    y, other = 10 + noise() - 8 * between(20, 60), copy.deepcopy(monitor)
    expected, parts = monitor.update(y), []
    for part in np.split(y, [22, 45, 70]):
        parts.append(other.update(part))
        other.save(tmp_path / "state")
        other = sz.load(tmp_path / "state")
    pd.testing.assert_frame_equal(pd.concat(parts), expected, check_exact=True)


def test_the_plot_has_the_values_the_band_and_the_incident(monitor):
    y = 10 + noise() - 8 * between(20, 60)
    monitor.update(y)
    (panel,) = monitor.plot(last=300).axes
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), y)
    assert len(panel.collections) == 1
    assert [text.get_text()[:9] for text in panel.texts] == ["temporary"]
