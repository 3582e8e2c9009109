"""A job is one method in one cell of the grid, with everything that decides its numbers."""

import hashlib
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo._runtime.devices import Setting, computing
from ssm_zoo._runtime.versions import versions
from ssm_zoo.data.interventions import interventions
from ssm_zoo.data.series import TimeSeries, as_series
from ssm_zoo.experiments.building import Built, built
from ssm_zoo.experiments.config import Model, Simulation
from ssm_zoo.experiments.sources import Inputs, Source, simulated_source
from ssm_zoo.experiments.user_code import Code
from ssm_zoo.results.transform import Transform

PREPARING = Setting("cpu", "float64")
"""Series are made so, whatever fits them, so that every device and precision sees the same."""


def libraries() -> dict[str, str]:
    return {name: release for name, release in versions().items() if name != "python"}


@dataclass(frozen=True, eq=False)
class Job:
    """Plain data, so that it can go to a worker that has none of the config's files."""

    method: str
    options: dict[str, Any]
    model: Model | None
    data: Inputs | None
    design: Simulation | None
    period: float | None
    code: Code
    seed: int
    quick: bool
    setting: Setting
    versions: dict[str, str] = field(default_factory=libraries)

    @cached_property
    def key(self) -> str:
        """A digest of every field. Labels and the data file's name are not among them."""
        described = {each.name: getattr(self, each.name) for each in fields(self)}
        described["data"] = [_content(each) for each in self.data or () if each is not None]
        return hashlib.sha256(repr(described).encode()).hexdigest()[:32]

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self.key == other.key

    def inputs(self, seed: int) -> Inputs:
        """A replicate's series, and its regressors with the model's interventions."""
        with computing(*PREPARING):
            y, x = self.data or _source(self)(seed)
        if self.model and self.model.interventions:
            events: dict[str, Any] = {str(k): at for k, at in self.model.interventions.items()}
            x = pd.concat(
                [x, interventions(pd.DataFrame(y).iloc[:, 0], **events).set_axis(y.index)], axis=1
            )
        return y, x

    def observed(self, seed: int) -> TimeSeries:
        return as_series(*self.inputs(seed), self.period, vector=True)

    def series(self, seed: int) -> TimeSeries:
        return self.transformed(self.observed(seed))

    def transformed(self, series: TimeSeries) -> TimeSeries:
        """As the model sees it."""
        return Transform.named(self.model.transform if self.model else None).apply(series)

    def built(self) -> Built | None:
        return built(self.model, self.code) if self.model else None


def seeds(seed: int, replicate: int) -> list[int]:
    """One for the series and one for the fit."""
    return (np.random.SeedSequence([seed, replicate]).generate_state(2, np.uint64) >> 1).tolist()


@lru_cache(maxsize=64)
def _source(job: Job) -> Source:
    assert job.design is not None
    return simulated_source(job.design, None, job.code)


def _content(table: pd.Series | pd.DataFrame) -> list[str]:
    """Every digit of every value, with its time and its column's name."""
    return [table.to_csv(), str(table.index.dtype), str(getattr(table.index, "freq", None))]
