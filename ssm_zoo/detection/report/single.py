"""The report of one detection."""

import os
from typing import TYPE_CHECKING

import numpy as np

from ssm_zoo.data._messages import counted
from ssm_zoo.data.closed import closed_rows
from ssm_zoo.detection.report import charts, page, sentences, tables
from ssm_zoo.detection.report.ranking import ranked_events
from ssm_zoo.detection.table import NEAR_THE_END

if TYPE_CHECKING:
    from ssm_zoo.detection.result import Detection

_HIGHLIGHTS = 3
_CAPTION = (
    "The expected line follows the seasons and any lasting change, but no event that passes. "
    "Below it is how far each value lies from that line."
)


def write_report(found: "Detection", path: str | os.PathLike[str]) -> None:
    path = page.checked_path(path)
    series, events, axes = found.series, ranked_events(found), charts.Axes()
    grid, several = series.grid, len(series.names) > 1
    targets = [[event.column, *charts.around(event)] for event in events]
    listed = [tables.events_table(events, targets, several)]
    if found.calendar is not None:
        listed.append(tables.calendar_table(found.calendar))
    tally = sentences.tally(events) if events else "no outliers or breaks"
    more = " The most important:" * (len(events) > _HIGHLIGHTS)
    caveats = sentences.caveats(events, tested=found.statistics is not None)
    caveats[:0] = [
        f"The {sentences.headline(event)} is {NEAR_THE_END}."
        for event in events
        if NEAR_THE_END in event.cells["note"]
    ]
    contents = page.Page(
        title=f"What happened in {sentences.in_a_list(series.names)}",
        subtitle=f"{counted(int(np.isfinite(series.values).sum()), 'value')}, "
        f"from {sentences.date(grid, 0)} to {sentences.date(grid, -1)}",
        summary=[f"The analysis found {tally}.{more}"],
        closing=_of_calendar(found),
        highlights=[sentences.sentence(event, several) for event in events[:_HIGHLIGHTS]],
        charts=[
            (name, charts.series_chart(found, column, events, axes, numbered=True))
            for column, name in enumerate(series.names)
        ],
        caption=_CAPTION if found._drawn_course else "",
        axes=axes,
        tables=listed,
        caveats=[*caveats, *_of_gaps(found), *map("For the analyst: {}".format, found.warnings)],
        method=[found.description],
        meanings=sentences.meanings(events),
    )
    page.write(path, contents)


def _of_calendar(found: "Detection") -> list[str]:
    if found.calendar is None or found.calendar.empty:
        return []
    effects = tables.by_size(found.calendar)
    named = [
        f"{name} ({sentences.signed(row.get('percent', row['size']), '%' * ('percent' in row))})"
        for name, row in effects[effects["sure"]].head(_HIGHLIGHTS).iterrows()
    ]
    text = "Dates that recur are allowed for, and do not count as events. The largest effect"
    verb = " is that" if len(named) == 1 else "s are those"
    return [f"{text}{verb} of {sentences.in_a_list(named)}."] if named else []


def _of_gaps(found: "Detection") -> list[str]:
    missing = int(np.isnan(found.series.values[~closed_rows(found.series)]).sum())
    text = (
        f"{counted(missing, 'value')} {'is' if missing == 1 else 'are'} missing. A change during a "
        "gap is dated at its end, and one that passes within it cannot be seen."
    )
    return [text] if missing else []
