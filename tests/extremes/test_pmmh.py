"""The default engine's choice of a filter for extremes, and the tail that needs it."""

import numpy as np
import numpyro.distributions as dist
import pytest
from gev_grid import simulated
from monte_carlo import assert_mean
from scipy.special import softmax
from scipy.stats import gumbel_r, norm

import ssm_zoo as sz

pytestmark = pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")

BRIEFLY = {"chains": 2, "warmup": 200, "draws": 20}


def test_it_reaches_a_scale_that_is_far_below_the_noise_of_the_state():
    """With phi at zero a value is a normal plus a Gumbel, whose density is a single integral."""
    rng = np.random.default_rng(0)
    y = 0.6 * rng.normal(size=40) + 0.6 * rng.gumbel(size=40)
    priors = {"sigma": dist.LogNormal(-1.0, 1.5), "sigma_ar": dist.LogNormal(0.0, 0.3)}
    fixed = {"location": 0.0, "phi": [0.0], "xi": 0.0}
    posterior = sz.fit(sz.models.ar_gev, y, priors=priors, fixed=fixed).posterior

    log_sigma, log_ar = np.meshgrid(np.arange(-8.95, 1, 0.1), np.arange(-1.5, 1, 0.05))
    reduced = np.arange(-3, 12, 0.1)
    centres = np.exp(log_sigma)[..., None] * reduced
    logs = norm.logpdf(log_sigma, -1, 1.5) + norm.logpdf(log_ar, 0, 0.3)
    for value in y:
        logs += np.log(norm.pdf(value, centres, np.exp(log_ar)[..., None]) @ gumbel_r.pdf(reduced))
    mass, draws = softmax(logs), np.log(posterior.params["sigma"])
    assert_mean(draws, np.sum(mass * log_sigma))
    assert_mean(draws < -3.5, mass[log_sigma < -3.5].sum())
    assert posterior.figures["guided"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "steps", "options"),
    [
        pytest.param(sz.models.dynamic_gev, 400, {"fixed": {"sigma_level": 0.01}}, id="long"),
        pytest.param(sz.models.dynamic_gev, 40, {"proposal": "bootstrap"}, id="asked"),
        pytest.param(sz.models.static_gev, 40, {}, id="static"),
    ],
)
def test_it_keeps_the_bootstrap_filter(model, steps, options):
    y = simulated(steps, 0.1, sigma_level=0.01)
    assert not sz.fit(model, y, **BRIEFLY, **options).figures["guided"]
