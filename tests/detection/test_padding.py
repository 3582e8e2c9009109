"""Series of many lengths and seasons share the detector's compiled code, and keep their answers."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean

import ssm_zoo as sz
from ssm_zoo.detection.bayesian import monte_carlo_error
from ssm_zoo.inference.mcmc import chunks
from ssm_zoo.inference.target import PRIOR_DRAWS, centred

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

NILE = sz.datasets.load("nile")


class Reached(BaseException):
    """The sampler was about to be called."""


def test_twenty_series_of_any_length_and_season_need_five_compilations(monkeypatch):
    forms = set()

    def called(function, states, static, *arguments):
        leaves, form = jax.tree.flatten(arguments)
        forms.add((function, states, static, form, tuple(map(jax.typeof, leaves))))
        raise Reached

    monkeypatch.setattr(chunks, "run_compiled", called)
    monkeypatch.setattr("ssm_zoo.inference.fitting.standardised", lambda program, _: prior(program))
    rng = np.random.default_rng(0)
    cases = [("YS", 1, 30), ("YS", 1, 200), ("QS", 4, 40), ("QS", 4, 300), ("MS", 12, 60)]
    cases += [("MS", 12, 500), ("W", 52.18, 150), ("W", 52.18, 700), ("min", 1, 10_000)]
    cases += [("D", 7, rows) for rows in (45, 400, 513, 1500, 2600)]
    cases += [("h", 24, rows) for rows in (100, 840, 3000)]
    cases += [("30min", 48, 500), ("30min", 48, 5000), ("15min", 96, 2000)]
    for index, (step, period, rows) in enumerate(cases):
        noise = rng.standard_t(3, rows) if index % 3 == 0 else rng.normal(size=rows)
        season = 4 * np.sin(2 * np.pi * np.arange(rows) / period)
        y = pd.Series(noise + season, pd.date_range("1950-01-01", periods=rows, freq=step))
        with pytest.raises(Reached):
            sz.detect(y, expected_events=2 if index % 4 == 0 else None)
    assert len(forms) == 5


def prior(program):
    """A target of the right form, without compiling a draw from the prior."""
    draws = np.random.default_rng(0).normal(size=(PRIOR_DRAWS, program.layout.dimension))
    return centred(program, draws)


def test_the_fit_is_of_the_unpadded_program():
    fit = sz.detect(NILE).fit
    assert fit.program.data.steps < 128
    assert fit.program.layout.shock_kinds == ("outlier", "level", "slope", "temporary", "variance")
    assert not [name for name in fit.params if name.startswith(("beta", "tail"))]


@pytest.mark.slow
@pytest.mark.ci
def test_padding_changes_no_posterior():
    padded = sz.detect(NILE, draws=2000, heavy_tails=True).fit
    model = partial(sz.models.everyday, **padded.program.options, **padded.program.source.options)
    plain = sz.fit(model, NILE, draws=2000, seed=1)

    def summaries(fit):
        shocks, params = fit.posterior.shocks, fit.posterior.params
        on = shocks.dense(np.arange(fit.posterior.total), fit.program.data.steps) != 0
        counts = on.sum(axis=2).reshape(*fit.posterior.shape, -1)
        return np.dstack([counts, *(params[n] for n in ("sigma_obs", "phi"))])

    assert_mean(summaries(padded) - summaries(plain), 0)


def test_a_run_that_goes_on_has_the_draws_of_one_longer_run(monkeypatch):
    wanted = iter([75, 50, 0])
    monkeypatch.setattr(monte_carlo_error, "further_draws", lambda *_: next(wanted))
    continued, whole = sz.detect(NILE), sz.detect(NILE, draws=200)
    pd.testing.assert_frame_equal(continued.events, whole.events)
    ours, theirs = continued.fit.posterior, whole.fit.posterior
    np.testing.assert_array_equal(ours.params["sigma_obs"], theirs.params["sigma_obs"])
    np.testing.assert_array_equal(ours.shocks.draw, theirs.shocks.draw)
    np.testing.assert_allclose(ours.shocks.probability, theirs.shocks.probability)
