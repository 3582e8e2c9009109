"""Call every method of a fit."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ssm_zoo as sz
from ssm_zoo.errors import ModelError


def unless_refused(applies, call, *arguments):
    """What the method gives where it applies. Elsewhere it must refuse in a whole sentence."""
    if applies:
        return [call(*arguments)]
    with pytest.raises(ModelError, match=r"\w+ \w+ .*\.$"):
        call(*arguments)
    return []


def use_every_method(fit, future, path, model=None):
    rows, series = len(fit.series.grid), len(fit.series.names)
    assert len(fit.summary()) == sum(np.size(value) for value in fit.params.values())
    assert fit.program.source.name in fit._repr_html_()
    forecast = fit.forecast(4, future)
    assert forecast.shape == (4, 5 * series)
    assert fit.forecast_draws(4, future, draws=50).shape == (4, 50 * series)
    layout, xi = fit.program.layout, np.max(fit.posterior.params.get("xi", 0))
    # Heavy tails may leave a forecast without these moments.
    infinite = ["mean"] * bool(xi >= 1) + ["sd"] * bool(xi >= 0.5 or layout.weight_kinds)
    assert forecast.notna().all(axis=None)
    tables = [forecast.drop(columns=infinite), fit.components(), fit.diagnostics()]
    tables += [fit.predictive(kind) for kind in ("posterior", "replicate")]
    with warnings.catch_warnings(record=True, action="always") as caught:
        finite = np.isfinite(fit.predictive("prior").to_numpy())
    # Only a Student-t with few degrees of freedom, or a GEV's long tail, may overflow.
    heavy_tailed = layout.weight_kinds or "xi" in fit.params
    assert finite.mean() > 0.98 if heavy_tailed else finite.all()
    assert any("are not finite" in str(each.message) for each in caught) != finite.all()
    weighted, learnt = bool(layout.weight_kinds), "ess" in fit.posterior.by_time
    looks_ahead = layout.structure.is_linear and (weighted or bool(layout.shock_kinds))
    seen = ~np.isnan(fit.observed).reshape(rows, -1).any(axis=1) | layout.structure.is_linear
    late = seen & (np.arange(rows) >= rows // 2)
    tables += [t[late] for t in unless_refused(not looks_ahead, fit.components, "filtered")]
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
    plt.close("all")
    assert np.isfinite(fit.to_arviz()["posterior_predictive"]["y"]).all()
    fit.save(path)
    loaded = sz.load(path, model)
    assert loaded.forecast(4, future).equals(forecast)
    assert repr(loaded) == repr(fit)
