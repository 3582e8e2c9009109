"""Maximum a posteriori (MAP) estimation: the posterior mode, or penalised maximum likelihood.

The search is that of maximum likelihood, on the likelihood times the priors' density. There is no
Jacobian, so the mode is that of the parameters as the program states them.

Source: Gelman and others (2013), "Bayesian data analysis", section 13.1.
"""

from ssm_zoo.inference.mle import gaussian, laplace, unscented
from ssm_zoo.inference.mle.estimate import ITERATIONS
from ssm_zoo.inference.target import Target
from ssm_zoo.results.posterior import Posterior


def exact(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    restarts: int | None = None,
    iterations: int = ITERATIONS,
) -> Posterior:
    """For a linear Gaussian model, or regimes. The options are those of `mle`."""
    return gaussian.optimised(target, True, restarts, iterations)


def approximate(
    target: Target,
    seed: int,
    progress: bool | None,
    *,
    restarts: int | None = None,
    iterations: int = ITERATIONS,
) -> Posterior:
    """Under Laplace's approximation, or for free-form states the unscented filter's."""
    module = unscented if target.program.layout.nonlinear_gaussian else laplace
    return module.optimised(target, seed, True, restarts, iterations)
