"""Gross outliers, gross shifts and constant stretches. Series have 100 rows, to share code."""

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.errors import DataError, DataNotice, InferenceWarning

ROWS = np.arange(100)
NOISE = np.random.default_rng(0).normal(size=100)
SHIFTED = 20 + NOISE + 6 * (ROWS >= 70)
SEASON = np.resize([8.0, -2, -9, 3], 100)
# Four standard errors of a shift between the means of 30 values and of 30 others.
SLACK = 4 * np.sqrt(2 / 30)
INT32 = 2.0**31


def put(y, rows, values):
    y = y.copy()
    y[rows] = values
    return y


DROPPED = put(100 + 5 * NOISE, ROWS >= 70, 0)


def listed(found):
    return list(zip(found.events.kind, found.events.row, strict=True))


def assert_sizes(found, expected, slack=SLACK):
    assert listed(found) == list(expected)
    np.testing.assert_allclose(found.events["size"], list(expected.values()), 1e-6, slack)


@pytest.mark.parametrize(
    ("base", "value"),
    # A base of zero rules out logs, which would shrink a positive outlier.
    [(0, 1e12), *((20, value) for value in (1e12, -INT32, -1e18, 1e300, -np.finfo(float).max))],
)
def test_a_gross_outlier_hides_no_shift(base, value):
    y = put(base + NOISE + 6 * (ROWS >= 70), 40, value)
    found = sz.detect(y)
    assert_sizes(found, {("outlier", 40): value - base, ("level", 70): 6})
    assert found.probabilities.outlier[40] == found.events.probability[0] == 1
    assert not found.log
    assert not found.warnings
    assert np.abs(found.cleaned - base).max() < 4
    np.testing.assert_array_equal(found.series.values, y)


def test_a_sentinel_is_one_outlier_with_or_without_a_shift():
    outlier = {("outlier", 40): -INT32 - 20}
    assert_sizes(sz.detect(put(SHIFTED, 40, -INT32)), outlier | {("level", 70): 6})
    assert_sizes(sz.detect(put(20 + NOISE, 40, -INT32)), outlier)


def test_sentinels_of_any_size_and_place_are_each_an_outlier():
    rows, values = [0, 5, 6, 20, 22, 50, 99], [1e30, INT32, INT32, -INT32, 1e37, -99999999, 1e9]
    found = sz.detect(put(SHIFTED, rows, values))
    expected = {("outlier", row): value - 20 for row, value in zip(rows, values, strict=True)}
    assert_sizes(
        found, dict(sorted((expected | {("level", 70): 6}).items(), key=lambda e: e[0][1]))
    )
    assert "too near the end" in found.events.note.iloc[-1]


@pytest.mark.parametrize("size", [1e9, -1e12])
def test_a_gross_shift_hides_no_other(size):
    found = sz.detect(put(SHIFTED + size * (ROWS >= 40), 10, 1e20))
    assert_sizes(found, {("outlier", 10): 1e20, ("level", 40): size, ("level", 70): 6})
    assert abs(found.events["size"][1] - size) < SLACK
    assert np.abs(found.cleaned - 20).max() < 4


@pytest.mark.slow
def test_the_saved_fit_forecasts_from_the_level_after_a_gross_shift(tmp_path):
    found = sz.detect(put(SHIFTED - 1e12 * (ROWS >= 40), 10, 1e300))
    found.fit.save(tmp_path / "fit.nc")
    forecast = sz.load(tmp_path / "fit.nc").forecast(1)
    assert abs(forecast["mean"].item() + 1e12 - 26) < SLACK


def test_a_long_run_of_sentinels_is_two_shifts():
    found = sz.detect(put(SHIFTED, slice(20, 40), -INT32))
    assert_sizes(found, {("level", 20): -INT32, ("level", 40): INT32, ("level", 70): 6})


def test_a_level_beyond_the_digits_is_found_but_not_forecast():
    with pytest.warns(InferenceWarning, match="forecasts lack 1e[+]300"):
        assert_sizes(sz.detect(NOISE + 1e300 * (ROWS >= 40)), {("level", 40): 1e300})


def test_a_negative_sentinel_does_not_prevent_logs():
    y = np.exp(ROWS / 30 + 0.05 * NOISE + 0.5 * (ROWS >= 70))
    found = sz.detect(put(y, 40, -INT32))
    assert found.log
    assert listed(found) == [("outlier", 40), ("level", 70)]
    assert abs(np.log(found.cleaned[40]) - 40 / 30) < 4 * 0.05


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (slice(70, 100), {("level", 70): -100}),
        (slice(30, 100), {("level", 30): -100}),
        (slice(0, 70), {("level", 70): 100}),
        (slice(30, 70), {("level", 30): -100, ("level", 70): 100}),
    ],
)
def test_a_drop_to_a_constant_has_the_size_of_the_level(rows, expected):
    found = sz.detect(put(100 + 5 * NOISE, rows, 0))
    assert_sizes(found, expected, 5 * SLACK)
    assert found.cleaned.notna().all()
    assert "constant from" in found.description


