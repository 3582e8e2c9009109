"""The scale on which a monitor models its values."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Scale:
    """The values themselves or, with a `floor`, their logarithms, continued as a line below it.

    A series that has always been positive can still drop to zero, and that is worth an alarm.
    """

    floor: float | None = None

    def forward(self, y: Any) -> Any:
        if self.floor is None:
            return y
        return np.log(np.maximum(y, self.floor)) + np.minimum(y / self.floor - 1, 0)

    def inverse(self, z: Any) -> Any:
        if self.floor is None:
            return z
        above = z - np.log(self.floor)
        with np.errstate(over="ignore"):
            return self.floor * (np.exp(np.maximum(above, 0)) + np.minimum(above, 0))

    def effect(self, z: float, shock: np.ndarray) -> np.ndarray:
        """What a shock has added, in the data's units, to the value that is `z` on this scale."""
        return shock if self.floor is None else self.inverse(z) - self.inverse(z - shock)
