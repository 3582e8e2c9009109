"""The times of a table's rows, and which rows are observations of a series."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssm_zoo.data._messages import counted, guessed, listed, notice, quoted
from ssm_zoo.data.io.dates.days import named_order
from ssm_zoo.data.io.dates.frequencies import TOTAL, exists, frequencies, frequency_of, shapes
from ssm_zoo.data.io.dates.labels import each_once, join_parts, tidied, with_years
from ssm_zoo.data.io.dates.months import weekday_number
from ssm_zoo.data.io.dates.numerals import counts_as_dates, is_day_number
from ssm_zoo.data.io.dates.periods import PARTS, split_part
from ssm_zoo.data.io.dates.times import in_zone, parse_times
from ssm_zoo.data.io.numbers.spelling import is_quantity, narrow
from ssm_zoo.data.io.numbers.values import refuse_formula
from ssm_zoo.data.io.options import FREQUENCIES, Options
from ssm_zoo.data.io.table import DATE_WORDS, Rows, Table, TimeColumns, plain, taken
from ssm_zoo.errors import DataError

_NO_DAY = "no day"
_FILLER = re.compile(r"0(?:[.,]0*)?|-?9[9.,]+0*")


class Timeline:
    """What the whole column shows, such as the order of day and month, is decided once."""

    def __init__(self, table: Table, times: TimeColumns, options: Options) -> None:
        self.table, self.times, self.options = table, times, options
        self.order = named_order(options.day_first)
        self._wholes: dict[str, tuple[pd.Index, np.ndarray] | DataError] = {}

    @cached_property
    def labels(self) -> Any:
        """Each row's time as one text; or an index, if the format stores dates."""
        parts = {role: self.table.columns[column] for role, column in self.times.items()}
        first = next(iter(parts.values()))
        if len(parts) == 1 and isinstance(first, pd.Index) and not first.hasnans:
            return first
        for column in self.times.values():
            for row in range(len(first))[:2]:  # Formulas count on from the first date.
                refuse_formula(self.table.columns[column][row], self.table.where(column)(row))
        if "time" in parts and len(parts) > 1 and all(map(is_day_number, set(first))):
            days = np.array(first, dtype=float).astype(int).astype("m8[D]")
            parts["time"] = (np.datetime64(self.table.epoch) + days).astype(str).tolist()
        texts = join_parts(parts, self.options.fiscal_year)
        examples = [shape.replace("0", "1") for shape in shapes(texts)]
        if any(tidied(narrow(example)) != example for example in examples):
            texts = each_once(lambda text: tidied(narrow(text)), texts)
        return with_years(texts) if any(map(split_part, examples)) else texts

    @cached_property
    def kinds(self) -> np.ndarray | None:
        """What each row is, if not all are observations of one frequency."""
        if not self.times or isinstance(self.labels, pd.Index):
            return None
        found = frequencies(self.labels)
        if self.table.heads and not all(real := each_once(exists, self.labels)):
            found = np.full(len(real), "", dtype=object) if found is None else found
            found[~np.array(real)] = _NO_DAY
        return found

    @property
    def depends_on_others(self) -> bool:
        """Whether some rows are no observations, or are dated by the rows around them."""
        if not self.times or self.kinds is not None:
            return bool(self.times)
        rows = np.arange(min(len(self.labels), PARTS["month"] + 1))
        tables = map(self.table.some_rows, rows[:, None])
        alone = [Timeline(table, self.times, self.options).labels[0] for table in tables]
        return alone != list(taken(self.labels, rows))

    def observations(self, column: int, rows: Rows) -> tuple[Rows, str]:
        """Those rows without totals and other frequencies, and the frequency if one was chosen."""
        if self.kinds is None:
            return rows, self._frequency([])
        table, rows = self.table, np.arange(len(self.kinds)) if rows is None else rows
        kinds, cells = self.kinds[rows], table.columns[column]
        filled = np.array([is_quantity(cell) for cell in taken(cells, rows)])
        for row in rows[filled & (kinds == _NO_DAY)]:
            if not _FILLER.fullmatch(str(cells[row])):
                raise DataError(
                    f"{table.where(column)(row)}: {quoted(cells[row])} is at "
                    f"{quoted(self.labels[row])}, which does not exist."
                )
        if len(totals := rows[filled & (kinds == TOTAL)]):
            first = f"{quoted(self.labels[totals[0]])} in {table.place(totals[0]).lower()}"
            notice(f"Left out {counted(len(totals), 'row')} of totals or means, such as {first}.")
        present = set(kinds[filled]) & set(FREQUENCIES) or set(kinds)
        chosen = self._frequency([name for name in FREQUENCIES if name in present])
        if not len(kept := rows[(kinds == "") | (kinds == chosen)]):
            raise DataError(f"{table.place(rows[0])}: {quoted(self.labels[rows[0]])} is no time.")
        return kept, chosen

    def _frequency(self, stacked: Sequence[str]) -> str:
        """The one to take of those that are stacked. The option must not be passed over."""
        wanted = self.options.frequency
        if not stacked:
            if wanted and not (self.times and frequency_of(str(self.labels[0])) == wanted):
                raise DataError(
                    f"--frequency chooses among stacked frequencies, and no row is for a {wanted}. "
                    f"--resample {wanted} merges rows."
                )
            return ""
        if wanted and wanted not in stacked:
            raise DataError(f"It has no value for a {wanted}; --frequency takes {listed(stacked)}.")
        if not wanted and len(stacked) > 1:
            others = f"--frequency {' or '.join(stacked[-2::-1])}"
            notice(
                f"The times are of {len(stacked)} frequencies. Took the {stacked[-1]}s; {others} "
                "takes another."
            )
            guessed("frequency", f"{stacked[-1]}s, the finest", others)
        return wanted or stacked[-1]

    def index(self, rows: Rows = None, frequency: str = "") -> pd.Index:
        """The times of some rows of one frequency."""
        if not self.times:
            return pd.RangeIndex(len(self.table.lines if rows is None else rows))
        if frequency not in self._wholes:
            kept = np.arange(len(self.table.lines))
            kept = kept if self.kinds is None else kept[np.isin(self.kinds, ("", frequency))]
            try:
                self._wholes[frequency] = self.parsed(None if self.kinds is None else kept), kept
            except DataError as error:
                self._wholes[frequency] = error
        # All the dates together best show how they are written; failing that, go series by series.
        if not isinstance(whole := self._wholes[frequency], DataError):
            return whole[0] if rows is None else whole[0][np.searchsorted(whole[1], rows)]
        if rows is None:
            raise whole
        return self.parsed(rows)

    def parsed(self, rows: Rows = None) -> pd.Index:
        """Judged by those rows alone, none of which may be a total or of another frequency."""
        table, zone, first = self.table, self.options.timezone, next(iter(self.times.values()))
        index, where, name = taken(self.labels, rows), table.where(first, rows), table.names[first]
        if not isinstance(index, pd.Index):
            try:
                index = parse_times(index, where, self.order, zone)
            except DataError as error:
                hint = "" if "--" in str(error) else " Correct it, or choose the times with --time."
                raise DataError(f"{error}{hint}") from None
        if index.dtype.kind in "if" and plain(name) not in ("t", "step", "row"):
            index = counts_as_dates(index, plain(name) in DATE_WORDS, table.epoch, where)
        if "weekday" in self.times:
            index = self._within_weeks(index, rows)
        if zone is not None:
            index = in_zone(index, zone)
        return index.rename((name if len(self.times) == 1 else "") or "time")

    def _within_weeks(self, weeks: Any, rows: Rows) -> pd.Index:
        """Each row's own day, from a date that starts its week or that ends it."""
        if not isinstance(weeks, pd.DatetimeIndex):
            raise DataError("The days of the week need dates beside them.")
        days = np.array(each_once(weekday_number, self.table.columns[self.times["weekday"]])) - 1
        name = plain(self.table.names[next(iter(self.times.values()))])
        first, dated = days[0], weeks.weekday.to_numpy()
        is_late = "week" in self.times or "end" in name or (dated == days[-1]).all()
        to_first = -((dated - first) % 7) if is_late else (first - dated) % 7
        own = days if rows is None else days[rows]
        return weeks + pd.to_timedelta(to_first + (own - first) % 7, "D")
