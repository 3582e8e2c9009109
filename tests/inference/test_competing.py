"""The sampler for shocks that compete for dates, against a sum over every configuration."""

from itertools import product

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from monte_carlo import assert_mean
from scipy import stats
from scipy.linalg import null_space

import ssm_zoo as sz
from ssm_zoo.errors import ModelError
from ssm_zoo.statespace import (
    AR,
    Gaussian,
    Level,
    Regression,
    Shocks,
    StateSpace,
    Transient,
    Trend,
    VarianceShifts,
    sizes,
)

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

DECAY, PHI, TAIL = 0.6, 0.4, 3.0
# Rate, aftershocks, the first date, and the size's mean and SD.
KINDS = {
    "outlier": (0.05, [0.5, 0.1], 0, 0.0, 3.0),
    "level": (0.04, [0.2, 0.3], 1, 1.0, 2.0),
    "slope": (0.03, None, 2, 0.0, 1.0),
    "temporary": (0.06, [[0.8], [2.0]], 2, 0.5, 3.0),
    "ar_tail": (0.15, None, 1, 0.0, None),
}


def shocks(kind):
    rate, after, _, mean, sd = KINDS[kind]
    size = sizes.contamination([TAIL]) if sd is None else sizes.normal(sd, mean)
    return Shocks(size, rate, aftershocks=None if after is None else np.array(after))


def runs(data):
    sigma = numpyro.sample("sigma", dist.LogNormal(-0.5, 0.5))
    beta = numpyro.sample("beta", dist.Normal(0.0, np.array([0.8])))
    states = Trend(Gaussian(0.2, shocks("level")), Gaussian(0.0, shocks("slope")))
    states += AR(PHI, Gaussian(sigma, tails=shocks("ar_tail"))) + Regression(data.x, beta)
    states += Transient(DECAY, shocks("temporary"))
    noise = Gaussian(0.3, shocks("outlier"))
    numpyro.sample("y", StateSpace(states, noise, data.steps), obs=data.y)


def signature(kind, date, rows):
    since = np.arange(rows) - date
    shapes = {"outlier": since == 0, "level": 1, "slope": since + 1}
    shapes |= {"temporary": DECAY ** abs(since), "ar_tail": PHI ** abs(since)}
    return (since >= 0) * shapes[kind] * 1.0


def prior(configuration):
    """Date by date, as the process runs."""
    probability, latest, earlier = 1.0, -100, None
    for date, kind in enumerate(configuration):
        odds = {None: 1.0}
        for name, (rate, after, *_) in KINDS.items():
            gap, after = date - latest, np.atleast_2d(after or [])[-(name == earlier)].tolist()
            odds[name] = rate / (1 - rate) + (after[gap - 1] if after and gap <= len(after) else 0)
        probability *= odds[kind] / sum(odds.values())
        if kind and KINDS[kind][1]:
            latest, earlier = date, kind
    return probability


