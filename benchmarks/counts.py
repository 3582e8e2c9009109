"""Counts and volatility through `sz.fit`, warm, beside R's bssm and stochvol.

A peer is run if Rscript has it, and otherwise a figure from another machine stands in. Effective
sample sizes are those of the worst parameter, by one estimator for both, and times include warm-up
and weighting. SSM_ZOO_DATA must name the folder of polio.csv and pound_dollar.csv.
"""

import io
import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from timing import best_times

import ssm_zoo as sz
from ssm_zoo.results.export import arviz

# It prints the seconds taken, then the draws.
STOCHVOL = """
y <- read.csv(commandArgs(TRUE))$value
set.seed(1)
took <- system.time(fit <- stochvol::svsample(y - mean(y), draws = 30000, burnin = 1000,
  priormu = c(0, 10), priorphi = c(20, 1.5), priorsigma = 1, keeptime = "last", quiet = TRUE))
cat(took[["elapsed"]], "\\n", sep = "")
write.csv(as.matrix(stochvol::para(fit))[, c("mu", "phi", "sigma")], row.names = FALSE)
"""
# Its draws are weighted, so it prints the seconds taken, then its own effective sample size.
BSSM = """
library(bssm)
data <- read.csv(commandArgs(TRUE))
model <- ar1_ng(data$value, rho = uniform(0.5, -1, 1), sigma = halfnormal(0.5, 1),
  mu = normal(0, 0, 10), distribution = "poisson", xreg = as.matrix(data[, -(1:2)]),
  beta = normal(rep(0, 5), 0, 10))
took <- system.time(fit <- run_mcmc(model, iter = 40000, particles = 10, seed = 1))
cat(took[["elapsed"]], min(summary(fit, variable = "theta", return_se = TRUE)$ESS), sep = "\\n")
"""
# Effective draws a second, in one process on an AMD EPYC: bssm 2.0.2 and stochvol 3.2.7.
BASELINES = {"bssm": 16, "stochvol": 144}


def least_ess(columns: list[np.ndarray]) -> float:
    return min(float(arviz().ess(column, method="bulk")) for column in columns)


def our_speed(model: object, y: pd.Series, x: pd.DataFrame | None, priors: dict) -> float:
    sz.fit(model, y, x, priors=priors, progress=False)
    start = time.perf_counter()
    fit = sz.fit(model, y, x, priors=priors, seed=1, progress=False)
    seconds = time.perf_counter() - start
    return fit.summary()["ess_bulk"].min() / seconds


def peer_speed(package: str, script: str, file: Path) -> tuple[float, str]:
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return BASELINES[package], "not installed; a baseline from another machine"
    run = subprocess.run(["Rscript", "-", file], input=script, capture_output=True, text=True)
    if run.returncode:
        raise SystemExit(f"{package} failed: {run.stderr}")
    seconds, rest = run.stdout.split("\n", 1)
    if package == "bssm":
        return float(rest) / float(seconds), "this run"
    draws = pd.read_csv(io.StringIO(rest)).to_numpy().T
    return least_ess([column[None] for column in draws]) / float(seconds), "this run, one process"


def compare(title: str, ours: float, package: str, script: str, file: Path) -> None:
    peer, source = peer_speed(package, script, file)
    print(
        f"{title}: ssm_zoo {ours:.0f} ESS/s, {package} {peer:.0f} ({source}), "
        f"ratio {ours / peer:.1f}"
    )


if __name__ == "__main__":
    if "SSM_ZOO_DATA" not in os.environ:
        raise SystemExit("Set SSM_ZOO_DATA to the folder of polio.csv and pound_dollar.csv.")
    folder, wide = Path(os.environ["SSM_ZOO_DATA"]), dist.Normal(0.0, 10.0)
    x = pd.read_csv(folder / "polio.csv", index_col=0, parse_dates=True)
    cases = x.pop("value")

    def approximate() -> sz.Fit:
        return sz.fit(sz.models.poisson_ar, cases, x, method="mle")

    np.testing.assert_allclose(approximate().log_likelihood, -248.1398, atol=1e-4)
    print(f"polio, approximate ML: {1e3 * best_times({'ml': approximate})['ml']:.0f} ms")
    speed = our_speed(sz.models.poisson_ar, cases, x, {"intercept": wide, "beta": wide})
    compare("polio, exact posterior", speed, "bssm", BSSM, folder / "polio.csv")
    returns = pd.read_csv(folder / "pound_dollar.csv")["value"]
    speed = our_speed(sz.models.stochastic_volatility, returns - returns.mean(), None, {"mu": wide})
    compare(
        "pound-dollar, exact posterior", speed, "stochvol", STOCHVOL, folder / "pound_dollar.csv"
    )
