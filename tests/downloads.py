"""Made-up tables in the layouts that people download. Every series counts 0.5, 1.5, 2.5, ..."""

import calendar
import io

import numpy as np
import openpyxl
import pandas as pd

from ssm_zoo.data import as_series

MONTHS = list(calendar.month_abbr)[1:]
QUARTERS = ["Q1", "Q2", "Q3", "Q4"]
YEARS = [2019, 2020, 2021]


def counting(count, start=0):
    return [start + row + 0.5 for row in range(count)]


def text(*rows, between=","):
    """Rows of cells, or whole lines, as a file."""
    lines = (row if isinstance(row, str) else between.join(map(str, row)) for row in rows)
    return "\n".join(lines) + "\n"


def listing(heading, times, after=""):
    """One time a row."""
    return text(heading, *(f"{time},{row + 0.5}{after}" for row, time in enumerate(times)))


def crossed(stubs, width, *after):
    """The rows of a cross-table that is read along each row."""
    rows = zip(stubs, np.reshape(counting(len(stubs) * width), (-1, width)).tolist(), strict=True)
    return [[*(stub if isinstance(stub, list) else [stub]), *row, *after] for stub, row in rows]


def downwards(stubs, width, *after):
    """The rows of one that is read down each column."""
    rows = zip(stubs, np.reshape(counting(len(stubs) * width), (width, -1)).T.tolist(), strict=True)
    return [[stub, *row, *after] for stub, row in rows]


def german(content):
    return content.replace(",", ";").replace(".5", ",5")


def workbook(*rows, **settings):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, value in settings.items():
        setattr(book, name, value)
    for row in rows:
        book.active.append([row] if isinstance(row, str) else row)
    book.save(content)
    return content.getvalue()


def assert_counts(y, first, last):
    """That a series runs between those labels, with every value in its place."""
    grid = as_series(pd.Series(0.0, y.index)).grid
    assert (grid.label(0), grid.label(-1)) == (first, last)
    assert y.tolist() == counting(len(y))
