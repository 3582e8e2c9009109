"""What a config file may say. Nothing here imports JAX, so a mistake is reported at once."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Time = int | str | date
"""One of the series' times. Those of a simulated series count from 1."""
Distribution = Annotated[dict[str, Any], Field(min_length=1, max_length=1)]
"""One name with its arguments, by position or by name: { Beta = [2, 100] }."""
Count = Annotated[int, Field(ge=1)]
Period = Annotated[float, Field(ge=1)]
Tolerance = Annotated[float, Field(ge=0)]

OF_SITES = ("mean", "sd", "variance", "quantile", "t", "covers")
OF_SHOCKS = ("probability", "detected", "detected_alone", "size")
YES_OR_NO = ("detected", "detected_alone", "covers")
_ABOUT_TRUTH = ("bias", "rmse")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class ShockPrior(Table):
    size: Distribution
    rate: float | Distribution


class Model(Table):
    name: str
    """A program of the zoo, or file.py:function."""
    options: dict[str, Any] = {}
    shocks: dict[str, ShockPrior] = {}
    priors: dict[str, Distribution] = {}
    fixed: dict[str, Any] = {}
    interventions: dict[Literal["pulse", "step", "decay", "ramp"], list[Time]] = {}
    transform: Literal["log"] | float | None = None


class Reading(Table):
    """The options of `read_series` that a file may need."""

    resample: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    missing: list[str] = []
    delimiter: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    where: dict[str, str] = {}
    frequency: str | None = None
    fiscal_year: str | None = None
    zero: list[str] = []


class DataSet(Table):
    name: str | None = None
    """A bundled series."""
    file: str | None = None
    """A file beside the config, or in the folder that SSM_ZOO_DATA names."""
    column: str | int | None = None
    time: str | int | None = None
    regressors: list[str] = []
    reading: Reading = Reading()
    first: Time | None = None
    last: Time | None = None
    period: Period | None = None
    log: bool = False
    differences: list[Count] = []
    """The lags at which to difference. This and `log` act before the span is cut."""
    negate: bool = False
    centre: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.name is None) == (self.file is None):
            raise ValueError("give either name, for a bundled series, or file")
        return self


class Shock(Table):
    kind: str
    time: Count
    size: float


class Addition(Table):
    """Something added to a simulated series, whatever its model."""

    kind: Literal["spike", "step", "patch", "scatter"]
    size: float
    time: Count | None = None
    length: Count | None = None
    share: Annotated[float, Field(gt=0, le=1)] | None = None
    outward: bool = False
    """Whether the size takes the sign of the value that it is added to."""
    column: Annotated[int, Field(ge=0)] | None = None
    """Of several series, the one that gets it, from 0; by default all."""

    @model_validator(mode="after")
    def _fitting_keys(self) -> Self:
        needed = {"patch": {"time", "length"}, "scatter": {"share"}}.get(self.kind, {"time"})
        _check_keys(self, f"a {self.kind}", ("time", "length", "share"), needed, needed)
        return self


class Break(Table):
    time: Count
    """The first of the new segment."""
    values: dict[str, Any] = {}
    model: Model | None = None


class Regressor(Table):
    """x[t] = ar x[t-1] + noise[t], drawn anew for each replicate."""

    noise: Distribution
    ar: Annotated[float, Field(gt=-1, le=1)] = 0.0


class Simulation(Table):
    steps: Annotated[int, Field(ge=3, le=10**7)]
    series: Count = 1
    regressors: dict[str, Regressor] = {}
    period: Period = 1
    values: dict[str, Any] = {}
    """The true parameters, besides those that the model fixes."""
    start: float = 0.0
    shocks: list[Shock] = []
    breaks: list[Break] = []
    continuous: bool = False
    """Whether the signal runs on through each break. Otherwise the segments are independent."""
    additions: list[Addition] = []
    model: Model | None = None
    """The process, if it is not the model that is fitted."""

    @model_validator(mode="after")
    def _inside(self) -> Self:
        edges = [1, *(each.time for each in self.breaks), self.steps + 1]
        if edges != sorted(set(edges)):
            raise ValueError(f"the times of the breaks must rise, from 2 to {self.steps}")
        for each in self.additions:
            if (each.time or 1) + (each.length or 1) - 1 > self.steps:
                raise ValueError(f"the {each.kind} at {each.time} passes the end, {self.steps}")
            if (each.column or 0) >= self.series:
                raise ValueError(f"the {each.kind}'s column must lie from 0 to {self.series - 1}")
        return self


class Method(Table):
    name: str
    label: str | None = None
    """How figures refer to it; by default its name."""
    options: dict[str, Any] = {}
    quick: dict[str, Any] = {}
    """Options that --quick puts in place of those."""
    replicates: Count | None = None
    batch: Count = 4096
    """The most replicates that a procedure with `run_all` takes at once."""
    keep_draws: Annotated[int, Field(ge=0)] = 0
    """How many of the first replicates have their fits saved."""
    model: Model | None = None
    data: DataSet | None = None
    simulation: Simulation | None = None

    @property
    def key(self) -> str:
        return self.label or self.name


