"""What `ssm-zoo detect` prints and writes."""

import math
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssm_zoo.cli import batches, output
from ssm_zoo.results.wording import amount, probability_text

if TYPE_CHECKING:
    import pandas as pd

    from ssm_zoo.batch.detect_many import Detections
    from ssm_zoo.detection.result import Detection


def dated_events(found: "Detection") -> "pd.DataFrame":
    """The events with their times as plain numbers or text."""
    import pandas as pd

    grid = found.series.grid
    times = {
        name: [output.json_time(grid, grid.locate(time)) for time in found.events[name]]
        for name in ("time", "time_low", "time_high")
    }
    if "row_end" in found.events:
        ends = found.events["row_end"].fillna(-1).tolist()
        last = [output.json_time(grid, row) if row >= 0 else None for row in ends]
        rows = [row if row >= 0 else None for row in ends]
        for name, cells in (("time_end", last), ("row_end", rows)):
            times[name] = pd.Series(cells, found.events.index, object)  # type: ignore[assignment]
    return found.events.assign(**times)


def document(found: "Detection", seed: int) -> dict[str, Any]:
    series = found.series
    return {
        "events": dated_events(found).to_dict("records"),
        "series": series.names[0] if len(series.names) == 1 else series.names,
        "rows": len(series.grid),
        "period": series.period,
        "periods": found.periods,
        "log": found.log,
        "description": found.description,
        "method": found.method,
        **({} if found.statistics is None else {"threshold": found.threshold}),
        **(
            {}
            if found.calendar is None
            else {"calendar": found.calendar.reset_index().to_dict("records")}
        ),
        "seed": seed,
        "warnings": found.warnings,
    }


def beside_observed(found: "Detection") -> "pd.DataFrame":
    import pandas as pd

    names, cleaned = found.series.names, found.cleaned.to_numpy()
    if len(names) == 1:
        return pd.DataFrame({"cleaned": cleaned, "observed": found.series.values})
    pairs = {"cleaned": cleaned, "observed": found.series.values}.items()
    return pd.DataFrame({f"{k} {n}": v[:, j] for k, v in pairs for j, n in enumerate(names)})


def by_date(found: "Detection", table: "pd.DataFrame") -> batches.Rows:
    rows = enumerate(table.to_dict("records"))
    return [{"time": found.series.grid.label(row)} | dict(cells) for row, cells in rows]


def print_events(found: "Detection") -> None:
    _print_rows(_worded(found))


def report_many(
    batch: "Detections",
    seed: int,
    as_json: bool,
    out: Path | None,
    cleaned: Path | None,
    statistics: Path | None,
) -> None:
    each = dict(batch)
    documents = {name: document(found, seed) for name, found in each.items()}
    events = {name: own.pop("events") for name, own in documents.items()}
    if as_json:
        rows = [{"series": name} | event for name, own in events.items() for event in own]
        batches.print_json(batch, events=rows, series=list(documents.values()))
    else:
        _print_rows(batches.joined({name: _worded(found) for name, found in each.items()}))
    if out is not None:
        batches.save(batch, batches.joined(events), list(batch.events.columns), out)
    tables: dict[Path | None, Any] = {
        cleaned: beside_observed,
        statistics: attrgetter("statistics"),
    }
    for path, table in tables.items():
        if path is not None:
            dated = {name: by_date(found, table(found)) for name, found in each.items()}
            output.save_csv(batches.joined(dated), path)


def save_views(found: "Detection | Detections", plot: Path | None, report: Path | None) -> None:
    if plot is not None:
        output.save_figure(found.plot, plot)
    if report is not None:
        found.report(report)
        output.note(f"Wrote {report}.")


def _print_rows(rows: batches.Rows) -> None:
    if not rows:
        print("No outliers or breaks.")
        return
    lines = [list(row.values()) for row in rows]
    output.print_table(
        list(rows[0]), lines, right={"probability", "statistic", "size", "rows", "total"}
    )


def _extent(event: Any) -> dict[str, str]:
    end, total = event["row_end"], event["total"]
    return {
        "rows": "lasts" if end is None else str(end - event["row"] + 1),
        "total": "" if math.isnan(total) else amount(total),
    }


def _worded(found: "Detection") -> batches.Rows:
    grid, rows = found.series.grid, []
    for event in found.events.to_dict("records"):
        first, last = (grid.label(grid.locate(event[end])) for end in ("time_low", "time_high"))
        size, tested = amount(event["size"]), "statistic" in event
        ratio, rate = (
            event["kind"] == "variance" and not tested,
            f" {grid.per_row}" * (event["kind"] == "slope"),
        )
        size = f"{size} ({amount(event['percent'])}%)" if "percent" in event else size
        low, high = (
            f"{event[end]:.2g}" if ratio else amount(event[end])
            for end in ("size_low", "size_high")
        )
        cells = {
            "time": grid.label(event["row"]),
            "series": event.get("series"),
            "kind": event["kind"],
            "probability": None if tested else probability_text(event["probability"]),
            "statistic": f"{event['statistic']:.2f}" if tested else None,
            "size": f"x{event['size']:.2g}" if ratio else size + rate,
            "95% interval": f"{low} to {high}",
            **({} if tested else _extent(event)),
            "date range": None if tested else first if first == last else f"{first} to {last}",
            "": "; ".join(filter(None, [event.get("name"), event["note"]])),
        }
        rows.append({head: cell for head, cell in cells.items() if cell is not None})
    return rows
