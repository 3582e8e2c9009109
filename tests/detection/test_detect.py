"""`sz.detect` as a user calls it. Most series have about 100 rows, to share compiled code."""

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning

NILE = sz.datasets.load("nile")
ROWS = np.arange(100)
NOISE = np.random.default_rng(0).normal(size=100)


def listed(found):
    return list(zip(found.events.kind, found.events.row, strict=True))


@pytest.fixture(scope="module")
def nile():
    return sz.detect(NILE)


def test_the_nile_fell_in_1899(nile):
    (event,) = nile.events[nile.events.kind == "level"].itertuples()
    assert (event.time, event.row) == (1899, 28)
    assert event.probability > 0.5
    assert -330 < event.size < -200
    assert event.size_low < -272 < -242 < event.size_high  # From Leitao, and from tsoutliers.
    assert event.time_low <= 1899 <= event.time_high
    assert nile.probabilities["level"].idxmax() == 1899
    assert nile.probabilities["outlier"].idxmax() == 1913
    assert "the values as a steady level" in nile.description
    assert not nile.fit.warnings


def test_one_seed_gives_one_answer(nile):
    pd.testing.assert_frame_equal(sz.detect(NILE).events, nile.events)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e9), (-1, 0)])
def test_units_do_not_matter(nile, unit, origin):
    events = sz.detect(NILE * unit + origin).events
    assert events[["time", "kind"]].equals(nile.events[["time", "kind"]])
    assert events.probability[0] == pytest.approx(nile.events.probability[0], abs=0.15)
    assert events["size"][0] / unit == pytest.approx(nile.events["size"][0], rel=0.05)


@pytest.mark.slow
@pytest.mark.ci
def test_the_seat_belt_law_lowered_driver_deaths():
    found = sz.detect(np.log(sz.datasets.load("uk_driver_deaths")))
    event = found.events.iloc[-1]
    assert (event.kind, found.fit.series.grid.label(event.row)) == ("level", "1983-02")
    assert event.size_low < -0.233 < event.size_high  # The estimate of R's tsoutliers.
    assert found.fit.series.period == 12


@pytest.mark.slow
@pytest.mark.ci
def test_gas_is_logged_and_has_an_outlier_in_1970():
    gas = sz.datasets.load("uk_gas")
    in_logs, found = sz.detect(np.log(gas)), sz.detect(gas)
    assert ("outlier", gas.index.get_loc("1970Q3")) in listed(in_logs)
    assert listed(found) == listed(in_logs)
    assert "the logarithm" in found.description
    event = found.events.iloc[0]
    assert event.percent == pytest.approx(100 * np.expm1(in_logs.events["size"][0]), rel=0.05)
    # `cleaned` is a median of 400 draws, whose Monte Carlo error is about 1% of this size.
    assert event["size"] == pytest.approx((gas - found.cleaned).iloc[event.row], rel=0.04)
    assert "the values" in sz.detect(gas, log=False, draws=1000).description


def test_each_kind_is_dated_by_the_first_row_it_moves_and_is_cleaned_away():
    y = NOISE + 30 * (ROWS == 20) - 25 * (ROWS >= 45) + 8 * np.maximum(ROWS - 69, 0)
    found = sz.detect(y, log=False)
    assert listed(found) == [("outlier", 20), ("level", 45), ("slope", 70)]
    truth = np.array([30, -25, 8])
    assert np.all((found.events.size_low - 1 < truth) & (truth < found.events.size_high + 1))
    assert np.abs(found.cleaned - NOISE).max() < 4


def test_a_giant_spike_does_not_hide_a_small_shift():
    found = sz.detect(NOISE + 1e7 * (ROWS == 20) + 5 * (ROWS >= 60))
    assert listed(found) == [("outlier", 20), ("level", 60)]


def test_a_shift_in_a_gap_is_dated_at_its_end():
    y = NOISE + 10 * (ROWS >= 50)
    y[[0, *range(45, 55), 99]] = np.nan
    found = sz.detect(y)
    assert listed(found) == [("level", 55)]
    assert found.cleaned.isna().tolist() == np.isnan(y).tolist()


