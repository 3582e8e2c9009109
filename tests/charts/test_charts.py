import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import mahalanobis

import ssm_zoo as sz
from ssm_zoo.detection import charts
from ssm_zoo.detection.charts.recursions import cusum_paths, ewma_paths

# Wanjohi (2014), Table 2.1: the mean moves from 0 to 1 after the 15th value.
TABLE = (
    "-2.15 .95 1.43 .40 .49 1.42 .02 -1.15 .28 -1.24 .07 -.48 .88 1.18 .62 1.68 1.53 1.25 2.53 .5"
)
UPPER = "0 .45 1.38 1.28 1.27 2.19 1.71 .06 0 0 0 0 .38 1.06 1.18 2.36 3.39 4.14 6.17 6.17"
X = pd.Series(np.array(TABLE.split(), float), range(1, 21))
UNIVARIATE = [charts.shewhart, charts.cusum, charts.ewma, charts.fences]


def test_the_published_table_signals_at_19():
    cusum, ewma = charts.cusum(X, mean=0, sd=1), charts.ewma(X, mean=0, sd=1)
    assert_allclose(cusum.table["upper"], np.array(UPPER.split(), float), atol=1e-9)
    assert_allclose(cusum.table["lower"].loc[[1, 2, 8, 12, 13]], [-1.65, -0.2, -0.65, -0.15, 0])
    assert cusum.signals[0] == ewma.signals[0] == 19
    assert_allclose(
        ewma.table.loc[19, ["average", "high"]].astype(float), [0.741, 0.614], atol=1e-3
    )
    assert charts.shewhart(X, mean=0, sd=1).signals.empty
    assert "first at 19" in repr(cusum)


def test_run_lengths_in_control_are_the_known_ones():
    scores = np.random.default_rng(0).normal(size=(1000, 6000))
    upper, lower = cusum_paths(scores)
    average, _ = ewma_paths(scores)
    # EWMA's 370 is for its settled limits. A run length is about exponential.
    for signals, known in [
        (np.maximum(upper, -lower) > 5, 465),
        (np.abs(average) > 2.7 * np.sqrt(0.1 / 1.9), 370),
    ]:
        assert_allclose(signals.argmax(axis=1).mean() + 1, known, rtol=4 / np.sqrt(1000))


@pytest.mark.parametrize("chart", [*UNIVARIATE, charts.mahalanobis])
def test_gaps_and_units_change_nothing(chart):
    y = np.r_[np.tile(X[:15], 2), 9, X[15:]]
    gappy = np.insert(1e-9 * y + 1e-3, [0, 31, 31], np.nan)
    plain, found = chart(y), chart(gappy)
    assert plain.table["signal"].any()
    assert found.table["signal"][~np.isnan(gappy)].tolist() == plain.table["signal"].tolist()
    assert len(found.signals) == len(plain.signals)
    assert found.plot().axes[-1].lines
    plt.close("all")


def test_baselines_subgroups_and_fences():
    table = charts.shewhart(X.where(X.index != 20), baseline=15, subgroup=5).table
    assert_allclose(table["value"].dropna(), X[:19].groupby(np.arange(19) // 5).mean())
    assert_allclose(table["high"].loc[[5, 19]], X[:15].mean() + 3 * X[:15].std() / np.sqrt([5, 4]))
    fences = charts.fences([1, 2, 3, 4, 5, 6, 7, 13, 13.1])
    assert (fences.table["low"].iloc[0], fences.signals.tolist()) == (-3, [8])


def test_a_fit_is_charted_by_its_residuals():
    fixed = {"sigma_obs": 123.0, "sigma_level": 38.0}
    fit = sz.fit(sz.models.local_level, sz.datasets.load("nile"), fixed=fixed)
    scores = fit.residuals()["standardised"]
    assert charts.shewhart(fit, limit=2.4).signals.equals(scores.index[scores.abs() > 2.4])


def test_mahalanobis_limits_are_exact_inside_and_after_the_baseline():
    rng = np.random.default_rng(1)
    samples = rng.normal(size=(400, 20, 3)) @ rng.normal(size=(3, 3))
    tables = [charts.mahalanobis(each, baseline=10, alpha=0.1).table for each in samples]
    first = samples[0][:10]
    expected = mahalanobis(samples[0][15], first.mean(axis=0), np.linalg.inv(np.cov(first.T)))
    assert_allclose(tables[0]["squared_distance"][15], expected**2)
    shares = np.array([each["signal"] for each in tables]).reshape(400, 2, 10).mean(axis=2)
    assert (np.abs(shares.mean(axis=0) - 0.1) < 4 * shares.std(axis=0) / np.sqrt(400)).all()


def test_robust_distances_unmask_a_cluster():
    rows = np.random.default_rng(2).normal(size=(200, 2))
    rows[:30] += 8
    assert charts.mahalanobis(rows).table["signal"][:30].mean() < 0.5
    signal = charts.mahalanobis(rows, robust=True).table["signal"]
    assert signal[:30].all()
    assert signal[30:].sum() <= 170 * 0.01 + 4 * np.sqrt(170 * 0.01)


@pytest.mark.parametrize(
    ("chart", "y", "options", "message"),
    [
        (charts.cusum, [7.0] * 20, {}, "Give sd="),
        (charts.cusum, X, {"baseline": 21}, "series has 20"),
        (charts.cusum, X, {"baseline": 1}, "needs 2"),
        (charts.ewma, X, {"weight": 1.5}, "at most 1"),
        (charts.shewhart, X, {"mean": np.nan}, "finite number"),
        (charts.shewhart, np.ones((9, 2)), {}, "one series is needed"),
        (charts.mahalanobis, np.c_[X, 2 * X], {}, "combination of the others"),
    ],
)
def test_bad_input_is_refused(chart, y, options, message):
    with pytest.raises(ValueError, match=message):
        chart(y, **options)
