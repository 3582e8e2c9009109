"""`ssm-zoo inspect`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ssm_zoo.cli import output
from ssm_zoo.cli.batches import By, EachColumn, Many
from ssm_zoo.cli.options import Input, Json, takes_input

if TYPE_CHECKING:
    from ssm_zoo.data.collection import Member
    from ssm_zoo.data.io.inspection import Inspection

_MOST_ROWS, _MOST_GAPS, _ENDS, _WIDEST = 30, 3, 3, 48


@takes_input
def inspect(
    series: Input, each_column: EachColumn = False, by: By = None, as_json: Json = False
) -> None:
    """Show how a file is read: its layout, columns, grid, gaps and ends, and each guess."""
    from ssm_zoo.data.io.inspection import inspect_file

    many = Many(each_column, by, None, None)
    many.check(series)
    found = inspect_file(**asdict(series), by=by, each_column=each_column)
    members = list(map(_described, found.members))
    if as_json:
        columns, guesses = (
            [each._asdict() for each in own] for own in (found.columns, found.guesses)
        )
        output.print_json(
            {"layout": found.layout, "columns": columns, "series": members, "guesses": guesses}
            | {"notices": found.notices, "error": found.problem or None}
        )
    else:
        _print(found, members, bool(many))
    if found.problem:
        raise ValueError(found.problem)


def _described(member: "Member") -> dict[str, Any]:
    import numpy as np

    from ssm_zoo.data.io.inspection import gaps

    name, series, notices = member
    if isinstance(series, str):
        return {"name": str(name), "error": series}
    grid, values = series.grid, series.values
    seen = np.flatnonzero(~np.isnan(values))

    def points(rows: Any) -> list[dict[str, Any]]:
        return [{"time": output.json_time(grid, row), "value": values[row]} for row in rows]

    runs = gaps(series)
    return {
        "name": str(name),
        "rows": len(grid),
        "start": output.json_time(grid, 0),
        "end": output.json_time(grid, -1),
        "step": grid.step_in_words,
        "season": grid.period,
        "period": series.period,
        "missing": len(grid) - len(seen),
        "gaps": len(runs),
        "longest_gaps": [
            {"start": output.json_time(grid, row), "rows": length}
            for row, length in runs[:_MOST_GAPS]
        ],
        "first": points(seen[:_ENDS]),
        "last": points(seen[-_ENDS:]),
        "lowest": points([np.nanargmin(values)])[0],
        "highest": points([np.nanargmax(values)])[0],
        "notices": list(notices),
    }


def _print(found: "Inspection", members: list[dict[str, Any]], is_many: bool) -> None:
    form = next((guess.choice for guess in found.guesses if not guess.option), "")
    if found.layout:
        print(output.printable(f"Layout: {form}{', ' * bool(form)}{found.layout}."))
    # In a wide table, the columns that are used must not be among those cut off.
    columns = sorted(found.columns, key=lambda each: not each.read_as)[:_MOST_ROWS]
    columns.sort(key=lambda each: each.number or 0)
    rows = [[str(each.number or "-"), *each[1:-1], each.read_as or "-"] for each in columns]
    _table(["column", "name", "holds", "example", "read as"], rows, len(found.columns), ["column"])
    if is_many:
        _print_many(members)
    elif members:
        _print_one(members[0])
    guesses = [list(guess) for guess in found.guesses if guess.option]
    _table(["guess", "taken as", "to change it"], guesses[:_MOST_ROWS], len(guesses), [])
    notices = found.notices + [
        f"{each['name']}: {text}"
        for each in members
        for text in ([each["error"]] if "error" in each else each["notices"])
    ]
    if notices:
        print("\nNotices:")
        for text in notices[:_MOST_ROWS]:
            print(output.printable(f"- {text}"))
        _more(len(notices))


def _print_one(one: dict[str, Any]) -> None:
    from ssm_zoo.data._messages import counted

    def points(*own: dict[str, Any]) -> str:
        return "   ".join(f"{point['time']}: {point['value']:.10g}" for point in own)

    season = f"a season of {one['season']} rows" if one["season"] else "no season from the dates"
    season = f"too short for {season}" if one["season"] and not one["period"] else season
    span = f"{one['start']} to {one['end']}"
    longest = ", ".join(f"{gap['rows']:,} from {gap['start']}" for gap in one["longest_gaps"])
    longest = f"the longest are {longest}" if one["gaps"] > _MOST_GAPS else longest
    gaps = f"{counted(one['missing'], 'missing value')} in {counted(one['gaps'], 'gap')}: {longest}"
    lines = {
        "Grid": f"{one['rows']:,} rows from {span}, {one['step']}; {season}",
        "Gaps": gaps if one["gaps"] else "none",
        "First": points(*one["first"]),
        "Last": points(*one["last"]),
        "Lowest": points(one["lowest"]),
        "Highest": points(one["highest"]),
    }
    print("", *(f"{head + ':':9}{text}" for head, text in lines.items()), sep="\n")


def _print_many(members: list[dict[str, Any]]) -> None:
    heads, rows = ["series", "rows", "missing", "start", "end", "step", "first", "last"], []
    for each in members[:_MOST_ROWS]:
        if "error" in each:
            rows.append([each["name"], *["-"] * 4, "not read", "-", "-"])
        else:
            ends = [f"{point['value']:.10g}" for point in (each["first"][0], each["last"][-1])]
            rows.append([each["name"], *(str(each[head]) for head in heads[1:6]), *ends])
    _table(heads, rows, len(members), ["rows", "missing", "first", "last"])


def _table(heads: list[str], rows: list[list[str]], count: int, right: list[str]) -> None:
    if rows:
        print()
        cut = [[c if len(c) <= _WIDEST else f"{c[: _WIDEST - 3]}..." for c in row] for row in rows]
        output.print_table(heads, cut, right)
        _more(count)


def _more(count: int) -> None:
    if count > _MOST_ROWS:
        print(f"... and {count - _MOST_ROWS:,} more; --json lists them all.")
