"""`ssm-zoo fit`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ssm_zoo.cli import modelling, output
from ssm_zoo.cli.options import Input, Json, Period, Seed, takes_input

if TYPE_CHECKING:
    import pandas as pd


@takes_input
def fit(
    series: Input,
    model: modelling.Model = None,
    method: modelling.Method = None,
    option: modelling.Options = None,
    fix: modelling.Fixed = None,
    transform: modelling.Transform = None,
    log: modelling.Log = False,
    as_json: Json = False,
    out: Annotated[Path | None, Option(help="Save the fit as NetCDF, to forecast from.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the components in a PNG, SVG or PDF.")] = None,
    period: Period = None,
    seed: Seed = 0,
    chains: modelling.Chains = None,
    warmup: modelling.Warmup = None,
    draws: modelling.Draws = None,
) -> None:
    """Fit a model and print its parameters."""
    output.check_outputs([series.source], plot=plot, out=out)
    result = modelling.fitted(
        series,
        model=model,
        method=method,
        option=option,
        fix=fix,
        transform=transform,
        log=log,
        period=period,
        seed=seed,
        chains=chains,
        warmup=warmup,
        draws=draws,
    )

    from ssm_zoo.results.view import headline

    table = result.summary()
    if as_json:
        point = {"log_likelihood": result.log_likelihood} if result.is_point else {}
        estimates = {"params": result.params, "summary": table.to_dict("index")}
        output.print_json(estimates | point | table.attrs | modelling.about(result))
    else:
        print(output.printable(headline(result)))
        _print_parameters(table.dropna(axis=1, how="all"))
    if out is not None:
        result.save(out)
        output.note(f"Wrote {out}.")
    if plot is not None:
        output.save_figure(result.plot, plot)


def _print_parameters(table: "pd.DataFrame") -> None:
    forms = {"ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f", "mcse": ".2g"}
    rows = [
        [str(name)]
        + ["" if math.isnan(v) else format(v, forms.get(str(h), ".5g")) for h, v in row.items()]
        for name, row in table.iterrows()
    ]
    output.print_table(["parameter", *table.columns], rows, right=list(table.columns))
