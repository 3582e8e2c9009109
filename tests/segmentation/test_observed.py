"""Segments of a directly observed autoregression, against enumeration and statsmodels."""

import json
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.stats import binom
from statsmodels.regression.linear_model import yule_walker

import ssm_zoo as sz
from ssm_zoo.cli import main
from ssm_zoo.errors import DataNotice


@pytest.fixture(scope="module")
def deaths():
    return sz.datasets.load("uk_driver_deaths")[-120:].diff(12)


def pieces(seed, *parts):
    """Each part is (length, mean, phi, sigma)."""
    rng = np.random.default_rng(seed)
    return np.concatenate([m + lfilter([s], [1, -p], rng.normal(size=n)) for n, m, p, s in parts])


def brute_force(y, penalty):
    @cache
    def share(start, end):
        own, found = y[start:end], []
        for order in range(3 if len(own) >= 12 else 2):
            sigma = yule_walker(own, order, method="mle")[1] if order else own.std()
            length = len(own) / 2 * (np.log(2 * np.pi * sigma**2) + 1)
            length += (order + 2) / 2 * np.log(len(own))
            found.append(length + (np.log(max(order, 1)) if penalty == "auto_parm" else 0))
        return min(found)

    lengths = {}
    for count in range(len(y) // 10):
        for breaks in combinations(range(10, len(y) - 9), count):
            if min(np.diff([0, *breaks, len(y)])) >= 10:
                number = max(count, 1) if penalty == "auto_parm" else count + 1
                shares = sum(share(*span) for span in pairwise([0, *breaks, len(y)]))
                lengths[breaks] = np.log(number) + (count + 1) * np.log(len(y)) + shares
    return min(lengths.items(), key=lambda item: item[1])


@pytest.mark.parametrize("penalty", ["plain", "auto_parm"])
@pytest.mark.parametrize("jump", [0, 2, 8])
def test_dynamic_programming_equals_brute_force(penalty, jump):
    y = pieces(jump, (13, 0, 0.8, 1), (11, jump, 0, 1), (14, 0, -0.9, 1), (11, -jump, 0, 1))
    breaks, length = brute_force(y, penalty)
    found = sz.segment(y, max_order=2, penalty=penalty)
    assert tuple(found.breaks["row"]) == breaks
    assert found.mdl == pytest.approx(length)
    assert found.exact


def test_many_breaks_are_all_found():
    planted, extras = range(25, 300, 25), 0
    for seed in range(8):
        y = pieces(seed, *[(25, 10 * (k % 2), 0, 1) for k in range(12)])
        found, alone = sz.segment(y), sz.segment(y, candidates=planted)
        assert alone.breaks["row"].tolist() == list(planted)
        assert set(found.breaks["row"]) >= set(planted)
        # Any other break must shorten the description.
        more = len(found.breaks) - len(planted)
        assert found.mdl < alone.mdl if more else found.mdl == pytest.approx(alone.mdl)
        extras += more
    # About one such series in ten has another break by chance.
    assert extras <= binom.isf(1e-3, 8, 0.1)


@pytest.mark.parametrize("method", ["dynamic", "genetic"])
def test_the_seat_belt_optimum(deaths, method):
    found = sz.segment(deaths, method=method)
    spans = found.segments[["first_row", "last_row"]].to_numpy() + 1
    assert spans.tolist() == [[13, 97], [98, 109], [110, 120]]
    assert [str(time) for time in found.breaks["time"]] == ["1983-02", "1984-02"]
    assert (found.mdl, found.mdl_unbroken) == pytest.approx((706.87, 717.35), abs=0.005)
    assert found.exact == (method == "dynamic")


def test_parameters_are_those_of_yule_walker():
    y = np.r_[pieces(1, (150, 5, 0.8, 2)), lfilter([1], [1, -0.5, 0.7], pieces(2, (200, 0, 0, 1)))]
    found = sz.segment(y)
    assert found.segments["order"].tolist() == [1, 2]
    for each in found.segments.itertuples():
        own = y[each.first_row : each.last_row + 1]
        phi, sigma = yule_walker(own, each.order, method="mle")
        np.testing.assert_allclose([each.phi_1, each.phi_2][: each.order], phi)
        np.testing.assert_allclose([each.mean, each.sigma], [own.mean(), sigma])


def test_a_refined_grid_reaches_the_optimum_but_does_not_claim_to():
    y = pieces(3, (113, 0, 0.5, 1), (178, 6, 0.5, 1), (109, 6, -0.5, 4))
    exact, coarse = sz.segment(y), sz.segment(y, spacing=40)
    assert coarse.breaks["row"].tolist() == exact.breaks["row"].tolist()
    assert not coarse.exact
    assert "may not be the optimum" in coarse.description


def test_candidates_restrict_the_breaks(deaths):
    found = sz.segment(deaths, candidates=["1979-06", "1983-02"])
    assert found.breaks["row"].tolist() == [97]
    assert found.breaks["saving"].item() == pytest.approx(found.mdl_unbroken - found.mdl)
    assert not found.exact


@pytest.mark.parametrize(("times", "plus"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_do_not_matter(deaths, times, plus):
    found = sz.segment(deaths * times + plus)
    assert found.breaks["row"].tolist() == [97, 109]
    assert found.mdl - 108 * np.log(times) == pytest.approx(706.87, abs=0.005)


def test_a_break_in_a_gap_is_dated_at_its_end():
    y = pieces(4, (60, 0, 0, 1), (60, 9, 0, 1))
    y[[0, 20, 119]], y[50:70] = np.nan, np.nan
    found = sz.segment(y)
    assert found.segments[["first_row", "last_row", "count"]].values.tolist() == [
        [1, 49, 48],
        [70, 118, 49],
    ]
    assert "Gaps were closed up" in found.description


def test_a_constant_stretch_is_a_segment_of_finite_length():
    found = sz.segment(np.r_[pieces(5, (40, 0, 0, 1)), np.full(30, 7.0)])
    assert found.breaks["row"].tolist() == [40]
    assert np.isfinite(found.mdl)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.arange(15), {}, "too short"),
        (np.full(40, 7), {}, "constant"),
        (np.arange(99) / 2, {"family": "poisson"}, "whole numbers"),
        (np.arange(200), {"family": "volatility"}, "one sign"),
        (np.arange(40), {"family": "gamma"}, "no family"),
        (np.arange(40), {"method": "greedy"}, "no method"),
        (np.arange(40), {"penalty": "bic"}, "no penalty"),
        (np.arange(40), {"islands": 3}, "no option 'islands'"),
        (np.arange(40), {"max_order": -1}, "max_order"),
        (np.arange(40), {"min_length": 2}, "at least 4"),
        (np.arange(40), {"spacing": 0}, "spacing"),
        (np.arange(40), {"candidates": [77]}, "77"),
        (np.arange(40), {"method": "genetic", "population": 2}, "population"),
        (np.arange(40), {"method": "genetic", "nudges": 2}, "nudges must lie from 0 to 1"),
    ],
)
def test_bad_input_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        sz.segment(y, **options)


