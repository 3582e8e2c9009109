"""Every method of a result, on each model of the zoo and on the smallest posteriors."""

import os
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import ssm_zoo as sz
from ssm_zoo.errors import InferenceWarning, ModelError

OPTIONS = {
    "intervention": {"decaying": 0},
    "linear_gaussian": {"design": np.array([1.0, 0]), "transition": np.array([[1.0, 1], [0, 1]])},
    "sarima": {"order": (1, 1, 0), "seasonal_order": (0, 1, 1, 4)},
}
VECTOR = ("multivariate_local_level", "pooled_local_level", "varma")

COUNTS = ("family_anomalies", "glm", "poisson_ar", "structural_counts")
SAMPLED = ("anomalies", "dynamic_gev", "family_anomalies", "student_t")


def unless_refused(applies, call, *arguments):
    """What the method gives where it applies. Elsewhere it must refuse in a whole sentence."""
    if applies:
        return [call(*arguments)]
    with pytest.raises(ModelError, match=r"\w+ \w+ .*\.$"):
        call(*arguments)
    return []


def use_every_method(fit, future, path):
    rows, series = len(fit.series.grid), len(fit.series.names)
    assert len(fit.summary()) == sum(np.size(value) for value in fit.params.values())
    assert fit.program.source.name in fit._repr_html_()
    forecast = fit.forecast(4, future)
    assert forecast.shape == (4, 5 * series)
    assert fit.forecast_draws(4, future, draws=50).shape == (4, 50 * series)
    tables = [forecast, fit.components(), fit.diagnostics()]
    tables += [fit.predictive(kind) for kind in ("posterior", "replicate", "prior")]
    layout = fit.program.layout
    weighted, learnt = bool(layout.weight_kinds), "ess" in fit.posterior.by_time
    looks_ahead = layout.structure.is_linear and (weighted or bool(layout.shock_kinds))
    tables += [t[rows // 2 :] for t in unless_refused(not looks_ahead, fit.components, "filtered")]
    for applies, table, plot in (
        (weighted, fit.weights, fit.plot_weights),
        (learnt, fit.learning, fit.plot_learning),
    ):
        assert all(len(each) == rows for each in unless_refused(applies, table))
        assert all(each.axes[0].lines for each in unless_refused(applies, plot))
    assert all(np.isfinite(table.to_numpy()).all() for table in tables)
    assert (fit.residuals().count() > rows / 2).all()
    for table in unless_refused(layout.structure.is_linear, fit.shock_statistics):
        assert (table.count() > rows / 2).all()
    for figure in (fit.plot(), fit.plot_forecast(4, future), fit.plot_diagnostics()):
        assert figure.axes[0].lines
    assert np.isfinite(fit.to_arviz()["posterior_predictive"]["y"]).all()
    fit.save(path)
    loaded = sz.load(path)
    assert loaded.forecast(4, future).equals(forecast)
    assert repr(loaded) == repr(fit)


@pytest.mark.skipif(
    not os.environ.get("SSM_ZOO_EVERY_MODEL"),
    reason="each model compiles a dozen functions; set SSM_ZOO_EVERY_MODEL=1",
)
@pytest.mark.filterwarnings("ignore::ssm_zoo.errors.InferenceWarning")
@pytest.mark.parametrize("name", sz.models.__all__)
def test_a_model_of_the_zoo(name, quarters, tmp_path):
    y, model = quarters.y, partial(getattr(sz.models, name), **OPTIONS.get(name, {}))
    if name in VECTOR:
        y = pd.DataFrame({"a": y, "b": y.shift(1) + np.cos(np.arange(40.0) ** 2)})
    if name in COUNTS:
        y = y.round()
    if name == "stochastic_volatility":
        y = y - y.mean()
    short = {"chains": 1, "warmup": 100, "draws": 60}
    how = short if name in SAMPLED else {"method": "mle", "restarts": 0}
    use_every_method(sz.fit(model, y, quarters.x, **how), quarters.future, tmp_path / "fit.nc")


def test_all_parameters_fixed(held, quarters, tmp_path):
    use_every_method(held, quarters.future, tmp_path / "fit.nc")
    assert held.params["sigma_slope"] == 0.05
    assert (held.summary()["sd"] == 0).all()


@pytest.mark.parametrize("draws", [1, 30])
def test_one_chain_and_one_draw(nile, draws):
    with pytest.warns(InferenceWarning):
        fit = sz.fit(sz.models.local_level, nile, chains=1, draws=draws)
    assert fit.summary()["r_hat"].isna().all()
    assert fit.forecast_draws(2, draws=50).iloc[0].nunique() == 50
    assert fit.plot().axes[0].lines


def test_an_optimum_shows_its_criteria_in_the_units_of_the_data(nile, sampled):
    logged = sz.fit(sz.models.local_level, np.log(nile), method="mle")
    fit = sz.fit(sz.models.local_level, nile, method="mle", transform="log")
    jacobian = -np.log(nile[1:]).sum()
    assert fit.log_likelihood == pytest.approx(logged.log_likelihood + jacobian)
    for name in ("aic", "aicc", "bic"):
        assert getattr(fit, name) == pytest.approx(getattr(logged, name) - 2 * jacobian)
    table = fit.summary()
    assert table.attrs["bic"] == fit.bic
    assert table["estimate"].to_dict() == fit.params
    np.testing.assert_allclose(table["high"] - table["low"], 3.92 * table["standard_error"], 1e-4)
    assert f"AIC {fit.aic:.2f}" in repr(fit)
    tree = fit.to_arviz(predictive=False)
    assert tree["states"]["level"].std("draw").min() > 0
    assert not hasattr(tree, "log_likelihood")
    with pytest.raises(ValueError, match='method="mle"'):
        _ = sampled.log_likelihood


def test_the_names_that_users_give_stay_text(held):
    series = replace(held.series, names=("<b>$x^$",), x_names=("<script>1</script>",))
    fit = replace(held, series=series, warnings=("<img>",))
    page = fit._repr_html_()
    assert "&lt;script&gt;" in page
    assert not any(tag in page for tag in ("<script>", "<img>", "<b>$"))
    fit.plot().canvas.draw()


def test_too_many_states_or_draws_are_refused_with_the_way_out(nile, sampled, monkeypatch):
    with pytest.raises(ModelError, match=r"4,000,000,000 draws.* MB.*SSM_ZOO_MAX_MEMORY_MB"):
        sz.fit(sz.models.local_level, nile, draws=10**9)
    for call in (sampled.predictive, partial(sampled.forecast_draws, 10)):
        with pytest.raises(ModelError, match="fewer draws"):
            call(draws=10**10)
    with pytest.raises(ValueError, match="draws must be a whole number"):
        sz.fit(sz.models.local_level, nile, fixed=sampled.params, draws=0)
    monkeypatch.setenv("SSM_ZOO_MAX_MEMORY_MB", "10")
    waves = partial(sz.models.trigonometric, periods=365.25, harmonics=150)
    with pytest.raises(ModelError, match=r"Filtering 30\d states.*limit is 10 MB"):
        sz.fit(waves, np.sin(np.arange(1000.0)), chains=1, warmup=1, draws=1)
