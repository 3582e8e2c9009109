"""What one column holds, judged by its cells and its heading."""

import re

import numpy as np
import pandas as pd

from ssm_zoo.data.io.dates.frequencies import SUMMARY
from ssm_zoo.data.io.dates.labels import as_text
from ssm_zoo.data.io.dates.months import FIRST_YEAR, LAST_YEAR
from ssm_zoo.data.io.dates.numerals import numbers_as_times
from ssm_zoo.data.io.dates.periods import ROMAN, split_part, split_year
from ssm_zoo.data.io.dates.times import is_clock, is_date, mostly, sample
from ssm_zoo.data.io.numbers.spelling import is_missing, is_number, is_quantity, is_withheld
from ssm_zoo.data.io.table import (
    Table,
    plain,
)

_COUNTER_WORDS = {"", "index", "unnamed0", "row", "rownames", "id", "no", "nr", "obs", "step"}


def content_of(table: Table, column: int) -> str:
    """What a column mostly holds, in a word."""
    if not len(sample(table.columns[column])):
        return "nothing"
    if holds_dates(table, column) or mostly(is_clock, sample(table.columns[column])):
        return "times"
    return "numbers" if holds_numbers(table, column) else "text"


def holds_dates(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if isinstance(cells, pd.Index):
        return True
    some = sample(cells)
    if mostly(lambda cell: is_date(cell) and not is_number(cell), some):
        return True
    # A printed table names the year, and then only its months or quarters.
    first = as_text(cells[0])
    return bool(is_date(first) or split_year(first)) and mostly(part_in, some)


def holds_numbers(table: Table, column: int) -> bool:
    """One text all the way down is a label, and so are a few codes such as 3M and 10Y."""
    cells = [cell for cell in sample(table.columns[column]) if not is_withheld(cell)]
    are_codes = all(re.fullmatch(r"\d\d?[A-Za-z]{1,2}", str(cell)) for cell in cells)
    is_label = len(set(cells)) <= max(1, len(cells) / 3 * are_codes)
    return mostly(is_number, cells) or (mostly(is_quantity, cells) and not is_label)


def part_in(cell: object) -> tuple[str, int] | None:
    return split_part(as_text(cell))


def words_in(name: str) -> set[str]:
    return {plain(name), *re.findall(r"[^\W\d_]{2,}", name.casefold())}


def repeats(table: Table, column: int) -> bool:
    return len(set(table.columns[column])) < len(table.columns[column])


def numbers_in(table: Table, column: int) -> np.ndarray:
    texts = [str(cell).replace(",", ".") for cell in table.columns[column] if not is_missing(cell)]
    if any(not text[-1].isdigit() for text in texts[-3:]):  # The latest years may have footnotes.
        texts = list(map(as_text, texts))
    numbers = pd.to_numeric(np.array(texts, dtype=object), errors="coerce").astype(float)
    return np.where(np.isinf(numbers), np.nan, numbers)


def runs(table: Table, column: int) -> bool:
    """Whether a column's numbers only rise, or only fall."""
    gaps = np.diff(numbers_in(table, column))
    return bool((gaps > 0).all() or (gaps < 0).all())


def is_counter(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows."""
    name = plain(table.names[column])
    if name not in _COUNTER_WORDS or (not name and (column > 0 or not any(table.names))):
        return False
    return runs(table, column) and bool((numbers_in(table, column) % 1 == 0).all())


def is_years(table: Table, column: int) -> bool:
    numbers = numbers_in(table, column)
    in_range = ((numbers >= FIRST_YEAR) & (numbers <= LAST_YEAR)).all()
    gaps = np.abs(np.diff(numbers // 1))
    return bool(in_range and 2 * np.count_nonzero(gaps <= 1) >= len(gaps))


def could_be_time(table: Table, column: int) -> bool:
    """Whether a column without a telling name counts in even steps, or spells dates."""
    numbers = numbers_in(table, column)
    numbers = numbers[np.isfinite(numbers)]
    gaps = np.diff(numbers)
    if len(numbers) < 2 or max(np.mean(gaps > 0), np.mean(gaps < 0)) < 0.8:
        return False
    even = np.isclose(gaps, np.median(gaps), rtol=0.01, atol=0).mean() >= 0.6
    return bool(even) or numbers_as_times(numbers).dtype.kind not in "if"


def are_shared_times(table: Table, column: int) -> bool:
    """Whether numbers are years or dates that come about equally often, as in a long file."""
    every = numbers_in(table, column)
    numbers, counts = np.unique(every, return_counts=True)
    if len(numbers) < 2 or not (numbers % 1 == 0).all():
        return False
    in_turn = np.mean(np.abs(np.diff(np.searchsorted(numbers, every))) <= 1) > 0.6
    is_years = numbers[0] >= 1800 and numbers[-1] <= 2100 and np.median(np.diff(numbers)) in (1, 5)
    is_balanced = in_turn and np.median(counts) >= max(2, counts.max() / 2)
    return bool(is_balanced and (is_years or numbers_as_times(numbers).dtype.kind not in "if"))


def counts_to(table: Table, column: int) -> int:
    """The last of the numbers 1, 2, ... if a column holds just those, and otherwise 0."""
    cells = set(table.columns[column])
    texts = {as_text(cell).lstrip("0") for cell in cells} if len(cells) < 1000 else set()
    numbers = {str(ROMAN.get(text, text)) for text in texts if text and not SUMMARY.search(text)}
    return len(numbers) if numbers == set(map(str, range(1, len(numbers) + 1))) else 0