@pytest.mark.parametrize(("y", "message"), [([0, 1, -1], "exactly zero"), ([4, 5, -1], "mean")])
def test_doubtful_returns_are_noticed(y, message):
    with pytest.warns(DataNotice, match=message), pytest.raises(ValueError, match="too short"):
        sz.segment(np.tile(y, 20), "volatility")


def test_the_command(capsys, tmp_path):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["segment", str(tmp_path / "deaths.csv"), "--difference", "12", *arguments])
        return stop.value.code, *capsys.readouterr()

    y = sz.datasets.load("uk_driver_deaths")[-120:]
    pd.DataFrame({"month": y.index.astype(str), "n": y}).to_csv(
        tmp_path / "deaths.csv", index=False
    )
    status, out, err = run("--plot", str(tmp_path / "a.png"))
    assert (status, out.splitlines()[2].split()[:4]) == (0, ["1983-02", "1984-01", "12", "0"])
    assert "exact optimum" in err
    assert (tmp_path / "a.png").stat().st_size > 10_000
    document = json.loads(run("--json", "--set", "candidates=1983-02")[1])
    assert [each["time"] for each in document["breaks"]] == ["1983-02"]
    assert (document["segments"][0]["start"], document["exact"]) == ("1976-01", False)
    assert run("--family", "poisson")[0] == run("--set", "seed=1")[0] == 2


