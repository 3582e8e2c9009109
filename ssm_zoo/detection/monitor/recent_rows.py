"""The latest rows of a stream, in bounded memory."""

from typing import Any

import numpy as np

_SLACK = 256


class RecentRows:
    """A table that keeps its last `most` rows. Adding one rarely copies the others."""

    def __init__(self, table: np.ndarray, most: int) -> None:
        self.most, self._store, self._first, self._stop = most, table, 0, len(table)

    def __len__(self) -> int:
        return self._stop - self._first

    @property
    def table(self) -> np.ndarray:
        return self._store[self._first : self._stop]

    def append(self, row: Any) -> None:
        if self._stop == len(self._store):
            self._store = np.pad(self.table, ((0, _SLACK), (0, 0)))
            self._first, self._stop = 0, len(self)
        self._store[self._stop] = row
        self._stop += 1
        self._first = max(self._first, self._stop - self.most)
