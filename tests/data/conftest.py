import warnings

import pytest

from ssm_zoo.data import read_series
from ssm_zoo.errors import DataNotice, recorded_warnings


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


@pytest.fixture
def told(read):
    """The series in some text or bytes, and the notices that came with it as one text."""

    def told(content, **options):
        with recorded_warnings() as caught:
            y = read(content, **options).y
        return y, "\n".join(map(str, caught))

    return told
