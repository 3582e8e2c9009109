"""A model of several series, with one step for each element of a row."""

from ssm_zoo.kalman.multivariate import flattening
from ssm_zoo.kalman.multivariate.flattening import by_element, held
from ssm_zoo.kalman.system import System
from ssm_zoo.statespace.components.block import Readout


def flattened(
    rows: System, readouts: dict[str, Readout], steps: int, series: int
) -> tuple[System, dict[str, Readout]]:
    """From a system whose design, `obs_var` and `obs_offset` have an axis of series."""
    return flattening.flattened(rows, steps, series), {
        name: Readout(by_element(readout.weights, steps), by_element(readout.offset, steps))
        if len(readout.weights.shape) == 2
        else Readout(held(readout.weights, series), held(readout.offset, series))
        for name, readout in readouts.items()
    }
