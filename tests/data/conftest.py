import warnings

import pytest

from ssm_zoo.data import read_series
from ssm_zoo.errors import DataNotice


@pytest.fixture
def without_notices():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataNotice)
        yield


@pytest.fixture
def read(tmp_path):
    """Save text or bytes to a file, and read the series in it."""

    def read(content, **options):
        path = tmp_path / "series.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, **options)

    return read
