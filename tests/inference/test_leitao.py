"""The sweeps that condition on the states, against enumeration and their known stationary odds."""

from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size
from scipy import integrate, special, stats

import ssm_zoo as sz
from ssm_zoo.inference.mcmc.shocks.given_states import stuck_chains
from ssm_zoo.statespace import Gaussian, InverseGammaVariance, Offset, Shocks, StateSpace, sizes

Y = np.array([0.3, 3.1, -0.4, 2.9])
CHANGE = np.diff(np.eye(4), axis=0)
LONG = {"chains": 2, "warmup": 500, "draws": 15_000}


def assert_mean(draws, expected):
    error = draws.std() / np.sqrt(effective_sample_size(draws.astype(float)))
    assert abs(draws.mean() - expected) < 4 * error


def drawn_sizes(fit):
    """(chains, draws, kinds, rows)"""
    dense = fit.posterior.shocks.dense(np.arange(fit.posterior.total), len(fit.series.grid))
    return dense.reshape(*fit.posterior.shape, *dense.shape[1:])


def log_normal(residual, cov):
    solved = np.linalg.solve(cov, residual[..., None])[..., 0]
    return -(np.sum(solved * residual, axis=-1) + np.linalg.slogdet(cov)[1]) / 2


def test_contamination_and_normal_sizes_with_a_free_variance_agree_with_enumeration():
    shocks = {
        "outlier": Shocks(sizes.contamination([4.0]), dist.Beta(2.0, 6.0)),
        "level": Shocks(sizes.normal(2.0, mean=1.0), 0.2),
    }
    fit = sz.fit(
        partial(sz.models.local_level, shocks=shocks),
        Y,
        method="gibbs",
        priors={"sigma_obs": InverseGammaVariance(3.0, 1.0)},
        fixed={"sigma_level": 0.7},
        **LONG,
    )
    assert fit.exact
    cases = np.array(list(product([0, 1], repeat=7)))
    outliers, shifts, count = cases[:, :4], cases[:, 4:], cases[:, :4].sum(axis=1)
    variance = np.geomspace(0.01, 60, 300)[:, None]
    noise = np.einsum("ij,cj,kj->cik", CHANGE, 1 + 15 * outliers, CHANGE)
    cov = variance[..., None, None] * noise + (0.49 + 4 * shifts)[:, None] * np.eye(3)
    density = log_normal(np.broadcast_to(np.diff(Y) - shifts, cov.shape[:-1]), cov)
    density += stats.invgamma.logpdf(variance, 3.0, scale=1.0) + np.log(variance)
    density += special.betaln(2 + count, 10 - count) + shifts.sum(axis=1) * np.log(0.2 / 0.8)
    weights = np.exp(density - special.logsumexp(density))

    on, expected = drawn_sizes(fit) != 0, weights.sum(axis=0) @ cases
    for (kind, step), chance in zip(product(range(2), range(4)), expected, strict=False):
        assert_mean(on[:, :, kind, step], chance)
    assert not on[:, :, 1, 3].any()
    probability = fit.posterior.shocks.probability.mean(axis=0)[:4].T
    np.testing.assert_allclose(probability, on.mean(axis=(0, 1)), atol=4 * 0.5 / 30_000**0.5)
    assert_mean(fit.posterior.params["sigma_obs"], np.sum(weights * np.sqrt(variance)))
    assert_mean(fit.posterior.params["rate_outlier"], np.sum(weights * (2 + count) / 12))
    assert "rate_level" not in fit.params


@pytest.mark.slow
@pytest.mark.ci
def test_discrete_and_uniform_sizes_with_a_default_prior_agree_with_enumeration():
    shocks = {
        "outlier": Shocks(sizes.discrete([-2.0, 3.0], [1, 3]), 0.2),
        "level": Shocks(sizes.uniform(-1.0, 2.5), 0.3),
    }
    model = partial(sz.models.local_level, shocks=shocks)
    fit = sz.fit(model, Y, method="gibbs", fixed={"sigma_obs": 1.0}, **LONG)
    nodes, spans = np.polynomial.legendre.leggauss(8)
    outlier = list(zip([0, -2, 3], [0.8, 0.05, 0.15], strict=True))
    shift = [(0, 0.7), *zip(0.75 + 1.75 * nodes, 0.15 * spans, strict=True)]
    size, prior = np.array(list(product(*[outlier] * 4, *[shift] * 3))).transpose(2, 0, 1)
    residual = np.diff(Y - size[:, :4]) - size[:, 4:]
    scales, rows = np.arange(0.1, 12, 0.2), []
    for scale in scales:
        law = stats.multivariate_normal(cov=CHANGE @ CHANGE.T + scale**2 * np.eye(3))
        rows.append(law.pdf(residual) * stats.norm.pdf(scale / np.diff(Y).std()))
    weights = np.array(rows) * prior.prod(axis=1)
    weights /= weights.sum()

    drawn = drawn_sizes(fit).reshape(*fit.posterior.shape, 8)
    for place in range(7):
        assert_mean(drawn[..., place] != 0, weights.sum(axis=0) @ (size[:, place] != 0))
        assert_mean(drawn[..., place], weights.sum(axis=0) @ size[:, place])
    assert_mean(fit.posterior.params["sigma_level"], weights.sum(axis=1) @ scales)


