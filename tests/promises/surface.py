"""The public surface, a line for each name, method and flag.

A release may add names, and arguments that have defaults. It may not remove or change one. Each
release adds its new lines to surface.txt, from `python tests/promises/surface.py`.
"""

import ast
import inspect
import re
from importlib import import_module

import typer

import ssm_zoo
from ssm_zoo import cli
from ssm_zoo.detection import methods
from ssm_zoo.inference.engines import ENGINES

BATCH = "failures warnings to_arviz save"
# The library makes these, so their members are promised and their constructors are not.
RESULTS = {
    "results.fit:Fit": "method exact seed warnings series observed params log_likelihood figures "
    "aic aicc bic summary components forecast forecast_draws predictive residuals shock_statistics "
    "diagnostics weights plot_weights learning plot_learning plot plot_forecast plot_diagnostics "
    "to_arviz save regimes",
    "detection.result:Detection": "events probabilities cleaned description method log warnings "
    "statistics threshold search fit plot calendar expected periods report",
    "detection.forward_search.result:ForwardSearch": "estimates residuals statistics inside "
    "envelopes last_entrants plot",
    "detection.segmentation.result:Segmentation": "breaks segments mdl mdl_unbroken exact "
    "description plot",
    "detection.charts.chart:Chart": "name table signals plot",
    "detection.monitor.reports:Update": "time row value prediction low high surprise tail alarms",
    "detection.monitor.reports:Alarm": "status event time row kind probability size size_low "
    "size_high time_end row_end total note",
    "analysis.backtesting:Backtest": "scores forecasts description plot",
    "analysis.intervention:Impact": "table pointwise probability placebos description warnings "
    "plot",
    "batch.fits:Fits": f"params criteria summary forecast {BATCH}",
    "batch.detect_many:Detections": f"events plot report {BATCH}",
    "selection.sarima:SarimaChoice": "order seasonal_order constant table model",
    "inference.mle.bootstrap:Bootstrap": "table draws failed",
    "inference.importance.resampling:Resampled": "signal distances quantiles correlation",
    "laplace.approximation:Approximation": "log_likelihood converged",
    "data.datasets:Description": "title units credit licence",
    "data.io.reading:Reading": "y x",
    "data.series:TimeSeries": "values grid names x x_names period",
    "data.grid:TimeGrid": "index future label locate",
    "statespace.data:Data": "y x steps count period start mean spread scale robust_scale x_mean "
    "x_scale by_series unobserved lag",
}
# Users make these too.
MEMBERS = {
    "detection.monitor.monitor:Monitor": "update events dropped_events params rows time save load "
    "plot",
    "detection.monitor.many:Monitors": "update add events failures save",
    "statespace.regimes:Regimes": "path",
    "statespace.components.component:Component": "block",
    "statespace.distribution:StateSpace": "sample log_prob laws",
    "particle.filtering:Filter": "start step run",
}
# The paths that the manual names under `ssm_zoo.experiments`.
EXPERIMENTS = "loading:load", "runner:run", "procedures:Case"


def found(path):
    module, name = path.split(":")
    return getattr(import_module(f"ssm_zoo.{module}"), name)


def signature(function, only_options=False):
    parameters = inspect.signature(function).parameters.values()
    kept = [each for each in parameters if not only_options or each.kind is each.KEYWORD_ONLY]
    text = str(inspect.Signature([each.replace(annotation=each.empty) for each in kept]))
    return re.sub(r"<[^<>]*>", "...", text)


def names_in(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from names_in(f"{name}.{member}", getattr(value, member))
    elif value in map(found, RESULTS) or name.startswith("ssm_zoo.errors."):
        yield name
    else:
        yield name + signature(value)


def members_of(kind, names):
    for name in names.split():
        annotated = any(name in inspect.get_annotations(each) for each in kind.__mro__)
        value = None if annotated else getattr(kind, name)
        called = inspect.isfunction(value) or inspect.ismethod(value)
        yield f"{kind.__name__}.{name}" + (signature(value) if called else "")


def surface():
    yield from names_in("ssm_zoo", ssm_zoo)
    for path, names in (RESULTS | MEMBERS).items():
        yield from members_of(found(path), names)
    for path in EXPERIMENTS:
        name = f"ssm_zoo.experiments.{path.replace(':', '.')}"
        yield name + signature(found(f"experiments.{path}"))
    if found("experiments.procedures:Named"):
        yield "ssm_zoo.experiments.procedures.Named"
    for engine in ENGINES:
        yield f"fit method {engine.name}{signature(engine.load({}), True)}"
    for name in methods.METHODS:
        yield f"detect method {name}{signature(methods.load(name, {}), True)}"
    for name, command in typer.main.get_command(cli.app).commands.items():
        flags = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        yield from (f"ssm-zoo {name} {flag}" for flag in flags if flag.startswith("-"))


def broken(released, present):
    """The released lines that no present one keeps."""
    forms = {}
    for line in present:
        forms.setdefault(line.partition("(")[0], []).append(line)
    return [
        line
        for line in released
        if not any(keeps(line, each) for each in forms.get(line.partition("(")[0], ()))
    ]


def keeps(old, new):
    """Whether every call that the old signature took means the same to the new one."""
    if "(" not in old or "(" not in new:
        return "(" not in old
    (order, defaults, rest), (new_order, new_defaults, new_rest) = map(parameters, (old, new))
    return (
        new_order[: len(order)] == order
        and rest <= new_rest
        and defaults.keys() <= new_defaults.keys()
        and all(
            defaults[name] in (None, default) if name in defaults else default is not None
            for name, default in new_defaults.items()
        )
    )


def parameters(line):
    """The positional names, each name's default as text or None, and any * or **."""
    found = ast.parse(f"def f{line[line.index('(') :]}: pass").body[0].args
    order = [each.arg for each in found.args]
    values = [None] * (len(order) - len(found.defaults)) + found.defaults + found.kw_defaults
    names = order + [each.arg for each in found.kwonlyargs]
    defaults = {n: v and ast.unparse(v) for n, v in zip(names, values, strict=True)}
    return order, defaults, {s for s, a in (("*", found.vararg), ("**", found.kwarg)) if a}


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
