"""`markov_switching` against statsmodels, on the growth of US output."""

from functools import partial

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import statsmodels.api as sm
from every_method import use_every_method
from monte_carlo import assert_mean
from scipy import stats

import ssm_zoo as sz
from ssm_zoo import statespace as ss
from ssm_zoo.errors import ModelError

MACRO = sm.datasets.macrodata.load_pandas().data
Y = 100 * np.diff(np.log(MACRO["realgdp"].to_numpy()))
X = np.diff(MACRO["tbilrate"].to_numpy())[:, None]
TWO = {"transition": np.array([[0.75, 0.25], [0.1, 0.9]]), "mean": [-0.3, 1.1], "sigma": 0.8}
THREE = {
    "transition": np.array([[0.7, 0.2, 0.1], [0.1, 0.8, 0.1], [0.05, 0.25, 0.7]]),
    "mean": [-0.5, 0.7, 1.5],
    "sigma": [0.9, 0.5, 0.7],
    "beta": [[0.3], [0.1], [-0.2]],
}
CASES = {
    "mean": ({}, TWO, partial(sm.tsa.MarkovRegression, Y, 2)),
    "everything": (
        {"regimes": 3, "switching": ("mean", "variance", "regression")},
        THREE,
        partial(sm.tsa.MarkovRegression, Y, 3, exog=X, switching_variance=True),
    ),
    "hamilton": (
        {"order": 4},
        TWO | {"phi": [0.2, 0.1, -0.2, 0.05]},
        partial(sm.tsa.MarkovAutoregression, Y, 2, 4, switching_ar=False),
    ),
    "switching lags": (
        {"order": 2, "switching": ("mean", "ar")},
        TWO | {"phi": [[0.5, -0.2], [0.1, 0.3]], "beta": [0.2]},
        partial(sm.tsa.MarkovAutoregression, Y, 2, 2, exog=X),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_and_the_probabilities_are_those_of_statsmodels(case):
    options, fixed, peer = CASES[case]
    model = partial(sz.models.markov_switching, **options)
    fit = sz.fit(model, Y, X if "beta" in fixed else None, fixed=fixed, chains=1, draws=2)
    parts = [fixed["transition"].T[:-1], fixed["mean"], fixed.get("beta", [])]
    parts += [np.square(fixed["sigma"]), np.transpose(fixed.get("phi", []))]
    theirs = peer().smooth(np.concatenate([np.ravel(part) for part in parts]))
    assert fit.log_likelihood == pytest.approx(theirs.llf, abs=1e-9)
    for kind in ("smoothed", "filtered"):
        ours = fit.regimes(kind)[options.get("order", 0) :]
        expected = getattr(theirs, f"{kind}_marginal_probabilities")
        np.testing.assert_allclose(ours, expected, atol=1e-9)


def test_maximum_likelihood_reaches_that_of_statsmodels():
    fit, theirs = sz.fit(sz.models.markov_switching, Y, method="mle"), CASES["mean"][2]().fit()
    assert fit.exact
    assert fit.log_likelihood == pytest.approx(theirs.llf, abs=1e-5)
    assert fit.aic == pytest.approx(theirs.aic, abs=1e-4)
    errors = fit.summary().loc[["mean[0]", "mean[1]"], "standard_error"]
    np.testing.assert_allclose(errors, theirs.bse[2:4], rtol=0.01)


def test_forecasts_residuals_and_leaving_out_follow_from_the_probabilities():
    y = np.where(np.arange(len(Y)) == 60, np.nan, Y)
    whole, gapped = (sz.fit(sz.models.markov_switching, each, fixed=TWO) for each in (Y, y))
    terms = whole.to_arviz(False, False)["log_likelihood"]["y"]
    assert terms[0, 0, 60] == pytest.approx(whole.log_likelihood - gapped.log_likelihood)
    ahead = whole.regimes("filtered").to_numpy() @ TWO["transition"]
    pit = np.sum(ahead[:-1] * stats.norm.cdf(Y[1:, None], TWO["mean"], 0.8), axis=1)
    np.testing.assert_allclose(whole.residuals()["pit"][1:], pit)
    means = [ahead[-1] @ np.linalg.matrix_power(TWO["transition"], h) @ TWO["mean"] for h in (0, 1)]
    assert_mean(whole.forecast_draws(2).to_numpy().T[None], means)
    np.testing.assert_allclose(whole.components()["regime", "mean"], whole.regimes()[1])


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
def test_every_result_works_with_lags(tmp_path):
    model = partial(sz.models.markov_switching, order=1)
    fit = sz.fit(model, Y[:60], chains=2, warmup=100, draws=100)
    use_every_method(fit, None, tmp_path / "fit.nc")


def test_what_is_no_chain_is_refused():
    def model(data, transition):
        family = ss.Family(lambda regime: dist.Normal(regime))
        numpyro.sample("y", ss.StateSpace(ss.Regimes(transition), family, data.steps), obs=data.y)

    with pytest.raises(ModelError, match="one a step"):
        sz.fit(partial(model, transition=np.full((3, 2, 2), 0.5)), Y)
    with pytest.raises(ModelError, match="do not sum to 1"):
        sz.fit(sz.models.markov_switching, Y, method="mle", fixed={"transition": np.ones((2, 2))})
    with pytest.raises(ModelError, match="switching takes"):
        sz.fit(partial(sz.models.markov_switching, switching="ar"), Y)
    with pytest.raises(ModelError, match="has no regimes"):
        sz.fit(sz.models.local_level, Y, method="mle").regimes()
