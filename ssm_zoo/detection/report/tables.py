"""The tables of a report, as plain text."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssm_zoo.detection.report import sentences
from ssm_zoo.detection.report.overview import Member, Shared
from ssm_zoo.detection.report.ranking import RankedEvent
from ssm_zoo.detection.report.sentences import signed

_MOST_EVENTS = 1000
_WORDS = ("Series", "Date", "Dates", "Kind", "Notes", "Name", "Main event", "Direction", "Which")
_COMPARABLE = (
    "Change is a percentage of the series' own level at the time, and \u00d7 usual is the size "
    "as a multiple of its ordinary change from one value to the next."
)


class Table(NamedTuple):
    title: str
    introduction: str
    heads: dict[str, bool]
    """For each column, whether it holds numbers."""
    rows: list[list[str]]
    targets: Sequence[Any]
    """For each row, what a click shows: a chart's position and a range of its time, or None."""


def _table(
    title: str, introduction: str, rows: list[dict[str, str]], targets: Sequence[Any] = ()
) -> Table:
    """Columns that are empty throughout are left out."""
    heads = [head for head in (rows or [{}])[0] if any(row[head] for row in rows)]
    cells = [[row[head] for head in heads] for row in rows]
    numbers = {head: head not in _WORDS for head in heads}
    return Table(title, introduction, numbers, cells, targets or [None] * len(rows))


def events_table(events: Sequence[RankedEvent], targets: Sequence[Any], named: bool) -> Table:
    rows = []
    for rank, event in enumerate(events[:_MOST_EVENTS], 1):
        figure, value = sentences.evidence(event)
        low, high = (sentences.size(event, end) for end in ("size_low", "size_high"))
        dates = dict.fromkeys(r for r in (event.row, event.last_row) if r is not None)
        rows.append(
            {
                "#": str(rank),
                "Series": event.series * named,
                "Date": " to\n".join(sentences.date(event.grid, row) for row in dates),
                "Kind": event.kind.label,
                "Size": sentences.size(event) + sentences.rate(event),
                "95% interval": f"{low} to {high}" if low and high else "",
                **_comparable(event),
                "Total": signed(event.cells.get("total", np.nan)),
                figure.capitalize(): value,
                "Notes": "; ".join(filter(None, [sentences.remarks(event), _doubt(event)])),
            }
        )
    text = f"Large, long and sure events come first. Size is in the data's units. {_COMPARABLE}"
    if any(row["Total"] for row in rows):
        text += " Total adds up the effect over the event's dates, to the end if it lasts."
    if len(events) > len(rows):
        text += f" These are the first {len(rows):,} of {len(events):,}."
    return _table("Events by importance", text, rows, targets[: len(rows)])


def _comparable(event: RankedEvent) -> dict[str, str]:
    times = event.standardised
    usual = f"{times:+.1f}" if 0.1 <= abs(times) < 100 else signed(times)
    both = {"Change": signed(event.percent, "%"), "\u00d7 usual": usual}
    return {head: cell and cell + sentences.rate(event) for head, cell in both.items()}


def _doubt(event: RankedEvent) -> str:
    first, last = (sentences.date(event.grid, row) for row in event.date_range)
    return f"began between {first} and {last}" * (first != last)


def by_size(calendar: pd.DataFrame) -> pd.DataFrame:
    """The effects whose interval leaves out zero, and then the others; the largest first."""
    sure = (calendar["low"] > 0) | (calendar["high"] < 0)
    return calendar.assign(sure=sure).iloc[np.lexsort((-calendar["size"].abs(), ~sure))]


def calendar_table(calendar: pd.DataFrame) -> Table:
    rows = [
        {
            "Name": str(name),
            "Effect": signed(effect["size"]),
            "95% interval": f"{signed(effect['low'])} to {signed(effect['high'])}",
            "Change": signed(effect.get("percent", np.nan), "%"),
            "Notes": "" if effect["sure"] else "may be nothing",
        }
        for name, effect in by_size(calendar).iterrows()
    ]
    text = "These recur, so they are expected and are not events. Effects on the same date add up"
    weekends = any(row["Name"].endswith(", at a weekend") for row in rows)
    text += ": one \u201cat a weekend\u201d corrects that date's usual effect" * weekends
    return _table("Calendar effects", f"{text}.", rows)


def calendars_table(members: Sequence[Member]) -> Table:
    """Each recurring date, over the series in which it surely has an effect."""
    effects = defaultdict(list)
    for found in (each.found for each in members):
        if found.calendar is None or found.calendar.empty:
            continue
        values = found.series.values
        level = np.nanmean(values) if np.nanmin(values) >= 0 else np.nan
        for name, effect in by_size(found.calendar).iterrows():
            if effect["sure"]:
                effects[str(name)].append(effect.get("percent", 100 * effect["size"] / level))
    rows = []
    for name, own in sorted(effects.items(), key=lambda pair: -len(pair[1])):
        low, middle, high = pd.Series(own).quantile([0, 0.5, 1])
        spread = f"{signed(low, '%')} to {signed(high, '%')}" if low < high else ""
        cells = {"Series affected": f"{len(own):,}", "Typical change": signed(middle, "%")}
        rows.append({"Name": name, **cells, "Range": spread})
    return _table("Calendar effects", "These recur, so they are expected and are not events.", rows)


def series_table(members: Sequence[Member], targets: Sequence[Any]) -> Table:
    rows = []
    for rank, member in enumerate(members, 1):
        row = {"#": str(rank), "Series": member.name, "Events": f"{len(member.events):,}"}
        row |= dict.fromkeys(("Main event", "Change", "\u00d7 usual"), "")
        if member.events:
            row |= {"Main event": sentences.headline(member.events[0])}
            row |= _comparable(member.events[0])
        rows.append(row)
    text = f"Ranked by each one's most important event. {_COMPARABLE}"
    return _table("Series by importance", text, rows, targets)


def shared_table(shared: Sequence[Shared]) -> Table:
    rows = [
        {
            "Dates": sentences.period(each.first, each.last).partition(" ")[2],
            "How many": f"{len(each.events):,} of {each.running:,}",
            "Direction": sentences.directions(each),
            "Typical change": sentences.typical_change(each),
            "Which": sentences.in_a_list([event.series for event in each.events], 12),
        }
        for each in shared
    ]
    text = "More series have an event on these dates than chance explains: look for a common cause."
    return _table("Dates on which many broke together", text, rows)