def test_regressors_have_each_segments_least_squares_coefficients():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"price": 1e4 + rng.normal(size=160), "sale": np.arange(160) % 7 == 0})
    x.loc[80:, "sale"] = False
    slope = np.repeat([2.0, -1.0], 80)
    y = pieces(0, (160, 0, 0.6, 0.3)) + slope * (x["price"] - 1e4) + 3 * x["sale"]
    y[80:] += 5
    found, length = sz.segment(y, x=x, max_order=1), np.log(2) + 2 * np.log(160)
    assert found.breaks["row"].tolist() == [80]
    assert np.isnan(found.segments["beta_sale"][1])
    for k, names in enumerate((["price", "sale"], ["price"])):
        rows, own = slice(80 * k, 80 * k + 80), found.segments.iloc[k]
        peer = sm.OLS(y[rows], sm.add_constant(x[names][rows].astype(float))).fit()
        phi, sigma = yule_walker(peer.resid, 1, method="mle")
        ours = own[["intercept", *(f"beta_{name}" for name in names), "phi_1", "sigma"]]
        np.testing.assert_allclose(ours.astype(float), [*peer.params, *phi, sigma], rtol=1e-6)
        np.testing.assert_allclose(found.band[0, rows], peer.fittedvalues, atol=1e-6)
        length += 40 * (np.log(2 * np.pi * sigma**2) + 1) + 5 / 2 * np.log(80)
    assert found.mdl == pytest.approx(length)


@pytest.mark.parametrize("method", ["dynamic", "genetic"])
def test_min_order_holds_in_every_segment(method):
    y = pieces(0, (40, 0, 0, 1), (40, 9, 0, 1))
    options = {"islands": 4} if method == "genetic" else {}
    found = sz.segment(y, method=method, min_order=2, max_order=2, **options)
    sigmas = [yule_walker(half, 2, method="mle")[1] for half in y.reshape(2, -1)]
    shares = 20 * (np.log(2 * np.pi * np.square(sigmas)) + 1) + 2 * np.log(40)
    assert found.segments["order"].tolist() == [2, 2]
    assert found.mdl == pytest.approx(np.log(2) + 2 * np.log(80) + shares.sum())
    with pytest.raises(ValueError, match="must not exceed max_order"):
        sz.segment(y, min_order=3, max_order=2)


@pytest.mark.parametrize("case", ["unobserved", "far", "dummy", "trend", "growing"])
def test_huge_regressors_and_effects_move_no_break_or_slope(case):
    t, (a, noise) = np.arange(200.0), np.random.default_rng(0).normal(size=(2, 200))
    a[150] = 1e7 if case in ("unobserved", "far") else a[150]
    other = {"dummy": 1e8 * (t == 50), "trend": 1e4 * t, "growing": np.exp(t / 12)}.get(case, 0 * t)
    y = 2 * a + other + noise + 9 * (t >= 100)
    y[150] = np.nan if case == "unobserved" else y[150]
    found = sz.segment(y, x=pd.DataFrame({"a": a, "other": other}), max_order=0)
    assert found.breaks["row"].tolist() == [100]
    first = sm.OLS(y[:100] - other[:100], np.c_[t**0, a, other / max(other.max(), 1)][:100]).fit()
    ours = found.segments.loc[0, ["beta_a", "sigma"]].astype(float)
    np.testing.assert_allclose(ours, [first.params[1], first.resid.std()], rtol=1e-3)


@pytest.mark.parametrize("gap", [False, True])
def test_the_command_differences_regressors_and_refuses_their_gaps(capsys, tmp_path, gap):
    a, noise = np.random.default_rng(0).normal(size=(2, 100))
    frame = pd.DataFrame({"y": 2 * a + 0.1 * noise.cumsum(), "a": a})
    frame.loc[60:65, "a"] *= np.nan if gap else 1
    frame.to_csv(path := tmp_path / "y.csv", index=False)
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "segment",
                str(path),
                *["--column", "y", "--regressor", "a", "--difference", "1", "--json"],
            ]
        )
    assert stop.value.code == 2 * gap
    if not gap:
        (only,) = json.loads(capsys.readouterr().out)["segments"]
        assert only["beta_a"] == pytest.approx(np.polyfit(np.diff(a), np.diff(frame["y"]), 1)[0])
