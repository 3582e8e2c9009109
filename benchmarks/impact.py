"""How often the interval of `sz.impact` covers the true total effect.

python benchmarks/impact.py [CASES] [SEED]

Each case has 60 to 200 rows before the start and 10 to 40 after it; a steady or a wandering level,
autocorrelated noise, and up to six controls of which half are of no use. A third have a season of
12, and a quarter an outlier before the start. Every other case has no effect.

A second design has three shops that share a random walk and a weekend dip, each with its own noise.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ssm_zoo as sz


def case(rng: np.random.Generator, has_effect: bool) -> dict[str, float]:
    before, after, controls = rng.integers(60, 200), rng.integers(10, 40), rng.choice([0, 2, 6])
    rows, period = np.arange(before + after), rng.choice([1, 1, 12])
    x = rng.normal(size=(len(rows), controls))
    x += 0.3 * rng.normal(size=x.shape).cumsum(axis=0)
    y = 100 + x @ (rng.normal(size=controls) * (np.arange(controls) % 2))
    y += lfilter([1], [1, -rng.uniform(0, 0.7)], rng.normal(size=len(rows)))
    y += rng.choice([0, 0.1, 0.3]) * rng.normal(size=len(rows)).cumsum()
    y += (period > 1) * 3 * np.sin(2 * np.pi * rows / 12)
    y[rng.integers(before - 5)] += 8 * (rng.random() < 0.25)
    effect = has_effect * rng.choice([-1, 1]) * rng.uniform(2, 6)
    y[before:] += effect
    found = sz.impact(y, before, x if controls else None, period=period, placebos=0)
    low, high = found.table.loc["total", ["low", "high"]]
    return {"covered": low <= effect * after <= high, "significant": low * high > 0}


def shops(rng: np.random.Generator) -> dict[str, float]:
    """Our error and that of least squares, in an effect of 10 over the last 61 of 486 days."""
    days = pd.date_range("2023-01-01", "2024-04-30")
    after, weekend = days >= "2024-03-01", days.day_of_week > 4
    shared = 100 + 0.5 * rng.normal(size=len(days)).cumsum() - 15 * weekend
    sales = pd.DataFrame(np.outer(shared, [1, 0.8, 1.2]) + rng.normal(0, 2, (len(days), 3)), days)
    y, x = sales[0] + 10 * after, np.column_stack([np.ones(len(days)), weekend, sales[[1, 2]]])
    ours = sz.impact(y, "2024-03-01", sales[[1, 2]], placebos=0).table.loc["average"]
    plain = (y - x @ np.linalg.lstsq(x[~after], y[~after])[0])[after].mean()
    covered = ours["low"] <= 10 <= ours["high"]
    return {"ours": ours["effect"] - 10, "least squares": plain - 10, "covered": covered}


def main(cases: int = 200, seed: int = 0) -> None:
    warnings.simplefilter("ignore", sz.errors.InferenceWarning)
    rng, has_effect = np.random.default_rng(seed), np.arange(cases) % 2 == 1
    table = pd.DataFrame([case(rng, each) for each in has_effect])
    print(table.groupby(np.where(has_effect, "an effect", "no effect")).mean().to_string())
    print(f"\nThe 95% interval covers the total in {table['covered'].mean():.1%} of {cases} cases.")
    table = pd.DataFrame([shops(rng) for _ in range(cases // 5)])
    print(f"\nAmong {len(table)} sets of shops it covers {table.pop('covered').mean():.1%}. RMSE:")
    print(np.sqrt((table**2).mean()).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
