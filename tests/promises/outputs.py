"""The columns of results and the keys of JSON, a line for each, found by running small cases.

A release may add to them, and may not remove one. Each release adds its new lines to outputs.txt,
from `python -m promises.outputs` in tests/.
"""

import contextlib
import io
import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from promises import programs

import ssm_zoo as sz
from ssm_zoo import cli

SAVED = Path(__file__).with_name("saved")
LEVEL = "--model local_level --method mle"


def keys(name, value):
    """The paths to the leaves of JSON, and the columns and named indices of a table."""
    if isinstance(value, pd.DataFrame):
        for column in [*value.columns, *filter(None, value.index.names)]:
            parts = column if isinstance(column, tuple) else [column]
            yield ".".join([name, *(part for part in parts if isinstance(part, str))])
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            yield from keys(f"{name}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from keys(f"{name}[]", item)


def tables(kind, result, **calls):
    """Each member's keys. A tuple holds a method's arguments, and None marks an attribute."""
    for member, arguments in calls.items():
        found = getattr(result, member)
        yield from keys(f"{kind}.{member}", found if arguments is None else found(*arguments))


def command(line, *files):
    """What it prints, as one document or as JSON Lines, and the heads of the CSV that it writes."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        cli.main(line.split())
    text = printed.getvalue()
    for document in [text] if "--json" in line else text.splitlines():
        yield from keys(f"{line}: ", json.loads(document))
    for file in files:
        yield from keys(f"{line}: {file}", pd.read_csv(file))


def nile():
    return sz.datasets.load("nile")


def pair():
    frame = pd.DataFrame({"a": nile(), "b": nile()[::-1].to_numpy()})
    frame.to_csv("pair.csv")
    return frame


def detection():
    yield from tables("Detection", sz.detect(nile()), events=None, probabilities=None)
    yield from tables("Detections", sz.detect_many(pair()), events=None, failures=None)
    yield from command("detect nile --json --cleaned c.csv", "c.csv")
    yield from command("detect nile --json --log")
    yield from command("detect pair.csv --each-column --json --out e.csv", "e.csv")


def counts():
    y = np.random.default_rng(0).poisson(np.repeat([4, 40], 18))
    found = sz.detect(y, family="poisson", draws=25)
    yield from tables("Detection of counts", found, events=None, probabilities=None)


def classical():
    found = sz.detect(nile(), method="chen_liu", model=sz.models.local_level)
    yield from tables("Detection by a test", found, events=None, statistics=None)
    yield from command("detect nile --json --method chen_liu --model local_level")
    x = pd.DataFrame({"x": np.arange(100.0)}, nile().index)
    search = sz.detect(nile(), x=x, method="forward_regression", replicates=20).search
    yield from tables("ForwardSearch", search, estimates=None, statistics=None, last_entrants=())
    yield from tables("Segmentation", sz.segment(nile()), breaks=None, segments=None)
    yield from command("segment nile --json")
    for name in ("cusum", "ewma", "fences", "shewhart"):
        yield from tables(f"Chart {name}", getattr(sz.charts, name)(nile()), table=None)
    yield from tables("Chart mahalanobis", sz.charts.mahalanobis(pair()), table=None)


def monitoring():
    yield from tables("Monitor", sz.load(SAVED / "monitor-1.npz"), events=None, params=None)
    nile().mask(nile().index == 1930, 3000).to_csv("spike.csv")
    yield from command("monitor spike.csv --start 40")


def fitting():
    fit = sz.fit(sz.models.local_level, nile(), method="mle")
    calls = dict.fromkeys(("components", "residuals", "shock_statistics", "diagnostics"), ())
    yield from tables("Fit by mle", fit, summary=(), forecast=(2,), params=None, **calls)
    fits = sz.fit_many(sz.models.local_level, pair(), method="mle")
    calls = dict.fromkeys(("params", "criteria", "failures", "warnings"))
    yield from tables("Fits", fits, summary=(), forecast=(2,), **calls)
    for name in ("fit", "forecast"):
        yield from command(f"{name} nile --json {LEVEL}")
        yield from command(f"{name} pair.csv --each-column --json {LEVEL}")
    yield from command("models local_level --json")
    yield from command(
        "run study.toml --json --quick --output r", "r/figures.csv", "r/replicates.csv"
    )
    yield from keys("run.json", json.loads(Path("r/run.json").read_text()) | {"config": None})


def sampling():
    yield from tables("Fit", sz.load(SAVED / "fit-1-student-t.nc"), summary=(), weights=())
    yield from tables("Fit by laplace", sz.load(SAVED / "fit-1-paths.nc"), figures=None)
    fit = sz.fit(sz.models.local_level, nile()[:20], method="liu_west", chains=1, draws=100)
    yield from tables("Fit by a filter", fit, learning=(), figures=None)


def others():
    fit = sz.fit(sz.models.static_gev, sz.datasets.load("port_pirie"), method="mle")
    yield from keys("return_levels", sz.extremes.return_levels(fit, 100))
    yield from keys("exceedance", sz.extremes.exceedance(fit, 4.7, steps=2))
    days = pd.Series(np.arange(90.0), pd.date_range("2020-01-01", periods=90))
    yield from keys("block_maxima", sz.extremes.block_maxima(days, "month"))
    choice = sz.choose_sarima(nile(), max_order=(0, 1, 0, 0))
    yield from tables("SarimaChoice", choice, table=None)
    model = partial(sz.models.poisson_ar, order=1)
    fit = sz.fit(model, sz.datasets.load("discoveries")[:40], method="mle")
    yield from tables("Bootstrap", sz.bootstrap(fit, 10), table=None, draws=None)
    yield from tables("Resampled", sz.importance_resample(fit, 100), signal=None)


def calendars():
    days = pd.date_range("2021-11-01", periods=90)
    y = pd.Series(50 + np.random.default_rng(0).normal(size=90) - 9 * (days == "2021-12-25"), days)
    found = sz.detect(y, holidays="US", draws=25)
    yield from tables("Detection", found, calendar=None, expected=None)
    y.rename("y").to_csv("days.csv")
    yield from command("detect days.csv --json --holidays US --draws 25")
    yield from command("inspect days.csv --json")


def analysis():
    yield from keys("forecast", sz.forecast(nile(), 2))
    yield from keys("forecast of many", sz.forecast(pair(), 2))
    yield from command("forecast nile --json --out f.csv", "f.csv")
    yield from tables("Backtest", sz.backtest(nile(), 2, origins=1), scores=None, forecasts=None)
    yield from command("backtest nile --steps 2 --origins 1 --json --out b.csv", "b.csv")
    found = sz.impact(nile(), 1960, placebos=1)
    yield from tables("Impact", found, table=None, pointwise=None, placebos=None)
    yield from (f"Impact.table row {row}" for row in found.table.index)
    yield from command("impact nile --start 1960 --json --out i.csv", "i.csv")


def streams():
    monitors = sz.load(SAVED / "streams-2.npz")
    yield from tables("Monitors", monitors, update=({"a": 100.0},), events=None, failures=None)


def later_models():
    fit = sz.load(SAVED / "fit-1-lagged.nc", programs.lagged)
    yield from tables("Fit by svi", fit, figures=None)
    y = sz.datasets.load("port_pirie")[:10]
    fit = sz.fit(sz.models.static_gev, y, method="smc2", chains=2, draws=50, particles=2)
    yield from tables("Fit by smc2", fit, learning=())
    yield from keys("bayes_factors", sz.extremes.bayes_factors(fit, fit))
    x = pd.DataFrame({"x": np.arange(100.0)}, nile().index)
    yield from tables("Segmentation with regressors", sz.segment(nile(), x=x), segments=None)


GROUPS = detection, counts, classical, monitoring, fitting, sampling, others
GROUPS += calendars, analysis, streams, later_models


def outputs(group):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("study.toml").write_text((SAVED / "run-1.toml").read_text())
        with warnings.catch_warnings(action="ignore"):
            return {f"{group.__name__}: {line}" for line in group()}


if __name__ == "__main__":
    print(*sorted(set().union(*map(outputs, GROUPS))), sep="\n")
