"""Reading Parquet."""

import pandas as pd

from ssm_zoo.data._limits import check_file_size, check_rows
from ssm_zoo.data.io.formats.workbook import plain_cell
from ssm_zoo.data.io.table import Table
from ssm_zoo.errors import DataError


def read_parquet(content: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(
            pyarrow.BufferReader(content), page_checksum_verification=True
        )
        check_rows(file.metadata.num_rows, "The table")
        # A few bytes can stand for a whole column. As text, a cell takes at least two.
        check_file_size(2 * file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read(use_pandas_metadata=True).to_pandas()
    except DataError:
        raise
    # Python's own errors come from damage to what pandas has noted in the file.
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise DataError(f"It is not a readable Parquet file: {error}") from None
    if frame.empty:
        raise DataError("It is empty.")
    names, columns = [str(name) for name in frame.columns], [c for _, c in frame.items()]
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        names, columns = [str(level.name or "index") for level in levels] + names, levels + columns
    cells = [
        pd.Index(column)
        if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)
        else [plain_cell(value) for value in column.tolist()]
        for column in columns
    ]
    return Table(names, cells, range(1, len(frame) + 1), "Row")
