"""What `Monitor.update` returns."""

from dataclasses import dataclass
from typing import Any, Literal

Status = Literal["provisional", "retyped", "confirmed", "withdrawn", "grown", "closed"]


@dataclass(frozen=True)
class Alarm:
    """News of one event. The fields after `event` are those of its row in `Monitor.events`."""

    status: Status
    """An event is first provisional, may be retyped, and is then confirmed or withdrawn. Under the
    default model a confirmed one may have grown, and is closed in the end."""
    event: int
    """The event's number, which is the same in all of its alarms."""
    time: Any
    row: int
    kind: str
    probability: float
    size: float
    size_low: float
    size_high: float
    time_end: Any = None
    """With `row_end` and `total`, None unless the event is closed and has passed."""
    row_end: int | None = None
    total: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Update:
    """One observation, against what was expected of it if nothing happened."""

    time: Any
    row: int
    value: float
    prediction: float
    """The median of the prediction. `low` to `high` is its 95% interval."""
    low: float
    high: float
    surprise: float
    """The signed normal score of `tail`: about how many standard deviations the value is out."""
    tail: float
    """Twice the probability of a value at least so far out on its side. NaN if the value is
    missing."""
    alarms: tuple[Alarm, ...]
