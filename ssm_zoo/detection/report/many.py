"""The report of many detections."""

import os
from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import accumulate
from typing import TYPE_CHECKING

import pandas as pd

from ssm_zoo.detection.report import charts, page, sentences, tables
from ssm_zoo.detection.report.overview import Overview
from ssm_zoo.detection.report.ranking import RankedEvent

if TYPE_CHECKING:
    from ssm_zoo.detection.result import Detection

_HIGHLIGHTS = 3
_MOST_CHARTED = 500_000  # Rows, over all series: about 8 MB of the file.
_MOST_MESSAGES = 20


def write_report(
    detections: Mapping[Hashable, "Detection"],
    failures: pd.DataFrame,
    warnings: pd.DataFrame,
    path: str | os.PathLike[str],
) -> None:
    """`failures` and `warnings` each have a column of names and then one of messages."""
    path = page.checked_path(path)
    overview, axes = Overview(detections), charts.Axes()
    members = overview.members
    rows = accumulate(len(member.time) for member in members)
    charted = members[: max(sum(total <= _MOST_CHARTED for total in rows), 1)]
    placed = [(event, place) for place, each in enumerate(members) for event in each.events]
    placed.sort(key=lambda pair: -pair[0].importance)
    events = [event for event, _ in placed]
    targets = [[i, *charts.around(event)] if i < len(charted) else None for event, i in placed]
    whole = [[place] if place < len(charted) else None for place in range(len(members))]
    caveats = [
        *_messages(failures, "Not analysed"),
        *sentences.caveats(events, tested=members[0].found.statistics is not None),
        "Each series was analysed alone. Among many series, some events are false alarms.",
        *_messages(warnings, "For the analyst"),
    ]
    aligned = set(overview.aligned)
    if apart := [each.name for each in members if each not in aligned]:
        caveats.append(
            "Left out of the overview and the shared dates, for having another kind of time than "
            f"the rest: {sentences.in_a_list(apart)}."
        )
    descriptions = pd.DataFrame([(each.name, each.found.description) for each in members])
    contents = page.Page(
        title=f"What happened in {len(members):,} series",
        subtitle=_span(overview),
        summary=_summary(overview, events, len(failures)),
        highlights=[
            sentences.sentence(each.events[0], with_series=True)
            for each in members[:_HIGHLIGHTS]
            if each.events
        ],
        overview=charts.overview_chart(overview) if events else None,
        overview_caption=_caption(overview),
        overview_tables=[tables.shared_table(overview.shared), tables.series_table(members, whole)],
        charts=[(m.name, charts.series_chart(m.found, 0, m.events, axes)) for m in charted],
        caption=f"Only the first {len(charted):,} series have a chart, to keep this file small."
        * (len(charted) < len(members)),
        axes=axes,
        tables=[tables.events_table(events, targets, True), tables.calendars_table(members)],
        caveats=caveats,
        method=_messages(descriptions, "Model"),
        meanings=sentences.meanings(events),
    )
    page.write(path, contents)


def _span(overview: Overview) -> str:
    first = min(overview.aligned, key=lambda each: each.time[0]).found.series.grid
    last = max(overview.aligned, key=lambda each: each.time[-1]).found.series.grid
    return f"From {sentences.date(first, 0)} to {sentences.date(last, -1)}"


def _summary(overview: Overview, events: list[RankedEvent], failed: int) -> list[str]:
    members = overview.members
    moved = sum(bool(each.events) for each in members)
    where = f"In {moved:,} of {len(members):,} series the" if events else "The"
    what = sentences.tally(events) if events else "no outliers or breaks in any series"
    lines = [f"{where} analysis found {what}."]
    if failed:
        lines[0] += f" {failed:,} more could not be analysed; the caveats say why."
    lines += map(sentences.shared_sentence, overview.shared[:_HIGHLIGHTS])
    if moved > 1 and not overview.shared:
        lines.append("On no date did more series break together than chance explains.")
    return lines + ["The series that moved most:"] * (moved > 1)


def _caption(overview: Overview) -> str:
    text = "A triangle is an event: it points the way the series moved, and grows with importance."
    if overview.shared:
        text += " Yellow marks dates on which many broke together."
    if len(overview.drawn) < len(overview.aligned):
        text += (
            f" The bars count all {len(overview.aligned):,} series, and the first "
            f"{len(overview.drawn)} have a line."
        )
    return text


def _messages(table: pd.DataFrame, word: str) -> list[str]:
    """Each distinct message once, after the names that it concerns; the commonest first."""
    names = defaultdict(list)
    for name, message in table.itertuples(index=False):
        names[message].append(str(name))
    ordered = sorted(names.items(), key=lambda pair: -len(pair[1]))
    lines = [f"{word} ({sentences.in_a_list(own)}): {text}" for text, own in ordered]
    if rest := list(dict.fromkeys(name for _, own in ordered[_MOST_MESSAGES:] for name in own)):
        lines[_MOST_MESSAGES:] = [f"{word} ({sentences.in_a_list(rest, 50)}): not shown here."]
    return lines
