"""Reading times as people write them."""

import pandas as pd


def index_as_times(index: pd.Index) -> pd.Index:
    """An index of numbers, periods, dates or durations."""
    return pd.DatetimeIndex(index) if pd.api.types.is_string_dtype(index) else index


def is_time_column(column: pd.Series) -> bool:
    """Whether a frame's column holds dates."""
    return column.dtype.kind == "M"
