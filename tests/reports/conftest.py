import os
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.data.series import as_series
from ssm_zoo.detection.result import Detection
from ssm_zoo.detection.table import events_table


@pytest.fixture(scope="session")
def hostile():
    """Markup of HTML, of plotly, of MathJax and of jinja."""
    return "</script><img src=x onerror=alert(1)><!--<b>a</b><br>&amp; %{y} $x^2$ {{7*7}}"


@pytest.fixture(scope="session")
def made():
    """A detection with the given (row, kind, size) events, as if from the default method."""

    def detection(events=(), index=None, name="sales", level=100.0, unit=1.0, **fields):
        index = pd.date_range("2020-01-01", periods=200) if index is None else index
        clean = unit * (level + np.random.default_rng(0).normal(size=len(index)))
        values, ends = clean.copy(), []
        for row, kind, size in events:
            ends.append({"outlier": row, "temporary": row + 4}.get(kind))
            values[row : ends[-1] and ends[-1] + 1] += size * (kind != "variance")
        series = as_series(pd.Series(values, index, name=name))
        rows = np.array([row for row, *_ in events], int)
        sizes = np.outer([1, 0.9, 1.1], [size for *_, size in events])
        table = events_table(
            series.grid.index.take,
            rows,
            [kind for _, kind, _ in events],
            sizes,
            [""] * len(rows),
            probability=np.full(len(rows), 0.95),
            extent=(ends, sizes[0]),
        )
        cleaned = pd.Series(clean, series.grid.index)
        found = Detection(table.assign(name=""), pd.DataFrame(), cleaned, "Made.", series, "auto")
        return replace(found, **fields)

    return detection


@pytest.fixture(scope="session")
def shops(hostile):
    """Four of six fall by a fifth in March 2019, one has a spike, and a seventh fails."""
    values = 100 + np.random.default_rng(1).normal(size=(80, 6))
    values[50:, :4] -= 20
    values[20, 4] += 12
    index = pd.date_range("2015-01-01", periods=80, freq="MS", name="month")
    frame = pd.DataFrame(values, index, [hostile, "big", "c", "d", "spike", "calm"])
    return frame.assign(big=1000 * frame["big"], shut=0.0)


@pytest.fixture(scope="session")
def batch(shops):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sz.detect_many(shops, period=1, method="indicator_saturation", alpha=1e-5)


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("Chromium and ChromeDriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "window-size=1200,1000", "no-first-run"]
    flags += [f"disable-{each}" for each in ("gpu", "quic", "sync", "dev-shm-usage")]
    flags += ["disable-background-networking", "disable-component-update"]
    for flag in flags + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield running
