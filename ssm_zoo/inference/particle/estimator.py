"""A particle filter, as an engine's options describe it."""

from dataclasses import dataclass, replace

from jax import Array

from ssm_zoo._runtime.checks import one_of
from ssm_zoo.errors import ModelError, at_row
from ssm_zoo.particle.filtering import Filter
from ssm_zoo.particle.laws import Laws
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.programs.program import Program

_PROPOSALS = ("auto", "bootstrap", "guided", "auxiliary")


@dataclass(frozen=True)
class Estimator:
    kernel: Filter
    guided: bool

    def bound(self, model: StateSpace, y: Array) -> tuple[Laws, Array]:
        """The distributions and the data that the kernel takes."""
        return model.laws(y, self.guided), model.by_step(y)

    def resized(self, particles: int) -> "Estimator":
        return replace(self, kernel=replace(self.kernel, particles=particles))


def estimator(
    program: Program,
    particles: int,
    proposal: str = "auto",
    resampling: str = "systematic",
    threshold: float = 0.5,
) -> Estimator:
    """By default it guides where that is cheap: by normal noise, or by a `Markov`'s proposal."""
    one_of("proposal", proposal, _PROPOSALS)
    structure = program.layout.structure
    cheap = structure.is_linear or structure.is_chain
    guided = proposal == "guided" or (cheap and proposal != "bootstrap")
    return Estimator(Filter(particles, resampling, threshold, proposal == "auxiliary"), guided)


def row_of(program: Program, step: int) -> int:
    """The row of the series that a step of the filter takes in."""
    return int(step) // (1 if program.layout.structure.is_chain else program.data.y[0].size)


def vanished(program: Program, step: int, when: str) -> ModelError:
    return ModelError(
        f"{when} no particle could explain the value at {at_row(row_of(program, step))}, so the "
        'likelihood came out as zero. Check that value and the priors, or try proposal="guided" '
        "or more particles."
    )
