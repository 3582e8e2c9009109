"""Events in words, for a reader who is not a statistician."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ssm_zoo.data._messages import counted
from ssm_zoo.data.grid import TimeGrid
from ssm_zoo.detection.report.overview import Shared
from ssm_zoo.detection.report.ranking import RankedEvent
from ssm_zoo.results.wording import amount, probability_text
from ssm_zoo.statespace.shocks import LEVEL, OUTLIER, SLOPE, TEMPORARY, VARIANCE

_UNSURE = 0.8
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MEANINGS = {
    OUTLIER.name: "a single value that is out of line",
    TEMPORARY.name: "a departure that passes",
    LEVEL.name: "a step up or down that carries on into later values",
    SLOPE.name: "a turn in the trend",
    VARIANCE.name: "a change in how much the values scatter",
    "seasonal": "a lasting change in the seasonal pattern",
    "innovation": "a surprise that the series then carries on in its usual way",
}


def in_a_list(items: Sequence[str], most: int = 6) -> str:
    items = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most + 1 else items
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def date(grid: TimeGrid, row: int) -> str:
    """Such as "1899", "Feb 1983", "4 Jul 2011" or "row 50"."""
    label = grid.label(row)
    if parts := re.fullmatch(r"(\d{4})-(\d\d)(?:-(\d\d))?( .*)?", label):
        year, month, day, clock = parts.groups("")
        return f"{day.lstrip('0')} {_MONTHS[int(month) - 1]} {year}{clock}".lstrip()
    return label if grid.dated or grid.step.kind != "number" else f"{grid.name or 'row'} {label}"


def period(first: RankedEvent, last: RankedEvent | int | None = None) -> str:
    """Such as "in 1899", "on 4 Jul 2011" or "from row 5 to row 9". `last` may be a row."""
    start = date(first.grid, first.row)
    if isinstance(last, RankedEvent):
        end = date(last.grid, last.row)
    else:
        end = start if last is None else date(first.grid, last)
    if end != start:
        return f"from {start} to {end}"
    if not first.grid.dated or ":" in start:
        return f"at {start}"
    return f"{'on' if start.count(' ') == 2 else 'in'} {start}"


def size(event: RankedEvent, column: str = "size") -> str:
    value = event.cells[column]
    return f"\u00d7{amount(value)[1:]}" if event.is_ratio else signed(value)


def rate(event: RankedEvent) -> str:
    return f" {event.grid.per_row}" * (event.kind.name == SLOPE.name)


def signed(value: float, unit: str = "") -> str:
    return amount(value) + unit if math.isfinite(value) else ""


def evidence(event: RankedEvent) -> tuple[str, str]:
    """The name of the figure that supports it, and that figure."""
    if "statistic" in event.cells:
        return "test statistic", f"{event.cells['statistic']:.1f}"
    return "probability", probability_text(event.cells["probability"])


def remarks(event: RankedEvent) -> str:
    return "; ".join(filter(None, [event.cells.get("name"), event.cells["note"]]))


def headline(event: RankedEvent) -> str:
    """Such as "level shift in 1899"."""
    return f"{event.kind.label} {period(event, event.last_row)}"


def sentence(event: RankedEvent, with_series: bool = False) -> str:
    much = size(event).lstrip("+-")
    if math.isfinite(event.percent):
        much += f" ({signed(event.percent, '%').lstrip('+-')})"
    much += rate(event)
    side, moved = ("above", "rose") if event.rises else ("below", "fell")
    what = {
        OUTLIER.name: f"the value was {much} {side} what was expected",
        TEMPORARY.name: f"values ran {side} their usual course, at the peak by {much}",
        "innovation": f"the value was {much} {side} what its past suggested",
        LEVEL.name: f"the level {moved} by {much}",
        SLOPE.name: f"the trend turned {'up' if event.rises else 'down'} by {much}",
        VARIANCE.name: f"the scatter {moved} to {size(event)[1:]} times what it had been",
    }.get(
        event.kind.name, f"the {event.kind.label} {'added' if event.rises else 'took away'} {much}"
    )
    total = event.cells.get("total", math.nan)
    if event.is_of_volatility and event.kind.name != OUTLIER.name:
        what = f"the standard deviation {moved} by {much}"
    elif event.kind.name == TEMPORARY.name and total * event.cells["size"] < 0:
        what = f"values swung both ways, at their peak {much} {side} their usual course"
    elif event.kind.name == TEMPORARY.name and event.last_row is None:
        what = f"values {moved} by {much}, for a while"
    when = period(event, event.last_row)
    when += f" ({event.cells['name']})" if event.cells.get("name") else ""
    opening = f"{event.series}: {when}" if with_series else when[0].upper() + when[1:]
    several_rows = event.last_row not in (None, event.row) and math.isfinite(total)
    what += f", for a net effect of {signed(total)}" * several_rows
    figure, value = evidence(event)
    return f"{opening} {what}. {figure.capitalize()} {value}."


def tally(events: Sequence[RankedEvent]) -> str:
    """Such as "3 events: 2 outliers and 1 level shift"."""
    kinds = Counter(event.kind.label for event in events).most_common()
    parts = in_a_list([counted(number, label) for label, number in kinds])
    return parts if len(kinds) == 1 else f"{counted(len(events), 'event')}: {parts}"


def directions(shared: Shared) -> str:
    """Such as "9 fell and 1 rose"."""
    moves = Counter(
        "changed in scatter" if event.is_ratio else "rose" if event.rises else "fell"
        for event in shared.events
    )
    if len(moves) == 1:
        return f"{'both' if len(shared.events) == 2 else 'all'} {next(iter(moves))}"
    return in_a_list([f"{number:,} {move}" for move, number in moves.most_common()])


def typical_change(shared: Shared) -> str:
    """The median percentage of those that moved the commoner way, or nothing."""
    moves = [e for e in shared.events if not e.is_ratio and e.kind.name != SLOPE.name]
    rises = 2 * sum(event.rises for event in moves) > len(moves)
    known = [e.percent for e in moves if e.rises == rises and math.isfinite(e.percent)]
    return signed(float(np.median(known)), "%") if known else ""


def shared_sentence(shared: Shared) -> str:
    when, typical = period(shared.first, shared.last), typical_change(shared)
    return (
        f"{when[0].upper()}{when[1:]}, {len(shared.events):,} of {shared.running:,} series broke "
        f"together: {directions(shared)}{f'. The typical change was {typical}' * bool(typical)}."
    )


def meanings(events: Sequence[RankedEvent]) -> dict[str, str]:
    kinds = (event.kind for event in events)
    return {kind.label: _MEANINGS[kind.name] for kind in kinds if kind.name in _MEANINGS}


def caveats(events: Sequence[RankedEvent], tested: bool) -> list[str]:
    """Those that hold for one series and for many alike."""
    lines = []
    if unsure := sum(event.cells["probability"] < _UNSURE for event in events):
        lines.append(
            f"{counted(unsure, 'event')} {'has' if unsure == 1 else 'have'} a probability below "
            f"{_UNSURE}, and may well be ordinary variation."
        )
    if tested:
        lines.append(
            "This method gives test statistics, not probabilities. It takes its model, and each "
            "event's date and kind, as known, so the intervals are on the narrow side."
        )
    else:
        lines.append(
            "Only events with a probability above 0.5 are listed. The probabilities are the "
            "model's, and do not allow for its being the wrong model."
        )
    cause = "An event says that the series moved, and not why."
    return [*lines, cause if events else "A small or gradual change can go unnoticed."]
