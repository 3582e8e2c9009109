import numpy as np
import pandas as pd
import pytest

from ssm_zoo.data.series import as_series
from ssm_zoo.detection.monitor.clock import Clock
from ssm_zoo.errors import DataError

INDEXES = {
    "rows": pd.RangeIndex(1500),
    "years": pd.Index(np.arange(1871, 3371)),
    "tenths": pd.Index(np.arange(1500) / 10),
    "month ends": pd.date_range("1900-01-31", periods=1500, freq="ME"),
    "quarters": pd.period_range("1800Q1", periods=1500, freq="Q"),
    "weekdays": pd.bdate_range("2020-01-01", periods=1500),
    "office hours": pd.date_range("2020-01-01 09:00", periods=1500, freq="bh"),
    "summer time": pd.date_range("2024-03-01", periods=1500, freq="h", tz="Europe/Paris"),
    "durations": pd.timedelta_range("0s", periods=1500, freq="5s"),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_later_times_are_found_and_earlier_ones_refused(index):
    clock = Clock(as_series(pd.Series(np.arange(40.0), index[:40])).grid)
    for last, row in ((39, 40), (40, 45), (45, 1400), (1400, 1401)):
        assert clock.time(row) == index[row]
        for time in (index[row], str(index[row])):
            assert clock.row_after(last, time) == row
            with pytest.raises(DataError, match="late or repeated"):
                clock.row_after(row, time)
    assert clock.times([3, 1400]).tolist() == index[[3, 1400]].tolist()


@pytest.mark.parametrize("name", ["tenths", "weekdays", "summer time", "durations"])
def test_jitter_is_taken_and_no_more(name):
    index = INDEXES[name]
    clock, step = Clock(as_series(pd.Series(np.arange(40.0), index[:40])).grid), index[1] - index[0]
    for last, row in ((39, 40), (40, 45), (45, 1400)):
        for sign in (-1, 1):
            assert clock.row_after(last, index[row] + sign * 0.1 * step) == row
            assert clock.has_passed(index[row] + sign * 0.1 * step, row)
            if name in ("summer time", "durations"):  # Within days, the nearest row is meant.
                assert clock.row_after(last, index[row] + sign * 0.45 * step) == row
                continue
            with pytest.raises(DataError, match="not among"):
                clock.row_after(last, index[row] + sign * 0.3 * step)


@pytest.mark.parametrize("freq", ["h", "D", "MS", "YS"])
def test_a_hundred_thousand_rows_have_times(freq):
    index = pd.date_range("2000-01-01", periods=40, freq=freq, unit="ns")
    clock = Clock(as_series(pd.Series(np.arange(40.0), index)).grid)
    assert clock.row_after(99_999, clock.time(100_000)) == 100_000
