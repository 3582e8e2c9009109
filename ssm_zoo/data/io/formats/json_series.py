"""JSON that holds series as lists of points under labels, or as a cube of dimensions."""

import math
from typing import Any

import numpy as np

from ssm_zoo.data._limits import check_padding, check_rows
from ssm_zoo.data._messages import quoted
from ssm_zoo.data.io.table import Table
from ssm_zoo.errors import DataError

# Unix times since 1973, in any unit, are above this.
_EARLIEST_TIME = 1e8


def as_cell(item: Any) -> Any:
    if isinstance(item, float) or (isinstance(item, int) and abs(item) < 2**63):
        return item
    return "" if item is None else str(item).strip()


def flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, item in record.items():
        path = prefix + name
        flat |= flattened(item, f"{path}.") if isinstance(item, dict) else {path: item}
    return flat


def check_answer(document: dict[str, Any]) -> None:
    """Refuse the answer to a query that failed, found nothing, or was for one instant."""
    if document.get("status") == "error":
        raise DataError(
            f"It is the answer to a query that failed: {quoted(document.get('error'), 200)}."
        )
    if document.get("resultType", "matrix") != "matrix":
        raise DataError("It has one value of each series. Save the answer to a range query.")
    if "resultType" in document and not document.get("result"):
        raise DataError("It is the answer to a query that found no series.")


def labelled_series(items: list[dict[str, Any]]) -> Table | None:
    """A column for each item, if all have labels and one list of pairs of a time and a value."""
    series, labels = [], []
    for item in items:
        lists = [each for each in item.values() if isinstance(each, list) and _is_pairs(each)]
        if len(lists) != 1:
            return None
        series.append(_by_time(lists[0]))
        scalars = {k: v for k, v in flattened(item).items() if not isinstance(v, list)}
        labels.append({key.partition(".")[2] or key: str(v) for key, v in scalars.items()})
    times = list(dict.fromkeys(time for points in series for time in points))
    if all(isinstance(time, int | float) for time, _ in times):
        times.sort()
    check_padding(len(times), len(series), sum(map(len, series)), "Its series' times differ")
    keys = dict.fromkeys(key for own in labels for key in own)
    by_key = {key: [own.get(key, "") for own in labels] for key in keys}
    naming = [own for own in by_key.values() if len(set(own)) > 1] or list(by_key.values())[:1]
    names = [" ".join(filter(None, (own[at] for own in naming))) for at in range(len(series))]
    return Table(
        ["time", *(name or "value" for name in names)],
        [[time for time, _ in times], *([own.get(time, "") for time in times] for own in series)],
        range(1, len(times) + 1),
        "Point",
        labels={key: [key, *own] for key, own in by_key.items()},
        times={"time": 0},
        layout="labelled lists of points",
    )


def _is_pairs(points: list) -> bool:
    return bool(points) and all(isinstance(point, list) and len(point) == 2 for point in points)


def _by_time(points: list[list]) -> dict[tuple[Any, int], Any]:
    """The values by their time, and by how often it has come before. The time may come second."""
    late = [
        all(isinstance(p[i], int | float) and p[i] > _EARLIEST_TIME for p in points) for i in (0, 1)
    ]
    rising = late[1] and bool((np.diff([point[1] for point in points]) > 0).all())
    found: dict[tuple[Any, int], Any] = {}
    counts: dict[Any, int] = {}
    for point in points:
        time, value = map(
            as_cell,
            point[::-1] if rising and not late[0] and not isinstance(point[0], str) else point,
        )
        counts[time] = counts.get(time, -1) + 1
        found[time, counts[time]] = value
    return found


def cube_columns(document: dict[str, Any]) -> dict[str, list] | None:
    """A JSON-stat data set as a long table: a column for each dimension, and the values."""
    dimensions, values = document.get("dimension"), document.get("value")
    if not isinstance(dimensions, dict) or not isinstance(values, list | dict):
        return None
    try:
        categories = {}
        for name in document.get("id") or dimensions["id"]:
            category = dimensions[name]["category"]
            codes = category.get("index") or list(category["label"])
            categories[name] = (
                sorted(codes, key=codes.__getitem__) if isinstance(codes, dict) else codes
            )
        sizes = list(map(len, categories.values()))
        if isinstance(values, list) and len(values) != math.prod(sizes):
            raise ValueError
        check_rows(len(values), "The data set")
        cells = (
            dict(enumerate(values))
            if isinstance(values, list)
            else {int(k): v for k, v in values.items()}
        )
        places = sorted(cells)
        indices = np.unravel_index(np.array(places, dtype=np.int64), sizes)
    except (LookupError, TypeError, AttributeError, OverflowError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError("Its JSON-stat dimensions do not match its values.") from None
    columns = {
        n: [own[i] for i in at] for (n, own), at in zip(categories.items(), indices, strict=True)
    }
    return columns | {"value": [cells[place] for place in places]}
