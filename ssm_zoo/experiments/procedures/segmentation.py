"""Breaks by minimum description length."""

import numpy as np

from ssm_zoo.detection.segmentation.segment import segment
from ssm_zoo.experiments.procedures import Case, Named


def run(
    case: Case,
    *,
    family: str = "ar",
    method: str = "dynamic",
    max_order: int | None = None,
    min_order: int = 0,
    penalty: str = "plain",
    candidates: tuple[int | str, ...] | None = None,
    islands: int | None = None,
    nudges: float | None = None,
) -> Named:
    """By time, `break` marks each break, and `order`, `phi` and `sigma` are the segment's.

    The numbers are `breaks`, `mdl` and `mdl_unbroken`.
    """
    given = {"candidates": candidates, "islands": islands, "nudges": nudges}
    options: dict = {name: value for name, value in given.items() if value is not None}
    options |= {"max_order": max_order, "min_order": min_order, "penalty": penalty}
    options |= {"seed": case.seed, "progress": False}
    found, rows = segment(case.series, family, method, **options), np.arange(len(case.series.grid))
    own = found.segments.iloc[np.searchsorted(found.breaks["row"], rows, side="right")]
    return {
        "breaks": len(found.breaks),
        "mdl": found.mdl,
        "mdl_unbroken": found.mdl_unbroken,
        "break": np.isin(rows, found.breaks["row"]),
        "order": own["order"].to_numpy(),
        "phi": own["phi_1"].to_numpy() if "phi_1" in own else np.zeros(len(rows)),
        "sigma": own["sigma"].to_numpy(),
    }
