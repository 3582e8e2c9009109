"""The one way from a file's rows to its table."""

from dataclasses import replace

from ssm_zoo.data.io.layout.axes import find_axis
from ssm_zoo.data.io.layout.blocks import block_table, filled_rows
from ssm_zoo.data.io.layout.cross_tables import CrossTable, cross_table
from ssm_zoo.data.io.layout.notes import declared_codes
from ssm_zoo.data.io.layout.selection import matches
from ssm_zoo.data.io.layout.series_rows import rows_as_series
from ssm_zoo.data.io.layout.unfolding import VALUE, Sides, sides_of, unfolded
from ssm_zoo.data.io.numbers.spelling import is_number
from ssm_zoo.data.io.options import Options
from ssm_zoo.data.io.table import TIME_WORDS, Row, Sheet, Table, plain

_SOME_ROWS = 10


def find_table(found: Sheet | Table, options: Options) -> Table:
    """A table with one time a row, and the codes that its notes declare."""
    if isinstance(found, Sheet):
        filled = filled_rows(found)
        table = _reshaped(found, filled, options) or block_table(found, filled)
        table = replace(table, epoch=found.epoch)
    else:
        table = _of_named_columns(found, options)
    return table if "none" in options.missing else replace(table, codes=declared_codes(table.notes))


def _of_named_columns(table: Table, options: Options) -> Table:
    """A format that has columns of its own may still have times for their names."""
    heading = 0, table.names
    if table.is_reshaped or not find_axis([heading, *table.rows(_SOME_ROWS)], options.frequency):
        return table
    sheet = Sheet([heading, *table.rows()], table.unit)
    return _reshaped(sheet, filled_rows(sheet), options) or table


def _reshaped(sheet: Sheet, filled: list[Row], options: Options) -> Table | None:
    """The table, if time runs across it and the options do not take its columns as they stand."""
    axis = find_axis(filled, options.frequency)
    if axis is None or not (table := cross_table(sheet, filled, axis)).lines:
        return None
    sides = sides_of(table)
    if sides.order and not _asks_for_parts(table, sides, options):
        return unfolded(table, sides)
    return rows_as_series(table) if _has_series_as_rows(table, sides, options) else None


def _asks_for_parts(table: CrossTable, sides: Sides, options: Options) -> bool:
    """Whether the options name columns as they stand, such as the Januaries or the yearly mean."""
    dating = {plain(table.stub_names[at]) for at in sides.down.values()}
    times = [] if options.time is None else str(options.time).split(",")
    return (
        options.each_column
        or plain(VALUE if options.column is None else options.column) != VALUE
        or not set(map(plain, times)) <= {*dating, "1"}
        or not set(map(plain, options.regressors)) <= set(map(plain, table.stub_names)) - dating
    )


def _has_series_as_rows(table: CrossTable, sides: Sides, options: Options) -> bool:
    """Not if the rows are dated or numbered themselves, or a column is asked for by its heading."""
    if len(table.cells) < 3:
        return False
    named = [name for name in (options.column, *options.regressors) if name is not None]
    if any(
        matches(table.axis.names, n) and not any(matches(s, n) for s in table.stubs) for n in named
    ):
        return False
    if not sides.across.keys() & {"year", "months", "days", "time"}:
        # Without a year, Q1 to Q4 may as well be questions.
        parts = {"month", "quarter", "period"} if sides.year else {"month"}
        return sides.across.keys() <= parts and not sides.down
    if table.stubs and all(is_number(cells[0]) for cells in table.stubs):
        return False
    naming = next((at for at, cells in enumerate(table.stubs) if len(set(cells)) > 1), 0)
    dating = {sides.down.get(role) for role in ("year", "months", "days", "time")}
    return naming not in dating and not any(
        (at in dating or (plain(name) in TIME_WORDS and is_number(cells[0])))
        and len(set(cells)) == len(cells) > 2
        for at, (name, cells) in enumerate(zip(table.stub_names, table.stubs, strict=True))
    )
