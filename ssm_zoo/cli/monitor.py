"""`ssm-zoo monitor`."""

import functools
import os
import warnings
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ssm_zoo.cli import modelling, output
from ssm_zoo.cli.options import (
    Holidays,
    InferredLog,
    Input,
    Periods,
    Seed,
    holidays_named,
    periods_named,
    takes_input,
)

# The output is the record of events, and a state that holds many is slow to write.
_MOST_EVENTS = 1000


@takes_input
def monitor(
    series: Input,
    state: Annotated[
        Path | None, Option(help="Keep the monitor in this file, and resume from it if it exists.")
    ] = None,
    history: Annotated[
        str | None, Option(metavar="FILE", help="Learn from this series, not the first rows.")
    ] = None,
    start: Annotated[
        int | None,
        Option(min=3, help="How many first rows to learn from. [default: 30, or three seasons]"),
    ] = None,
    follow: Annotated[bool, Option("--follow", help="Wait for the file to grow.")] = False,
    alarms_only: Annotated[
        bool, Option("--alarms-only", help="Write only the lines that have alarms.")
    ] = False,
    false_alarm_every: Annotated[
        str | None,
        Option(
            metavar="WAIT",
            help="The mean wait for a false alarm: a count of values, or a time such as week or "
            "30days. [default: 1000]",
        ),
    ] = None,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Watch the lines of each name in it as a stream.")
    ] = None,
    model: Annotated[
        str | None,
        Option(
            help="A program that `ssm-zoo models` lists, or FILE.py:FUNCTION. [default: as in "
            "detect]"
        ),
    ] = None,
    option: modelling.Options = None,
    fix: modelling.Fixed = None,
    period: Periods = None,
    holidays: Holidays = None,
    log: InferredLog = None,
    lag: Annotated[int, Option(min=1, help="The values that must follow to settle an event.")] = 4,
    memory: Annotated[
        float, Option(help="About how many recent values to learn the parameters from.")
    ] = 1000,
    seed: Seed = 0,
) -> None:
    """Read observations as they come, and write predictions and alarms as JSON lines."""
    output.check_outputs([series.source, history], state=state)
    if state is not None:
        for beside in (f"{state.resolve()}.lock", f"{state.resolve()}.receipt"):
            output.check_outputs([series.source, history], state=Path(beside))
    if history is not None and start is not None:
        raise ValueError("Give either --history or --start, not both.")
    if option and model is None:
        raise ValueError("--option sets a program's own options, so it needs --model.")
    options, fixed = (
        modelling.assignments(option, "--option"),
        modelling.assignments(fix, "--fix"),
    )

    from ssm_zoo.cli.monitoring import many, one
    from ssm_zoo.cli.monitoring.session import Job, claimed
    from ssm_zoo.errors import DataNotice

    settings: dict[str, Any] = {"period": periods_named(period), "log": log, "lag": lag}
    settings |= {"memory": memory, "fixed": fixed, "seed": seed, "max_events": _MOST_EVENTS}
    settings |= {"false_alarm_every": false_alarm_every, "holidays": holidays_named(holidays)}
    if model is not None:
        settings["model"] = functools.partial(modelling.program_named(model), **options)
    reading = {k: v for k, v in (asdict(series) | {"by": by}).items() if v is not None}
    reading["source"] = os.path.expanduser(series.source)
    job = Job(reading, settings, state, history, start, follow, alarms_only)
    warnings.filterwarnings("ignore", "The monitor keeps its latest", DataNotice)
    with nullcontext() if state is None else claimed(state) as receipt:
        (one if by is None else many).watch(job, receipt)