def test_the_flat_sweep_has_the_stationary_odds_of_its_two_steps_and_not_the_posterior():
    def program(data):
        noise = Gaussian(1.0, Shocks(sizes.uniform(-3.0, 3.0), 0.02))
        numpyro.sample("y", StateSpace(Offset(0.0), noise, data.steps), obs=data.y)

    y = np.array([0.5, -3.0, 3.5, 2.5])
    fit = sz.fit(program, y, method="flat_gibbs", **LONG)
    assert not fit.exact
    drawn = drawn_sizes(fit)[:, :, 0]
    for step, e in enumerate(y):

        def turns_on(k, e=e):
            return special.expit(special.logit(0.02) + k * e - k**2 / 2)

        share = integrate.quad(turns_on, -3, 3)[0] / integrate.quad(turns_on, -20, 20)[0]
        odds = 0.02 / 0.98 * share / (6 * stats.norm.pdf(e))
        assert_mean(drawn[..., step] != 0, odds / (1 + odds))
    assert drawn.max() > 3


BOUNDED = dict.fromkeys(["outlier", "level"], Shocks(sizes.uniform(-12, 12), dist.Beta(2.0, 100.0)))
SHOCKED = partial(sz.models.local_level, shocks=BOUNDED)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
@pytest.mark.parametrize(
    ("zero", "free", "held"), [("sigma_obs", "sigma_level", 0), ("sigma_level", "sigma_obs", 1)]
)
def test_two_stages_hold_the_first_kind_and_sample_the_other(zero, free, held):
    noise = np.random.default_rng(0).normal(size=60)
    y = (noise if held else noise.cumsum()) - 9 * (np.arange(60) == 20) + 9 * (np.arange(60) >= 40)
    fit = sz.fit(
        SHOCKED,
        y,
        method="two_stage",
        priors={free: InverseGammaVariance(2.5, 2.5)},
        fixed={zero: 0},
        # With less observation noise, most chains stick at two shifts in place of the outlier.
        added_variance=0.25 if held else 1.0,
        chains=8,
        warmup=2000,
        draws=2000,
    )
    probability, drawn = fit.posterior.shocks.probability.mean(axis=0), drawn_sizes(fit)
    assert not fit.exact
    assert np.argwhere(probability > 0.5).tolist() == [[20, 0], [39, 1]]
    place = (20, 39)[held]
    first = fit.posterior.first_stage
    kept = first.shocks.size[(first.shocks.kind == held) & (first.shocks.step == place)]
    np.testing.assert_allclose(drawn[:, :, held, place], kept.mean())
    assert np.count_nonzero(drawn[:, :, held]) == fit.posterior.total
    assert drawn[:, :, 1 - held, (39, 20)[held]].std() > 0.5
    assert fit.params[zero] == 0 < first.params[zero].min()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
def test_stage_two_holds_a_flagged_shock_only_in_the_rows_given():
    y = np.random.default_rng(0).normal(size=60) + 9 * (np.arange(60) // 20)
    options = {"method": "two_stage", "fixed": {"sigma_level": 0}, "added_variance": 0.25}
    options |= {"priors": {"sigma_obs": InverseGammaVariance(2.5, 2.5)}, "chains": 1}
    for rows, steps in ((None, [19, 39]), ([10, 40], [39])):
        fit = sz.fit(SHOCKED, y, held_rows=rows, **options)
        assert np.flatnonzero(drawn_sizes(fit)[0, 0, 1]).tolist() == steps
    with pytest.raises(ValueError, match="held_rows must not pass the last value's, 59"):
        sz.fit(SHOCKED, y, held_rows=[60], **options)


def test_chains_that_differ_on_a_shock_are_reported():
    layout = SimpleNamespace(shock_kinds=("outlier", "level"), shock_delays=(0, 1))
    probability = np.full((2, 10, 2), 0.1)
    assert stuck_chains(probability, layout) == ()
    probability[0, 4, 1] = 0.95
    assert (
        "level shock at <row 5> probabilities from 0.10 to 0.95"
        in stuck_chains(probability, layout)[0]
    )


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (SHOCKED, {"method": "gibbs", "fixed": {"sigma_obs": 0}}, "variance of zero"),
        (SHOCKED, {"method": "two_stage", "fixed": {"sigma_obs": 0}}, "added_variance"),
        (SHOCKED, {"method": "two_stage", "fixed": {"sigma_obs": 1}, "added_variance": 1}, "zero"),
        (partial(sz.models.local_level, shocks=True), {"method": "flat_gibbs"}, "needs bounds"),
        (sz.models.local_level, {"method": "flat_gibbs"}, "cannot run"),
    ],
)
def test_what_a_sweep_cannot_do_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        sz.fit(model, Y, **arguments)