@pytest.mark.slow
def test_a_seasonal_series_is_screened_around_its_season():
    found = sz.detect(put(SHIFTED + SEASON, 42, 1e12))
    assert_sizes(found, {("outlier", 42): 1e12, ("level", 70): 6})
    assert abs(found.cleaned[42] - 11) < 4
    assert_sizes(sz.detect(put(100 + NOISE + SEASON, ROWS >= 70, 0)), {("level", 70): -100})
    assert_sizes(sz.detect(SHIFTED + 1e5 * (ROWS % 4 == 1)), {("level", 70): 6})


def test_a_gross_change_of_variance_is_warned_of():
    with pytest.warns(InferenceWarning, match="changes at 80 by over 1,000 times"):
        sz.detect(NOISE * np.where(ROWS >= 80, 1e7, 1), method="abraham_chuang")


@pytest.mark.parametrize(
    "method",
    ["tsay", *(pytest.param(m, marks=pytest.mark.slow) for m in ("chen_liu", "forward_search"))],
)
def test_classical_methods_are_screened_too(method):
    found = sz.detect(put(SHIFTED, 40, -1e300), method=method)
    assert_sizes(found, {("outlier", 40): -1e300, ("level", 70): 6})
    assert found.statistics.outlier[40] == found.events.statistic[0] < -1e299
    found = sz.detect(SHIFTED + 1e12 * (ROWS >= 40), method=method)
    assert_sizes(found, {("level", 40): 1e12, ("level", 70): 6})
    assert_sizes(sz.detect(DROPPED, method=method), {("level", 70): -100}, 5 * SLACK)


@pytest.mark.parametrize(
    ("y", "message"),
    [(SHIFTED + 1e12 * (ROWS >= 40), "changes at 40"), (DROPPED, "constant from 70")],
)
def test_a_method_without_shifts_says_what_it_cannot_allow_for(y, message):
    with pytest.warns(InferenceWarning, match=message):
        sz.detect(y, method="regression_diagnostics")


def test_a_gross_outlier_that_is_not_looked_for_is_warned_of():
    with pytest.warns(InferenceWarning, match="Outliers were not looked for"):
        found = sz.detect(put(SHIFTED, 40, 1e12), method="tsay", kinds=["level"])
    assert listed(found) == [("level", 70)]


@pytest.mark.slow
def test_a_sentinel_among_counts_hides_no_shift():
    counts = np.random.default_rng(0).poisson(np.where(ROWS >= 70, 40, 20)) * 1.0
    found = sz.detect(put(counts, 40, 1e300), family="poisson")
    assert_sizes(found, {("outlier", 40): 1e300, ("level", 70): 20}, np.sqrt(40) * SLACK)
    assert np.all(found.cleaned % 1 == 0)


@pytest.mark.slow
def test_a_batch_is_screened():
    frame = pd.DataFrame({"spike": put(SHIFTED, 40, 1e12), "drop": DROPPED})
    events = sz.detect_many(frame, workers=1).events
    assert events.row.tolist() == [40, 70, 70]


def test_a_gross_outlier_costs_no_break():
    with pytest.warns(DataNotice, match="leaves out a gross outlier, at 40"):
        found = sz.segment(put(SHIFTED, 40, 1e12))
    assert found.breaks.row.tolist() == [70]
    assert found.series.values[40] == 1e12


def test_a_gross_break_hides_no_other():
    assert sz.segment(SHIFTED + 1e12 * (ROWS >= 40)).breaks.row.tolist() == [40, 70]
    with pytest.raises(DataError, match="overflow"):
        sz.segment(SHIFTED + 1e300 * (ROWS >= 40))


@pytest.mark.slow
def test_a_monitor_screens_its_history(tmp_path):
    history = put(SHIFTED + 1e12 * (ROWS >= 40), 10, -1e300)
    sz.Monitor(history[:60]).save(tmp_path / "state")
    monitor = sz.Monitor.load(tmp_path / "state")
    monitor.update(history[60:])
    # A monitor settles a size from five values.
    expected = {("outlier", 10): -1e300, ("level", 40): 1e12, ("level", 70): 6}
    assert_sizes(monitor, expected, 4 / np.sqrt(5))


@pytest.mark.slow
def test_a_monitor_keeps_its_noise_through_an_outage():
    noise = np.random.default_rng(0).normal(size=220)
    y = put(100 + 5 * noise, slice(70, 170), 0)
    monitor = sz.Monitor(y[:60])
    updates = monitor.update(y[60:])
    assert_sizes(monitor, {("temporary", 70): -100}, 5 * 4 / np.sqrt(5))
    assert monitor.events.row_end.tolist() == [169]
    assert (updates.high - updates.low)[updates.low > 0].min() > 3.92 * 5 / 2
    # In the outage the band is cut at zero, and only its upper half shows the noise.
    assert (updates.high - updates.prediction).min() > 1.96 * 5 / 2
    assert updates.surprise.notna().all()
