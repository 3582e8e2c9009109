"""Each size option meets a refusal that gives the memory it would need and the way to allow it."""

from functools import partial

import numpy as np
import pytest
from small_model import small_model

import ssm_zoo as sz
from ssm_zoo.inference.engines import ENGINES

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

HUGE = 10**12
REFUSAL = r"need about [\d,]+ MB.*SSM_ZOO_MAX_MEMORY_MB|need [\d,.]+ GB.*SSM_ZOO_MAX_ROWS"
RNG = np.random.default_rng(0)
X = RNG.normal(size=58)
Y = 3 * X + RNG.normal(size=58)
HELD = {"sigma_obs": 1.0, "sigma_level": 0.5, "beta": [3.0]}
NOISES = {
    "GAUSSIAN": "normal",
    "CONDITIONALLY_GAUSSIAN": "shocks",
    "SCALE_MIXTURE": "student",
    "GAUSSIAN_STATES": "family",
    "GENERAL": "family and shocks",
}
NEEDS = {
    "particle_filter": {"fixed": HELD},
    "storvik": {"fixed": {"beta": [3.0]}},
    "particle_learning": {"fixed": {"beta": [3.0]}},
    "two_stage": {"fixed": {"sigma_level": 0.0}, "added_variance": 0.1},
}
SIZES = {"chains", "warmup", "draws", "particles", "paths", "thin"}


def fitted(noise="normal", **options):
    return sz.fit(partial(small_model, noise=noise), Y, X, **options)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.function)
def test_the_sizes_of_an_engine(engine):
    noise, needs = NOISES[engine.structures[0].name], NEEDS.get(engine.name, {})
    for size in sorted(SIZES & engine.load({}).__kwdefaults__.keys()):
        with pytest.raises(ValueError, match=REFUSAL):
            fitted(noise, method=engine.name, **needs, **{size: HUGE})


def zoo(name, y=Y, period=None, **options):
    return partial(sz.fit, partial(getattr(sz.models, name), **options), y, period=period)


LONG = np.resize(Y, 100_000)
CALLS = {
    "draws": partial(fitted, draws=HUGE),
    "warm-up": partial(fitted, warmup=HUGE),
    "particles": partial(fitted, method="pmmh", particles=HUGE),
    "autoregression": zoo("ar_noise", order=10**6),
    "moving average": zoo("sarima", order=(0, 0, 10**6)),
    "differences": zoo("sarima", order=(0, 10**6, 0)),
    "seasonal differences": zoo("sarima", seasonal_order=(0, 10**6, 0, 12)),
    "seasonal lag": zoo("sarima", seasonal_order=(1, 0, 0, 10**6)),
    "vector lags": zoo("varma", np.c_[Y, X], order=(10**6, 0)),
    "season": zoo("structural", LONG, 40_000, harmonics=20_000),
    "harmonics": zoo("trigonometric", periods=10**6, harmonics=10**5),
    "search of orders": partial(sz.choose_sarima, Y, max_order=(10**6, 0, 0, 0)),
    "detector's draws": partial(sz.detect, Y, period=1, draws=HUGE),
    "detector's lags": partial(sz.detect, LONG, 1, method="abraham_chuang", lags=1000),
    "GARCH replicates": partial(sz.detect, Y, method="garch", replicates=HUGE),
    "tiny alpha": partial(sz.detect, Y, method="garch", alpha=1e-12),
    "search replicates": partial(sz.detect, Y, method="forward_search", replicates=HUGE),
    "envelopes": partial(sz.detect, Y, method="forward_search", threshold=3, replicates=HUGE),
    "regression replicates": partial(sz.detect, Y, method="forward_regression", replicates=HUGE),
    "search steps": partial(sz.detect, LONG, method="forward_regression", growth=0),
    "islands": partial(sz.segment, Y, method="genetic", islands=HUGE),
    "population": partial(sz.segment, Y, method="genetic", population=HUGE),
    "monitor's particles": partial(sz.Monitor, Y, particles=HUGE),
    "rows ahead": partial(sz.interventions, Y, step=3, ahead=HUGE),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_size_of_a_call(call):
    with pytest.raises(ValueError, match=REFUSAL):
        call()


@pytest.mark.parametrize(
    "noise",
    ["normal", *(pytest.param(n, marks=pytest.mark.slow) for n in ("shocks", "student", "family"))],
)
def test_the_sizes_of_a_result(noise):
    fit = fitted(noise, **{"fixed": HELD} if noise == "normal" else {"warmup": 50, "draws": 50})
    calls = [
        partial(fit.forecast, HUGE, [0.0]),
        partial(fit.forecast_draws, HUGE, [0.0]),
        partial(fit.forecast_draws, 1, [0.0], draws=HUGE),
        *(partial(fit.predictive, k, draws=HUGE) for k in ("posterior", "replicate", "prior")),
    ]
    if noise != "normal":  # An exact forecast never takes more draws than the fit has.
        calls.append(partial(fit.forecast, 1, [0.0], draws=HUGE))
    for call in calls:
        with pytest.raises(ValueError, match=REFUSAL):
            call()


@pytest.mark.slow
def test_the_sizes_of_what_follows_a_fit():
    top = fitted("family", method="mle")
    static = sz.fit(sz.models.static_gev, Y, fixed={"location": 0, "sigma": 3, "xi": 0}, draws=20)
    for call in (
        partial(sz.bootstrap, top, HUGE),
        partial(sz.importance_resample, top, HUGE),
        partial(sz.extremes.evidence, static, static, draws=HUGE),
        partial(sz.extremes.evidence, static, static, particles=HUGE),
        partial(sz.extremes.return_levels, static, steps=HUGE),
    ):
        with pytest.raises(ValueError, match=REFUSAL):
            call()


def test_a_limit_can_be_raised(monkeypatch):
    search = partial(sz.detect, np.resize(Y, 500), 1, method="abraham_chuang", lags=12)
    monkeypatch.setenv("SSM_ZOO_MAX_MEMORY_MB", "1")
    with pytest.raises(ValueError, match="need about 2 MB"):
        search()
    monkeypatch.setenv("SSM_ZOO_MAX_MEMORY_MB", "3")
    assert search().method == "abraham_chuang"