def test_an_event_at_the_end_says_that_its_kind_is_unsure():
    found = sz.detect(NOISE + 12 * (ROWS == 99) + 12 * (ROWS == 0))
    assert found.events.row.tolist() == [0, 99]
    assert found.events.probability.min() > 0.95
    assert found.events.note.tolist() == ["", "too near the end to tell an outlier from a shift"]


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (NOISE, []),
        (NOISE.cumsum(), []),
        (ROWS * 1.0, []),
        (np.exp(ROWS / 30), []),
        (1 * (NOISE > 1), []),
        (5.0 * (ROWS >= 40), [("level", 40)]),
        (5.0 * (ROWS == 40), [("outlier", 40)]),
    ],
    ids=["noise", "walk", "line", "curve", "ties", "bare step", "bare spike"],
)
def test_plain_series(y, expected):
    found = sz.detect(y)
    assert listed(found) == expected
    assert not found.warnings
    assert {"time", "row", "kind", "probability", "size", "size_low", "size_high"} <= {
        *found.events
    }


@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
@pytest.mark.slow
@pytest.mark.ci
def test_jumps_that_happen_all_the_time_are_not_events():
    rng = np.random.default_rng(0)
    y = np.cumsum(0.01 * NOISE + (rng.random(100) < 0.35) * rng.normal(size=100))
    found = sz.detect(y, draws=300)
    assert found.events.empty
    assert "with heavy tails" in found.description
    assert found.fit.program.layout.routine_kinds == ("level_tail", "ar_tail")
    assert "heavy tails" not in sz.detect(y, heavy_tails=False, draws=300).description
    kinds = ("outlier", "level", "slope")  # With "temporary", neighbouring jumps are one event.
    assert len(sz.detect(y, kinds=kinds, expected_events=30, draws=300).events) > 20


@pytest.mark.slow
def test_a_regressor_explains_its_own_jumps():
    x = pd.DataFrame({"promotion": np.isin(ROWS, [10, 30, 70]) * 1e-6})
    y = NOISE + 9e6 * x.promotion + 7 * (ROWS >= 50)
    assert listed(sz.detect(y, x=x)) == [("level", 50)]
    assert len(sz.detect(y).events) == 4


@pytest.mark.slow
def test_a_seasonal_shift_is_found_when_asked_for():
    pattern = np.resize([5.0, -1, -6, 2], 100) + (ROWS >= 49) * np.resize([0, 8, -8, 0], 100)
    found = sz.detect(NOISE + pattern, period=4, kinds=["seasonal", "outlier"])
    assert listed(found) == [("seasonal", 49)]
    assert list(found.probabilities) == ["outlier", "seasonal"]
    assert np.abs(found.cleaned - NOISE - np.resize([5.0, -1, -6, 2], 100)).max() < 1


@pytest.mark.slow
@pytest.mark.ci
def test_too_few_draws_are_warned_of():
    with pytest.warns(InferenceWarning, match="chains disagree .* Try draws="):
        sz.detect(NOISE + 4 * np.isin(ROWS, [10, 30, 50, 70, 90]), expected_events=3, draws=12)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1.0, 2, 4, 3], {}, "too short"),
        ([7.0] * 20, {}, "constant"),
        (NOISE, {"log": True}, "positive"),
        (NOISE, {"kinds": []}, "at least one"),
        (NOISE, {"kinds": ["seasonal"]}, "no 'seasonal' shocks"),
        (NOISE, {"expected_events": 0}, "expected number"),
        (NOISE, {"draws": 2}, "draws"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(ValueError, match=message):
        sz.detect(y, **options)


def test_the_plot_shows_the_event_above_the_probabilities(nile):
    top, bottom = nile.plot().axes
    assert [text.get_text().splitlines()[0] for text in top.texts] == ["level shift 1899"]
    assert top.texts[0].get_text().endswith(f"probability {nile.events.probability[0]:.2f}")
    assert [text.get_text() for text in bottom.get_legend().texts][1] == "level shift"
    assert "1899" in repr(nile)
    assert "1899" in nile._repr_html_()
