"""Which columns hold the time: one, or several such as a year, a month and a day."""

import re
from collections.abc import Collection

from ssm_zoo.data._messages import listed, notice, quoted
from ssm_zoo.data.io.columns.contents import (
    are_shared_times,
    could_be_time,
    counts_to,
    holds_dates,
    is_counter,
    is_years,
    numbers_in,
    part_in,
    repeats,
    runs,
    words_in,
)
from ssm_zoo.data.io.dates.frequencies import frequency_of
from ssm_zoo.data.io.dates.labels import as_text, has_clock
from ssm_zoo.data.io.dates.periods import PARTS, are_codes, split_year
from ssm_zoo.data.io.dates.times import is_clock, mostly, sample
from ssm_zoo.data.io.layout.selection import named_columns
from ssm_zoo.data.io.numbers.spelling import is_number
from ssm_zoo.data.io.table import (
    DATE_WORDS,
    PART_WORDS,
    TIME_WORDS,
    Table,
    TimeColumns,
    plain,
    role_of,
)
from ssm_zoo.errors import DataError

_TIMES_OF_DAY = (("hour", "minute"), ("hour",), ("interval",), ())
# In a long file, the times are among the first columns of numbers.
_LEADING = 6
_REVISION = re.compile("updat|releas|revis|publi|modif|extract|vintage", re.I)
_DATES = (
    ("year", "month", "day"),
    ("year", "dayofyear"),
    ("year", "month", "dekad"),
    *(("year", part) for part in ("week", "dekad", "month", "period", "quarter", "half")),
)


def named_time(table: Table, wanted: str | int) -> TimeColumns:
    """The columns that --time names: one, several with commas between them, or none."""
    if plain(wanted) == "none" and str(wanted) not in table.names:
        return {}
    columns = named_columns(table, wanted, "--time")
    second = role_of(table.names[columns[1]]) if len(columns) > 1 else None
    if len(columns) == 1 or (holds_dates(table, columns[0]) and second not in PARTS):
        roles = ["time", "interval"] if second == "interval" else ["time", "hour", "minute"]
    elif _is_day_of_year(table, columns[1]):
        roles = ["year", "dayofyear", "hour", "minute"]
    elif len(columns) == 2:
        roles = ["year", second or _subdivision(table, columns[1]) or "month"]
    else:
        third = "dekad" if role_of(table.names[columns[2]]) == "dekad" else "day"
        roles = ["year", "month", third, "hour", "minute"]
    if len(columns) > len(roles) or (roles[0] == "year" and roles[1] not in (*PARTS, "dayofyear")):
        raise DataError("--time takes a date and an hour, or a year, month, day, hour and minute.")
    return dict(zip(roles, columns, strict=False))


def guess_time(table: Table, taken: Collection[int], *, needs_values: bool) -> TimeColumns:
    """The columns that hold the time, among those not `taken`; none if rows are just in order."""
    free = [c for c in range(len(table.names)) if c not in taken and sample(table.columns[c])]
    if needs_values and len(free) < 2:
        return {}
    clocks = [c for c in free if mostly(is_clock, sample(table.columns[c]))]
    dates = [c for c in free if holds_dates(table, c)]
    parts = _calendar_parts(table, free, clocks)
    if parts and set(dates) <= set(parts.values()):
        return parts

    def with_hours(column: int, is_day: bool) -> TimeColumns:
        finer = _time_of_day(table, free, clocks) if is_day else {}
        if "day" in (named := _named_parts(table, free)) and _is_month(table.columns[column][0]):
            finer = {"day": named["day"]} | finer
        return {"time": column} | (finer if finer and repeats(table, column) else {})

    def merit(column: int) -> tuple[bool, bool]:
        """A date that never changes is that of the export, unless an hour goes with it."""
        return len(set(table.columns[column])) > 1, plain(table.names[column]) in TIME_WORDS

    numeric = [c for c in free if mostly(is_number, sample(table.columns[c]))]
    if dates:
        column = max(dates, key=merit) if len(dates) > 1 else dates[0]
        found = with_hours(column, not any(map(has_clock, sample(table.columns[column]))))
        is_aside = len(found) == 1 and (
            _REVISION.search(table.names[column]) or not merit(column)[0]
        )
        if not (is_aside and any(plain(table.names[c]) in TIME_WORDS for c in numeric)):
            return found
    for words in (DATE_WORDS, PART_WORDS["year"].split(), TIME_WORDS):
        named = [c for c in numeric if words_in(table.names[c]) & set(words)]
        own = [c for c in named if plain(table.names[c]) in words]
        if own := own or [c for c in named if runs(table, c) or are_shared_times(table, c)]:
            return with_hours(own[0], words is DATE_WORDS or bool(clocks))
    if unreadable := [c for c in free if plain(table.names[c]) in DATE_WORDS | {"time", "year"}]:
        return {"time": unreadable[0]}
    if clocks:
        return {"time": clocks[0]}
    if (unnamed := _unnamed_time(table, numeric, needs_values)) is not None:
        return with_hours(unnamed, len(as_text(table.columns[unnamed][0])) == len("19600131"))
    if free and free[0] not in numeric and not repeats(table, free[0]):
        notice(
            f"{quoted(table.title(free[0]))} ({listed(table.columns[free[0]], 2)}) does not hold "
            "times that can be read, so the rows are taken in order."
        )
    return {}