class Figure(Table):
    label: str
    quantity: Literal[
        "mean",
        "sd",
        "variance",
        "quantile",
        "t",
        "covers",
        "probability",
        "detected",
        "detected_alone",
        "size",
        "log_likelihood",
        "value",
    ]
    method: str | None = None
    site: str | None = None
    element: Annotated[int, Field(ge=0)] | None = None
    kind: str | None = None
    time: Time | None = None
    level: Annotated[float, Field(gt=0, lt=1)] | None = None
    name: str | None = None
    """What a procedure or an engine calls the value."""
    over: (
        Literal["mean", "sum", "min", "max", "time_of_min", "time_of_max", "first", "rank"] | None
    ) = None
    span: Annotated[list[Time], Field(min_length=2, max_length=2)] | None = None
    above: float | None = None
    below: float | None = None
    truth: float | list[float] | str | None = None
    """A list, here and below, has one number for each cell of the grid. Text names a key."""
    stage: Literal[1] | None = None
    given: str | None = None
    """The label of a yes-or-no figure: only replicates in which it is 1 count."""
    across: Literal["mean", "sd", "bias", "rmse", "uniformity"] = "mean"
    factor: float = 1.0
    """What ours is multiplied by, where the paper has other units or another convention."""
    published: float | list[float] | None = None
    tolerance: Tolerance | list[Tolerance] | None = None
    note: str | None = None

    @property
    def is_by_time(self) -> bool:
        return self.time is not None or self.over is not None

    @property
    def is_yes_or_no(self) -> bool:
        return self.quantity in YES_OR_NO or (self.above, self.below) != (None, None)

    @model_validator(mode="after")
    def _fitting_keys(self) -> Self:
        needed = {"site"} if self.quantity in OF_SITES else set()
        needed |= {"kind", "time"} if self.quantity in OF_SHOCKS else set()
        needed |= {"level"} if self.quantity == "quantile" else set()
        needed |= {"truth"} if self.quantity == "covers" or self.across in _ABOUT_TRUTH else set()
        allowed = {"element"} if "site" in needed else set()
        allowed |= {"level"} if self.quantity in (*YES_OR_NO, "size", "variance") else set()
        if self.quantity == "value":
            needed |= {"name", "time"} if self.over == "rank" else {"name"}
            allowed |= {"element", "over", "span" if self.over else "time"}
        keys = ("site", "element", "kind", "time", "level", "name", "over", "span", "truth")
        _check_keys(self, f"the quantity {self.quantity!r}", keys, needed, needed | allowed)
        if self.tolerance is not None and self.published is None:
            raise ValueError("a tolerance needs a published value")
        return self


class Config(Table):
    title: str
    source: str | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    replicates: Count = 1
    quick_replicates: Count = 4
    data: DataSet | None = None
    simulation: Simulation | None = None
    model: Model | None = None
    grid: dict[str, Any] = {}
    """Keys of the config, each with a list of values to try."""
    methods: Annotated[list[Method], Field(min_length=1)]
    figures: Annotated[list[Figure], Field(min_length=1)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for method in self.methods:
            owner = method if method.data or method.simulation else self
            if (owner.data is None) == (owner.simulation is None):
                raise ValueError("give either a [data] table or a [simulation] table")
        keys = [method.key for method in self.methods]
        if len(set(keys)) < len(keys):
            raise ValueError("two methods have the same name; give each a label")
        seen: dict[tuple[str, str], Figure] = {}
        for figure in self.figures:
            key = self.method_of(figure)
            if key not in keys:
                raise ValueError(
                    f"the figure {figure.label!r} names the method {key!r}, but the methods are "
                    + ", ".join(keys)
                )
            if (key, figure.label) in seen:
                raise ValueError(f"two figures of {key!r} have the label {figure.label!r}")
            condition = seen.get((key, figure.given or ""))
            if figure.given is not None and not (condition and condition.is_yes_or_no):
                raise ValueError(
                    f"the figure {figure.label!r} is given {figure.given!r}, which is not the "
                    "label of an earlier figure of its method that is 0 or 1"
                )
            seen[key, figure.label] = figure
        if idle := [key for key in keys if not any(key == method for method, _ in seen)]:
            raise ValueError(f"no figure names the method {idle[0]!r}")
        return self

    def method_of(self, figure: Figure) -> str:
        return figure.method or self.methods[0].key


def _check_keys(
    table: Table, what: str, keys: tuple[str, ...], needed: set[str], allowed: set[str]
) -> None:
    for key in keys:
        if key in needed and getattr(table, key) is None:
            raise ValueError(f"{what} needs the key {key!r}")
        if key not in allowed and getattr(table, key) is not None:
            raise ValueError(f"{what} takes no key {key!r} here")
