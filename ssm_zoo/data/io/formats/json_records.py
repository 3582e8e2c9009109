"""Reading JSON and JSON Lines in the shapes that programs write a series in."""

import json
from dataclasses import replace
from itertools import islice
from typing import Any

from ssm_zoo.data._limits import check_padding
from ssm_zoo.data._messages import listed
from ssm_zoo.data.io.formats.json_series import (
    as_cell,
    check_answer,
    cube_columns,
    flattened,
    labelled_series,
)
from ssm_zoo.data.io.table import Sheet, Table, is_datum
from ssm_zoo.errors import DataError

_MOST_NOTES = 50


def read_json(text: str) -> Table | Sheet:
    """The table in a JSON document, or in one document a line."""
    decoder, documents, position = json.JSONDecoder(), [], 0
    try:
        while (position := _skip_space(text, position)) < len(text):
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
        return _table(documents[0] if len(documents) == 1 else documents)
    except json.JSONDecodeError as error:
        raise DataError(f"Line {error.lineno} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise DataError("Its JSON is nested too deeply to be a table.") from None


def _skip_space(text: str, position: int) -> int:
    while position < len(text) and text[position].isspace():
        position += 1
    return position


def _table(document: Any) -> Table | Sheet:
    if not document or not isinstance(document, list | dict):
        raise DataError("Its JSON holds no list of values.")
    if isinstance(document, dict):
        check_answer(document)
        found = _from_object(document)
        return (
            replace(found, notes=[*found.notes, *_notes(document)])
            if isinstance(found, Table)
            else found
        )
    if len(document) == 2 and isinstance(document[0], dict) and isinstance(document[1], list):
        return _table(document[1])  # A page of records, after its description.
    if all(isinstance(item, dict) for item in document):
        if series := labelled_series(document):
            return series
        if len(document) == 1 and any(isinstance(item, list) for item in document[0].values()):
            return _table(document[0])
        records = [flattened(item) for item in document]
        names = dict.fromkeys(name for record in records for name in record)
        check_padding(len(records), len(names), sum(map(len, records)), "Its records' keys differ")
        return _columns({name: [record.get(name) for record in records] for name in names})
    if all(isinstance(item, list) for item in document):
        rows = [(number, [as_cell(item) for item in row]) for number, row in enumerate(document, 1)]
        return Sheet(rows, "Record")
    return _columns({"": document})


def _from_object(document: dict[str, Any]) -> Table | Sheet:
    if cube := cube_columns(document):
        return _columns(cube)
    if all(map(is_datum, document)):
        times, items = list(document), list(document.values())
        if all(isinstance(item, dict) for item in items):
            return _table([{"": time, **item} for time, item in document.items()])
        if not any(isinstance(item, dict | list) for item in items):
            return _columns({"time": times, "value": items})

    nested = {k: v for k, v in document.items() if isinstance(v, list | dict) and v}
    data = nested.get("data") or ("columns" in nested and nested.get("values"))
    if isinstance(data, list) and nested.keys() & {"index", "columns"}:
        rows = [row if isinstance(row, list) else [row] for row in data]
        names = nested.get("columns") or [document.get("name") or "value"]
        if any(len(row) != len(names) for row in rows):
            raise DataError("The rows of 'data' in its JSON do not match 'columns'.")
        index = {"index": nested["index"]} if "index" in nested else {}
        return _columns(index | {str(n): [row[i] for row in rows] for i, n in enumerate(names)})

    keyed = {k: v for k, v in nested.items() if isinstance(v, dict) and all(map(is_datum, v))}
    if keyed and not any(isinstance(i, dict) for v in keyed.values() for i in v.values()):
        times = list(dict.fromkeys(time for column in keyed.values() for time in column))
        check_padding(len(times), len(keyed), sum(map(len, keyed.values())), "Its times differ")
        return _columns({"index": times} | {k: [v.get(t) for t in times] for k, v in keyed.items()})
    lists = {k: v for k, v in nested.items() if isinstance(v, list)}
    tables = [v for v in lists.values() if isinstance(v[0], dict | list)] + list(keyed.values())
    is_aside = "data" in nested and not any(is_datum(v[0]) for v in lists.values())  # Warnings.
    if lists and not tables and not is_aside:
        return _columns(lists)
    objects = [v for v in nested.values() if isinstance(v, dict)]
    holders = [v for v in objects if any(isinstance(i, list | dict) for i in v.values())]
    for inner in (
        tables,
        [nested["data"]] if "data" in nested else [],
        [*nested.values()],
        holders,
    ):
        if len(inner) == 1:
            return _table(inner[0])
    raise DataError(f"Its JSON holds no single table; the keys are {listed(document)}.")


def _notes(document: dict[str, Any], depth: int = 2) -> list[str]:
    """The entries that describe the data, such as "missing": -99, as lines of text."""
    notes = []
    for name, item in islice(document.items(), _MOST_NOTES):
        if isinstance(item, dict) and depth > 1:
            notes += _notes(item, depth - 1)
        elif not isinstance(item, list | dict):
            notes.append(f"{name}: {item}")
    return notes


def _columns(columns: dict[str, Any]) -> Table:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1:
        raise DataError(f"Its JSON needs lists of one length, but has {listed(columns) or 'none'}.")
    cells = [[as_cell(item) for item in column] for column in columns.values()]
    return Table([name.strip() for name in columns], cells, range(1, max(lengths) + 1), "Record")