def _is_month(cell: object) -> bool:
    text = as_text(cell)
    return bool(re.fullmatch(r"\d{6}", text)) or frequency_of(text) == "month"


def _unnamed_time(table: Table, numeric: list[int], needs_values: bool) -> int | None:
    """A column of numbers that only its cells show to be times."""
    if len(numeric) <= needs_values:
        return None
    numbered = len(numeric) > 1 + needs_values and is_counter(table, numeric[0])
    if numbered and is_years(table, numeric[1]) and runs(table, numeric[1]):
        return numeric[1]
    if could_be_time(table, numeric[0]):
        return numeric[0]
    return next((c for c in numeric[:_LEADING] if are_shared_times(table, c)), None)


def _calendar_parts(table: Table, free: list[int], clocks: list[int]) -> TimeColumns:
    """A year, and the columns that divide it."""
    parts = _named_parts(table, free)
    if "year" not in parts and len(free) > 2:
        likely = (c for c in free if c in free[:2] or plain(table.names[c]) in TIME_WORDS)
        parts |= next(({"year": c} for c in likely if _repeats_years(table, c)), {})
    if "year" not in parts:
        return {}
    if "day" in parts and "month" not in parts and _is_day_of_year(table, parts["day"]):
        parts["dayofyear"] = parts.pop("day")
    if not parts.keys() & {*PARTS, "dayofyear"} and repeats(table, parts["year"]):
        for column in free:
            is_spelt = mostly(part_in, sample(table.columns[column]))
            if (is_spelt or abs(column - parts["year"]) == 1) and (
                role := _subdivision(table, column)
            ):
                parts.setdefault(role, column)
    if not repeats(table, parts["year"]):  # Then these rarer words name values.
        parts = {role: c for role, c in parts.items() if role not in ("half", "dekad", "period")}
    roles = next((roles for roles in _DATES if parts.keys() >= set(roles)), ())
    hours = _time_of_day(table, free, clocks) if {"day", "dayofyear"} & {*roles} else {}
    return {role: parts[role] for role in roles} | hours


def _named_parts(table: Table, free: list[int]) -> TimeColumns:
    return {role: column for column in reversed(free) if (role := role_of(table.names[column]))}


def _repeats_years(table: Table, column: int) -> bool:
    is_spelt = mostly(split_year, list(map(as_text, sample(table.columns[column]))))
    return (
        is_spelt
        and repeats(table, column)
        and (holds_dates(table, column) or is_years(table, column))
    )


def _is_day_of_year(table: Table, column: int) -> bool:
    role = role_of(table.names[column])
    return role == "dayofyear" or (role == "day" and bool((numbers_in(table, column) > 31).any()))


def _subdivision(table: Table, column: int) -> str | None:
    """Which part of the year a column holds, judged by its cells."""
    some = sample(table.columns[column])
    if mostly(part_in, some):
        if plain(table.names[column]) not in TIME_WORDS and are_codes(
            map(as_text, set(table.columns[column]))
        ):
            return None
        units = {part[0] for part in map(part_in, some) if part}
        return max(units, key=PARTS.__getitem__)
    counts = {4: "quarter", 12: "month", 365: "dayofyear", 366: "dayofyear"}
    if plain(table.names[column]) == "period":
        counts |= {13: "period"}
    last = counts_to(table, column)
    # Until they come round again, 1 to 4 may be the first months.
    return counts.get(last) if last > PARTS["quarter"] or repeats(table, column) else None


def _time_of_day(table: Table, free: list[int], clocks: list[int]) -> TimeColumns:
    """The columns that divide a day."""
    if clocks:
        return {"hour": clocks[0]}
    parts = _named_parts(table, free)
    for column in free:
        name = plain(table.names[column])
        if name in ("mm", "min", "mi", "mn") and parts.get("hour") == column - 1:
            parts["minute"] = column
        elif name in ("period", "interval") and counts_to(table, column) in (48, 50, 96, 100, 288):
            parts["interval"] = column
        elif name == "time" and mostly(_is_hour, sample(table.columns[column])):
            parts.setdefault("hour", column)
    roles = next(roles for roles in _TIMES_OF_DAY if parts.keys() >= set(roles))
    return {role: parts[role] for role in roles}


def _is_hour(cell: object) -> bool:
    return bool(re.fullmatch(r"[012]?\d(?:[0-5]\d)?|\d\d?:\d\d ?\D ?\d\d?:\d\d", as_text(cell)))