def test_runs_tails_a_scale_and_a_coefficient_have_the_enumerated_posterior():
    y, x = np.array([0.2, 0.1, 3.9, 3.0, 0.4, 1.2]), np.array([1.0, -1, 0.5, 0, 2, -1])
    rows, fit = len(y), sz.fit(runs, y, x, draws=8000)
    allowed = [[None, *(k for k, v in KINDS.items() if date >= v[2])] for date in range(rows)]
    configurations = list(product(*allowed))
    contrasts, dates = null_space(np.vander(np.arange(rows), 2).T).T, np.arange(rows)
    shapes = (
        np.array(
            [
                [signature(k, t, rows) if k else 0 * y for t, k in enumerate(c)]
                for c in configurations
            ]
        )
        @ contrasts.T
    )
    names = np.array([[k or "" for k in c] for c in configurations])
    means = np.array([[KINDS[k][3] if k else 0 for k in c] for c in configurations])
    sds = np.array([[(KINDS[k][4] or 0) if k else 0 for k in c] for c in configurations])
    residual = contrasts @ y - np.einsum("ct,cti->ci", means, shapes)
    fixed = (
        0.2**2 * np.minimum.outer(dates, dates) + 0.3**2 * np.eye(rows) + 0.8**2 * np.outer(x, x)
    )
    priors, grid, sums = np.array(list(map(prior, configurations))), np.linspace(-3, 2, 41), []
    for sigma in np.exp(grid):
        variances = np.where(names == "ar_tail", (TAIL**2 - 1) * sigma**2, sds**2)
        ar = sigma**2 / (1 - PHI**2) * PHI ** abs(dates[:, None] - dates)
        cov = contrasts @ (fixed + ar) @ contrasts.T
        cov = cov + np.einsum("ct,cti,ctj->cij", variances, shapes, shapes)
        solved = np.linalg.solve(cov, residual[..., None])[..., 0]
        weights = priors * np.exp(-(np.linalg.slogdet(cov)[1] + (residual * solved).sum(1)) / 2)
        weights *= stats.norm.pdf(np.log(sigma), -0.5, 0.5)
        size = means + variances * np.einsum("ci,cti->ct", solved, shapes)
        on = np.stack([names == kind for kind in KINDS])
        beta = 0.8**2 * solved @ contrasts @ x
        each = (
            np.ones(len(size)),
            sigma + 0 * beta,
            beta,
            on.swapaxes(0, 1),
            (on * size).swapaxes(0, 1),
        )
        sums.append([np.tensordot(weights, values, 1) for values in each])
    total, *expected = (np.sum(each, axis=0) for each in zip(*sums, strict=True))
    drawn = dated(fit, list(KINDS))
    found = fit.posterior.params["sigma"], fit.posterior.params["beta"], drawn != 0, drawn
    for draws, value in zip(found, expected, strict=True):
        assert_mean(draws, value / total)


def dated(fit, kinds):
    """(chains, draws, kinds, dates) The sizes."""
    layout, rows = fit.program.layout, len(fit.series.grid)
    dense = fit.posterior.shocks.dense(np.arange(fit.posterior.total), rows)
    each = [layout.shock_kinds.index(kind) for kind in kinds]
    found = np.stack([np.roll(dense[:, k], layout.shock_delays[k], axis=1) for k in each], 1)
    return found.reshape(*fit.posterior.shape, len(kinds), rows)


def test_shifts_of_variance_have_the_enumerated_posterior():
    rows, rates = 18, (np.arange(50) + 0.5) / 100
    y = np.random.default_rng(0).normal(size=rows) * np.where(np.arange(rows) < 9, 0.7, 1.8)

    def shifting(data):
        rate = numpyro.sample("rate", dist.Uniform(0.0, 0.5))
        shifts = VarianceShifts(Shocks(sizes.normal(0.5, 0.4), rate), data.count, spacing=2)
        noise = Gaussian(1.0, Shocks(sizes.normal(1.0), 1e-12))
        numpyro.sample("y", StateSpace(Level(0.5) + shifts, noise, data.steps), obs=data.y)

    fit = sz.fit(shifting, y, draws=8000)
    drawn = dated(fit, ["variance"])[:, :, 0]
    nodes, masses = np.polynomial.hermite_e.hermegauss(11)
    contrasts, steps = null_space(np.ones((1, rows))).T, np.tri(rows)
    total, chances, mean, rate = 0.0, np.zeros(rows), np.zeros(rows), 0.0
    # Each set of dates, with the number of others from 8 to 10 that are free to have a shift.
    for dates, quiet in {(): 3, (8,): 1, (9,): 1, (10,): 2, (8, 10): 0}.items():
        prior = rates ** len(dates) * (1 - rates) ** quiet
        for chosen in map(list, product(range(11), repeat=len(dates))):
            log_ratios = np.zeros(rows)
            log_ratios[list(dates)] = 0.4 + 0.5 * nodes[chosen]
            factor = np.exp(2 * (log_ratios.cumsum() - log_ratios.cumsum().mean()))
            cov = contrasts @ (np.diag(factor) + 0.25 * steps * factor @ steps.T) @ contrasts.T
            squares = contrasts @ y @ np.linalg.solve(cov, contrasts @ y)
            weight = np.exp(-(np.linalg.slogdet(cov)[1] + squares) / 2)
            weight *= np.prod(masses[chosen] / masses.sum())
            total, rate = total + weight * prior.sum(), rate + weight * prior @ rates
            chances += weight * prior.sum() * (log_ratios != 0)
            mean += weight * prior.sum() * log_ratios
    assert_mean(drawn != 0, chances / total)
    assert_mean(drawn, mean / total)
    assert_mean(fit.posterior.params["rate"], rate / total)


