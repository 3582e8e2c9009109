"""A fit as a line of text, and as HTML for a notebook."""

import math
from html import escape

from ssm_zoo.results.fitted import Fitted
from ssm_zoo.results.wording import without_mathematics

_MOST_ROWS = 40


def headline(fit: Fitted) -> str:
    series, optimum = fit.series, fit.posterior.optimum
    size = f"{len(series.grid)} points"
    size += f" of {len(series.names)} series" if len(series.names) > 1 else ""
    size += f" ({fit.transform})" if fit.transform else ""
    start = f"Fit of {fit.program.source.name} to {size}"
    if optimum is None and fit.is_point and fit.exact:
        return f"{start} at fixed parameters"
    how = f"{fit.method} ({'exact' if fit.exact else 'approximate'})"
    if optimum is None:
        outcome = "{} x {} draws".format(*fit.posterior.shape)
        for name in ("log_likelihood", "log_evidence"):
            if name in fit.figures:
                outcome += f", {name.replace('_', '-')} {fit.figures[name]:.2f}"
        if not fit.exact and math.isfinite(fit.figures.get("pareto_k", math.nan)):
            outcome += f", Pareto k {fit.figures['pareto_k']:.2f}"
    else:
        outcome = (
            f"log-likelihood {optimum.log_likelihood:.2f}, "
            f"AIC {optimum.aic:.2f}, BIC {optimum.bic:.2f}"
        )
    return f"{start} by {how}, {outcome}"


def html(fit: Fitted) -> str:
    """Names come from users' files, so every piece of text is escaped."""
    from ssm_zoo.results.summary import summary

    grid = fit.series.grid
    span = f"{', '.join(fit.series.names)}: {grid.label(0)} to {grid.label(-1)}"
    table = summary(fit, 0.95, judge_chains=False).to_html(
        escape=True, float_format="{:.4g}".format, na_rep="", max_rows=_MOST_ROWS, border=0
    )
    doubts = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in fit.warnings)
    return without_mathematics(
        f"<p><b>{escape(headline(fit))}</b><br>{escape(span)}</p>{table}{doubts}"
    )
