"""Simulation-based calibration passes a right sampler and fails wrong ones."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import ssm_zoo as sz
from ssm_zoo.experiments import runner
from ssm_zoo.experiments.figures import unevenness
from ssm_zoo.experiments.loading import load
from ssm_zoo.experiments.procedures.calibration import COMPARED, rank_of_first
from ssm_zoo.inference import fitting
from ssm_zoo.inference.engines import ENGINES
from ssm_zoo.inference.mcmc import nuts
from ssm_zoo.results.posterior import Posterior

CONFIGS = Path(__file__).parents[2] / "configs"
STUDY = """
title = "Calibration"
replicates = 150
data = { name = "nile", last = 1900 }
model = { name = "local_level" }

[[methods]]
name = "calibration"
options.options = { chains = 1, warmup = 100, draws = 100 }
"""
FIGURE = """
[[figures]]
label = "{0}"
quantity = "value"
name = "{0}"
across = "uniformity"
published = 0
tolerance = 3.5
"""


def verdicts(folder, study=STUDY, names=("sigma_obs", "sigma_level", "log_likelihood")):
    (path := folder / "study.toml").write_text(study + "".join(map(FIGURE.format, names)))
    return [each.within for each in runner.run(load(path), folder, output=folder / "out").figures]


def test_uniform_ranks_give_the_size_of_a_standard_normal():
    rng = np.random.default_rng(0)
    found = [unevenness(rng.uniform(size=200)) for _ in range(3000)]
    assert stats.kstest(found, stats.halfnorm.cdf).pvalue > 1e-4
    assert 10 < unevenness(np.full(5000, 0.01)) < np.inf


@pytest.mark.slow
@pytest.mark.ci
def test_nuts_is_calibrated(tmp_path):
    assert verdicts(tmp_path) == [True, True, True]
    assert "ranks of the truth" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.ci
def test_a_sampler_whose_draws_are_too_close_together_is_not(tmp_path, monkeypatch):
    right = nuts.run_chains

    def narrow(*arguments, **options):
        return [
            ({name: (draws + draws.mean()) / 2 for name, draws in params.items()}, record)
            for params, record in right(*arguments, **options)
        ]

    monkeypatch.setattr(nuts, "run_chains", narrow)
    assert verdicts(tmp_path) == [False, False, False]


@pytest.mark.slow
@pytest.mark.ci
def test_a_sampler_of_the_prior_fails_where_the_likelihood_has_no_closed_form(
    tmp_path, monkeypatch
):
    def of_the_prior(model, series, method, priors, fixed, seed, *rest, scaled_as):
        sigma = np.abs(np.random.default_rng([seed, 1]).normal(0, 0.2, (1, COMPARED)))
        posterior = Posterior(sigma.shape, {"sigma_level": sigma})
        return SimpleNamespace(
            program=fitting.bound(model, series, priors, fixed), posterior=posterior
        )

    monkeypatch.setattr(fitting, "run", of_the_prior)
    counts = '"structural_counts", priors.sigma_level = { HalfNormal = 0.2 }'
    study = STUDY.replace('"local_level"', counts).replace('"nile"', '"discoveries"')
    names = ("sigma_level", "synthetic_likelihood", "control")
    assert verdicts(tmp_path, study, names) == [True, False, False]


def test_a_series_that_overflows_is_left_out(tmp_path):
    wild = '"local_level", priors.sigma_obs = { LogNormal = [800, 1] }'
    study = STUDY.replace('"local_level"', wild).replace("150", "2")
    (path := tmp_path / "study.toml").write_text(study + FIGURE.format("log_likelihood"))
    assert runner.run(load(path), tmp_path).figures[0].replicates == 0


@pytest.fixture(scope="module")
def configs():
    return [load(path) for path in CONFIGS.glob("calibration-*.toml")]


@pytest.fixture(scope="module")
def methods(configs):
    return [each for config in configs for each in config.methods]


def test_every_method_has_a_rank_that_depends_on_the_data(configs):
    for config in configs:
        guarded = {each.method for each in config.figures if each.name.endswith("_likelihood")}
        assert guarded == {each.key for each in config.methods}


def test_default_engines_have_enough_series_to_show_a_bias_of_a_quarter_sd(configs):
    defaults = [(c, m) for c in configs for m in c.methods if "method" not in m.options]
    series = min(method.replicates or config.replicates for config, method in defaults)
    rng, bias = np.random.default_rng(0), np.r_[0, np.full(COMPARED, 0.25)][:, None]
    ranks = [rank_of_first(rng.normal(bias, 1, (len(bias), series)), rng) for _ in range(2000)]
    assert np.mean([unevenness(each) > 3.5 for each in ranks]) > 0.8


def test_the_configs_cover_every_program(methods):
    defaults = {each.model.name for each in methods if "method" not in each.options}
    names = "switching_noise", "pooled_counts", "ricker", "proper_family_anomalies"
    own = {f"calibrated.py:{name}" for name in names}
    assert defaults == set(sz.models.__all__) | own


def test_the_configs_cover_every_exact_sampler(methods):
    defaults = {"nuts", "collapsed_gibbs", "laplace", "collapsed_laplace"}
    optimisers = {"mle", "importance_mle", "map"}
    named = {each.options.get("method") for each in methods}
    assert {each.name for each in ENGINES if each.exact} <= named | defaults | optimisers
