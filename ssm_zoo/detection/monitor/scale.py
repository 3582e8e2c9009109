"""The scale on which a monitor models its values."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ssm_zoo.data.series import TimeSeries
from ssm_zoo.results.transform import ANSCOMBE
from ssm_zoo.selection.screening import gross
from ssm_zoo.selection.screening.screen import blanked

_FLOOR_SHARE = 0.01


@dataclass(frozen=True)
class Scale:
    """The values themselves or, with a `floor`, their logarithms, continued as a line below it.

    A series that has always been positive can still drop to zero, and that is worth an alarm. For
    the same reason Anscombe's square `root` of counts is mirrored below zero.
    """

    floor: float | None = None
    root: bool = False

    @classmethod
    def logarithmic(cls, series: TimeSeries) -> Self:
        series = blanked(series, gross.outliers(series))
        series.log()  # It names any value that is not positive.
        return cls(_FLOOR_SHARE * float(np.nanmin(series.values)))

    @property
    def name(self) -> str:
        return "logs" if self.floor else "square roots" if self.root else ""

    def forward(self, y: Any) -> Any:
        if self.root:
            return 2 * np.sign(y + ANSCOMBE.shift) * np.sqrt(np.abs(y + ANSCOMBE.shift))
        if self.floor is None:
            return y
        return np.log(np.maximum(y, self.floor)) + np.minimum(y / self.floor - 1, 0)

    def inverse(self, z: Any) -> Any:
        if self.root:
            return z * np.abs(z) / 4 - ANSCOMBE.shift
        if self.floor is None:
            return z
        above = z - np.log(self.floor)
        with np.errstate(over="ignore"):
            return self.floor * (np.exp(np.maximum(above, 0)) + np.minimum(above, 0))

    def effect(self, z: float, shock: np.ndarray) -> np.ndarray:
        """What a shock has added, in the data's units, to the value that is `z` on this scale."""
        return self.inverse(z) - self.inverse(z - shock) if self.name else shock