@pytest.mark.slow
@pytest.mark.ci
def test_simulated_shocks_follow_the_renewal_process():
    with jax.enable_x64(True):
        data = sz.as_data(np.arange(5.0), np.arange(5.0))
        model = numpyro.handlers.trace(numpyro.handlers.seed(runs, 0)).get_trace(data)["y"]["fn"]
        linear, keys = model.linear(), jax.random.split(jax.random.key(0), 20_000)
        drawn = np.asarray(jax.vmap(lambda key: linear.by_date(linear.sample_shocks(key)))(keys))
    on = dict(
        zip((channel.kind for channel in linear.shocked), drawn.swapaxes(0, 1) != 0, strict=True)
    )
    assert sum(on.values()).max() == 1
    usual = sum(rate / (1 - rate) for rate, *_ in KINDS.values())
    assert_mean(
        on["temporary"][None, on["level"][:, 2], 3], (0.06 / 0.94 + 0.8) / (1 + usual + 1.5)
    )
    quiet = ~(on["outlier"] | on["level"] | on["temporary"])[:, 1:3].any(axis=1)
    assert_mean(on["temporary"][None, quiet, 3], 0.06 / 0.94 / (1 + usual))


@pytest.mark.parametrize(
    ("noise", "method", "message"),
    [
        (Gaussian(1.0, shocks("outlier")), "pmmh", "aftershocks.*These can: collapsed_gibbs"),
        (
            Gaussian(1.0, Shocks(sizes.normal(1.0), dist.Beta(1, 9)), shocks("ar_tail")),
            "auto",
            "a number",
        ),
        (
            Gaussian(1.0, Shocks(sizes.uniform(0, 1), 0.1), shocks("ar_tail")),
            "auto",
            "mixtures of normals",
        ),
        (Gaussian(1.0, Shocks(sizes.normal(1.0), 0.1, aftershocks=0.5)), "auto", "takes an array"),
    ],
)
def test_refusals(noise, method, message):
    def model(data):
        numpyro.sample("y", StateSpace(Level(1.0), noise, data.steps), obs=data.y)

    with pytest.raises(ModelError, match=message):
        sz.fit(model, np.arange(20.0), method=method)


def test_steps_find_a_posterior_far_narrower_than_the_prior():
    y = 0.01 * np.random.default_rng(0).normal(size=400)

    def model(data):
        sigma = numpyro.sample("sigma", dist.LogNormal(0.0, 30.0))
        noise = Gaussian(sigma, Shocks(sizes.normal(1.0), 1e-12, aftershocks=np.zeros(1)))
        numpyro.sample("y", StateSpace(Level(0.0), noise, data.steps), obs=data.y)

    posterior = sz.fit(model, y, warmup=50, draws=400).posterior
    # Under so flat a prior the precision has a gamma posterior.
    assert_mean(posterior.params["sigma"] ** -2, 1 / y.var(ddof=1))
    assert 0.15 < posterior.stats["acceptance_rate"].mean() < 0.4
